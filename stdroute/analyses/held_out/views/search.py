"""The best route on one traveller's forecast, by a search that the usual plan guides.

An arc's *excess* is what taking it costs beyond keeping to the usual plan. It is never negative on the usual times, so
the search stays near the usual route, and strays only as far as quick readings and signs could repay.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.goals import CHANCES, FASTER, LEAD_CLASS, cost_at
from stdroute.analyses.held_out.views.recall import READ, TRIP, Memory, Model, common_deviation, forecast_time
from stdroute.compiled import inlined, inner
from stdroute.model.network import Array
from stdroute.schemes.views import Views
from stdroute.solver.graph import Graph

#: Fields of a label, a route so far. With `CREDITED` it has passed a sign and counted its saving.
PARENT, ARC, NODE, STEP, CREDITED = range(5)
_TIED = 1e-12


class Guide(NamedTuple):
    """The usual plan to one destination for one goal. From step `stop` on it is the quickest route."""

    time: Array  # (node, step): to go by the quickest route
    cost: Array  # (step, node): to go, before `stop`
    policy: Array  # (node, step)
    goal: Array
    stop: int
    period_of: Array  # (step,): the last holds for all later steps
    steps_per_period: int
    ratios: Array  # as `error_ratios`
    arcs: Array  # those of road r are `arcs[first_arc[r] : first_arc[r + 1]]`
    first_arc: Array


class Detours(NamedTuple):
    """What passing each sign in each period saved on the training days, in the goal's cost."""

    nodes: Array
    place: Array  # (node,): in `nodes`, or -1
    savings: Array  # (sign, period)
    most: Array  # the same, in that period or any later one
    variance: Array  # (road,)
    viewed: Array  # (road,): the last trip to which a view showed it
    visited: Array  # (junction,): the last trip that passed it


class Scratch(NamedTuple):
    labels: Array  # (label, field)
    excess: Array  # (label,)
    heap: Array
    keys: Array
    best: Array  # (node, credited): its label, if the mark is this search's
    marks: Array
    gain: Array  # (node,): the most that an arc from it may save, until the search leaves it; and otherwise 0
    route: Array  # arcs, last first
    serial: Array  # (1,)


def empty_scratch(graph: Graph) -> Scratch:
    nodes, room = len(graph.first_arc) - 1, 8 * len(graph.link) + 64
    labels, (heap, route) = np.zeros((room, CREDITED + 1), np.int64), np.zeros((2, room + 1), np.int64)
    (excess, keys), (best, marks) = np.zeros((2, room + 1)), np.zeros((2, nodes, 2), np.int64)
    return Scratch(labels, excess, heap, keys, best, marks, np.zeros(nodes), route, np.zeros(1, np.int64))


@inlined
def _to_go(guide: Guide, node: int, t: int) -> float:
    if t < guide.stop:
        return float(guide.cost[t, node])
    return cost_at(guide.goal, t, guide.time[node, min(t, len(guide.period_of) - 1)])


@inlined
def _take(
    graph: Graph, guide: Guide, model: Model, memory: Memory, foreseen: Array, day: int, arc: int, t: int
) -> tuple[float, int]:
    """The excess of entering the arc at step t, and the step at which it is forecast to end."""
    link, head, period = graph.link[arc], graph.head[arc], guide.period_of[min(t, len(guide.period_of) - 1)]
    road, time = model.road_of[link], model.usual[period, link]
    near, read_in = memory.near[road] == memory.counts[TRIP], memory.period[road]
    if near or guide.stop:
        common = max(1 + common_deviation(model, memory, period, 0), 0.5)
        time = forecast_time(model, memory, day, period, link) if near else time * common
        if period < read_in and len(foreseen) and foreseen[period, road]:
            time, read_in = foreseen[period, road] + model.usual[period, link] - model.usual[period, road], period
        # What slows all links alike changes no quickest route. Left in, it would mislead a search on usual values.
        time = max(time if guide.stop else time / common, 1.0)
    end, rate = t + int(time + 0.5), guide.goal[1] + FASTER
    if t >= guide.stop:
        cost = cost_at(guide.goal, t, time + guide.time[head, min(end, len(guide.period_of) - 1)])
    elif model.exact and read_in == period:
        cost = rate * (end - t) + _to_go(guide, head, end)
    else:
        ratios = guide.ratios[int(read_in >= 0), LEAD_CLASS[min(abs(period - read_in), len(LEAD_CLASS) - 1)], link]
        cost = 0.0
        for at in range(len(CHANCES)):
            steps = max(int(time * ratios[at] + 0.5), 1)
            cost += CHANCES[at] * (rate * steps + _to_go(guide, head, t + steps))
    return cost - _to_go(guide, graph.tail[arc], t), end


@inlined
def _is_clear(graph: Graph, guide: Guide, model: Model, memory: Memory, node: int, t: int) -> bool:
    """Whether no reading bears on the usual route from here on."""
    while node != graph.destination:
        t = min(t, len(guide.period_of) - 1)
        arc = guide.policy[node, t]
        if memory.near[model.road_of[graph.link[arc]]] == memory.counts[TRIP]:
            return False
        node, t = graph.head[arc], t + int(model.usual[guide.period_of[t], graph.link[arc]] + 0.5)
    return True


@inlined
def _credit(views: Views, detours: Detours, trip: int, node: int, period: int) -> float:
    """A sign's saving counts as far as the variance of its roads has not been seen elsewhere."""
    sign, junction = detours.place[node], views.junction_of[node]
    if sign < 0 or detours.visited[junction] == trip:
        return 0.0
    unseen = total = 0.0
    for road in views.roads[views.starts[junction] : views.starts[junction + 1]]:
        total += detours.variance[road]
        unseen += detours.variance[road] * (detours.viewed[road] != trip)
    return float(detours.savings[sign, min(period, detours.savings.shape[1] - 1)] * (unseen / total if total else 1.0))


