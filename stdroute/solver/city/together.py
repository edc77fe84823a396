"""The backward pass on a collection of several days, which must all take the same arc.

t is the clock step, j a node, r a day and c an arc's time. A row of `labels` holds a vector for every
day, placed so that each collection is one run. All days' rows outgrow the cache, so the pass avoids
reading them. It keeps each row's sum: that, corrected for the few days without the arc's usual time,
ranks the arcs. Only the rows of arcs that some destination chooses are read.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, kernel, leaf
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.layout import Layout
from stdroute.solver.city.rings import Block, Rings
from stdroute.solver.static import TIE_TOLERANCE

_AHEAD = 32  # vectors between asking for one and reading it


class Rows(NamedTuple):
    labels: Array  # (row, place, lane), flattened
    sums: Array  # (row, lane), flattened
    summed: Array  # (row, 2), flattened: the run of places that its sum covers
    day_at: Array  # (place,)
    place_of: Array  # (day,)


class _Work(NamedTuple):
    """One collection's view of a step. An exception is one of its days on an arc without the usual time there."""

    low: int  # its places, up to but without `high`
    high: int
    slot: Array  # (node,) t % depth
    source: Array  # (arc,) the row in which the usual time ends
    extra: Array  # (arc,) the time summed over the days
    first_exception: Array  # (arc + 1,)
    place: Array  # (exception,)
    time: Array
    onward: Array  # (exception,) where its onward label is
    best: Array  # (node, lane), flattened: the chosen arc, counted from the node's first
    taken: Array  # the arcs that some lane chooses
    chosen: Array  # (place, lane), flattened: one node's new labels


