"""Filling the gaps in observed days."""

from dataclasses import replace

import numpy as np

from stdroute.model.network import Array, Network, allocate_times


def fill_gaps(times: Array, measured: Array, source: Array, source_measured: Array) -> Array:
    """`times` (period, link, day) with its gaps filled, never from a later reading of the same day.

    A gap takes the link's latest reading of that day. Before the first, it takes the median over
    the `source` days of that link and period.
    """
    # Only the periods before every link's first reading need a median.
    unread = int(np.where(measured.any(axis=0), measured.argmax(axis=0), len(times)).max())
    typical = _typical(source[:unread], source_measured[:unread])
    filled = allocate_times(times.shape, max(int(times.max()), int(source.max())))
    latest = np.zeros(times.shape[1:], filled.dtype)
    for period in range(len(times)):
        latest = np.where(measured[period], times[period], latest)
        filled[period] = np.where(latest > 0, latest, typical[period][:, None]) if period < unread else latest
    # Where no source day had read the link yet: its other days' readings, or else the usual link.
    for link, day in np.argwhere((filled == 0).any(axis=0)).tolist():
        others = source_measured[:, link].copy()
        if source is times:
            others[:, day] = False
        known = source[:, link][others]
        for period in np.flatnonzero(filled[:, link, day] == 0).tolist():
            usual = known if len(known) else typical[period][typical[period] > 0]
            filled[period, link, day] = np.ceil(np.median(usual)) if len(usual) else 1
    return filled


def _typical(times: Array, measured: Array) -> Array:
    """The median reading (period, link), carried forward; 0 before a link's first."""
    typical = np.zeros(times.shape[:2], np.uint32)
    for period in range(len(times)):
        count = measured[period].sum(axis=1, keepdims=True)
        ranked = np.sort(np.where(measured[period], times[period].astype(np.int64), 2**62), axis=1)
        low, high = (np.take_along_axis(ranked, at, axis=1) for at in (np.maximum(count - 1, 0) // 2, count // 2))
        typical[period] = np.where(count > 0, low + (high - low + 1) // 2, typical[period - 1][:, None]).ravel()
    return typical


def refilled(network: Network, source: Network) -> Network:
    """The network with its gaps filled from the days of `source` alone."""
    if network.measured is None:
        return network
    readings = np.ones(source.travel_time.shape, bool) if source.measured is None else source.measured
    return replace(network, travel_time=fill_gaps(network.travel_time, network.measured, source.travel_time, readings))


def completed(network: Network) -> Network:
    """The network that in-sample trips are timed on: its gaps are drawn from a model of its own days."""
    if network.measured is None:
        return network
    if "_completed" not in vars(network):
        from stdroute.model.gaps import GapModel  # loads SciPy

        vars(network)["_completed"] = GapModel(network).history()
    drawn: Network = vars(network)["_completed"]
    return drawn
