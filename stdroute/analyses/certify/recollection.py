"""The best trips of a traveller who remembers every view, and the time of reaching each node.

They are the histories without multipliers: nothing makes two of them choose alike.
"""

import time
from collections.abc import Iterator

import numpy as np

from stdroute.analyses.certify import histories, relaxation
from stdroute.analyses.certify.histories import (
    CHILDREN,
    FINAL,
    FIRST_MEMBER,
    FIRST_MOVE,
    NODE,
    OPEN,
    ORDERED,
    SIZE,
    STEP,
)
from stdroute.analyses.certify.improve import time_on
from stdroute.analyses.certify.limits import CAPACITY, TOLERANCE
from stdroute.analyses.certify.problem import StateSpace
from stdroute.solver.viewing import ViewingPass

_ROUNDS = 10  # between looks at the clock


class Recollection:
    """As `Search`, for a scheme with views. Until the optimum is known, the best policy is that of `viewing`."""

    def __init__(self, problem: StateSpace, origin: int, start: int, viewing: ViewingPass) -> None:
        self._problem, days = problem, len(problem.weight)
        self._routes = [list(viewing.links(origin, start, day)) for day in range(days)]
        self.upper = self.heuristic = float((viewing.afresh.layer(start)[origin] * problem.weight).sum())
        capacity = max(CAPACITY, 4 * days)
        self._tree, self._dual = histories.allocate(capacity), relaxation.allocate(capacity)
        histories.arrive(problem, self._tree, origin, np.arange(days), np.full(days, start))
        self._roots = self._tree.child[: self._tree.used[CHILDREN]].copy()
        self.lower = self._raise(1)  # compiling must not eat into the time limit

    def run(self, seconds: float) -> None:
        deadline, enough, grown = time.monotonic() + seconds, self.upper * (1 - TOLERANCE), True
        while grown and self.lower < enough and time.monotonic() < deadline:
            before = self._tree.used[ORDERED]
            self.lower = max(self.lower, self._raise(_ROUNDS))
            grown = self._tree.used[ORDERED] > before
        if self.lower >= enough:
            self.lower = self.upper
        elif not grown and (routes := self._best_routes()):
            self.upper, self._routes = self.lower, routes

    def routes(self) -> Iterator[list[int]]:
        return iter(self._routes)

    def _raise(self, rounds: int) -> float:
        return relaxation.remember(self._problem, self._tree, self._dual, self._roots, rounds, self.upper)

    def _best_routes(self) -> list[list[int]] | None:
        """None if they reach a history that there was no room to expand."""
        problem, tree, graph = self._problem, self._tree, self._problem.graph
        routes, waiting = [list[int]() for _ in problem.weight], self._roots.tolist()
        while waiting:
            history = waiting.pop()
            node, step, first, size, move = tree.history[history, [NODE, STEP, FIRST_MEMBER, SIZE, FIRST_MOVE]].tolist()
            days = tree.member[first : first + size].tolist()
            if move == OPEN:
                return None
            if move == FINAL:
                while node != graph.destination:
                    arc = int(problem.policy[min(step, len(problem.policy) - 1), node, days[0]])
                    routes[days[0]].append(int(graph.link[arc]))
                    node, step = graph.head[arc], step + time_on(problem, arc, step, days[0])
                continue
            for day in days:
                routes[day].append(int(graph.link[graph.first_arc[node] + tree.best[history]]))
            move += tree.best[history]
            waiting += tree.child[tree.move_children[move] : tree.move_children[move + 1]].tolist()
        return routes
