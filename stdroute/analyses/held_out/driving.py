"""Driving through days, re-planning whenever the scheme brings news."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.costs import MOST_TRIAL_DAYS
from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.goals import aims_of, error_ratios
from stdroute.analyses.held_out.methods import Predictor
from stdroute.analyses.held_out.news import Cases, News, Schedule
from stdroute.analyses.held_out.planner import PlanClock, RouteTable, empty_plan, make_plan, stale_marks
from stdroute.analyses.held_out.replanning import Detour, follow, leaders_of, replan
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network, nodes_at
from stdroute.solver.graph import Graph
from stdroute.solver.objectives import NO_GOAL, Objective, cost_of_trips, goal_of

_POLICY_BYTES = 2**26  # for the days that are driven together
FORECAST_VALUES = 2**17  # made at a time: few enough to stay in the cache
_NO_RATIOS, _NO_ONWARD = np.empty((2, 0, 0, 0)), np.empty((0, 0, 0), np.int64)


class UsualRoutes:
    """The plan towards one destination on the usual times. Every drive starts from it.

    Trips start at `origins`, by default every node that has a route.
    """

    def __init__(self, network: Network, graph: Graph, usual: Array, origins: Array | None = None) -> None:
        steps, self.origins = network.steps_per_period, graph.order if origins is None else origins
        self.graph, self.forecast = graph, np.ascontiguousarray(usual.T)
        self.clock = clock = PlanClock(network.periods, steps, (network.periods - 1) * steps)
        require_memory(50 * (clock.last + 1) * network.nodes, "Planning a day", "Use longer clock steps.")
        self.plan = empty_plan(graph, clock.last, usual.dtype, graph.order)
        self.stale = stale_marks(graph, clock)
        make_plan(graph, clock, self.forecast, 0, 0, clock.last + 1, clock.last, -1, self.plan, self.stale)
        # Past the longest usual trip, news hardly bears on a choice made now; the usual plan serves there.
        self.lookahead = math.ceil(self.plan.value.max() / steps)
        self._working: dict[tuple[int, int], RouteTable] = {}
        self._nearest_first = graph.order[np.argsort(self.plan.value.sum(axis=1)[graph.order], kind="stable")]

    def working_plan(self, last: int, slot: int, blank: bool = False) -> RouteTable:
        """A copy that reaches step `last`, in memory that later calls use again. If `blank`, the caller fills it."""
        if (last, slot) not in self._working:
            self._working = {key: plan for key, plan in self._working.items() if key[0] == last}
            self._working[last, slot] = empty_plan(self.graph, last, self.forecast.dtype, self._nearest_first)
        plan = self._working[last, slot]
        if not blank:
            self.extend(self.plan.value, plan.value)
        return plan

    def extend(self, source: Array, target: Array) -> None:
        """Copy the usual values or policy, and repeat their last step to the end of `target`."""
        last = self.clock.last
        target[..., :last], target[..., last:] = source[:, :last], source[:, last, None]

    def trips(self, times: Array, departures: Array) -> Array:
        """The steps (day, departure, origin) that it takes on these days."""
        starts, policy = departures * self.clock.steps_per_period, self.plan.policy[None, None]
        return follow(self.graph, self.clock, times, policy, starts, 0 * starts, self.origins, -1, _NO_ONWARD)


class _Leg(NamedTuple):
    """One destination's part in a schedule. A sign at an expanded junction makes one for each of its nodes."""

    routes: UsualRoutes
    clock: PlanClock
    sign: int  # its node, or -1
    savings: Array
    rank: int  # among its destination's legs


def _aims(legs: list[_Leg], starts: Array) -> Array | None:
    """(1, 1, start, origin): the leg by whose node it pays most to pass the sign on the usual times. None if alone."""
    if len(legs) == 1:
        return None
    values = []
    for routes, clock, sign, savings, _ in legs:
        plan = routes.working_plan(clock.last, 0)
        saved = savings[0, np.minimum(np.arange(plan.value.shape[1]), clock.last)]
        plan.value[sign] = np.maximum(plan.value[sign] - saved, 0)
        make_plan(routes.graph, clock, routes.forecast, 0, 0, clock.last + 1, clock.last, sign, plan, routes.stale)
        values.append(plan.value[routes.origins][:, starts].T)
    return np.asarray(np.argmin(values, axis=0)[None, None])


def drive(
    forecaster: Predictor, routes: Sequence[UsualRoutes], objective: Objective, days: Days, timetable: list[Schedule]
) -> list[Array]:
    """For each destination, the steps (day, departure, origin)."""
    taken = [np.zeros((*days.times.shape[:2], len(usual.origins)), np.int64) for usual in routes]
    ratios = error_ratios(forecaster) if objective != Objective() and timetable else _NO_RATIOS
    for schedule in timetable:
        Drive(forecaster, routes, objective, schedule, ratios).fill(days, taken)
    return taken


