"""Travel times from each interval's mean speed, where a queue outlasts the interval."""

import numpy as np

from stdroute.model.network import Array
from stdroute.readers.observations.link_table import LinkTable

HALTING_SPEED = 0.1  # m/s, as SUMO has it


def through_queues(seconds: Array, begins: Array, end: float, links: LinkTable) -> tuple[int, int]:
    """Mend `seconds` (interval, link), which is length over mean speed and so grows without bound in a standstill.

    Where it is longer than its interval, a vehicle that enters at the start goes on at each later interval's speed.
    After the last it keeps that speed, unless it stands: then the queue is taken to clear. Gives the number of times
    mended, and of links that end so.
    """
    clock = np.append(begins, end)
    lengths = np.diff(clock)
    slow = seconds > lengths[:, None]
    standing = 0
    for link in np.flatnonzero(slow.any(axis=0)).tolist():
        times, free = np.maximum(seconds[:, link], 1e-3), links.free_flow[link]
        stands = times[-1] * HALTING_SPEED > links.lengths.values[link] and slow[-1, link]
        standing += bool(stands)
        driven = np.append(0, np.cumsum(lengths / times))  # in lengths of the link, by each interval's start
        entering = np.flatnonzero(slow[:, link])
        goal = driven[entering] + 1
        leaving = np.searchsorted(driven, goal) - 1
        pace = np.append(times, free if stands else times[-1])
        seconds[entering, link] = clock[leaving] + (goal - driven[leaving]) * pace[leaving] - clock[entering]
    return int(np.count_nonzero(slow)), standing
