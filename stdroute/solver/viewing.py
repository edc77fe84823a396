"""A backward pass for schemes with views, whose news depends on where the traveller is.

Remembering every view would take a state for each subset of them. This traveller's memory is a route. At a view, the
days that look alike choose one route together, follow it to its end, and only there choose afresh. A day that a view
tells from all others is known for the rest of the trip. The labels are those of a traveller who chooses afresh.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stdroute.machine import require_memory
from stdroute.model.network import Array, Network, equally_likely, longest_time, narrowest
from stdroute.solver.graph import Graph
from stdroute.solver.objectives import NO_GOAL, Goal
from stdroute.solver.partition import Partition
from stdroute.solver.passes import NO_POLICY, Pass, Plan
from stdroute.solver.route_search import ROUTE, Search, look
from stdroute.solver.sights import Sights
from stdroute.solver.sizes import LEAST_EFFORT
from stdroute.solver.static import TIE_TOLERANCE, static_step


class ViewingPass:
    """Two passes in step: `afresh`, which gives the result, and one that knows the day.

    Once the times stand still there is no clock to end a trip, and choices that differ from node to node could circle
    for ever. So the traveller then counts choices down, in *rounds*, and at 0 takes the static step's routes.
    """

    def __init__(
        self, network: Network, graph: Graph, plan: Plan, sights: Sights, measures: int, policy: Array, keep: bool
    ) -> None:
        self._network, self._graph, self._plan, self._sights, self._policy = network, graph, plan, sights, policy
        self._last = last = plan.last_step(network)
        nodes, days = network.nodes, network.days
        self._alone = Partition(np.arange(days))
        self._static = static_step(network, graph, plan.timeline[-1][1], with_policy=len(policy) > 0)
        self._reach = reach = 2 * int(self._static.labels.max()) + longest_time(network)
        # A trip gets past the last step within `reach` of it, and no round's label is longer than that.
        highest, depth = last + 2 * reach, (last + 1 if keep else min(last + 1, reach)) + 1
        require_memory(
            nodes * days * (2 * depth * narrowest(highest + reach).itemsize + 40) + policy.nbytes,
            f"Solving with views and {2 * depth:,} layers of labels",
            "Use longer clock steps, or fewer nodes or days.",
        )
        self.afresh, self._knowing = (
            Pass(network, graph, last + 1, highest, count, keep, reach) for count in (measures, 1)
        )
        self._knowing_policy = np.full_like(policy, -1)
        self._nodes = np.sort(graph.order[1:][sights.views.shows[graph.order[1:]]])
        self._search = self._new_search()
        self._rounds: list[tuple[Array, Array]] = []  # the labels that each chose on, and its policy

    def run(self, departure: int) -> ViewingPass:
        afresh, goal = self.afresh, self._plan.goal
        self._settle()
        afresh.measure(self._last, goal)
        for t in range(self._last - 1, departure * self._network.steps_per_period - 1, -1):
            self._knowing.advance(self._alone, goal, self._knowing_policy)
            self._choose(t, goal, self._policy)
            afresh.measure(t, goal)
        return self

    def links(self, node: int, step: int, day: int) -> Iterator[int]:
        """Those of one trip. The pass must have been given a policy to fill."""
        network, last, known = self._network, self._last, False
        rounds = reversed(self._rounds)
        self.afresh.layer(last + 1)[:] = self.afresh.layer(last)
        while node != self._graph.destination:
            t, looks = min(step, last), self._search.shows[node] and not known
            policy = (self._knowing_policy if known else self._policy)[t]
            if t == last and not known:
                onward, policy = next(rounds, (None, self._static.policy))
                if looks := looks and onward is not None:
                    self.afresh.layer(last + 1)[:] = onward
            length = (
                self._look(t, self._plan.goal if t < last else NO_GOAL, np.array([node]), NO_POLICY, day)
                if looks
                else 0
            )
            known |= looks and not length
            route = self._graph.link[self._search.marks[ROUTE, :length][::-1]] if length else [policy[node, day]]
            for link in route:
                yield int(link)
                period = min(step // network.steps_per_period, network.periods - 1)
                node, step = network.heads[link], step + int(network.travel_time[period, link, day])

    def _settle(self) -> None:
        """Add rounds while they shorten the trips."""
        last, afresh, policy, weight = self._last, self.afresh, self._policy, self._search.weight
        self._knowing.layer(last + 1)[:] = static_step(self._network, self._graph, self._alone, False).labels
        self._knowing.advance(self._alone, NO_GOAL, self._knowing_policy)
        final, chosen = self._static.labels, self._static.policy
        total = math.fsum(final.sum(axis=0) * weight)
        for _ in self._graph.order:
            afresh.layer(last + 1)[:], afresh.done = final, last + 1
            self._choose(last, NO_GOAL, policy)
            labels = afresh.layer(last)
            before, total = total, math.fsum(labels.sum(axis=0, dtype=np.int64) * weight)
            if total + self._search.tolerance * total >= before or labels.max() > self._reach:
                break
            if len(policy):
                self._rounds.append((final, chosen := policy[last].copy()))
            final = labels.copy()
        afresh.layer(last + 1)[:] = afresh.layer(last)[:] = final
        if len(policy):
            policy[last:] = chosen

    def _choose(self, t: int, goal: Goal, policy: Array) -> None:
        if len(self._nodes) < len(self._graph.order) - 1:
            self.afresh.advance(self._sights.everywhere(t // self._network.steps_per_period), goal, policy)
        if len(policy):
            policy[t, self._nodes] = self._knowing_policy[t, self._nodes]
        self._look(t, goal, self._nodes, policy, -1)

    def _look(self, t: int, goal: Goal, nodes: Array, policy: Array, day: int) -> int:
        alike = self._sights.alike(t // self._network.steps_per_period)
        return look(self._graph, self.afresh.times, self.afresh.ring, alike, self._search, goal, t, nodes, policy, day)

    def _new_search(self) -> Search:
        network, exact = self._network, equally_likely(self._network)
        nodes, days = network.nodes, network.days
        periods = np.minimum(np.arange(self._last + 1) // network.steps_per_period, network.periods - 1)
        shows = self._sights.views.shows.copy()
        shows[self._graph.destination] = True  # every route ends there
        return Search(
            shows,
            self._sights.views.junction_of,
            self._knowing.ring.flat,
            periods * network.links * days,
            np.ones(days) if exact else np.array(network.probability),
            0.0 if exact else TIE_TOLERANCE,
            self._reach,
            max(len(self._graph.order) * days, LEAST_EFFORT) // max(len(self._nodes), 1),
            np.empty((nodes + 1, days), np.int64),
            np.empty((nodes, 2)),
            np.zeros((ROUTE + 1, nodes + 1), np.int64),
            np.zeros(1, np.int64),
        )
