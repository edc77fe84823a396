"""DOT-PART's main loop, tuned. `plain.py` is the same algorithm as Gao (2010) writes it.

In its symbols: t is the clock step, j a node, r a day, c the time C(r, jk, t) on an arc,
and the ring holds S(j, t, r). Each step has two halves. `relax` finds c + S(k, t + c, r) for every
arc and day; `choose` takes the best arc for every node and event collection.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, inner, kernel, leaf
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.graph import Graph
from stdroute.solver.measures import cost_of, measure_layer
from stdroute.solver.objectives import Goal
from stdroute.solver.ring import Ring

_NO_SUM = 2**63 - 1
# How far ahead memory is asked for what the pass will need.
_ARCS_AHEAD, _LOOKUPS_AHEAD, _BLENDS_AHEAD = 8, 100, 450


class FlatTimes(NamedTuple):
    flat: Array  # (period, link, day), flattened, with spare room after it
    periods: int
    links: int
    days: int
    steps_per_period: int
    longest: int


class Collections(NamedTuple):
    """Event collections. The backward pass is given only those of more than one day."""

    days: Array
    starts: Array
    probability: Array  # empty where days are equally likely
    tolerance: float


@leaf
def backward_pass(
    graph: Graph,
    times: FlatTimes,
    ring: Ring,
    shared: Collections,
    goal: Goal,
    first: int,
    last: int,
    measures: Array,
    policy: Array,
) -> int:
    """Set the labels of steps `last` down to `first`, which share one partition, and give the last step set.

    Every candidate is a travel time plus a label already in the ring. So the pass stops early,
    before any can overflow, if the longest time plus the highest label does not fit the ring's type.

    Fills `measures[measure, departure, node]`, and `policy[step, node, day]` unless it is empty.
    """
    for t in range(last, first - 1, -1):
        if np.uint64(ring.highest[0] + times.longest) >= ring.is_day[0]:
            return t + 1
        period = t // times.steps_per_period
        relax(graph, times, ring, t, min(period, times.periods - 1))
        choose(graph, ring, shared, t, times.days, policy)
        if t == period * times.steps_per_period and period < times.periods:
            measure_layer(graph, ring, t, times.days, shared.probability, goal, measures, period)
    return first


@kernel
def one_step(
    graph: Graph,
    times: FlatTimes,
    ring: Ring,
    shared: Collections,
    by_cost: Collections | None,
    goal: Goal,
    t: int,
    policy: Array,
) -> None:
    """Set the labels of step t alone. The collections in `by_cost` choose by their cost."""
    relax(graph, times, ring, t, min(t // times.steps_per_period, times.periods - 1))
    if by_cost is not None:
        rule_out(graph, ring, by_cost, goal, t, times.longest)
    choose(graph, ring, shared, t, times.days, policy)


@inner
def relax(graph: Graph, times: FlatTimes, ring: Ring, t: int, period: int) -> None:
    c, labels, out, layer_at, is_day = times.flat, ring.flat, ring.candidates, ring.layer_at, ring.is_day
    days, width, lanes = times.days, len(is_day), simd.lanes(labels)
    horizon = len(layer_at) - 1 - t  # every longer time ends in the last layer
    most_layers = lanes // 2  # blending reads a layer for each possible time: past this, look up
    slab = times.links * days
    one, final = simd.splat(1, labels), len(graph.link) - 1
    if len(ring.distinct) and ring.listed[0] != period:
        _list_times(graph, times, ring, period)
    # Going by head keeps a node's layers in the cache for all the arcs that end there.
    for index, arc in enumerate(graph.by_head):
        row = period * slab + graph.link[arc] * days
        node, target = graph.head[arc] * ring.node_stride, arc * width
        ahead = graph.by_head[min(index + _ARCS_AHEAD, final)]
        for r in range(0, width + simd.lanes(c), simd.lanes(c)):
            simd.prefetch(c, period * slab + graph.link[ahead] * days + r)
        for r in range(0, width, lanes):
            simd.prefetch(out, ahead * width + r)
        if times.longest <= most_layers and graph.first_in[graph.head[ahead]] == index + _ARCS_AHEAD:
            for arrival in range(t + 1, t + min(times.longest, horizon) + 1):
                for r in range(0, width, lanes):
                    simd.prefetch(labels, layer_at[np.uint64(arrival)] + graph.head[ahead] * ring.node_stride + r)

        if len(ring.distinct) and ring.distinct[index, 0]:
            _blend_listed(graph, c, row, ring, t, index)
            continue
        low, high = 1, times.longest
        if high > most_layers // 2:
            lows = highs = simd.splat(c[row], labels)
            for r in range(0, width, lanes):
                real = simd.load(is_day, r, labels)
                time = simd.mask(simd.load(c, row + r, labels), real)
                highs = simd.maximum(highs, time)
                lows = simd.minimum(lows, simd.where_equal(real, simd.splat(0, labels), lows, time))
            low, high = simd.least(lows), simd.greatest(highs)
        low, high = min(low, horizon), min(high, horizon)

        if high - low < most_layers:
            # Two vectors at a time share the loop's bookkeeping; an odd last one is done twice.
            for r in range(0, width, 2 * lanes):
                q = min(r + lanes, width - lanes)
                time_r, time_q = simd.load(c, row + r, labels), simd.load(c, row + q, labels)
                layer = layer_at[np.uint64(t + high)] + node
                onward_r, onward_q = (
                    simd.load(labels, layer + r, labels),
                    simd.load(labels, layer + q, labels),
                )
                value = simd.splat(low, labels)
                for arrival in range(t + low, t + high):
                    layer = layer_at[np.uint64(arrival)] + node
                    onward_r = simd.where_equal(time_r, value, simd.load(labels, layer + r, labels), onward_r)
                    onward_q = simd.where_equal(time_q, value, simd.load(labels, layer + q, labels), onward_q)
                    value = simd.add(value, one)
                simd.store(out, target + r, simd.mask(simd.add(time_r, onward_r), simd.load(is_day, r, labels)))
                simd.store(out, target + q, simd.mask(simd.add(time_q, onward_q), simd.load(is_day, q, labels)))
        else:
            # A later arc's labels are asked for now, so that memory works while this arc's are added up.
            soon = graph.by_head[min(index + 1 + _LOOKUPS_AHEAD // days, final)]
            _clamp(c, period * slab + graph.link[soon] * days, min(horizon, times.longest), ring, soon * width)
            for r in range(days):
                simd.prefetch(labels, _arrival(ring, t, soon * width + r) + graph.head[soon] * ring.node_stride + r)
            _clamp(c, row, high, ring, target)
            for r in range(days):
                onward = labels[np.uint64(_arrival(ring, t, target + r) + node + r)]
                out[np.uint64(target + r)] = c[np.uint64(row + r)] + onward


@inner
def _list_times(graph: Graph, times: FlatTimes, ring: Ring, period: int) -> None:
    """Each arc's distinct times, which serve all the steps of a period."""
    labels, lanes, ring.listed[0] = ring.flat, simd.lanes(ring.flat), period
    for index, arc in enumerate(graph.by_head):
        row, count, time = (period * times.links + graph.link[arc]) * times.days, 0, 0
        while time <= times.longest and count < ring.distinct.shape[1]:
            ring.distinct[index, count], count = time, count + 1
            # Subtracting wraps the times already listed round to the highest numbers.
            least, less = simd.splat(-1, labels), simd.splat(-1 - time, labels)
            for r in range(0, len(ring.is_day), lanes):
                beyond = simd.add(
                    simd.mask(simd.load(times.flat, row + r, labels), simd.load(ring.is_day, r, labels)), less
                )
                least = simd.minimum(least, beyond)
            step = simd.least(least)
            time += 1 + step if 0 <= step <= times.longest else times.longest + 1
        ring.distinct[index, 0] = count - 1 if time > times.longest else 0