@kernel
def pass_together(
    layout: Layout,
    rings: Rings,
    block: Block,
    rows: Rows,
    probability: Array,
    low: int,
    high: int,
    first: int,
    end: int,
    last: int,
) -> int:
    """Set the labels of steps `end` - 1 down to `first`. Gives the highest of those with a route, plus 1.

    `probability` is empty where days are equally likely.
    """
    labels, steps, (periods, arcs, days) = rows.labels, layout.steps_per_period, layout.times.shape
    width, nodes, most = simd.lanes(labels), len(layout.position), arcs * (high - low) + _AHEAD
    work = _Work(
        low,
        high,
        np.empty(nodes, np.int64),
        np.zeros(arcs + _AHEAD, np.int64),
        np.empty(arcs, np.int64),
        np.zeros(arcs + 1, np.int64),
        np.empty(most, np.int32),
        np.empty(most, labels.dtype),
        np.empty(most, np.int64),
        np.empty(nodes * width, labels.dtype),
        np.zeros(arcs + _AHEAD, np.int64),
        np.empty(days * width, labels.dtype),
    )
    weighted, highest, listed = np.empty((2, width)), 0, -1
    for j in range(nodes):
        work.slot[j] = end % rings.depth[j]
    for t in range(end - 1, first - 1, -1):
        period = min(t // steps, periods - 1)
        departure = period if t == period * steps else -1
        count, usual = nodes if departure >= 0 else layout.through, layout.usual[period]
        if period != listed:
            _list_exceptions(layout, rows, work, period)
            listed = period
        _step_back(layout, rings, work, usual, last - t, days, width)
        if len(probability):
            _rank_by_weight(layout, rings, rows, work, probability, period, last - t, count, weighted)
        else:
            _rank(layout, rows, work, usual, count)
        highest = max(highest, _follow(layout, rings, block, rows, work, usual, count, departure))
    return highest


@leaf
def _list_exceptions(layout: Layout, rows: Rows, work: _Work, period: int) -> None:
    found, arcs = 0, len(layout.head)
    for arc in range(arcs):
        usual, at = np.int64(layout.usual[period, arc]), period * arcs + arc
        extra = usual * (work.high - work.low)
        for index in range(
            layout.first_odd[at] if usual else work.low, layout.first_odd[at + 1] if usual else work.high
        ):
            place = rows.place_of[layout.odd[index]] if usual else index
            if work.low <= place < work.high:
                c = layout.times[period, layout.link[arc], rows.day_at[place]]
                work.place[found], work.time[found] = place, c
                found, extra = found + 1, extra + np.int64(c) - usual
        work.extra[arc], work.first_exception[arc + 1] = extra, found


@inlined
def _row_after(rings: Rings, slots: Array, node: int, c: int, horizon: int) -> int:
    """Every time beyond the horizon ends in the last step."""
    at = np.uint64(node)
    slot = slots[at] + min(np.int64(c), horizon, rings.depth[at] - 1)
    return int(rings.read[at] + (slot - rings.depth[at] if slot >= rings.depth[at] else slot))


@leaf
def _step_back(layout: Layout, rings: Rings, work: _Work, usual: Array, horizon: int, days: int, width: int) -> None:
    slots, first = work.slot, work.first_exception
    for j in range(len(slots)):
        slots[j] = (slots[j] if slots[j] else rings.depth[j]) - 1
    for arc in range(len(usual)):
        work.source[arc] = _row_after(rings, slots, layout.head[arc], usual[arc], horizon)
        for index in range(np.uint64(first[arc]), np.uint64(first[arc + 1])):
            row = _row_after(rings, slots, layout.head[arc], work.time[index], horizon)
            work.onward[index] = (row * days + work.place[index]) * width


@leaf
def _rank(layout: Layout, rows: Rows, work: _Work, usual: Array, nodes: int) -> None:
    labels, days, summed, exception = rows.labels, len(rows.day_at), rows.summed, work.first_exception
    width, zero, near = simd.lanes(labels), simd.splat(0, labels), np.uint64(_AHEAD // 2)
    for j in range(nodes):
        first, end = np.uint64(layout.first_arc[j]), np.uint64(layout.first_arc[j + 1])
        best, least = zero, lanes.plus(lanes.widen(zero), -1)
        for arc in range(first, end if end - first > 1 else first):
            ahead, row = work.source[arc + near], work.source[arc]
            simd.prefetch(rows.sums, ahead * width)
            simd.prefetch(rows.sums, ahead * width + width // 2)
            simd.prefetch(summed, 2 * ahead)
            total = lanes.widen(zero)
            if usual[arc]:
                low, high = summed[np.uint64(2 * row)], summed[np.uint64(2 * row + 1)]
                if work.low <= low < high <= work.high:
                    total = lanes.load_sums(rows.sums, row * width)
                else:
                    low = high = work.low
                if high - low < work.high - work.low:  # days have joined the collection since the row was summed
                    for place in range(work.low, low):
                        total = simd.add(total, lanes.widen(simd.load(labels, (row * days + place) * width, labels)))
                    for place in range(high, work.high):
                        total = simd.add(total, lanes.widen(simd.load(labels, (row * days + place) * width, labels)))
                    lanes.store_sums(rows.sums, row * width, total)
                    summed[2 * row], summed[2 * row + 1] = work.low, work.high
            for index in range(np.uint64(exception[arc]), np.uint64(exception[arc + np.uint64(1)])):
                simd.prefetch(labels, work.onward[index + near])
                total = simd.add(total, lanes.widen(simd.load(labels, work.onward[index], labels)))
                if usual[arc]:
                    counted = simd.load(labels, (row * days + work.place[index]) * width, labels)
                    total = lanes.subtract(total, lanes.widen(counted))
            total = lanes.plus(total, work.extra[arc])
            best = lanes.where_less(total, least, simd.splat(arc - first, labels), best)
            least = simd.minimum(least, total)
        simd.store(work.best, j * width, best)


@leaf
def _rank_by_weight(
    layout: Layout,
    rings: Rings,
    rows: Rows,
    work: _Work,
    probability: Array,
    period: int,
    horizon: int,
    nodes: int,
    weighted: Array,
) -> None:
    """As `_rank`, in floats. The days are added in the order of `backward.py`, so the sums round alike."""
    labels, days, total, least = rows.labels, len(rows.day_at), weighted[0], weighted[1]
    width = simd.lanes(labels)
    for j in range(nodes):
        for lane in range(width):
            least[lane] = np.inf
        for arc in range(layout.first_arc[j], layout.first_arc[j + 1]):
            for lane in range(width):
                total[lane] = 0
            for r in range(days):
                if work.low <= rows.place_of[r] < work.high:
                    c, weight = layout.times[period, layout.link[arc], r], probability[r]
                    at = _row_after(rings, work.slot, layout.head[arc], c, horizon) * days + rows.place_of[r]
                    simd.store(work.chosen, 0, lanes.after(simd.load(labels, at * width, labels), c))
                    for lane in range(width):
                        total[lane] += weight * work.chosen[lane]
            for lane in range(width):
                if total[lane] + TIE_TOLERANCE * total[lane] < least[lane]:
                    work.best[j * width + lane], least[lane] = arc - layout.first_arc[j], total[lane]


@leaf
def _follow(
    layout: Layout, rings: Rings, block: Block, rows: Rows, work: _Work, usual: Array, nodes: int, departure: int
) -> int:
    """Give each day the time by the chosen arcs."""
    labels, days, chosen, taken, exception = (
        rows.labels,
        len(rows.day_at),
        work.chosen,
        work.taken,
        work.first_exception,
    )
    width, highest, count = simd.lanes(labels), simd.splat(0, labels), 0
    start, stop, lead = work.low * width, work.high * width, -(-_AHEAD // (work.high - work.low))
    for j in range(nodes):  # listing them first lets each row be asked for while an earlier one is read
        best, first = simd.load(work.best, j * width, labels), layout.first_arc[j]
        for leaving in range(first, layout.first_arc[j + 1]):
            taken[np.uint64(count)] = leaving
            count += lanes.any_equal(best, simd.splat(leaving - first, labels))
    done = np.uint64(0)
    for j in range(nodes):
        best, first, end = simd.load(work.best, j * width, labels), layout.first_arc[j], layout.first_arc[j + 1]
        for at in range(start, stop if first == end else start, width):
            simd.store(chosen, at, simd.splat(-1, labels))
        while done < count and taken[done] < end:
            arc = np.uint64(taken[done])
            own, c = simd.splat(taken[done] - first, labels), usual[arc]
            source = work.source[arc] * days * width
            ahead = work.source[np.uint64(taken[done + np.uint64(lead)])] * days * width
            for at in range(start, stop if c else start, width):
                simd.prefetch(labels, ahead + at)
                label = lanes.after(simd.load(labels, source + at, labels), c)
                simd.store(chosen, at, simd.where_equal(best, own, label, simd.load(chosen, at, labels)))
            for index in range(np.uint64(exception[arc]), np.uint64(exception[arc + np.uint64(1)])):
                at = work.place[index] * width
                label = lanes.after(simd.load(labels, work.onward[index], labels), work.time[index])
                simd.store(chosen, at, simd.where_equal(best, own, label, simd.load(chosen, at, labels)))
            done += np.uint64(1)

        row, mask = rings.write[j] + work.slot[j], simd.load(block.masks, block.mask_at[j], labels)
        total = lanes.widen(simd.splat(0, labels))
        for at in range(start, stop, width):
            label = simd.mask(simd.load(chosen, at, labels), mask)
            lanes.stream(labels, row * days * width + at, label)
            total, highest = simd.add(total, lanes.widen(label)), simd.maximum(highest, lanes.plus(label, 1))
        lanes.store_sums(rows.sums, row * width, total)
        rows.summed[np.uint64(2 * row)], rows.summed[np.uint64(2 * row + 1)] = work.low, work.high

        if departure >= 0 and layout.position[j] < block.origins:
            kept = departure * block.origins + layout.position[j]
            if len(block.per_day):
                for place in range(work.low, work.high):
                    label = simd.mask(simd.load(chosen, place * width, labels), mask)
                    lanes.stream(block.per_day, (kept * days + rows.day_at[place]) * width, label)
            else:
                total = simd.add(lanes.load_sums(block.totals, kept * width), total)
                lanes.store_sums(block.totals, kept * width, total)
    return int(simd.greatest(highest))
