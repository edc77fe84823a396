"""The backward pass on a day that stands alone: its time-dependent shortest paths, inside the cache.

t is the clock step, j a node and c an arc's time. A row of `labels` is one vector. Steps go in tiles
within a period. An arc that is as long as the tile needs no label inside it, so it is relaxed for the
whole tile at once, from rows that lie together. The few short arcs follow, step by step.

A strip can take a tile once its neighbours have taken the one before. So several tiles cross the network
as one wave, each a strip behind the last, and a large network's labels are fetched once for them all.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inner, kernel
from stdroute.model.network import Array
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.lanes import TILE
from stdroute.solver.city.layout import BlockLayout
from stdroute.solver.city.rings import Block, Rings

_AHEAD = 8  # arcs between asking for rows and reading them


class _Work(NamedTuple):
    size: int  # the steps in a tile
    source: Array  # (arc,) where its onward label is, if it is entered in the tile's first step
    short: Array  # (arc, 3): the target, source and time of those that end in the tile
    spare: Array  # room for one whole tile


@kernel
def pass_alone(
    layout: BlockLayout, rings: Rings, block: Block, labels: Array, day: int, first: int, last: int, wave: int
) -> int:
    """Set the labels of steps `last` down to `first`. Gives the highest static label with a route, plus 1."""
    width, nodes, arcs, steps = simd.lanes(labels), len(layout.position), len(layout.head), layout.steps_per_period
    periods, size, strips = len(layout.times), rings.tile, layout.strips.shape[1] - 1
    source, short = np.zeros(arcs + _AHEAD, np.int64), np.empty((arcs, 3), np.int64)
    work, tiles = _Work(size, source, short, np.empty(TILE * width, labels.dtype)), (last - first) // size + 1
    static = np.empty(nodes * width, labels.dtype)
    highest = _settle(layout, block, static, layout.by_day[day, periods - 1])
    _fill(rings, labels, static, layout.through, nodes)
    slots = np.zeros((2, nodes), np.int64)  # t % depth, for even and for odd tiles
    for j in range(layout.through):
        slots[0, j] = last % rings.depth[j]
    for leading in range(0, tiles, wave):
        for front in range(strips + wave - 1):
            for behind in range(max(0, front - strips + 1), min(front + 1, wave, tiles - leading)):
                strip, tile = front - behind, leading + behind
                low, high, t = layout.strips[0, strip], layout.strips[0, strip + 1], last - tile * size
                c, slot = layout.by_day[day, min(t // steps, periods - 1)], slots[tile % 2]
                if tile:
                    _locate(layout, rings, labels, work, slot, c, low, high)
                    _relax_short(labels, work, _relax(layout, rings, block, labels, work, slot, c, low, high))
                else:
                    _fill(rings, labels, static, low, high)
                _step_back(rings, labels, slot, slots[1 - tile % 2], low, high)
                if t % steps == 0 and t // steps < periods:
                    _locate(layout, rings, labels, work, slot, c, layout.strips[1, strip], layout.strips[1, strip + 1])
                    _keep(layout, rings, block, labels, work, slot, c, strip, t // steps, day)
    return highest


@inner
def _locate(
    layout: BlockLayout, rings: Rings, labels: Array, work: _Work, slots: Array, c: Array, low: int, high: int
) -> None:
    width = simd.lanes(labels)
    for arc in range(np.uint64(layout.first_arc[low]), np.uint64(layout.first_arc[high])):
        head = np.uint64(layout.head[arc])
        depth = rings.depth[head]
        slot = slots[head] + min(np.int64(c[arc]), depth - work.size)
        work.source[arc] = (rings.read[head] + (slot - depth if slot >= depth else slot)) * width


@inner
def _relax(
    layout: BlockLayout,
    rings: Rings,
    block: Block,
    labels: Array,
    work: _Work,
    slots: Array,
    c: Array,
    low: int,
    high: int,
) -> int:
    """One tile by the long arcs. Lists the short ones, and gives their number."""
    width, first_arc, short, shorts = simd.lanes(labels), layout.first_arc, work.short, 0
    for j in range(np.uint64(low), np.uint64(high)):
        least, target = lanes.load_tile(block.masks, block.mask_at[j]), (rings.read[j] + slots[j]) * width
        later = np.minimum(j + np.uint64(_AHEAD // 2), np.uint64(high - 1))
        for row in range(TILE):
            simd.prefetch(labels, (rings.read[later] + slots[later] + row) * width)
        for arc in range(np.uint64(first_arc[j]), np.uint64(first_arc[j + np.uint64(1)])):
            for row in range(TILE):
                simd.prefetch(labels, work.source[arc + np.uint64(_AHEAD)] + row * width)
            if c[arc] >= work.size:
                least = lanes.relax_tile(labels, work.source[arc], c[arc], least)
            else:
                listed = np.uint64(shorts)
                short[listed, 0], short[listed, 1], short[listed, 2] = target, work.source[arc], c[arc]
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
def _step_back(rings: Rings, labels: Array, slots: Array, next_slots: Array, low: int, high: int) -> None:
    width = simd.lanes(labels)
    for j in range(np.uint64(low), np.uint64(high)):
        slot, ring, depth = slots[j], rings.read[j], rings.depth[j]
        if slot == 0:  # the ring's first rows are repeated after it, so that no read has to wrap round
            lanes.store_tile(labels, (ring + depth) * width, lanes.load_tile(labels, ring * width))
        next_slots[j] = (slot if slot else depth) - rings.tile


@inner
def _keep(
    layout: BlockLayout,
    rings: Rings,
    block: Block,
    labels: Array,
    work: _Work,
    slots: Array,
    c: Array,
    strip: int,
    period: int,
    day: int,
) -> None:
    """Keep one departure's labels. Only now are those of centroids needed."""
    width, days = simd.lanes(labels), len(layout.by_day)
    for kind in range(2):
        for j in range(layout.strips[kind, strip], layout.strips[kind, strip + 1]):
            if block.kept_at[j] < 0:
                continue
            if j < layout.through:
                label = simd.load(labels, (rings.read[j] + slots[j]) * width, labels)
            else:
                label = simd.load(block.masks, block.mask_at[j], labels)
                for arc in range(layout.first_arc[j], layout.first_arc[j + 1]):
                    label = simd.minimum(label, lanes.after(simd.load(labels, work.source[arc], labels), c[arc]))
            at = period * block.origins + block.kept_at[j]
            if len(block.per_day):
                lanes.stream(block.per_day, (at * days + day) * width, label)
            else:
                simd.prefetch(block.totals, (at + _AHEAD) * width)
                simd.prefetch(block.totals, (at + _AHEAD) * width + width // 2)
                total = simd.add(lanes.load_sums(block.totals, at * width), lanes.widen(label))
                lanes.store_sums(block.totals, at * width, total)


@inner
def _settle(layout: BlockLayout, block: Block, static: Array, c: Array) -> int:
    """The static step: Bellman-Ford, sweeping to and fro."""
    width, first_arc, highest = simd.lanes(static), layout.first_arc, simd.splat(0, static)
    for node in range(len(layout.position)):
        simd.store(static, node * width, simd.load(block.masks, block.mask_at[node], static))
    forwards = unsettled = True
    while unsettled:
        gain = simd.splat(0, static)
        for index in range(layout.through):
            j = index if forwards else layout.through - 1 - index
            least = before = simd.load(static, j * width, static)
            for arc in range(np.uint64(first_arc[np.uint64(j)]), np.uint64(first_arc[np.uint64(j + 1)])):
                least = simd.minimum(least, lanes.after(simd.load(static, layout.head[arc] * width, static), c[arc]))
            simd.store(static, j * width, least)
            gain = simd.maximum(gain, lanes.subtract(before, least))
        forwards, unsettled = not forwards, simd.greatest(gain) > 0
    for at in range(0, len(static), width):
        highest = simd.maximum(highest, lanes.plus(simd.load(static, at, static), 1))  # no route wraps round to 0
    return int(simd.greatest(highest))


@inner
def _fill(rings: Rings, labels: Array, static: Array, low: int, high: int) -> None:
    """The static labels hold for ever."""
    width = simd.lanes(labels)
    for j in range(low, high):
        label = simd.load(static, j * width, labels)
        for row in range(rings.read[j], rings.read[j] + rings.depth[j] + TILE):
            simd.store(labels, row * width, label)
