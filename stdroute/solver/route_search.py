"""The choice at a node with a view: the route that each collection of days takes from there."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, inner, leaf
from stdroute.model.network import Array
from stdroute.solver.backward import FlatTimes
from stdroute.solver.graph import Graph
from stdroute.solver.measures import cost_of
from stdroute.solver.objectives import Goal
from stdroute.solver.ring import Ring
from stdroute.solver.sights import Alike

#: Rows of `Search.marks`: the search that last opened the node and that closed it, its arc in, and two lists.
OPENED, CLOSED, ARC_IN, WAITING, ROUTE = range(5)


class Search(NamedTuple):
    shows: Array  # (node,): whether it has a view
    junction_of: Array
    free: Array  # labels with the day known, laid out as the ring's
    row_at: Array  # (step,): where its period starts in the times
    weight: Array  # (day,)
    tolerance: float
    reach: int  # the most steps that a route may take
    effort: int  # for each view: the days that its searches may carry past other views
    elapsed: Array  # (node + 1, day): steps so far on the best route to each node, by member; then a row of scratch
    bound: Array  # (node, 2): the least cost and time that a trip by that route can have
    marks: Array
    serial: Array  # (1,)


@leaf
def look(
    graph: Graph,
    times: FlatTimes,
    ring: Ring,
    alike: Alike,
    search: Search,
    goal: Goal,
    t: int,
    nodes: Array,
    policy: Array,
    asked: int,
) -> int:
    """Set the labels of `nodes` at step t, and their first links on the days that do not stand alone.

    If a day is `asked`, it only gives the length of that day's route, which it leaves in the marks; 0 if it is alone.
    """
    labels = ring.flat
    for node in nodes:
        junction, here = search.junction_of[node], ring.layer_at[t] + node * ring.node_stride
        row, known = labels[here : here + times.days], search.free[here : here + times.days]
        for day in range(times.days if asked < 0 else 0):
            row[day] = known[day]
        for collection in range(alike.counts[junction]):
            members = alike.days[junction, alike.starts[junction, collection] : alike.starts[junction, collection + 1]]
            allowance = (search.effort - 1) // (alike.counts[junction] * len(members))
            if asked >= 0:
                for day in members:
                    if day == asked:
                        return _best_route(graph, times, ring, search, goal, t, node, members, allowance)
                continue
            length = _best_route(graph, times, ring, search, goal, t, node, members, allowance)
            last = search.marks[ROUTE, 0]
            elapsed, link, head = search.elapsed[graph.tail[last]], graph.link[last], graph.head[last]
            for index in range(len(members)):
                day = members[index]
                steps = _after(times, search, t, link, elapsed[index], day)
                row[day] = steps + labels[_place(ring, t + steps, head, day)]
            for day in members[: len(members) if len(policy) else 0]:
                policy[t, node, day] = graph.link[search.marks[ROUTE, length - 1]]
    return 0


@inlined
def _after(times: FlatTimes, search: Search, t: int, link: int, elapsed: int, day: int) -> int:
    row = search.row_at[np.uint64(min(t + elapsed, len(search.row_at) - 1))]
    return int(elapsed + np.int64(times.flat[np.uint64(row + link * times.days + day)]))


@inlined
def _place(ring: Ring, step: int, node: int, day: int) -> np.uint64:
    return np.uint64(ring.layer_at[np.uint64(min(step, len(ring.layer_at) - 1))] + node * ring.node_stride + day)


@inlined
def _beats(cost: float, time: float, rival_cost: float, rival_time: float, tolerance: float) -> bool:
    """By cost, and then by time."""
    if cost + 1e-12 * cost < rival_cost:
        return True
    return cost <= rival_cost + 1e-12 * rival_cost and time + tolerance * time < rival_time


@inner
def _best_route(
    graph: Graph,
    times: FlatTimes,
    ring: Ring,
    search: Search,
    goal: Goal,
    t: int,
    root: int,
    members: Array,
    allowance: int,
) -> int:
    """The route to follow on all these days before choosing afresh. Its arcs go in the marks, last first.

    The search is best first, by the labels with the day known, which no policy beats. It leaves each node once, and
    at most `allowance` nodes that have views of their own.
    """
    marks, bound, trial, tolerance = search.marks, search.bound, search.elapsed[-1], search.tolerance
    serial = search.serial[0] = search.serial[0] + 1
    best, least_cost, least_time, waiting, node, by_cost = -1, np.inf, np.inf, 0, root, t < goal.deadline
    for index in range(len(members)):
        search.elapsed[root, index] = 0
    while node >= 0:
        marks[CLOSED, node], elapsed = serial, search.elapsed[node]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            head = graph.head[arc]
            if marks[CLOSED, head] == serial and node != root:
                continue
            cost = time = low_cost = low_time = 0.0
            longest = whole = low_whole = 0
            link = graph.link[arc]
            shortest = search.reach + 1
            for index in range(len(members)):
                steps = trial[index] = _after(times, search, t, link, elapsed[index], members[index])
                shortest, longest = min(shortest, steps), max(longest, steps)
            if longest > search.reach:  # those layers may be gone
                continue
            place = _place(ring, t + longest, head, 0)
            for index in range(len(members)):
                if shortest < longest:
                    place = _place(ring, t + trial[index], head, 0)
                whole += trial[index] + np.int64(ring.flat[place + members[index]])
                low_whole += trial[index] + np.int64(search.free[place + members[index]])
            if not (tolerance or by_cost):
                time, low_time = float(whole), float(low_whole)
            for index in range(len(members) if tolerance or by_cost else 0):
                steps, weight = trial[index], search.weight[members[index]]
                place = _place(ring, t + steps, head, members[index])
                afresh, knowing = steps + np.int64(ring.flat[place]), steps + np.int64(search.free[place])
                time, low_time = time + weight * afresh, low_time + weight * knowing
                if by_cost:
                    cost += weight * cost_of(goal, t, afresh)
                    low_cost += weight * cost_of(goal, t, knowing)
            if _beats(cost, time, least_cost, least_time, tolerance):
                best, least_cost, least_time = arc, cost, time
            if marks[CLOSED, head] == serial or not _beats(low_cost, low_time, least_cost, least_time, tolerance):
                continue
            if marks[OPENED, head] != serial:
                marks[OPENED, head], marks[WAITING, waiting], waiting = serial, head, waiting + 1
            elif not _beats(low_cost, low_time, bound[head, 0], bound[head, 1], tolerance):
                continue
            bound[head, 0], bound[head, 1], marks[ARC_IN, head] = low_cost, low_time, arc
            for index in range(len(members)):
                search.elapsed[head, index] = trial[index]
        node, low_cost, low_time = -1, least_cost, least_time
        for other in marks[WAITING, :waiting]:
            may_leave = marks[CLOSED, other] != serial and (allowance > 0 or not search.shows[other])
            if may_leave and _beats(bound[other, 0], bound[other, 1], low_cost, low_time, tolerance):
                node, low_cost, low_time = other, bound[other, 0], bound[other, 1]
        allowance -= node >= 0 and search.shows[node]
    marks[ROUTE, 0], length = best, 1
    while graph.tail[best] != root:
        marks[ROUTE, length] = best = marks[ARC_IN, graph.tail[best]]
        length += 1
    return length
