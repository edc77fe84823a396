"""When to leave: at the start of each period, on the news so far, a traveller leaves or waits.

A trip takes the same from then on whoever chose to start it, so this is a stopping rule on top of the trips that leave
in each period. Arrays are (day, period, origin). In the last period everybody leaves.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array, Network, equally_likely
from stdroute.schemes.base import Scheme, known_periods, known_since, trigger_of
from stdroute.solver.objectives import Objective, cost_of_trips, goal_of, hurried

_TIED = 1e-12  # costs within this share of each other are equal
#: Who leaves in a period, given the cost (day, origin) of leaving in it and that of waiting.
Decision = Callable[[int, Array, Array], Array]


#: What a solve gives beside `MEASURES` where leaving is free.
LEAVING_MEASURES = ("late_share", "departure_shift")


class Journeys(NamedTuple):
    """By earliest departure: the steps on the road, and the steps waited before it where leaving is free."""

    taken: Array
    shift: Array | None = None


class OriginNews(NamedTuple):
    """What those who wait at some origins know in one period, as in `known_periods`."""

    origins: Array  # places among the origins asked about
    known: Array
    since: int


def news_at_origins(scheme: Scheme, network: Network, period: int, origins: Array) -> Iterator[OriginNews]:
    """One who waits knows what a trip that left now would start with."""
    heard = scheme.for_departure(period)
    trigger = trigger_of(heard, network)
    at_sign = origins == (-1 if trigger is None else trigger)
    for places, part in ((~at_sign, heard), (at_sign, heard.after_trigger(period) if at_sign.any() else heard)):
        if places.any():
            yield OriginNews(np.flatnonzero(places), known_periods(part, network, period), known_since(part, network))


def warn_if_hurried(objective: Objective, network: Network) -> None:
    if warning := hurried(objective, network.periods, network.steps_per_period):
        warnings.warn(warning, stacklevel=3)


def costs_of(objective: Objective, taken: Array, steps_per_period: int) -> Array:
    """Of the trips that leave in each period."""
    costs = np.empty(taken.shape)
    for period, start in enumerate(range(0, taken.shape[1] * steps_per_period, steps_per_period)):
        costs[:, period] = cost_of_trips(goal_of(objective, start), start, taken[:, period].astype(float))
    return costs


def no_dearer(now: Array, later: Array) -> Array:
    """Ties go to leaving."""
    return np.asarray(now <= later * (1 + _TIED))


def decide_backwards(costs: Array, decide: Decision) -> Array:
    """True where one who has not yet left leaves."""
    leaves, later = np.ones(costs.shape, bool), costs[:, -1]
    for period in reversed(range(costs.shape[1] - 1)):
        leaves[:, period] = decide(period, costs[:, period], later)
        later = np.where(leaves[:, period], costs[:, period], later)
    return leaves


def leaving_periods(leaves: Array) -> Array:
    """For each earliest departure, the first period in which the traveller leaves."""
    periods = np.arange(leaves.shape[1])[:, None]
    return np.minimum.accumulate(np.where(leaves, periods, periods[-1])[:, ::-1], axis=1)[:, ::-1]


def journeys_of(taken: Array, leaves: Array, steps_per_period: int) -> Journeys:
    left = leaving_periods(leaves)
    shift = (left - np.arange(left.shape[1])[:, None]) * steps_per_period
    return Journeys(np.take_along_axis(taken, left, axis=1), shift)


def outcomes_of(
    objective: Objective, journeys: Journeys, steps_per_period: int, departures: slice = slice(None)
) -> Iterator[Array]:
    """For each earliest departure in turn, (3, day, origin): the cost, 1 if late, and the steps waited."""
    taken, shift = journeys
    goals = np.array([goal_of(objective, period * steps_per_period) for period in range(taken.shape[1])])
    for period in range(taken.shape[1])[departures]:
        time = taken[:, period].astype(float)
        waited = np.zeros((1, 1), np.int64) if shift is None else shift[:, period].astype(np.int64)
        start = period * steps_per_period + waited
        goal = np.moveaxis(goals[start // steps_per_period], -1, 0)
        yield np.array(np.broadcast_arrays(cost_of_trips(goal, start, time), start + time > goal[0], waited))


def mean_outcomes(objective: Objective, journeys: Journeys, network: Network) -> Array:
    """`outcomes_of` over the days: (3, departure, origin)."""
    outcomes = outcomes_of(objective, journeys, network.steps_per_period)
    if equally_likely(network):
        return np.stack([each.mean(axis=1) for each in outcomes], axis=1)
    return np.stack([(each * network.probability[:, None]).sum(axis=1) for each in outcomes], axis=1)
