"""What incidents do to a road: the Highway Capacity Manual's defaults for freeways, or a user's own table.

The figures are those of the 7th edition's exhibits 11-22 and 11-23.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stdroute.model.lane_incidents import IncidentKinds
from stdroute.model.network import Array

#: For each million vehicle-km: the manual's 4.9 incidents for each crash, and a round figure of one crash.
USUAL_RATE = 4.9
LANE_CAPACITY = 2000  # vehicles an hour, where a file gives no lanes
FEWEST_LANES, MOST_LANES = 2, 8

# By the lanes that are closed, from none (the shoulder) to three.
_SHARES = np.array([0.754, 0.196, 0.031, 0.019])
_MINUTES = (  # mean, standard deviation, least, most
    (34.0, 15.1, 8.7, 58.0),
    (34.6, 13.8, 16.0, 58.2),
    (53.6, 13.9, 30.5, 66.9),
    (67.9, 21.9, 36.0, 93.3),
)
# The capacity of each open lane, on roads of 2 to 8 lanes. 0 stands where no lane would stay open.
_OPEN_LANE = np.array(
    [
        [0.81, 0.70, 0, 0],
        [0.83, 0.74, 0.51, 0],
        [0.85, 0.77, 0.50, 0.52],
        [0.87, 0.81, 0.67, 0.50],
        [0.89, 0.85, 0.75, 0.52],
        [0.91, 0.88, 0.80, 0.63],
        [0.93, 0.89, 0.84, 0.66],
    ]
)
_DURATIONS = 20


class IncidentKind(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    share: float = Field(default=1, gt=0, le=1e9, description="How common it is, against the other kinds.")
    minutes: float = Field(gt=0, le=1440, description="How long it lasts.")
    capacity_left: float = Field(ge=0.001, le=1, description="The share of the link's capacity that it leaves.")


def lanes_of(capacity: Array, given: Array | None) -> Array:
    """Those given, or else by the capacity; kept within the manual's table."""
    lanes = capacity / LANE_CAPACITY if given is None else np.where(np.isnan(given), capacity / LANE_CAPACITY, given)
    return np.asarray(np.clip(np.floor(lanes + 0.5), FEWEST_LANES, MOST_LANES).astype(np.int64))


def manual_kinds(lanes: Array) -> IncidentKinds:
    """As in the manual, a kind that would close every lane gives its share to the worst that leaves one open."""
    closed, width = np.arange(len(_SHARES)), lanes[:, None]
    chance = np.select([closed < width - 1, closed == width - 1], [_SHARES, np.cumsum(_SHARES[::-1])[::-1]])
    left = np.where(closed < width, _OPEN_LANE[lanes - FEWEST_LANES] * (width - closed) / width, 1)
    return IncidentKinds(chance, left, np.array([_durations(*row) for row in _MINUTES]))


def _durations(mean: float, deviation: float, least: float, most: float) -> Array:
    """Evenly spaced quantiles of the lognormal, so that the distribution is a short table, the same everywhere."""
    variance = math.log1p((deviation / mean) ** 2)
    logarithm = NormalDist(math.log(mean) - variance / 2, math.sqrt(variance))
    quantiles = np.exp([logarithm.inv_cdf((rank + 0.5) / _DURATIONS) for rank in range(_DURATIONS)])
    return np.asarray(np.clip(quantiles, least, most).round(1))


def given_kinds(kinds: Sequence[IncidentKind], links: int) -> IncidentKinds:
    """The same on every link."""
    share, left, minutes = np.array([(kind.share, kind.capacity_left, kind.minutes) for kind in kinds]).T
    return IncidentKinds(np.tile(share / share.sum(), (links, 1)), np.tile(left, (links, 1)), minutes[:, None])
