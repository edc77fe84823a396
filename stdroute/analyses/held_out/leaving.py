"""When to leave on a day not seen: a rule that is learnt from what leaving in each period cost on the training days.

A forecast alone would miss both the need for a margin and the worth of waiting for news. Realised costs hold both.
Arrays are (day, period, origin), unless said otherwise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.driving import FORECAST_VALUES, UsualRoutes
from stdroute.analyses.held_out.goals import cost_at
from stdroute.analyses.held_out.methods import Predictor
from stdroute.analyses.held_out.news import Cases, Schedule
from stdroute.analyses.held_out.planner import make_plan
from stdroute.compiled import leaf
from stdroute.model.network import Array
from stdroute.schemes.base import Scheme
from stdroute.solver.leaving import decide_backwards, leaving_periods, news_at_origins, no_dearer
from stdroute.solver.objectives import Objective, goal_of

#: The shares of the forecast trip time that a traveller may allow on top of it.
MARGINS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1])
_STANDARD_ERRORS = 2  # by which a threshold must beat the rule that it replaces
_NO_MARGIN = -1


class Outlook(NamedTuple):
    """What the news says to one who is still at the origin."""

    time: Array  # the forecast steps of a trip that leaves now
    due: Array  # a bit for each margin: with it, no later departure is forecast to cost less


class Rule(NamedTuple):
    """Leave if `side` x the forecast time reaches `threshold`; where `side` is 0, if due with the origin's margin."""

    margin: Array  # (origin,)
    side: Array  # (period, origin)
    threshold: Array

    def leaves(self, outlook: Outlook) -> Array:
        return np.where(self.side == 0, _is_due(outlook.due, self.margin), self.side * outlook.time >= self.threshold)


def _is_due(due: Array, margin: Array) -> Array:
    return np.asarray((due >> np.maximum(margin, 0)) & 1 == 1)


def no_outlook(shape: tuple[int, ...]) -> Outlook:
    return Outlook(np.zeros(shape, np.float32), np.zeros(shape, np.uint16))


