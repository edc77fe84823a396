"""Whether a user's own readings give the day away, which would make their in-sample value meaningless."""

import warnings
from dataclasses import replace

import numpy as np

from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, depends_on_route, known_since, readings_of, revelations

GIVES_DAY_AWAY = "tell days apart that the true times so far do not"


def gives_day_away(scheme: Scheme, network: Network) -> bool:
    """Whether days with the same true times so far, on every link, can have different readings.

    The network's own days may all differ from the start, and so hide that. Days that part late are tried too.
    """
    scheme = scheme._plain()
    if type(scheme).readings is Scheme.readings:
        return False
    heard_with = _heard_with(scheme, network)
    return any(
        _tells_apart(readings_of(scheme, days, network), days.travel_time, heard_with)
        for days in (network, _parting_late(network))
    )


def warn_if_given_away(scheme: Scheme, network: Network) -> bool:
    if leaks := gives_day_away(scheme, network):
        warnings.warn(
            f"The readings of {scheme} {GIVES_DAY_AWAY}, as random or look-ahead readings would. "
            "Its in-sample times are too short, and can beat perfect information. Use evaluate, on held-out days.",
            stacklevel=3,
        )
    return leaks


def _heard_with(scheme: Scheme, network: Network) -> Array:
    """(period, link): the newest period that is covered when this reading is first heard; K if it never is."""
    periods = np.arange(network.periods)[:, None]
    newest, previous = np.full((network.periods, network.links), network.periods), None
    for departure in range(network.periods):
        heard = scheme.for_departure(departure)
        if heard is not previous:
            if depends_on_route(heard, network):  # what is read on the way may be read at once
                return np.broadcast_to(periods, newest.shape)
            since = known_since(heard, network)
            for _, known in revelations(heard, network, departure):
                np.minimum(newest, known.max() - 1, out=newest, where=(since <= periods) & (periods < known))
        previous = heard
    return newest


def _parting_late(network: Network) -> Network:
    """Days that have the longest times up to a period of their own, and then the shortest. Two never part."""
    times, periods = network.travel_time, np.arange(network.periods)[:, None, None]
    parts = np.append(network.periods, np.linspace(network.periods, 1, network.days - 1).round())
    longest, shortest = times.max(axis=2, keepdims=True), times.min(axis=2, keepdims=True)
    return replace(network, travel_time=np.where(periods < parts, longest, shortest))


def _tells_apart(readings: Array, times: Array, heard_with: Array) -> bool:
    leaders = [0] * times.shape[2]  # for each day, the first with the same true times so far
    for period, now in enumerate(times):
        firsts: dict[tuple[int, bytes], int] = {}
        leaders = [firsts.setdefault((leader, now[:, day].tobytes()), day) for day, leader in enumerate(leaders)]
        heard = readings[heard_with == period]
        if (heard != heard[:, leaders]).any():
            return True
    return False
