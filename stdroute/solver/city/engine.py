"""Running DOT-PART for many destinations: in blocks where that is quicker, and otherwise one by one."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from stdroute.machine import granted_memory, require_memory
from stdroute.model.days import completed
from stdroute.model.network import Array, Network, longest_time
from stdroute.schemes.base import Scheme, depends_on_route, readings_of
from stdroute.schemes.reported import require_in_sample
from stdroute.solver.city.blocks import BlockSolver, Room, room_for
from stdroute.solver.city.layout import BlockLayout, lay_out
from stdroute.solver.city.stages import Stages, stages_of
from stdroute.solver.engine import Solver
from stdroute.solver.measures import MEASURES
from stdroute.solver.partition import Partitioner, Timeline
from stdroute.solver.sizes import BLOCK, BLOCK_BYTES, block_pays


class _Job(NamedTuple):
    scheme: Scheme
    passes: list[Stages]  # empty where blocks cannot serve
    origins: int
    by_day: bool


def worth_a_block(network: Network, destinations: int) -> bool:
    return block_pays(destinations, longest_time(network), network.days, network.steps_per_period)


class CitySolver:
    """DOT-PART towards many nodes, given by position. Its results are `Solver`'s, bit for bit."""

    def __init__(self, network: Network, threads: int = 1) -> None:
        self.network, self._threads = completed(network), threads
        self._partitioner = Partitioner(self.network.travel_time)
        self._layouts: dict[np.dtype, BlockLayout] = {}
        self._job: _Job | None = None
        self._lock, self._thread = threading.Lock(), threading.local()
        # A lane must hold an arc's number at its node, and a sum twice as wide must hold all days' times.
        most = max(longest_time(self.network), 2 * network.days, int(np.bincount(network.tails).max()))
        self._types = [np.dtype(kind) for kind in (np.uint16, np.uint32) if most < np.iinfo(kind).max // 2]

    def measures(
        self, destinations: Sequence[int], scheme: Scheme, reliability: bool = False, origins: int | None = None
    ) -> dict[str, Array]:
        """Each is (destination, departure, node), for the first `origins` nodes or for all."""
        shape = 3 if reliability else 1, len(destinations), self.network.periods, origins or len(self.network.node_ids)
        out = self._allocate(shape)

        def from_block(solver: BlockSolver, departure: int, part: slice) -> None:
            solver.measure(departure, out[:, part, departure])

        def from_one(solver: Solver, index: int) -> None:
            for measure, values in zip(
                out, solver.solve(scheme, reliability=reliability).measures.values(), strict=True
            ):
                measure[index] = values[:, : shape[3]]

        self._solve(destinations, self._job_for(scheme, shape[3], reliability), from_block, from_one)
        return dict(zip(MEASURES, out, strict=False))

    def per_day(self, destinations: Sequence[int], scheme: Scheme, origins: int | None = None) -> Array:
        """(destination, departure, node, day): the time of each trip, from the first `origins` nodes or from all."""
        origins = origins or self.network.nodes
        out = self._allocate((len(destinations), self.network.periods, origins, self.network.days))

        def from_block(solver: BlockSolver, departure: int, part: slice) -> None:
            labels = solver.per_day(departure).transpose(2, 0, 1)[: part.stop - part.start]
            out[part, departure] = np.where(labels == solver.no_route, np.inf, labels)

        def from_one(solver: Solver, index: int) -> None:
            out[index] = np.asarray(solver.solve(scheme, full=True).per_day)[:, :origins]

        self._solve(destinations, self._job_for(scheme, origins, True), from_block, from_one)
        return out

    def _allocate(self, shape: tuple[int, ...]) -> Array:
        require_memory(8.0 * np.prod(shape, dtype=float), "The result", "Ask for fewer destinations at a time.")
        return np.empty(shape)

    def _solve(
        self,
        destinations: Sequence[int],
        job: _Job,
        from_block: Callable[[BlockSolver, int, slice], None],
        from_one: Callable[[Solver, int], None],
    ) -> None:
        # It does not call itself: that cycle would keep each solver's memory until the next garbage collection.
        def solve_part(whole: slice, widths: list[np.dtype]) -> None:
            waiting = [(whole, widths)]
            while waiting:
                part, types = waiting.pop()
                solver = self._block_solver(job, types[0]) if types else None
                if solver is None:
                    for index in range(part.start, part.stop):
                        from_one(Solver(self.network, destinations[index]), index)
                    continue
                for block in _parts(part, solver.width):
                    for stages in job.passes:
                        if not solver.solve(stages, destinations[block]):
                            waiting.append((block, types[1:]))
                            break
                        for departure in stages.departures:
                            from_block(solver, departure, block)
                del solver  # before a wider one is made

        types = self._types if job.passes and worth_a_block(self.network, len(destinations)) else []
        room = self._room(job, types[0]) if types else None
        parts = _parts(slice(0, len(destinations)), BLOCK if room else 1)
        # One by one, a ring of labels for every node is as deep as the longest link.
        depth = min(longest_time(self.network), self.network.periods * self.network.steps_per_period)
        each = room.bytes if room else 4 * self.network.nodes * self.network.days * depth
        threads = min(self._threads, len(parts), granted_memory() // 2 // each)
        if threads < 2:
            for part in parts:
                solve_part(part, types if room else [])
            return
        pool = ThreadPoolExecutor(threads)
        try:
            list(pool.map(lambda part: solve_part(part, types if room else []), parts))
        finally:
            pool.shutdown(cancel_futures=True)  # an interrupt waits for the running blocks only

    def _job_for(self, scheme: Scheme, origins: int, by_day: bool) -> _Job:
        if self._job is None or self._job.scheme is not scheme:
            self._job = _Job(scheme, self._passes(scheme), origins, by_day)
        return self._job._replace(origins=origins, by_day=by_day)

    def _passes(self, scheme: Scheme) -> list[Stages]:
        require_in_sample(scheme)
        network, readings = self.network, readings_of(scheme, self.network, self.network)
        partitioner = self._partitioner if readings is network.travel_time else Partitioner(readings)
        groups: dict[Timeline, list[int]] = {}
        previous = None
        for departure in range(network.periods):
            heard = scheme.for_departure(departure)
            if heard is not previous:
                if depends_on_route(heard, network):
                    return []
                sharing = groups.setdefault(partitioner.timeline(heard, network, departure), [])
            sharing.append(departure)
            previous = heard
        return [stages_of(network, timeline, departures) for timeline, departures in groups.items()]

    def _room(self, job: _Job, dtype: np.dtype) -> Room | None:
        """None if a block would take more memory than a thread is allowed."""
        with self._lock:
            if dtype not in self._layouts:
                if 3 * self.network.travel_time.size * dtype.itemsize > granted_memory() // 2:
                    return None
                self._layouts[dtype] = lay_out(self.network, dtype)
        room = room_for(self.network, self._layouts[dtype], job.passes, job.origins, job.by_day)
        return room if room.bytes <= min(BLOCK_BYTES, granted_memory() // 2) else None

    def _block_solver(self, job: _Job, dtype: np.dtype) -> BlockSolver | None:
        room, solver = self._room(job, dtype), getattr(self._thread, "solver", None)
        if room is None:
            return None
        if solver is None or solver.dtype != dtype or not solver.room.holds(room):
            self._thread.solver = solver = None  # free the old memory first
            self._thread.solver = solver = BlockSolver(self.network, self._layouts[dtype], room)
        return solver


def _parts(whole: slice, size: int) -> list[slice]:
    return [slice(start, min(start + size, whole.stop)) for start in range(whole.start, whole.stop, size)]
