"""The deterministic queue that a link's incidents cause: first in, first out, and of no length."""

import numpy as np

from stdroute.model.network import Array


def waits(entries: Array, saturation: float, starts: Array, ends: Array, left: Array) -> Array:
    """The wait of a vehicle that arrives at each of the sorted moments `entries`, in their unit of time.

    Vehicles arrive steadily, at the share `saturation` of the capacity, which is at most 1. From each start to its
    end, the share `left` of the capacity remains.
    """
    # No wait outlasts the time for which capacity was lost, so the last moment is after every departure.
    moments = np.unique(np.r_[0, entries, starts, ends, max(entries[-1], ends.max()) + (ends - starts).sum()])
    active = (starts[:, None] <= moments[:-1]) & (moments[:-1] < ends[:, None])
    capacity = np.where(active, left[:, None], 1).min(axis=0)
    served = np.r_[0, np.cumsum(capacity * np.diff(moments))]  # all that could have left by each moment
    excess = saturation * moments - served
    queue = excess - np.minimum.accumulate(excess)
    at = np.searchsorted(moments, entries)
    return np.asarray(np.interp(served[at] + queue[at], served, moments) - entries)
