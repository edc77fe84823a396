"""The kernels of a drive: re-planning at each item of news, and following the result through a day.

`policies[day, goal, node, t]` is the arc taken. Each entry rests only on the news up to step t.
"""

from typing import Any, NamedTuple

import numpy as np

from stdroute.analyses.held_out.goals import Aims, plan_goal
from stdroute.analyses.held_out.news import Cases
from stdroute.analyses.held_out.planner import PlanClock, RouteTable, make_plan
from stdroute.compiled import inlined, leaf
from stdroute.model.network import Array
from stdroute.solver.graph import Graph


class Detour(NamedTuple):
    """What reaching a sign at each step saves: in time, and then in each goal's cost."""

    node: int
    savings: Array  # (1 + goal, step)
    plan: RouteTable  # with those savings counted


def leaders_of(readings: Array, known: Array, since: int) -> Array:
    """For each item and day, the first day with the same news so far. It shares that day's forecast and plan."""
    flat, leaders = readings.reshape(len(readings), -1), np.zeros((len(known), len(readings)), np.int64)
    scratch = np.full(known.shape[1], since), np.empty(len(flat), np.int64), np.empty(flat.shape[1], np.uint64)
    _find_leaders(flat, known, *scratch, leaders)
    return leaders


@leaf
def _find_leaders(flat: Array, known: Array, before: Array, split_from: Array, revealed: Array, leaders: Array) -> None:
    days, links = len(flat), len(before)
    for item in range(len(known)):
        count = 0
        for link in range(links):
            for period in range(before[link], known[item, link]):
                revealed[count], before[link] = period * links + link, period + 1
                count += 1
        for day in range(days):
            other, at, split_from[day] = leaders[item - 1, day] if item else 0, 0, -1
            while other != day and at < count:
                if flat[day, revealed[at]] == flat[other, revealed[at]]:
                    at += 1
                    continue
                if split_from[other] < 0:
                    split_from[other] = day
                other, at = split_from[other], 0
            leaders[item, day] = other


@leaf
def replan(
    graph: Graph,
    clock: PlanClock,
    forecasts: Array,
    cases: Cases,
    spans: Array,
    leaders: Array,
    plan: RouteTable,
    stale: Array | None,
    aims: Aims | None,
    ratios: Array,
    detour: Detour | None,
    policies: Array,
) -> None:
    """`spans[item]` holds the steps at which its plan starts, gives way to the next, and joins the usual one.

    Numba compiles no branch for an argument that is None.
    """
    nowhere: Any = np.int64(-1)  # a bare constant would compile the planner a second time
    for case in range(len(cases.day)):
        item, offset, forecast = cases.item[case], cases.first[case], forecasts[case]
        first, kept, end = spans[item, 0], spans[item, 1], spans[item, 2]
        make_plan(graph, clock, forecast, offset, first, kept, end, nowhere, plan, stale)
        quickest = plan
        if detour is not None:
            quickest = detour.plan
            for t in range(first, plan.value.shape[1]):
                saving = detour.savings[0, min(t, clock.last)]
                quickest.value[detour.node, t] = max(plan.value[detour.node, t] - saving, 0)
            make_plan(graph, clock, forecast, offset, first, kept, end, detour.node, quickest, stale)
        for goal in range(policies.shape[1]):
            _share(quickest.policy, first, kept, leaders[item], cases.day[case], policies, goal)
            if aims is None:
                continue
            if aims.starts[goal] < kept and first < aims.goals[goal, 0]:
                aim = aims.goals[goal]
                stop = min(end, int(aim[0]))
                plan_goal(graph, clock, forecast, offset, ratios, first, stop, nowhere, plan, aim, aims)
                if detour is not None:
                    for t in range(first, stop):
                        aims.cost[t, detour.node] -= detour.savings[1 + goal, t]
                    plan_goal(graph, clock, forecast, offset, ratios, first, stop, detour.node, quickest, aim, aims)
                _share(aims.policy, first, min(kept, stop), leaders[item], cases.day[case], policies, goal)


@inlined
def _share(policy: Array, first: int, stop: int, leaders: Array, leader: int, policies: Array, goal: int) -> None:
    for day in range(leader, len(leaders)):
        if leaders[day] == leader:
            for node in range(len(policy)):
                for t in range(np.uint64(first), np.uint64(stop)):
                    policies[day, goal, node, t] = policy[node, t]


def follow(
    graph: Graph,
    clock: PlanClock,
    times: Array,
    policies: Array,
    starts: Array,
    goals: Array,
    origins: Array,
    trigger: int,
    onward: Array,
) -> Array:
    """The steps (day, start, origin) that trips take. From node `trigger` on, they take `onward[day, goal, t]`.

    One day's policies may serve all days. Every trip ends: the clock moves on until the last step,
    whose policy is a tree.
    """
    taken = np.empty((len(times), len(starts), len(origins)), np.int64)
    period_of = np.minimum(np.arange(clock.last + 1) // clock.steps_per_period, clock.periods - 1)
    scratch = np.empty((3, len(origins)), np.int64)
    _follow(graph, times, policies, (starts, goals, origins), trigger, onward, period_of, scratch, taken)
    return taken


@leaf
def _follow(
    graph: Graph,
    times: Array,
    policies: Array,
    trips: tuple[Array, Array, Array],
    trigger: int,
    onward: Array,
    period_of: Array,
    scratch: Array,
    taken: Array,
) -> None:
    (starts, goals, origins), last = trips, len(period_of) - 1
    # All origins move in turn, so that one's wait for memory hides behind the others'.
    moving, nodes, steps = scratch[0], scratch[1], scratch[2]
    for day in range(len(times)):
        today = times[day]
        for index, start in enumerate(starts):
            policy, out, count = policies[day % len(policies), goals[index]], taken[day, index], 0
            for at, origin in enumerate(origins):
                moving[count], nodes[count], steps[count], out[at] = at, origin, start, 0
                count += origin != graph.destination
            while count:
                left = np.uint64(0)
                for at in range(count):
                    trip, node, t = moving[at], nodes[at], steps[at]
                    held = np.uint64(min(t, last))
                    if node == trigger:
                        node, t = graph.destination, t + onward[day, goals[index], held]
                    else:
                        arc = np.uint64(policy[np.uint64(node), held])
                        node, t = graph.head[arc], t + today[np.uint64(period_of[held]), np.uint64(graph.link[arc])]
                    moving[left], nodes[left], steps[left], out[np.uint64(trip)] = trip, node, t, t - start
                    left += np.uint64(node != graph.destination)
                count = np.int64(left)  # type: ignore[assignment]
