"""The backward pass on a day that stands alone: its time-dependent shortest paths, inside the cache.

t is the clock step, j a node and c an arc's time. A row of `labels` is one vector. Steps go in tiles
within a period. An arc that is as long as the tile needs no label inside it, so it is relaxed for the
whole tile at once, from rows that lie together. The few short arcs follow, step by step.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inner, kernel
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.lanes import TILE
from stdroute.solver.city.layout import Layout
from stdroute.solver.city.rings import Block, Rings

_AHEAD = 8  # arcs between asking for rows and reading them


class _Work(NamedTuple):
    size: int  # the steps in a tile
    slot: Array  # (node,) the tile's first step % depth
    source: Array  # (arc,) where its onward label is, if it is entered in that step
    short: Array  # (arc, 3): the target, source and time of those that end in the tile
    spare: Array  # room for one whole tile


@kernel
def pass_alone(layout: Layout, rings: Rings, block: Block, labels: Array, day: int, first: int, last: int) -> int:
    """Set the labels of steps `last` down to `first`. Gives the highest static label with a route, plus 1."""
    width, nodes, arcs, steps = simd.lanes(labels), len(layout.position), len(layout.head), layout.steps_per_period
    (days, periods, _), size = layout.by_day.shape, rings.tile
    source, short = np.zeros(arcs + _AHEAD, np.int64), np.empty((arcs, 3), np.int64)
    work = _Work(size, np.empty(nodes, np.int64), source, short, np.empty(TILE * width, labels.dtype))
    static = _settle(layout, rings, block, labels, layout.by_day[day, periods - 1])
    for j in range(nodes):
        work.slot[j] = last % rings.depth[j]
    for period in range(last // steps, first // steps - 1, -1):
        c = layout.by_day[day, min(period, periods - 1)]
        for _ in range(steps // size if period * steps < last else 0):
            _step_back(layout, rings, labels, work, c, size)
            _relax_short(labels, work, _relax(layout, rings, block, labels, work, c))
        if period * steps == last:
            _step_back(layout, rings, labels, work, c, np.int64(0))
        if period < periods:
            _keep(layout, rings, block, labels, work, c, period, day, days)
    return static


@inner
def _step_back(layout: Layout, rings: Rings, labels: Array, work: _Work, c: Array, steps: int | np.int64) -> None:
    width = simd.lanes(labels)
    for j in range(layout.through):
        slot, ring, depth = work.slot[j], rings.read[j], rings.depth[j]
        if slot == 0:  # the ring's first rows are repeated after it, so that no read has to wrap round
            lanes.store_tile(labels, (ring + depth) * width, lanes.load_tile(labels, ring * width))
        work.slot[j] = slot - steps + (depth if slot < steps else 0)
    for arc in range(len(c)):
        head = np.uint64(layout.head[arc])
        depth = rings.depth[head]
        slot = work.slot[head] + min(np.int64(c[arc]), depth - work.size)
        work.source[arc] = (rings.read[head] + (slot - depth if slot >= depth else slot)) * width


@inner
def _relax(layout: Layout, rings: Rings, block: Block, labels: Array, work: _Work, c: Array) -> int:
    """One tile by the long arcs. Lists the short ones, and gives their number."""
    width, first_arc, short, shorts = simd.lanes(labels), layout.first_arc, work.short, 0
    for j in range(layout.through):
        least, target = lanes.load_tile(block.masks, block.mask_at[j]), (rings.read[j] + work.slot[j]) * width
        later = np.uint64(min(j + _AHEAD // 2, layout.through - 1))
        for row in range(TILE):
            simd.prefetch(labels, (rings.read[later] + work.slot[later] + row) * width)
        for arc in range(np.uint64(first_arc[j]), np.uint64(first_arc[j + 1])):
            for row in range(TILE):
                simd.prefetch(labels, work.source[arc + np.uint64(_AHEAD)] + row * width)
            if c[arc] >= work.size:
                least = lanes.relax_tile(labels, work.source[arc], c[arc], least)
            else:
                own = np.uint64(shorts)
                short[own, 0], short[own, 1], short[own, 2] = target, work.source[arc], c[arc]
                shorts += 1
        if work.size == TILE:
            lanes.store_tile(labels, target, least)
        else:
            lanes.store_tile(work.spare, 0, least)
            for at in range(0, work.size * width, width):
                simd.store(labels, target + at, simd.load(work.spare, at, labels))
    return shorts


@inner
def _relax_short(labels: Array, work: _Work, shorts: int) -> None:
    width, short = simd.lanes(labels), work.short
    for at in range((work.size - 1) * width, -1, -width):
        for index in range(shorts):
            target, source = short[index, 0] + at, short[index, 1] + at
            onward = lanes.after(simd.load(labels, source, labels), short[index, 2])
            simd.store(labels, target, simd.minimum(simd.load(labels, target, labels), onward))


@inner
def _keep(
    layout: Layout, rings: Rings, block: Block, labels: Array, work: _Work, c: Array, period: int, day: int, days: int
) -> None:
    """Keep one departure's labels. Only now are those of centroids needed."""
    width = simd.lanes(labels)
    for j in range(len(layout.position)):
        if layout.position[j] >= block.origins:
            continue
        if j < layout.through:
            own = simd.load(labels, (rings.read[j] + work.slot[j]) * width, labels)
        else:
            own = simd.load(block.masks, block.mask_at[j], labels)
            for arc in range(layout.first_arc[j], layout.first_arc[j + 1]):
                own = simd.minimum(own, lanes.after(simd.load(labels, work.source[arc], labels), c[arc]))
        at = period * block.origins + layout.position[j]
        if len(block.per_day):
            lanes.stream(block.per_day, (at * days + day) * width, own)
        else:
            simd.prefetch(block.totals, (at - block.origins) * width)
            simd.prefetch(block.totals, (at - block.origins) * width + width // 2)
            total = simd.add(lanes.load_sums(block.totals, at * width), lanes.widen(own))
            lanes.store_sums(block.totals, at * width, total)


@inner
def _settle(layout: Layout, rings: Rings, block: Block, labels: Array, c: Array) -> int:
    """The static step: Bellman-Ford, sweeping to and fro. Its labels fill the rings, as they hold for ever."""
    width, first_arc, sweep, highest = simd.lanes(labels), layout.first_arc, layout.sweep, simd.splat(0, labels)
    for j in range(len(rings.read)):
        simd.store(labels, rings.read[j] * width, simd.load(block.masks, block.mask_at[j], labels))
    forwards = unsettled = True
    while unsettled:
        gain = simd.splat(0, labels)
        for index in range(len(sweep)):
            j = sweep[index if forwards else len(sweep) - 1 - index]
            least = before = simd.load(labels, rings.read[j] * width, labels)
            for arc in range(np.uint64(first_arc[j]), np.uint64(first_arc[j + 1])):
                onward = simd.load(labels, rings.read[np.uint64(layout.head[arc])] * width, labels)
                least = simd.minimum(least, lanes.after(onward, c[arc]))
            simd.store(labels, rings.read[j] * width, least)
            gain = simd.maximum(gain, lanes.subtract(before, least))
        forwards, unsettled = not forwards, simd.greatest(gain) > 0
    for j in range(len(rings.read)):
        label = simd.load(labels, rings.read[j] * width, labels)
        highest = simd.maximum(highest, lanes.plus(label, 1))  # no route wraps round to 0
        for row in range(rings.read[j] + 1, rings.read[j] + rings.depth[j] + TILE):
            simd.store(labels, row * width, label)
    return int(simd.greatest(highest))
