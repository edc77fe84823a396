"""The period that suits readings which do not come on a regular grid."""

from collections.abc import Iterable

import numpy as np

from stdroute.model.network import Array
from stdroute.readers.options import DAY_SECONDS

SHORTEST_PERIOD = 30
_PERIODS = (SHORTEST_PERIOD, *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720)))
_SAMPLED_LINKS = 64


def is_usual_spacing(measured: Array) -> bool:
    """Whether most readings (period, link, day) follow the one before in the very next period."""
    following = np.count_nonzero(measured) - np.count_nonzero(measured.any(axis=0))
    return bool(2 * np.count_nonzero(measured[1:] & measured[:-1]) >= following)


def usual_period(readings: Iterable[tuple[Array, Array]]) -> tuple[int, int]:
    """From each reading's link and time: the period, and the seconds to add to a time before finding its period."""
    links, times = np.zeros(0, np.int64), np.zeros(0, np.int64)
    for link, time in readings:
        # The first links of the table that have readings, whatever the order of the rows.
        last = np.union1d(links, link)[:_SAMPLED_LINKS][-1]
        links, times = np.concatenate([links, link]), np.concatenate([times, time])
        links, times = links[links <= last], times[links <= last]
    order = np.lexsort((times, links))
    links, times = links[order], times[order]
    gaps = np.diff(times)[(np.diff(links) == 0) & (np.diff(times // DAY_SECONDS) == 0)]
    spacing = np.quantile(gaps[gaps > 0], 0.5, method="lower") if gaps.any() else 3600
    period = next((period for period in _PERIODS if period >= 0.85 * spacing), _PERIODS[-1])
    # Polls at 06:59 and 07:01 both mean 07:00.
    early, *middle, late = np.bincount(4 * (times % period) // period, minlength=4) / len(times)
    return period, period // 2 if min(early, late) > 0.05 > sum(middle) else 0
