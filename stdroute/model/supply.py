"""Roads with capacities, and the trips that load them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.model.trips import LinkEnds
from stdroute.model.turns import Approaches, turn_links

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
    approaches: Approaches | None = None

    def with_turn_links(self) -> "Supply":
        """What is loaded: these nodes and links, and then those of the turns, which never slow and have empty ids."""
        if self.approaches is None:
            return self
        (tails, heads, closed), seconds = turn_links(LinkEnds(self.tails, self.heads, self.centroids), self.approaches)

        def extended(curve: Array, values: Array | float) -> Array:
            added = np.broadcast_to(np.reshape(values, (-1, 1)), (len(curve), len(seconds), curve.shape[2]))
            return np.concatenate([curve, added], axis=1)

        return replace(
            self,
            node_ids=np.append(self.node_ids, np.full(len(closed) - len(self.node_ids), "")),
            link_ids=np.append(self.link_ids, np.full(len(seconds), "")),
            tails=tails,
            heads=heads,
            centroids=closed,
            free_flow=extended(self.free_flow, seconds / 60),
            capacity=extended(self.capacity, np.inf),
            b=extended(self.b, 0),
            power=extended(self.power, 1),
            charge=np.append(self.charge, np.zeros(len(seconds))),
            coordinates=None,
            approaches=None,
        )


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
    turning: float = 0  # the minutes that penalties add to a trip, on average
