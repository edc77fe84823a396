"""How many replicates an interval of a given width takes, decided from those so far."""

import math
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.intervals import percent

# A Student interval is too narrow until there are 28 + 25 x skewness^2 replicates: Cochran's rule, as Sugden, Smith
# and Jones (2000) extend it. Without it, cells stop just when they have missed the rare networks that save much.
FIRST_LOOK, _PER_SQUARED_SKEWNESS = 28, 25
#: An interval under this share of the width asked for could be many times too narrow, and still be within it.
_NEGLIGIBLE = 0.05
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 4


class Look(NamedTuple):
    widest: float  # the points either side of the least certain saving, as the tables will give it
    wanted: int  # the replicates to have at the next look; those there are, if they are enough


def look(savings: Array, within: float) -> Look:
    """`savings` is (replicate, saving, 2): the time saved, and the time without news.

    It goes straight to the number that the present spread calls for. Each look is one more chance of stopping on a
    spread that is too small, so they are few.
    """
    count, widest, growth = len(savings), 0.0, 0.0
    for saved, whole in savings.transpose(1, 2, 0):
        found = percent(saved, whole)
        if not math.isnan(half_width := found.high - found.value):
            widest = max(widest, half_width)
        if half_width > _NEGLIGIBLE * within:
            residual = saved - found.value / 100 * whole
            trusted = FIRST_LOOK + _PER_SQUARED_SKEWNESS * np.mean((residual / residual.std()) ** 3) ** 2
            growth = max(growth, min(half_width / within, _MOST_GROWTH) ** 2, math.floor(trusted) / count)
    return Look(widest, count if growth <= 1 else math.ceil(count * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)))
