"""The backward pass on a collection of several days, which must all take the same arc.

t is the clock step, j a node, r a day and c an arc's time. A row of `labels` holds a vector for every
day, placed so that each collection is one run. All days' rows outgrow the cache, so the pass works on
each row's sum over the collection: that, corrected for the few days without the arc's usual time, ranks
the arcs and gives the next sum. A day's own labels are set only while such a correction, or the caller,
may still need them, and only from the rows of arcs that some destination chooses.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, inner, kernel
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.layout import BlockLayout
from stdroute.solver.city.rings import Block, Rings
from stdroute.solver.static import TIE_TOLERANCE

_AHEAD = 32  # vectors between asking for one and reading it


class DayRows(NamedTuple):
    labels: Array  # (row, place, lane), flattened
    sums: Array  # (row, lane), flattened: over the collection's days
    day_at: Array  # (place,)
    place_of: Array  # (day,)
    needed_from: Array  # (place,) the first period in which the day's own labels are needed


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
    needed: Array  # the places whose own labels are set


@kernel
def pass_together(
    layout: BlockLayout,
    rings: Rings,
    block: Block,
    rows: DayRows,
    probability: Array,
    low: int,
    high: int,
    first: int,
    end: int,
    last: int,
) -> None:
    """Set the sums and labels of steps `end` - 1 down to `first`. `probability` is empty if all are equal."""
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
        np.empty(days, np.int64),
    )
    weighted, listed = np.empty((2, width)), -1
    for j in range(nodes):
        work.slot[j] = end % rings.depth[j]
    for t in range(end - 1, first - 1, -1):
        period = min(t // steps, periods - 1)
        departure = period if t == period * steps else -1
        count, usual = nodes if departure >= 0 else layout.through, layout.usual[period]
        if period != listed:
            _list_exceptions(layout, rows, work, period)
            listed = period
        needed = _list_needed(rows, work, period)
        _step_back(layout, rings, work, usual, last - t, days, width)
        if len(probability):
            _rank_by_weight(layout, rings, rows, work, probability, period, last - t, count, weighted)
        else:
            _rank(layout, rings, block, rows, work, usual, count, departure)
        if needed:
            _follow(layout, rings, block, rows, work, usual, count, departure, needed)


@inner
def _list_exceptions(layout: BlockLayout, rows: DayRows, work: _Work, period: int) -> None:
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


@inner
def _list_needed(rows: DayRows, work: _Work, period: int) -> int:
    found = 0
    for place in range(work.low, work.high):
        work.needed[found] = place
        found += rows.needed_from[place] <= period
    return found


@inlined
def _row_after(rings: Rings, slots: Array, node: int, c: int, horizon: int) -> int:
    """Every time beyond the horizon ends in the last step."""
    at = np.uint64(node)
    slot = slots[at] + min(np.int64(c), horizon, rings.depth[at] - 1)
    return int(rings.read[at] + (slot - rings.depth[at] if slot >= rings.depth[at] else slot))


@inner
def _step_back(
    layout: BlockLayout, rings: Rings, work: _Work, usual: Array, horizon: int, days: int, width: int
) -> None:
    slots, first = work.slot, work.first_exception
    for j in range(len(slots)):
        slots[j] = (slots[j] if slots[j] else rings.depth[j]) - 1
    for arc in range(len(usual)):
        work.source[arc] = _row_after(rings, slots, layout.head[arc], usual[arc], horizon)
        for index in range(np.uint64(first[arc]), np.uint64(first[arc + 1])):
            row = _row_after(rings, slots, layout.head[arc], work.time[index], horizon)
            work.onward[index] = (row * days + work.place[index]) * width


@inner
def _rank(
    layout: BlockLayout,
    rings: Rings,
    block: Block,
    rows: DayRows,
    work: _Work,
    usual: Array,
    nodes: int,
    departure: int,
) -> None:
    """Choose each node's arcs, and set its sums."""
    labels, days, exception = rows.labels, len(rows.day_at), work.first_exception
    width, zero, near = simd.lanes(labels), simd.splat(0, labels), np.uint64(_AHEAD // 2)
    nothing = lanes.widen(zero)
    no_route = lanes.plus(nothing, (work.high - work.low) * np.int64(np.iinfo(labels.dtype).max))
    for j in range(nodes):
        first, end = np.uint64(layout.first_arc[j]), np.uint64(layout.first_arc[j + 1])
        mask = lanes.widen(simd.load(block.masks, block.mask_at[j], labels))
        best, least = zero, lanes.where_less(nothing, mask, no_route, nothing)
        for arc in range(first, end):
            ahead, row = work.source[arc + near], work.source[arc]
            simd.prefetch(rows.sums, ahead * width)
            simd.prefetch(rows.sums, ahead * width + width // 2)
            total = lanes.load_sums(rows.sums, row * width) if usual[arc] else nothing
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
        lanes.store_sums(rows.sums, (rings.write[j] + work.slot[j]) * width, least)
        if departure >= 0 and block.kept_at[j] >= 0 and len(block.totals):
            at = (departure * block.origins + block.kept_at[j]) * width
            lanes.store_sums(block.totals, at, simd.add(lanes.load_sums(block.totals, at), least))


@inner
def _rank_by_weight(
    layout: BlockLayout,
    rings: Rings,
    rows: DayRows,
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


@inner
def _follow(
    layout: BlockLayout,
    rings: Rings,
    block: Block,
    rows: DayRows,
    work: _Work,
    usual: Array,
    nodes: int,
    departure: int,
    needed: int,
) -> None:
    """Give each needed day the time by the chosen arcs."""
    labels, chosen, taken, exception = rows.labels, work.chosen, work.taken, work.first_exception
    width, days, count, lead = simd.lanes(labels), len(rows.day_at), 0, np.uint64(-(-_AHEAD // needed))
    for j in range(nodes):  # listing them first lets each row be asked for while an earlier one is read
        best, first = simd.load(work.best, j * width, labels), layout.first_arc[j]
        for leaving in range(first, layout.first_arc[j + 1]):
            taken[np.uint64(count)] = leaving
            count += lanes.any_equal(best, simd.splat(leaving - first, labels))
    done = np.uint64(0)
    for j in range(nodes):
        best, first, end = simd.load(work.best, j * width, labels), layout.first_arc[j], layout.first_arc[j + 1]
        for nth in range(needed if first == end else 0):
            simd.store(chosen, work.needed[nth] * width, simd.splat(-1, labels))
        while done < count and taken[done] < end:
            arc = np.uint64(taken[done])
            this, c = simd.splat(taken[done] - first, labels), usual[arc]
            source = work.source[arc] * days * width
            ahead = work.source[np.uint64(taken[done + lead])] * days * width
            for nth in range(needed if c else 0):
                at = work.needed[nth] * width
                simd.prefetch(labels, ahead + at)
                label = lanes.after(simd.load(labels, source + at, labels), c)
                simd.store(chosen, at, simd.where_equal(best, this, label, simd.load(chosen, at, labels)))
            for index in range(np.uint64(exception[arc]), np.uint64(exception[arc + np.uint64(1)])):
                at = work.place[index] * width
                label = lanes.after(simd.load(labels, work.onward[index], labels), work.time[index])
                simd.store(chosen, at, simd.where_equal(best, this, label, simd.load(chosen, at, labels)))
            done += np.uint64(1)

        row, mask = rings.write[j] + work.slot[j], simd.load(block.masks, block.mask_at[j], labels)
        for nth in range(needed):
            at = work.needed[nth] * width
            lanes.stream(labels, row * days * width + at, simd.mask(simd.load(chosen, at, labels), mask))
        if departure >= 0 and block.kept_at[j] >= 0 and len(block.per_day):
            kept = departure * block.origins + block.kept_at[j]
            for place in range(work.low, work.high):
                label = simd.mask(simd.load(chosen, place * width, labels), mask)
                lanes.stream(block.per_day, (kept * days + rows.day_at[place]) * width, label)