def last_step(network: Network, schedule: Schedule, deadline: int, routes: UsualRoutes) -> int:
    """That from which plans no longer change."""
    steps, every = network.steps_per_period, (schedule.news, *schedule.later.values())
    latest = max(network.periods - 1, *(int(news.periods[-1]) for news in every))
    return max(latest, min(-(-deadline // steps), latest + 2 * routes.lookahead)) * steps


def listens(forecaster: Predictor) -> bool:
    return forecaster.listens and forecaster.training.informative


def heard_items(forecaster: Predictor, news: News) -> Array:
    """Those on which the traveller re-plans. Any others come before them."""
    return np.flatnonzero(news.known.any(axis=1) & listens(forecaster))


def newest_periods(news: News) -> Array:
    """For each item, the period from which its plan looks ahead: that of the next item, or the first not revealed."""
    return np.asarray(np.maximum(np.append(news.periods[1:], 2**40), news.known.max(axis=1)))


class Drive:
    """The trips of one schedule. Routes to all destinations share the forecasts."""

    def __init__(
        self,
        forecaster: Predictor,
        routes: Sequence[UsualRoutes],
        objective: Objective,
        schedule: Schedule,
        ratios: Array,
    ) -> None:
        self.forecaster, self._schedule, self._ratios = forecaster, schedule, ratios
        self._network = network = forecaster.training.days.network
        steps = network.steps_per_period
        goals = [goal_of(objective, departure * steps) for departure in schedule.departures]
        distinct = list(dict.fromkeys(goals))
        self._goals = np.array(distinct if objective != Objective() else [], float).reshape(-1, len(NO_GOAL))
        self.goal_of = np.array([distinct.index(goal) for goal in goals])
        self._starts = np.array([schedule.departures[goals.index(goal)] * steps for goal in distinct])
        deadline, self.legs = max(goal.deadline for goal in goals), list[_Leg]()
        for usual in routes:
            last = last_step(network, schedule, deadline, usual)
            require_memory(50 * (last + 1) * network.nodes * len(distinct), "Planning a day", "Use a shorter lag.")
            sign = -1 if schedule.trigger is None or not listens(forecaster) else schedule.trigger
            routed = usual.graph.order[1:]
            signs = np.intersect1d(nodes_at(network, sign), routed).tolist() if sign in routed else [-1]
            clock, shape = PlanClock(network.periods, steps, last), (1 + len(self._goals), last + 1)
            self.legs += [_Leg(usual, clock, node, np.zeros(shape), rank) for rank, node in enumerate(signs)]
        if any(leg.sign >= 0 for leg in self.legs):
            self._measure_signs()

    def fill(self, days: Days, taken: list[Array]) -> None:
        departures = self._schedule.departures
        starts = np.array(departures) * self._network.steps_per_period
        firsts = [at for at, leg in enumerate(self.legs) if not leg.rank]
        parts = [slice(*ends) for ends in pairwise([*firsts, len(self.legs)])]
        aims = [_aims(self.legs[part], starts) for part in parts]
        for block in self._blocks(len(days.times)):
            policies, onward = self.policies(days, block, self._schedule.news, self.legs), self._onward(days, block)
            for part, aim, steps in zip(parts, aims, taken, strict=True):
                trips = days.times[block], starts, self.legs[part], onward[part]
                each = [self._follow(policy, *trips) for policy in policies[part]]
                steps[block, departures] = each[0] if aim is None else np.take_along_axis(np.array(each), aim, 0)[0]

    def _follow(self, policies: Array, times: Array, starts: Array, legs: list[_Leg], onward: list[Array]) -> Array:
        """The steps (day, start, origin) to one destination.

        `follow` reads a sign at one node. So each takes its turn while the others end the trip, and a trip's true time
        is its longest.
        """
        graph, origins, found = legs[0].routes.graph, legs[0].routes.origins, []
        for leg, from_sign in zip(legs, onward, strict=True):
            others = [other.sign for other in legs if other is not leg]
            cut = graph._replace(head=np.where(np.isin(graph.head, others), graph.destination, graph.head))
            found.append(follow(cut, leg.clock, times, policies, starts, self.goal_of, origins, leg.sign, from_sign))
            found[-1][:, :, np.isin(origins, others)] = 0
        return reduce(np.maximum, found)

    def _blocks(self, days: int) -> Iterator[slice]:
        each = 4 * len(self._starts) * self._network.nodes * sum(leg.clock.last + 1 for leg in self.legs)
        size = max(1, _POLICY_BYTES // each)
        return (slice(start, min(start + size, days)) for start in range(0, days, size))

    def policies(self, days: Days, block: slice, news: News, legs: list[_Leg]) -> list[Array]:
        """For each leg, the arc (day, goal, node, step) chosen on the days of the block."""
        network, count, steps = self._network, block.stop - block.start, self._network.steps_per_period
        heard, newest = heard_items(self.forecaster, news), newest_periods(news)
        work, width = [], 1
        for routes, clock, sign, savings, rank in legs:
            graph, ends = routes.graph, np.minimum(newest + routes.lookahead, clock.last // steps)
            plan = routes.working_plan(clock.last, 2 * rank, blank=ends[0] * steps == clock.last)
            detour = (
                Detour(sign, savings, routes.working_plan(clock.last, 2 * rank + 1, blank=True)) if sign >= 0 else None
            )
            policies = np.empty((count, len(self._starts), network.nodes, clock.last + 1), np.int32)
            aims = aims_of(graph, clock.last, self._goals, self._starts) if len(self._goals) else None
            spans = np.column_stack(
                [news.periods * steps, np.append(news.periods[1:] * steps, clock.last + 1), ends * steps]
            )
            if sign >= 0 or (len(self._goals) and 0 not in heard):
                zero = np.zeros(1, np.int64)
                usual = routes.forecast[None], Cases(zero, zero, zero, news.known)
                whole, alike = np.array([[spans[0, 0], clock.last + 1, clock.last]]), np.zeros((1, count), np.int64)
                replan(graph, clock, *usual, whole, alike, plan, routes.stale, aims, self._ratios[0], detour, policies)
            elif 0 not in heard:
                routes.extend(routes.plan.policy, policies)
            work.append((graph, clock, spans, (plan, routes.stale, aims, self._ratios[1], detour, policies)))
            reach = np.minimum(ends, network.periods - 1) + 1 - np.minimum(news.periods, network.periods - 1)
            width = max(width, int(reach[heard].max(initial=1)))
        if len(heard):
            leaders = leaders_of(days.readings[block], news.known, news.since)
            item, day = np.nonzero(leaders[heard] == np.arange(count))
            item = heard[item]
            first = np.minimum(news.periods[item], network.periods - 1)
            size = max(1, FORECAST_VALUES // (width * network.links))
            for part in (slice(start, start + size) for start in range(0, len(item), size)):
                cases = Cases(np.ascontiguousarray(day[part]), item[part], first[part], news.known)
                forecasts = self.forecaster.predict(
                    days, cases._replace(day=cases.day + block.start), news.since, width
                )
                for graph, clock, spans, state in work:
                    replan(graph, clock, forecasts, cases, spans, leaders, *state)
        return [state[-1] for *_, state in work]

    def _onward(self, days: Days, block: slice, read: bool = True) -> list[Array]:
        """For each leg, the steps (day, goal, step) from its sign on, for one who reads it then, or does not."""
        schedule, legs = self._schedule, self.legs
        signed = [index for index, leg in enumerate(legs) if leg.sign >= 0]
        found, plain = [_NO_ONWARD] * len(legs), [legs[index]._replace(sign=-1) for index in signed]
        for index in signed:
            found[index] = np.zeros((block.stop - block.start, len(self._starts), legs[index].clock.last + 1), np.int64)
        stages = schedule.later if read else {schedule.departures[0]: schedule.news}
        for period, news in stages.items() if signed else ():
            for index, policies in zip(signed, self.policies(days, block, news, plain), strict=True):
                (routes, clock, sign, *_), first = legs[index], period * self._network.steps_per_period
                stop = first + clock.steps_per_period if period + 1 in stages else clock.last + 1
                goal, start = np.divmod(np.arange(len(self._starts) * (stop - first)), stop - first)
                trips = start + first, goal, np.array([sign]), -1, _NO_ONWARD
                taken = follow(routes.graph, clock, days.times[block], policies, *trips)
                found[index][:, :, first:stop] = taken.reshape(len(taken), -1, stop - first)
        return found

    def _measure_signs(self) -> None:
        """Set what reading the sign at each step saved on the training days. That is what a detour may cost."""
        days, legs = self.forecaster.training.days, self.legs
        count = min(len(days.times), MOST_TRIAL_DAYS)
        weight = days.network.probability[:count] / days.network.probability[:count].sum()
        for block in self._blocks(count):
            for read in (False, True):
                for leg, taken in zip(legs, self._onward(days, block, read), strict=True):
                    if leg.sign >= 0:
                        start = np.arange(taken.shape[2])
                        costs = [cost_of_trips(goal, start, taken[:, at]) for at, goal in enumerate(self._goals)]
                        leg.savings[:] += np.einsum("d,gdt->gt", weight[block], [taken[:, -1], *costs]) * (
                            -1 if read else 1
                        )
        for leg in legs:
            leg.savings[:] = np.where(leg.savings > 1e-9, leg.savings, 0)
