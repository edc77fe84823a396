"""Solving one block of destinations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel, leaf
from stdroute.model.network import Array, Network, equally_likely, longest_time
from stdroute.solver import simd
from stdroute.solver.city import lanes
from stdroute.solver.city.alone import hand_over, pass_alone
from stdroute.solver.city.layout import Layout
from stdroute.solver.city.rings import Block, Rings, own_rings, shared_rings
from stdroute.solver.city.spread import measure_days, measure_totals
from stdroute.solver.city.stages import Stages
from stdroute.solver.city.together import Rows, pass_together
from stdroute.solver.graph import graph_to
from stdroute.solver.ring import aligned_zeros
from stdroute.solver.simd import VECTOR_BYTES
from stdroute.solver.static import TIE_TOLERANCE, _follow, _shortest_paths, _weighted_sums


class Room(NamedTuple):
    """The vectors that one thread needs."""

    alone: int
    rows: int  # of all days
    kept: int
    days: int
    by_day: bool

    @property
    def bytes(self) -> int:
        return VECTOR_BYTES * (self.alone + self.rows * (self.days + 3) + self.kept * (self.days if self.by_day else 2))


def room_for(network: Network, layout: Layout, passes: Sequence[Stages], origins: int, by_day: bool) -> Room:
    last = max(own.last for own in passes)
    rows = shared_rings(layout, last).rows
    alone = max(own_rings(layout, day, last).rows for day in range(network.days))
    shared = any(own.together or len(own.mixed[0]) for own in passes)
    return Room(alone, rows * shared, network.periods * origins, network.days, by_day or not equally_likely(network))


class BlockSolver:
    """The memory of one thread, used again for each block."""

    def __init__(self, network: Network, layout: Layout, room: Room) -> None:
        self.network, self.layout, self.room = network, layout, room
        self.dtype = dtype = layout.times.dtype
        self.width = width = VECTOR_BYTES // dtype.itemsize
        self.no_route, wide = int(np.iinfo(dtype).max), np.dtype(f"u{2 * dtype.itemsize}")
        self._probability = np.empty(0) if equally_likely(network) else np.array(network.probability)
        self._alone = aligned_zeros(room.alone * width, dtype)
        self._labels = aligned_zeros(room.rows * room.days * width, dtype)
        self._sums, self._summed = aligned_zeros(room.rows * width, wide), np.zeros(2 * room.rows, np.int32)
        self._per_day = aligned_zeros(room.kept * room.days * width * room.by_day, dtype)
        self._totals = aligned_zeros(room.kept * width * (not room.by_day), wide)

    @property
    def per_day(self) -> Array:
        """(departure, origin, day, lane), of the latest pass."""
        return self._per_day.reshape(self.network.periods, -1, self.network.days, self.width)

    def solve(self, stages: Stages, destinations: Sequence[int]) -> bool:
        """One pass. False if its labels came within one link of outgrowing their type, and so cannot be trusted."""
        layout, last, days, block = self.layout, stages.last, self.network.days, self._block(destinations)
        rings = shared_rings(layout, last)
        rows = Rows(self._labels, self._sums, self._summed, stages.day_at, np.argsort(stages.day_at))
        self._totals[:], self._summed[:], highest = 0, 0, 0
        for place, first in stages.alone_from.items():
            day = int(stages.day_at[place])
            own = own_rings(layout, day, last)
            highest = max(highest, pass_alone(layout, own, block, self._alone, day, first, last))
            if stages.together and first > stages.departures[0] * layout.steps_per_period:
                hand_over(own, self._alone, rings, self._labels, place, days, first, last)
        if len(stages.mixed[0]):
            highest = max(highest, self._static(stages, destinations, rings, block, rows))
        for stage in stages.together:
            highest = max(highest, pass_together(layout, rings, block, rows, self._probability, *stage, last))
        return highest + longest_time(self.network) < self.no_route

    def measure(self, departure: int, out: Array) -> None:
        """Fill `out[measure, destination, origin]`."""
        if self.room.by_day:
            measure_days(self.per_day[departure], self._probability, self.no_route, out)
        else:
            totals = self._totals.reshape(self.network.periods, -1, self.width)[departure]
            measure_totals(totals, self.network.days, self.no_route, out[0])

    def _block(self, destinations: Sequence[int]) -> Block:
        # Spare lanes repeat the last destination, so they choose no arc of their own.
        by_lane = np.array([*destinations, *[destinations[-1]] * (self.width - len(destinations))])
        masks = np.where(np.append(by_lane, -1)[:, None] == by_lane, 0, self.no_route).astype(self.dtype)
        mask_of = np.full(self.network.nodes, self.width)
        mask_of[by_lane] = np.arange(self.width)
        origins = self.room.kept // self.network.periods
        return Block(
            np.tile(masks, lanes.TILE).ravel(),
            mask_of[self.layout.position] * self.width * lanes.TILE,
            origins,
            self._per_day,
            self._totals,
        )

    def _static(self, stages: Stages, destinations: Sequence[int], rings: Rings, block: Block, rows: Rows) -> int:
        """The static step of the collections whose days differ in it. It follows one tree for each destination."""
        network, (days, starts), exact = self.network, stages.mixed, not len(self._probability)
        times, weight = network.travel_time[-1], np.ones(network.days, np.int64) if exact else self._probability
        lengths = _weighted_sums(times, weight, days, starts)
        beyond = weight.dtype.type(network.nodes * longest_time(network) * network.days)
        static = np.full((self.width, network.nodes, network.days), self.no_route, self.dtype)
        labels, policy, highest = np.zeros(static.shape[1:], np.int64), np.empty(static.shape[1:], np.int32), 0
        for lane, destination in enumerate(destinations):
            graph, distance = graph_to(network, destination), np.zeros((network.nodes, len(starts) - 1), weight.dtype)
            labels[destination] = 0
            _shortest_paths(graph, lengths, distance, beyond)
            _follow(graph, times, lengths, distance, 0.0 if exact else TIE_TOLERANCE, days, starts, labels, policy)
            highest = max(highest, _narrow(labels, graph.order, days, static[lane]))
        static[len(destinations) :] = static[len(destinations) - 1]
        _place_static(self.layout, rings, block, rows, static, days, stages.last)
        return highest


@leaf
def _narrow(labels: Array, nodes: Array, days: Array, out: Array) -> int:
    highest = 0
    for node in nodes:
        for day in days:
            out[node, day], highest = labels[node, day], max(highest, labels[node, day])
    return highest + 1


@kernel
def _place_static(
    layout: Layout, rings: Rings, block: Block, rows: Rows, static: Array, days: Array, last: int
) -> None:
    labels, count, periods = rows.labels, len(rows.day_at), len(layout.times)
    width, vector = simd.lanes(labels), np.empty(len(static), static.dtype)
    for j in range(len(layout.position)):
        position, row = layout.position[j], rings.read[j] + last % rings.depth[j]
        at = (periods - 1) * block.origins + position
        departs = last == (periods - 1) * layout.steps_per_period and position < block.origins
        for day in days:
            for lane in range(width):
                vector[lane] = static[lane, position, day]
            own, mask = simd.load(vector, 0, labels), simd.load(block.masks, block.mask_at[j], labels)
            simd.store(labels, (row * count + rows.place_of[day]) * width, own if j < layout.through else mask)
            if departs and len(block.per_day):
                simd.store(block.per_day, (at * count + day) * width, own)
            elif departs:
                total = simd.add(lanes.load_sums(block.totals, at * width), lanes.widen(own))
                lanes.store_sums(block.totals, at * width, total)
