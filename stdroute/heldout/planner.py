"""Quickest routes on one forecast, and the time that they really take.

A forecast is (period, link) in fractional steps. `value[t, node]` is the forecast time to go from
step t, and `policy[t, node]` the arc to take. Their last row holds for all later steps.
"""

import numpy as np

from stdroute.compiled import kernel
from stdroute.model.network import Array
from stdroute.solver.graph import Graph


@kernel
def plan(
    graph: Graph, forecast: Array, steps_per_period: int, first: int, end: int, value: Array, policy: Array
) -> None:
    """Set the rows from `first` up to `end`. If that is the last row, set it too."""
    last, nodes = len(value) - 1, value.shape[1]
    flat, first_arc = value.reshape(-1), graph.first_arc
    length = np.empty(len(graph.link))
    jump = np.empty(len(graph.link), np.int64)
    if end == last:
        _plan_static(graph, forecast[-1], value[last], policy[last])
    period = -1
    for t in range(end - 1, first - 1, -1):
        if period != t // steps_per_period:
            period = t // steps_per_period
            for arc in range(len(length)):
                length[arc] = forecast[min(period, len(forecast) - 1), graph.link[arc]]
                jump[arc] = np.int64(length[arc] + 0.5)
        for node in range(nodes):
            best, least = -1, np.inf
            for arc in range(np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])):
                time = length[arc] + flat[np.uint64(min(t + jump[arc], last) * nodes + graph.head[arc])]
                best = np.int64(arc) if time < least else best  # type: ignore[assignment]
                least = min(least, time)
            if best >= 0:
                value[t, node], policy[t, node] = least, best


@kernel
def _plan_static(graph: Graph, length: Array, value: Array, policy: Array) -> None:
    for node in graph.order[1:]:
        value[node] = np.inf
    unsettled = True
    while unsettled:
        unsettled = False
        for node in graph.order[1:]:
            least = np.inf
            for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                if length[graph.link[arc]] + value[graph.head[arc]] < least:
                    least, policy[node] = length[graph.link[arc]] + value[graph.head[arc]], arc
            unsettled |= least < value[node]
            value[node] = least


@kernel
def realise(
    graph: Graph, times: Array, steps_per_period: int, first: int, policy: Array, trigger: int, pinned: Array
) -> Array:
    """The steps (t, node) that following `policy` takes on a day with these times, from step `first` on.

    From node `trigger`, unless it is -1, the steps are `pinned[t]`. Every trip ends: the clock moves on
    until the last row, which is a tree of shortest paths.
    """
    last = len(policy) - 1
    taken = np.zeros(policy.shape, np.int64)
    unsettled = True
    while unsettled:
        unsettled = False
        for node in graph.order[1:]:
            arc = policy[last, node]
            time = times[-1, graph.link[arc]] + taken[last, graph.head[arc]]
            time = pinned[last] if node == trigger else time
            unsettled |= time != taken[last, node]
            taken[last, node] = time
    for t in range(last - 1, first - 1, -1):
        today = times[min(t // steps_per_period, len(times) - 1)]
        for node in graph.order[1:]:
            arc = policy[t, node]
            time = today[graph.link[arc]]
            taken[t, node] = time + taken[min(t + time, last), graph.head[arc]]
        if trigger >= 0:
            taken[t, trigger] = pinned[t]
    return taken
