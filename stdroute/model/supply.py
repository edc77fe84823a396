"""Roads with capacities, and the trips that load them."""

from dataclasses import dataclass
from typing import NamedTuple

from stdroute.model.network import Array

USUAL_B, USUAL_POWER = 0.15, 4.0


@dataclass(frozen=True, eq=False)
class Supply:
    """What each link offers. The four curves are (period, link, day); the last period's hold for ever."""

    node_ids: Array
    link_ids: Array
    day_ids: Array
    tails: Array
    heads: Array
    centroids: Array  # True for each node that no route passes through
    probability: Array
    free_flow: Array  # minutes
    capacity: Array  # vehicles an hour; infinite where a link never slows
    b: Array
    power: Array
    charge: Array  # for each link, the minutes that its toll and length count for
    coordinates: Array | None = None


class Demand(NamedTuple):
    """Volumes above 0 between node positions, sorted by origin, with each (origin, destination, period) once."""

    origins: Array
    destinations: Array
    volumes: Array
    periods: Array | None = None


class Assigned(NamedTuple):
    """A user equilibrium of one day, by link."""

    flow: Array  # vehicles an hour
    minutes: Array  # without the charge
    gap: float