@inlined
def most_credit(views: Views, detours: Detours, trip: int, period: int) -> float:
    most = 0.0
    for sign, node in enumerate(detours.nodes):
        if detours.visited[views.junction_of[node]] != trip:
            most = max(most, detours.most[sign, min(period, detours.most.shape[1] - 1)])
    return most


@inlined
def _push(scratch: Scratch, size: int, label: int, key: float) -> None:
    heap, keys, at = scratch.heap, scratch.keys, size
    while at > 1 and keys[at >> 1] >= key:  # the newest of a tie goes first, which leads on to the destination
        keys[at], heap[at] = keys[at >> 1], heap[at >> 1]
        at >>= 1
    keys[at], heap[at] = key, label


@inlined
def _drop_first(scratch: Scratch, size: int) -> None:
    heap, keys, at = scratch.heap, scratch.keys, 1
    while 2 * at < size:
        child = 2 * at + (2 * at + 1 < size and keys[2 * at + 1] < keys[2 * at])
        if keys[child] >= keys[size]:
            break
        keys[at], heap[at] = keys[child], heap[child]
        at = child
    keys[at], heap[at] = keys[size], heap[size]


@inner
def best_route(
    graph: Graph,
    guide: Guide,
    views: Views,
    detours: Detours,
    model: Model,
    memory: Memory,
    foreseen: Array,
    scratch: Scratch,
    day: int,
    root: int,
    start: int,
) -> tuple[int, int]:
    """Set `scratch.route`, at whose end the usual plan takes over. Gives its length, and the trip's forecast steps.

    `foreseen` (period, road) is empty, or has the exact times of periods to come that the scheme has revealed.
    """
    labels, excess, gain, trip = scratch.labels, scratch.excess, scratch.gain, memory.counts[TRIP]
    serial = scratch.serial[0] = scratch.serial[0] + 1
    now, slack, tied = min(start, len(guide.period_of) - 1), 0.0, _TIED * (1 + _to_go(guide, root, start))
    nearest = np.inf  # the least time to go from a node with a gain
    for road in memory.roads[: memory.counts[READ]]:
        if memory.deviation[road] < 0 or len(foreseen):
            for arc in guide.arcs[guide.first_arc[road] : guide.first_arc[road + 1]]:
                tail = graph.tail[arc]
                behind = max(guide.time[tail, now] - guide.time[root, now], 0.0) * (not guide.stop)
                if behind > model.usual[guide.period_of[now], road] * (
                    1.0 if len(foreseen) else -memory.deviation[road]
                ):
                    continue  # going back for it costs more than it can save
                # With a deadline, what a link can save depends on how late it is by then.
                t = start + int(max(guide.time[root, now] - guide.time[tail, now], 0)) * (start < guide.stop)
                more = max(-_take(graph, guide, model, memory, foreseen, day, arc, t)[0] - behind - gain[tail], 0.0)
                gain[tail], slack = gain[tail] + more, slack + more
                nearest = min(nearest, guide.time[tail, now] if more else np.inf)
    hope = most_credit(views, detours, trip, start // guide.steps_per_period)
    labels[0, NODE], labels[0, STEP], labels[0, CREDITED], excess[0] = root, start, 0, 0.0
    scratch.best[root, 0], scratch.marks[root, 0], scratch.heap[1], scratch.keys[1] = 0, serial, 0, -hope
    count, size, found, least = 1, 1, 0, np.inf
    while size and scratch.keys[1] - slack < least - tied:
        label = scratch.heap[1]
        _drop_first(scratch, size)
        size, node, credited = size - 1, labels[label, NODE], labels[label, CREDITED]
        if scratch.best[node, credited] != label:
            continue
        is_past = (credited or not hope) and not guide.stop and guide.time[node, now] + slack < nearest
        if is_past and _is_clear(graph, guide, model, memory, node, labels[label, STEP]):
            if excess[label] < least - tied:
                found, least = label, excess[label]
            continue
        if count + 2 * (graph.first_arc[node + 1] - graph.first_arc[node]) > len(labels):
            break
        slack, gain[node] = slack - gain[node], 0.0
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            added, end = _take(graph, guide, model, memory, foreseen, day, arc, labels[label, STEP])
            head = graph.head[arc]
            credit = _credit(views, detours, trip, head, end // guide.steps_per_period) if hope and not credited else 0
            for layer in range(credited, 2 if credited or credit > 0 else 1):
                total = excess[label] + added - credit * layer
                if scratch.marks[head, layer] == serial and total >= excess[scratch.best[head, layer]] - tied:
                    continue
                scratch.marks[head, layer], scratch.best[head, layer], excess[count] = serial, count, total
                labels[count, PARENT], labels[count, ARC], labels[count, NODE] = label, arc, head
                labels[count, STEP], labels[count, CREDITED] = end, layer
                if head != graph.destination:
                    size += 1
                    _push(scratch, size, count, total - hope * (1 - layer))
                elif total < least - tied:
                    found, least = count, total
                count += 1
    for road in memory.roads[: memory.counts[READ]]:
        for arc in guide.arcs[guide.first_arc[road] : guide.first_arc[road + 1]]:
            gain[graph.tail[arc]] = 0.0
    length, end = 0, labels[found, STEP]
    steps = end - start + int(guide.time[labels[found, NODE], min(end, len(guide.period_of) - 1)] + 0.5)
    while found:
        scratch.route[length], length, found = labels[found, ARC], length + 1, labels[found, PARENT]
    return length, steps
