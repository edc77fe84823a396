"""Quickest routes on one forecast.

A forecast is (link, period from `offset` on), in fractional steps. `value[node, t]` is the forecast
time to go from step t, and `policy[node, t]` the arc to take. Step `last` holds for all later ones.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.vectors import LANES, lower, mark
from stdroute.compiled import inlined, inner, leaf
from stdroute.model.network import Array
from stdroute.solver.graph import Graph

#: With this many steps in a period, a node's steps are planned together, as a vector.
_VECTOR_FROM = 6


class PlanClock(NamedTuple):
    periods: int
    steps_per_period: int
    last: int


class RouteTable(NamedTuple):
    """One plan, and the planner's scratch. The `flat_` arrays are the same memory as those before them."""

    value: Array
    flat_value: Array
    policy: Array
    flat_policy: Array
    nearest_first: Array  # the nodes that have a route; any order is right, and a good one is quick
    length: Array
    jump: Array


def stale_marks(graph: Graph, clock: PlanClock) -> Array | None:
    """Scratch for planning in vectors. None plans step by step, and spares compiling the vectors."""
    return np.zeros(len(graph.first_arc) - 1, np.bool_) if clock.steps_per_period >= _VECTOR_FROM else None


def empty_plan(graph: Graph, last: int, dtype: np.dtype, nearest_first: Array) -> RouteTable:
    nodes, arcs = len(graph.first_arc) - 1, len(graph.link)
    value, policy = np.zeros((nodes, last + 1 + LANES), dtype), np.zeros((nodes, last + 1 + LANES), np.int32)
    scratch = np.empty(arcs, dtype), np.empty(arcs, np.int64)
    return RouteTable(value, value.reshape(-1), policy, policy.reshape(-1), nearest_first, *scratch)


@leaf
def make_plan(
    graph: Graph,
    clock: PlanClock,
    forecast: Array,
    offset: int,
    first: int,
    kept: int,
    end: int,
    pinned: int,
    plan: RouteTable,
    stale: Array | None,
) -> None:
    """Set the values from step `first` up to `end`, and the policy up to `kept`. An `end` of `last` sets that too.

    The values of node `pinned`, unless it is -1, are given.
    """
    steps, length, jump = clock.steps_per_period, plan.length, plan.jump
    if end == clock.last:
        for arc in range(len(length)):
            length[arc] = forecast[graph.link[arc], clock.periods - 1 - offset]
        _plan_static(graph, clock.last, pinned, plan)
    for period in range(end // steps - 1, first // steps - 1, -1):
        column, start = np.uint64(min(period, clock.periods - 1) - offset), period * steps
        for arc in range(len(length)):
            length[arc] = forecast[np.uint64(graph.link[arc]), column]
            jump[arc] = np.int64(length[arc] + 0.5)
        if stale is not None:
            for stop in range(start + steps, start, -LANES):
                count = min(LANES, stop - start)
                _plan_run(graph, stop - count, count, clock.last, pinned, start < kept, plan, stale)
        else:
            for t in range(start + steps - 1, start - 1, -1):
                _plan_step(graph, t, clock.last, pinned, start < kept, plan)


@inlined
def _plan_step(graph: Graph, t: int, last: int, pinned: int, with_policy: bool, plan: RouteTable) -> None:
    flat, stride, length, jump, head = plan.flat_value, plan.value.shape[1], plan.length, plan.jump, graph.head
    for node in range(len(graph.first_arc) - 1):
        first, end = np.uint64(graph.first_arc[node]), np.uint64(graph.first_arc[node + 1])
        if first == end or node == pinned:
            continue
        least, best = flat.dtype.type(np.inf), first
        if with_policy:
            for arc in range(first, end):
                time = length[arc] + flat[np.uint64(head[arc] * stride + min(t + jump[arc], last))]
                best = arc if time < least else best  # type: ignore[assignment]
                least = time if time < least else least
            plan.flat_policy[np.uint64(node * stride + t)] = best
        else:
            for arc in range(first, end):
                time = length[arc] + flat[np.uint64(head[arc] * stride + min(t + jump[arc], last))]
                least = time if time < least else least
        flat[np.uint64(node * stride + t)] = least


@inlined
def _plan_run(
    graph: Graph, t: int, count: int, last: int, pinned: int, with_policy: bool, plan: RouteTable, stale: Array
) -> None:
    """A short link ends within the run, so nodes are corrected until none changes. That is exact."""
    flat, stride, length, jump = plan.flat_value, plan.value.shape[1], plan.length, plan.jump
    for node in plan.nearest_first:
        stale[node] = True
        if node != graph.destination and node != pinned:
            run = flat[node * stride + t :]
            for at in range(count):
                run[at] = np.inf
    unsettled = True
    while unsettled:
        unsettled = False
        for head in plan.nearest_first:
            if stale[np.uint64(head)]:
                stale[np.uint64(head)] = False
                for index in range(
                    np.uint64(graph.first_in[np.uint64(head)]), np.uint64(graph.first_in[np.uint64(head + 1)])
                ):
                    arc = np.uint64(graph.by_head[index])
                    tail, source = graph.tail[arc], head * stride + min(t + jump[arc], last)
                    if tail != pinned and lower(flat, tail * stride + t, source, length[arc], count):
                        unsettled |= not stale[np.uint64(tail)]
                        stale[np.uint64(tail)] = True
    for way in range(len(length) - 1 if with_policy else -1, -1, -1):  # backwards, so that the lowest of a tie stays
        source = graph.head[way] * stride + min(t + jump[way], last)
        mark(flat, graph.tail[way] * stride + t, source, length[way], count, plan.flat_policy, way)


@inner
def _plan_static(graph: Graph, last: int, pinned: int, plan: RouteTable) -> None:
    value, length = plan.value, plan.length
    for node in plan.nearest_first:
        if node != graph.destination and node != pinned:
            value[node, last] = np.inf
    unsettled = True
    while unsettled:
        unsettled = False
        for node in plan.nearest_first:
            if node != graph.destination and node != pinned:
                least = value.dtype.type(np.inf)
                for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                    if length[arc] + value[graph.head[arc], last] < least:
                        least, plan.policy[node, last] = length[arc] + value[graph.head[arc], last], arc
                unsettled |= least < value[node, last]
                value[node, last] = least
    for node in plan.nearest_first:
        spare = value[node, last + 1 :]
        for at in range(LANES):
            spare[at] = value[node, last]
