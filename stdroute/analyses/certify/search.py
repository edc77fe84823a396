"""Branch and bound over a policy's choices, between the relaxation below and improved policies above."""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdroute.analyses.certify import histories, relaxation
from stdroute.analyses.certify.histories import ACTIVE, ARCS, CHILDREN, FIXED, FREE, ORDERED
from stdroute.analyses.certify.improve import state_key, time_on, total_time, try_policy
from stdroute.analyses.certify.limits import CAPACITY, MOST_SAVED_MULTIPLIERS, TOLERANCE
from stdroute.analyses.certify.problem import StateSpace
from stdroute.model.network import Array

# Steps on the multipliers, as shares of what a day loses by not knowing. The clock is read after each row.
_FIRST_STEPS = np.geomspace(0.3, 0.1, 60).reshape(-1, 10)
_LATER_STEPS = np.geomspace(0.15, 0.05, 30).reshape(-1, 10)
_NO_MULTIPLIERS = np.empty(0, np.int64), np.empty(0)


class _Branch(NamedTuple):
    bound: float
    serial: int
    fixed: tuple[tuple[int, int], ...]  # (state, arc)
    multipliers: tuple[Array, Array]  # its parent's: places and sizes


class Search:
    """Totals are sums over the days, with weights that average 1.

    The best policy so far takes `arcs` at `keys`, which are all the states that it reaches.
    """

    def __init__(self, problem: StateSpace, origin: int, start: int) -> None:
        self.problem, self.trip, days = problem, (origin, start), len(problem.weight)
        self._whole = bool((problem.weight == 1).all())
        self.heuristic = total_time(problem, origin, start)
        self.upper, self.keys, self.arcs = try_policy(problem, origin, start, _NO_MULTIPLIERS[0], np.empty(0, np.int32))
        capacity = max(CAPACITY, 4 * days)
        self._tree, self._dual = histories.allocate(capacity), relaxation.allocate(capacity)
        histories.arrive(problem, self._tree, origin, np.arange(days), np.full(days, start))
        roots = self._tree.child[: self._tree.used[CHILDREN]].copy()
        self._parts = problem, self._tree, self._dual, roots
        self.lower = float(self._tree.value[roots].sum())
        self._scale = max((self.upper - self.lower) / days, 1e-6)
        self._deadline = math.inf
        # Compiling must not eat into the time limit.
        relaxation.remember(*self._parts, 0, 0.0)
        self._raise(self.lower, np.empty((1, 0)), _NO_MULTIPLIERS)
        self._round()

    @property
    def _enough(self) -> float:
        """A bound that leaves no room for a better policy. Equally likely days give whole totals."""
        return self.upper - 1 + _slack(self.upper) if self._whole else self.upper * (1 - TOLERANCE)

    def run(self, seconds: float) -> None:
        self._deadline, serials = time.monotonic() + seconds, itertools.count()
        queue, saved = [_Branch(self.lower, next(serials), (), _NO_MULTIPLIERS)], 0
        stalled = math.inf  # the least bound of the branches that could be neither closed nor divided
        while queue and queue[0].bound < self._enough and self._has_time():
            branch = heapq.heappop(queue)
            for state, arc in branch.fixed:
                self._tree.state[state, FIXED] = arc
            bound = self._raise(branch.bound, _LATER_STEPS if branch.fixed else _FIRST_STEPS, branch.multipliers)
            multipliers = self._present_multipliers() if saved < MOST_SAVED_MULTIPLIERS else branch.multipliers
            saved += len(multipliers[0])
            bound, state = self._divide(bound)
            if bound < self._enough and state < 0:
                stalled = min(stalled, bound)
            elif bound < self._enough:
                for arc in range(self._tree.state[state, ARCS]):
                    heapq.heappush(queue, _Branch(bound, next(serials), (*branch.fixed, (state, arc)), multipliers))
            for state, _ in branch.fixed:
                self._tree.state[state, FIXED] = FREE
        bound = min(stalled, queue[0].bound if queue else math.inf)
        if bound >= self._enough:
            self.lower = self.upper
        else:
            self.lower = max(self.lower, math.ceil(bound - _slack(bound)) if self._whole else bound)

    def routes(self) -> Iterator[list[int]]:
        """Each day's links under the best policy so far."""
        problem, choices = self.problem, dict(zip(self.keys.tolist(), self.arcs.tolist(), strict=True))
        for day in range(len(problem.weight)):
            (node, step), links = self.trip, []
            while node != problem.graph.destination:
                arc = choices[state_key(problem, step, node, day)]
                links.append(int(problem.graph.link[arc]))
                node, step = int(problem.graph.head[arc]), step + time_on(problem, arc, step, day)
            yield links

    def _has_time(self) -> bool:
        return time.monotonic() < self._deadline

    def _raise(self, bound: float, steps: Array, multipliers: tuple[Array, Array]) -> float:
        relaxation.set_multipliers(
            self._tree, self._dual, multipliers[0].astype(np.int64), multipliers[1].astype(float)
        )
        for row in steps:
            bound = max(bound, relaxation.ascend(*self._parts, row * self._scale, self._enough))
            if bound >= self._enough or not self._has_time():
                break
        return bound

    def _present_multipliers(self) -> tuple[Array, Array]:
        active = self._dual.active[: self._tree.used[ACTIVE]]
        return active.astype(np.int32), self._tree.multiplier[active].astype(np.float32)

    def _divide(self, bound: float) -> tuple[float, int]:
        """The state to branch on, or -1."""
        state = self._round() if bound < self._enough else -1
        # If the multipliers show no clash, drop them: the routes then either clash or are the branch's best policy.
        while state < 0 and bound < self._enough and self._has_time():
            before = self._tree.used[ORDERED]
            bound = max(bound, relaxation.remember(*self._parts, 20, self._enough))
            state = self._round()
            if self._tree.used[ORDERED] == before:
                break
        return bound, state

    def _round(self) -> int:
        """Make a policy of the arcs that the relaxation uses most, and give the state most at odds."""
        keys, arcs, state = relaxation.read_flows(self.problem, self._tree, self._dual)
        total, keys, arcs = try_policy(self.problem, *self.trip, keys, arcs)
        if total < self.upper:
            self.upper, self.keys, self.arcs = total, keys, arcs
        return state


def _slack(total: float) -> float:
    """More than the rounding error of a bound of this size."""
    return min(1e-6 + 1e-11 * total, 1)
