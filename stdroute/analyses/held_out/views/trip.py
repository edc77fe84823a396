"""Driving trips one by one: look, re-plan if anything is new, and take the next link."""

from typing import NamedTuple

from stdroute.analyses.held_out.views.recall import READ, TRIP, Memory, Model, forget, read
from stdroute.analyses.held_out.views.search import Detours, Guide, Scratch, best_route, most_credit
from stdroute.compiled import inlined, leaf
from stdroute.model.network import Array
from stdroute.schemes.views import Views
from stdroute.solver.graph import Graph


class Bulletins(NamedTuple):
    """What is known everywhere: in period p, road r from period `since` up to `known[item_of[p], r]`."""

    item_of: Array  # the last holds for all later periods; -1 while nothing is known
    known: Array
    since: int
    foreseen: Array  # scratch (period, road) if exact times are revealed before their period, and otherwise empty


class Trips(NamedTuple):
    """A trip for each day, start and origin."""

    readings: Array  # (day, period, link)
    times: Array
    starts: Array
    origins: Array
    looks: bool  # if not, views are ignored
    only_planned: bool  # give the forecast steps of the first route in place of the steps taken
    arcs: Array  # it gets those of the last trip, as far as there is room


@inlined
def _hear(model: Model, memory: Memory, bulletins: Bulletins, readings: Array, day: int, item: int) -> bool:
    new, foreseen = False, bulletins.foreseen
    for road, known in enumerate(bulletins.known[item]):
        period = known - 1
        while period >= bulletins.since and readings[day, period, road] == 0:
            period -= 1
        if period >= bulletins.since:
            new |= read(model, memory, readings, day, period, road)
        for period in range(len(foreseen)):
            foreseen[period, road] = readings[day, period, road] if bulletins.since <= period < known else 0.0
    return new


@leaf
def drive_trips(
    graph: Graph,
    guide: Guide,
    views: Views,
    bulletins: Bulletins,
    detours: Detours,
    model: Model,
    memory: Memory,
    scratch: Scratch,
    trips: Trips,
    taken: Array,
) -> None:
    """Set `taken` (day, start, origin). Only `read` and `_hear` touch a day's readings, and no choice sees its times.

    Every trip ends. After `guide.stop` a route is changed only for a newer reading, of which there are finitely many.
    A route is finite, and past its end the usual plan becomes a tree.
    """
    readings, last, periods = trips.readings, len(guide.period_of) - 1, trips.times.shape[1]
    for day in range(len(taken)):
        for index, start in enumerate(trips.starts):
            for place, origin in enumerate(trips.origins):
                forget(memory)
                trip, node, t, heard, left, passed = memory.counts[TRIP], origin, start, -1, 0, 0
                while node != graph.destination:
                    period, junction, new = t // guide.steps_per_period, views.junction_of[node], False
                    item = bulletins.item_of[min(period, len(bulletins.item_of) - 1)]
                    if item != heard:
                        new, heard = _hear(model, memory, bulletins, readings, day, item), item
                    for at in range(views.starts[junction], views.starts[junction + 1] if trips.looks else 0):
                        if period >= views.lags[at]:
                            road = views.roads[at]
                            new |= read(model, memory, readings, day, min(period - views.lags[at], periods - 1), road)
                            detours.viewed[road] = trip
                    detours.visited[junction] = trip
                    if t == start or t < guide.stop:  # with a deadline, the clock is news too
                        left = 0
                        new = memory.counts[READ] > 0 or most_credit(views, detours, trip, period) > 0
                    if new or trips.only_planned:
                        foreseen = bulletins.foreseen[: periods * (heard >= 0)]
                        state = graph, guide, views, detours, model, memory, foreseen, scratch
                        left, planned = best_route(*state, day, node, t)
                        if trips.only_planned:
                            t += planned
                            break
                    arc, left = scratch.route[left - 1] if left else guide.policy[node, min(t, last)], max(left - 1, 0)
                    node, t = graph.head[arc], t + trips.times[day, guide.period_of[min(t, last)], graph.link[arc]]
                    if passed < len(trips.arcs):
                        trips.arcs[passed], passed = arc, passed + 1
                taken[day, index, place] = t - start
