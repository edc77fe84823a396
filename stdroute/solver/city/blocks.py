"""Solving one block of destinations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel, leaf
from stdroute.model.network import Array, Network, equally_likely, longest_time
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.joining import add_day, add_sums, hand_over
from stdroute.solver.city.layout import BlockLayout
from stdroute.solver.city.measures import measure_days, measure_totals
from stdroute.solver.city.rings import Block, Rings, lone_rings, shared_rings
from stdroute.solver.city.shared_days import DayRows, pass_together
from stdroute.solver.city.single_day import pass_alone
from stdroute.solver.city.stages import Stages
from stdroute.solver.graph import graph_to
from stdroute.solver.ring import aligned_zeros
from stdroute.solver.simd import VECTOR_BYTES
from stdroute.solver.static import MeanTimes

#: The labels of the strips that a wave of tiles covers. They should fit a core's share of the last cache.
_WAVE_BYTES = 1_200_000


class Room(NamedTuple):
    """The vectors that one thread needs."""

    alone: int
    rows: int  # of all days
    pools: int  # rings of sums
    kept: int
    days: int
    by_day: bool

    def holds(self, other: Room) -> bool:
        enough = self.alone >= other.alone and self.rows >= other.rows and self.pools >= other.pools
        return enough and (self.kept, self.by_day) == (other.kept, other.by_day)

    @property
    def bytes(self) -> int:
        shared, kept = self.rows * (self.days + 2 * self.pools), self.kept * (self.days if self.by_day else 2)
        return VECTOR_BYTES * (self.alone + shared + kept)


def room_for(network: Network, layout: BlockLayout, passes: Sequence[Stages], origins: int, by_day: bool) -> Room:
    last = max(stages.last for stages in passes)
    rows = shared_rings(layout, last).rows
    alone = max(lone_rings(layout, day, last).rows for day in range(network.days))
    pools = max(
        (stage.pool + 1 for stages in passes for stage in stages.in_order if stage.high - stage.low > 1), default=0
    )
    by_day = by_day or not equally_likely(network)
    return Room(alone, rows if pools else 0, pools, network.periods * origins, network.days, by_day)


class BlockSolver:
    """The memory of one thread, used again for each block."""

    def __init__(self, network: Network, layout: BlockLayout, room: Room) -> None:
        self.network, self.layout, self.room = network, layout, room
        self.dtype = dtype = layout.times.dtype
        self.width = width = VECTOR_BYTES // dtype.itemsize
        self.no_route, wide = int(np.iinfo(dtype).max), np.dtype(f"u{2 * dtype.itemsize}")
        self._probability = np.empty(0) if equally_likely(network) else np.array(network.probability)
        self._alone = aligned_zeros(room.alone * width, dtype)
        self._labels = aligned_zeros(room.rows * room.days * width, dtype)
        self._sums = [aligned_zeros(room.rows * width, wide) for _ in range(room.pools)]
        self._per_day = aligned_zeros(room.kept * room.days * width * room.by_day, dtype)
        self._totals = aligned_zeros(room.kept * width * (not room.by_day), wide)
        self._wave = max(1, _WAVE_BYTES * (layout.strips.shape[1] - 1) // (room.alone * VECTOR_BYTES))
        kept = layout.position < room.kept // network.periods
        self._origin_of, self._kept_at = layout.position[kept], np.where(kept, np.cumsum(kept) - 1, -1)

    def per_day(self, departure: int) -> Array:
        """(origin, day, lane), of the latest pass."""
        return np.asarray(self._at(departure)[np.argsort(self._origin_of)])

    def _at(self, departure: int) -> Array:
        return np.asarray(self._per_day.reshape(self.network.periods, -1, self.network.days, self.width)[departure])

    def solve(self, stages: Stages, destinations: Sequence[int]) -> bool:
        """One pass. False if its labels could outgrow their type, and so cannot be trusted."""
        layout, last, days, block = self.layout, stages.last, self.network.days, self._block(destinations)
        rings, steps = shared_rings(layout, last), layout.steps_per_period
        needed_from = np.zeros(days, np.int64) if self.room.by_day else layout.odd_from[stages.day_at]
        places = stages.day_at, np.argsort(stages.day_at), needed_from
        # Any trip is on its static route at most one link after the last step.
        limit = self.no_route - longest_time(self.network) - (last - stages.departures[0] * steps)
        static, highest = self._static(stages, destinations)
        self._totals[:] = 0
        for low, high, first, end, mixed, pool, into, eldest in stages.in_order:
            if highest >= limit:
                break
            counts = np.minimum(np.minimum(layout.usual_reach, last - first) + 1, rings.depth)
            if high - low == 1:
                day = int(stages.day_at[low])
                lone = lone_rings(layout, day, last)
                highest = max(highest, pass_alone(layout, lone, block, self._alone, day, first, last, self._wave))
                if into >= 0:
                    add_day(lone, self._alone, rings, self._sums[into], counts, first, eldest)
                if into >= 0 and needed_from[low] < min(first // steps, self.network.periods):
                    hand_over(lone, self._alone, rings, self._labels, low, days, first, last)
                continue
            rows = DayRows(self._labels, self._sums[pool], *places)
            if mixed:
                _place_static(layout, rings, block, rows, static, low, high, last)
            pass_together(layout, rings, block, rows, self._probability, low, high, first, end, last)
            if not eldest:
                add_sums(rings, rows.sums, self._sums[into], counts, first)
        return highest < limit

    def measure(self, departure: int, out: Array) -> None:
        """Fill `out[measure, destination, origin]`."""
        if self.room.by_day:
            measure_days(self._at(departure), self._origin_of, self._probability, self.no_route, out)
        else:
            totals = self._totals.reshape(self.network.periods, -1, self.width)[departure]
            measure_totals(totals, self._origin_of, self.network.days, self.no_route, out[0])

    def _block(self, destinations: Sequence[int]) -> Block:
        # Spare lanes repeat the last destination, so they choose no arc of their own.
        by_lane = np.array([*destinations, *[destinations[-1]] * (self.width - len(destinations))])
        masks = np.where(np.append(by_lane, -1)[:, None] == by_lane, 0, self.no_route).astype(self.dtype)
        mask_of = np.full(self.network.nodes, self.width)
        mask_of[by_lane] = np.arange(self.width)
        return Block(
            np.tile(masks, lanes.TILE).ravel(),
            mask_of[self.layout.position] * self.width * lanes.TILE,
            len(self._origin_of),
            self._kept_at,
            self._per_day,
            self._totals,
        )

    def _static(self, stages: Stages, destinations: Sequence[int]) -> tuple[Array, int]:
        """(lane, node, day) in the collections whose days' last times differ, and the highest with a route, plus 1."""
        mixed = [stages.day_at[stage.low : stage.high] for stage in stages.in_order if stage.mixed]
        if not mixed:
            return np.empty(0), 0
        network, days = self.network, np.concatenate(mixed)
        means = MeanTimes(network, days, np.cumsum([0, *map(len, mixed)]))
        static = np.full((self.width, network.nodes, network.days), self.no_route, self.dtype)
        labels, policy, highest = np.zeros(static.shape[1:], np.int64), np.empty(static.shape[1:], np.int32), 0
        for lane, destination in enumerate(destinations):
            graph, labels[destination] = graph_to(network, destination), 0
            means.follow(graph, labels, policy)
            highest = max(highest, _narrow(labels, graph.order, days, static[lane]))
        static[len(destinations) :] = static[len(destinations) - 1]
        return static, highest