@inlined
def _blend_listed(graph: Graph, c: Array, row: int, ring: Ring, t: int, index: int) -> None:
    """As the blending in `relax`, reading only the layers that the arc's listed times end in."""
    labels, layer_at, width, lanes = ring.flat, ring.layer_at, len(ring.is_day), simd.lanes(ring.flat)
    arc, last = graph.by_head[index], len(layer_at) - 1
    soon = min(index + 1 + _BLENDS_AHEAD // width, len(graph.link) - 1)
    node, its_node = graph.head[arc] * ring.node_stride, graph.head[graph.by_head[soon]] * ring.node_stride
    for r in range(0, width, 2 * lanes):
        q = min(r + lanes, width - lanes)
        for at in range(1, ring.distinct[soon, 0] + 1):
            layer = layer_at[np.uint64(min(t + ring.distinct[soon, at], last))] + its_node
            simd.prefetch(labels, layer + r)
            simd.prefetch(labels, layer + q)
        time_r, time_q = simd.load(c, row + r, labels), simd.load(c, row + q, labels)
        onward_r = onward_q = time_r
        for at in range(1, ring.distinct[index, 0] + 1):
            time = ring.distinct[index, at]
            layer, value = layer_at[np.uint64(min(t + time, last))] + node, simd.splat(time, labels)
            onward_r = simd.where_equal(time_r, value, simd.load(labels, layer + r, labels), onward_r)
            onward_q = simd.where_equal(time_q, value, simd.load(labels, layer + q, labels), onward_q)
        simd.store(
            ring.candidates, arc * width + r, simd.mask(simd.add(time_r, onward_r), simd.load(ring.is_day, r, labels))
        )
        simd.store(
            ring.candidates, arc * width + q, simd.mask(simd.add(time_q, onward_q), simd.load(ring.is_day, q, labels))
        )


@inlined
def _clamp(c: Array, row: int, most: int, ring: Ring, target: int) -> None:
    """Put a row of times among the candidates. In vectors, it keeps an unpredictable branch out of the lookups."""
    out = ring.candidates
    for r in range(0, len(ring.is_day), simd.lanes(out)):
        time = simd.minimum(simd.load(c, row + r, out), simd.splat(most, out))
        simd.store(out, target + r, simd.mask(time, simd.load(ring.is_day, r, out)))


@inlined
def _arrival(ring: Ring, t: int, place: int) -> int:
    """The layer that a clamped time ends in. Unsigned indices spare Numba's test for negative ones."""
    return int(ring.layer_at[np.uint64(t + np.int64(ring.candidates[np.uint64(place)]))])


@inner
def choose(graph: Graph, ring: Ring, shared: Collections, t: int, days: int, policy: Array) -> None:
    labels, candidates, members, starts = ring.flat, ring.candidates, shared.days, shared.starts
    width, lanes = len(ring.is_day), simd.lanes(labels)
    scratch, layer = len(candidates) - width, ring.layer_at[t]
    highest = simd.splat(0, labels)
    exact, with_policy = len(shared.probability) == 0, len(policy) > 0
    one_collection = exact and len(starts) == 2 and len(members) == days
    for j in range(len(graph.first_arc) - 1):
        first, end = graph.first_arc[j], graph.first_arc[j + 1]
        if first == end:
            continue
        if one_collection:
            best, best_sum = first, _NO_SUM
            for arc in range(first, end if end - first > 1 else first):
                value = 0
                for r in range(0, width, lanes):
                    value += simd.total(simd.load(candidates, arc * width + r, labels))
                if value < best_sum:
                    best, best_sum = arc, value
            source = best * width
            link = graph.link[best]
            for r in range(days if with_policy else 0):
                policy[t, j, r] = link
        else:
            # Treat every day as alone, which is a plain minimum, then redo those that are not.
            source = scratch
            for r in range(0, width, lanes):
                lowest = simd.load(candidates, first * width + r, labels)
                for arc in range(first + 1, end):
                    lowest = simd.minimum(lowest, simd.load(candidates, arc * width + r, labels))
                simd.store(candidates, scratch + r, lowest)
            if with_policy:
                for arc in range(end - 1, first - 1, -1):
                    for r in range(days):
                        if candidates[np.uint64(arc * width + r)] == candidates[np.uint64(scratch + r)]:
                            policy[t, j, r] = graph.link[arc]
            for collection in range(len(starts) - 1 if end - first > 1 else 0):
                start, stop = np.uint64(starts[collection]), np.uint64(starts[collection + 1])
                best, best_sum, least = first, _NO_SUM, np.inf
                for arc in range(first, end):
                    if exact:
                        value = 0
                        for index in range(start, stop):
                            value += np.int64(candidates[np.uint64(arc * width + members[index])])  # type: ignore[assignment]
                        if value < best_sum:
                            best, best_sum = arc, value
                    else:
                        weighted = 0.0
                        for index in range(start, stop):
                            r = members[index]
                            weighted += shared.probability[r] * candidates[np.uint64(arc * width + r)]
                        if weighted + shared.tolerance * weighted < least:
                            best, least = arc, weighted
                for index in range(start, stop):
                    r = members[index]
                    candidates[np.uint64(scratch + r)] = candidates[np.uint64(best * width + r)]
                if with_policy:
                    for index in range(start, stop):
                        policy[t, j, members[index]] = graph.link[best]

        target = layer + j * ring.node_stride
        for r in range(0, width, lanes):
            chosen = simd.load(candidates, source + r, labels)
            highest = simd.maximum(highest, chosen)
            if days >= lanes:
                simd.store(labels, target + r, chosen)
        if days < lanes:  # rows this short are not padded
            for r in range(days):
                labels[np.uint64(target + r)] = candidates[np.uint64(source + r)]
    ring.highest[0] = max(ring.highest[0], simd.greatest(highest))


@kernel
def rule_out(graph: Graph, ring: Ring, groups: Collections, goal: Goal, t: int, longest: int) -> None:
    """Make each arc that is not of least cost for a collection too long to choose. Time then breaks the ties."""
    candidates, width, members = ring.candidates, len(ring.is_day), groups.days
    too_long, costs = ring.highest[0] + longest + 1, np.empty(len(graph.link))
    for j in graph.order[1:]:
        first, end = graph.first_arc[j], graph.first_arc[j + 1]
        for collection in range(len(groups.starts) - 1 if end - first > 1 else 0):
            start, stop, least = groups.starts[collection], groups.starts[collection + 1], np.inf
            for arc in range(first, end):
                cost = 0.0
                for index in range(start, stop):
                    weight = groups.probability[members[index]] if len(groups.probability) else 1
                    cost += weight * cost_of(goal, t, np.int64(candidates[np.uint64(arc * width + members[index])]))  # type: ignore[arg-type]
                costs[arc], least = cost, min(least, cost)
            for arc in range(first, end):
                if costs[arc] - least > groups.tolerance * least:
                    for index in range(start, stop):
                        candidates[arc * width + members[index]] = too_long