def outlooks(
    forecaster: Predictor, routes: Sequence[UsualRoutes], scheme: Scheme, objective: Objective, days: Days
) -> list[Outlook]:
    """For each destination. They share the forecasts."""
    network, count = days.network, len(days.times)
    found = [no_outlook((count, network.periods, len(usual.origins))) for usual in routes]
    nodes, nowhere = np.unique(np.concatenate([usual.origins for usual in routes])), -1
    for period in range(network.periods - 1):
        first, width = period * network.steps_per_period, network.periods - period
        goal, size = np.array(goal_of(objective, first), float), max(1, FORECAST_VALUES // (width * network.links))
        for places, known, since in news_at_origins(scheme, network, period, nodes):
            served = [np.flatnonzero(np.isin(usual.origins, nodes[places])) for usual in routes]
            if not known.any():
                for usual, at, (time, due) in zip(routes, served, found, strict=True):
                    today = time[0, period], due[0, period]
                    _look(usual.plan.value, usual.origins, at, first, *usual.clock[1:], goal, MARGINS, *today)
                    time[:, period, at], due[:, period, at] = time[0, period, at], due[0, period, at]
                continue
            for part in np.split(np.arange(count), range(size, count, size)):
                cases = Cases(part, 0 * part, 0 * part + period, known[None])
                for day, forecast in zip(part, forecaster.predict(days, cases, since, width), strict=True):
                    for usual, at, (time, due) in zip(routes, served, found, strict=True):
                        clock, today = usual.clock, (time[day, period], due[day, period])
                        plan = usual.working_plan(clock.last, 0, blank=True)
                        make_plan(
                            usual.graph, clock, forecast, period, first, 0, clock.last, nowhere, plan, usual.stale
                        )
                        _look(plan.value, usual.origins, at, first, *clock[1:], goal, MARGINS, *today)
    return found


def add_views(
    outlook: Outlook, planned: Array, routes: UsualRoutes, viewing: list[Schedule], objective: Objective
) -> None:
    """At origins with a view, take the steps `planned` on it. Later departures are taken to have the same delay."""
    _, steps, last = routes.clock
    for departures, *_, views in viewing:
        assert views is not None
        at = np.flatnonzero(views.shows[routes.origins])
        to_go, rows = routes.plan.value[routes.origins], np.arange(len(routes.origins))
        for period in departures:
            first = period * steps
            goal, usual = np.array(goal_of(objective, first), float), to_go[at, first::steps]
            for today, time, due in zip(planned[:, period], *(part[:, period] for part in outlook), strict=True):
                to_go[at, first::steps] = usual + (today[at] - usual[:, 0])[:, None]
                _look(to_go, rows, at, first, steps, last, goal, MARGINS, time, due)
            to_go[at, first::steps] = usual


@leaf
def _look(
    to_go: Array,
    origins: Array,
    served: Array,
    first: int,
    steps: int,
    last: int,
    goal: Array,
    margins: Array,
    time: Array,
    due: Array,
) -> None:
    """Set one day and period of an `Outlook`, from the forecast steps `to_go[node, step]`."""
    for at in served:
        times, bits = to_go[origins[at]], 0
        for index, margin in enumerate(margins):
            # The margin moves the arrival, but is not driven.
            now, best = cost_at(goal, first, times[first] * (1 + margin)) - goal[1] * margin * times[first], True
            for t in range(first + steps, last + 1, steps):
                if cost_at(goal, t, times[t] * (1 + margin)) - goal[1] * margin * times[t] < now - 1e-6:
                    best = False
                    break
            bits |= best << index
        time[at], due[at] = times[first], bits


def learn_rule(costs: Array, outlook: Outlook, probability: Array) -> Rule:
    """Each origin takes the margin that cost least, or a fixed timetable. Thresholds then mend it where they can."""
    margins = range(_NO_MARGIN, len(MARGINS) if np.ptp(outlook.time, axis=0).any() else 0)
    totals = []
    for margin in margins:
        rule = _fit(costs, outlook, probability, np.full(costs.shape[2], margin), with_thresholds=False)
        paid = np.take_along_axis(costs, leaving_periods(rule.leaves(outlook)), axis=1)
        totals.append((paid.sum(axis=1) * probability[:, None]).sum(axis=0))
    best = no_dearer(np.array(totals), np.min(totals, axis=0)).argmax(axis=0)
    return _fit(costs, outlook, probability, np.array(margins)[best], with_thresholds=len(margins) > 1)


def _fit(costs: Array, outlook: Outlook, probability: Array, margin: Array, with_thresholds: bool) -> Rule:
    rule, weight = Rule(margin, np.ones(costs.shape[1:], int), np.full(costs.shape[1:], -np.inf)), probability[:, None]

    def decide(period: int, now: Array, later: Array) -> Array:
        today = Outlook(outlook.time[:, period], outlook.due[:, period])
        part = Rule(margin, rule.side[period], rule.threshold[period])
        # On a timetable, or while the news sets no day apart, all leave or all wait.
        part.side[:] = (margin == _NO_MARGIN) | (np.ptp(today.time, axis=0) == 0)
        part.threshold[:] = np.where(
            no_dearer((weight * now).sum(axis=0), (weight * later).sum(axis=0)), -np.inf, np.inf
        )
        if with_thresholds:
            before, most = part.leaves(today), np.zeros(len(margin))
            for side in (1, -1):  # a jam is a reason to leave early, or to sit it out
                saved, threshold = _best_threshold(side * today.time, weight * (now - later), before)
                better = saved > most + 1e-9
                part.side[better], part.threshold[better], most[better] = side, threshold[better], saved[better]
        return part.leaves(today)

    decide_backwards(costs, decide)
    return rule


def _best_threshold(signal: Array, extra: Array, before: Array) -> tuple[Array, Array]:
    """For each origin: what the best threshold saves against the choices `before`, or 0 if not clearly; and its value.

    Arrays are (day, origin), and `extra` is the cost of leaving over that of waiting.
    """
    order, origins = np.argsort(signal, axis=0, kind="stable"), np.arange(signal.shape[1])
    signal, extra, before = (np.take_along_axis(values, order, axis=0) for values in (signal, extra, before))

    def by_cut(if_waiting: Array, if_leaving: Array) -> Array:
        """Summed over the days, where those below the cut wait."""
        below = np.pad((if_waiting - if_leaving).cumsum(axis=0), ((1, 0), (0, 0)))
        return np.asarray(below + if_leaving.sum(axis=0))

    saved, squares = by_cut(extra * before, -extra * ~before), by_cut(extra**2 * before, extra**2 * ~before)
    edges = np.pad(signal.astype(float), ((1, 1), (0, 0)), constant_values=((-np.inf, np.inf), (0, 0)))
    cut = np.where(edges[:-1] < edges[1:], saved, -np.inf).argmax(axis=0)
    saved, squares = saved[cut, origins], squares[cut, origins]
    error = np.sqrt(np.maximum(squares - saved**2 / len(signal), 0))
    return saved * (saved > _STANDARD_ERRORS * error), (edges[cut, origins] + edges[cut + 1, origins]) / 2