@leaf
def _narrow(labels: Array, nodes: Array, days: Array, out: Array) -> int:
    highest = 0
    for node in nodes:
        for day in days:
            out[node, day], highest = labels[node, day], max(highest, labels[node, day])
    return highest + 1


@kernel
def _place_static(
    layout: BlockLayout, rings: Rings, block: Block, rows: DayRows, static: Array, low: int, high: int, last: int
) -> None:
    labels, days, periods = rows.labels, len(rows.day_at), len(layout.times)
    width, vector = simd.lanes(labels), np.empty(len(static), static.dtype)
    for j in range(len(layout.position)):
        position, row = layout.position[j], rings.read[j] + last % rings.depth[j]
        at, total = (periods - 1) * block.origins + block.kept_at[j], lanes.widen(simd.splat(0, labels))
        departs = last == (periods - 1) * layout.steps_per_period and block.kept_at[j] >= 0
        for place in range(low, high):
            for lane in range(width):
                vector[lane] = static[lane, position, rows.day_at[place]]
            label = simd.load(vector, 0, labels)
            onward = label if j < layout.through else simd.load(block.masks, block.mask_at[j], labels)
            simd.store(labels, (row * days + place) * width, onward)
            total = simd.add(total, lanes.widen(onward))
            if departs and len(block.per_day):
                simd.store(block.per_day, (at * days + rows.day_at[place]) * width, label)
            elif departs:
                kept = simd.add(lanes.load_sums(block.totals, at * width), lanes.widen(label))
                lanes.store_sums(block.totals, at * width, kept)
        lanes.store_sums(rows.sums, row * width, total)
