"""One backward pass, from the static step down to a departure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array, Network, equally_likely, longest_time
from stdroute.solver.backward import Collections, FlatTimes, backward_pass, one_step
from stdroute.solver.graph import Graph, graph_to
from stdroute.solver.measures import measure_layer
from stdroute.solver.objectives import NO_GOAL, Goal
from stdroute.solver.partition import Partition, Timeline
from stdroute.solver.ring import make_ring
from stdroute.solver.sizes import MOST_STEPS
from stdroute.solver.static import TIE_TOLERANCE, StaticStep, static_step

NO_POLICY = np.empty((0, 0, 0), np.int32)


class Pinned(NamedTuple):
    """Nodes whose labels (step, node, day) are given, because another plan takes over there."""

    nodes: Array
    labels: Array


@dataclass(frozen=True)
class Plan:
    """What one pass solves."""

    timeline: Timeline
    goal: Goal = NO_GOAL

    def last_step(self, network: Network) -> int:
        # Once times and partition stop changing and any deadline is past, the main loop only reproduces
        # the static step. So stopping here gives the labels of T* in Gao (2010), which may be later.
        last = max(max(network.periods - 1, self.timeline[-1][0]) * network.steps_per_period, self.goal.deadline)
        if last > MOST_STEPS:
            raise InputError(f"The solve spans {last:,} clock steps; the limit is {MOST_STEPS:,}. Use longer steps.")
        return last


class Pass:
    """Its labels are set from step `done` on. `measures` is (measure, departure, node)."""

    def __init__(
        self, network: Network, graph: Graph, last: int, highest: int, measures: int, keep_layers: bool, reach: int = 0
    ) -> None:
        self.network, self.graph, self.last, self.done, self._keep = network, graph, last, last, keep_layers
        self.ring, self.layers = make_ring(network, len(graph.link), highest, last, keep_layers, reach)
        self._branch: Pass | None = None
        self.measures = np.full((measures, network.periods, network.nodes), np.inf)
        self._probability = np.empty(0) if equally_likely(network) else np.array(network.probability)
        sizes = network.periods, network.links, network.days, network.steps_per_period, longest_time(network)
        self.times = FlatTimes(np.asarray(network.travel_time.base), *sizes)

    @classmethod
    def begin(
        cls,
        network: Network,
        graph: Graph,
        plan: Plan,
        measures: int,
        policy: Array,
        keep_layers: bool,
        pinned: Pinned | None,
    ) -> Pass:
        """The static step."""
        last, final = len(pinned.labels) - 1 if pinned else plan.last_step(network), plan.timeline[-1][1]
        if pinned:
            static = _static_with_pin(network, graph, final, pinned)
        else:
            static = static_step(network, graph, final, with_policy=len(policy) > 0)
        highest = int(max(static.labels.max(), pinned.labels.max() if pinned else 0))
        begun = cls(network, graph, last, highest, measures, keep_layers)
        begun.layer(last)[:] = static.labels
        if len(policy):
            policy[last:] = static.policy
        begun.measure(last, plan.goal)
        return begun

    def layer(self, step: int) -> Array:
        return np.asarray(self.layers[min(step, self.last) % len(self.layers)])

    def branch(self, step: int) -> Pass:
        """A pass that goes on from `step` of this one, which kept its layers. It lasts until the next branch."""
        highest = int(self.ring.highest[0])
        branch = self._branch = self._branch or Pass(
            self.network, self.graph, self.last, highest, len(self.measures), False
        )
        branch.ring.highest[0] = highest
        branch.done, branch.measures[:] = step, self.measures
        branch._copy_layers(self.layers)
        return branch

    def run(self, plan: Plan, departure: int, policy: Array, pinned: Pinned | None = None) -> Pass:
        goal = plan.goal
        for period, partition in reversed(plan.timeline):
            first = max(period, departure) * self.network.steps_per_period
            plain_from = _plain_from(partition, goal)
            while first < self.done:
                if self.ring.highest[0] + self.times.longest >= int(self.ring.is_day[0]):
                    self._widen()
                if pinned is None and self.done > plain_from:
                    shared, stretch = self._collections(partition.shared), (max(first, plain_from), self.done - 1)
                    self.done = backward_pass(
                        self.graph, self.times, self.ring, shared, goal, *stretch, self.measures, policy
                    )
                else:
                    self.advance(partition, goal, policy)
                    if pinned:
                        self.layer(self.done)[pinned.nodes] = pinned.labels[self.done]
                    self.measure(self.done, goal)
        return self

    def advance(self, partition: Partition, goal: Goal, policy: Array) -> None:
        """Set the labels of one more step, which must fit the ring's type."""
        shared, groups = self._collections(partition.shared), None
        if self.done <= _plain_from(partition, goal):
            groups = shared if goal.sooner_is_better else self._collections(partition.collections)
        self.done -= 1
        one_step(self.graph, self.times, self.ring, shared, groups, goal, self.done, policy)

    def measure(self, step: int, goal: Goal) -> None:
        departure, within = divmod(step, self.network.steps_per_period)
        if not within and departure < self.network.periods:
            measure_layer(
                self.graph, self.ring, step, self.network.days, self._probability, goal, self.measures, departure
            )

    def _collections(self, days: tuple[Array, Array]) -> Collections:
        return Collections(*days, self._probability, TIE_TOLERANCE)

    def _widen(self) -> None:
        narrow, highest = self.layers, int(self.ring.highest[0])
        self.ring, self.layers = make_ring(self.network, len(self.graph.link), highest, self.last, self._keep)
        self._copy_layers(narrow)

    def _copy_layers(self, source: Array) -> None:
        for t in range(self.done, min(self.done + len(self.layers), self.last + 1)):
            self.layer(t)[:] = source[t % len(source)]


def _plain_from(partition: Partition, goal: Goal) -> int:
    """Past the deadline every cost grows with the time alone, and so does a lone day's if sooner is better."""
    return 0 if partition.all_alone and goal.sooner_is_better else goal.deadline


def _static_with_pin(network: Network, graph: Graph, partition: Partition, pinned: Pinned) -> StaticStep:
    """The static step, with the pinned nodes' links leading straight to the destination in its given times."""
    leaving, times = np.isin(network.tails, pinned.nodes), network.travel_time[-1:].astype(np.int64)
    times[0, leaving] = pinned.labels[-1, np.searchsorted(pinned.nodes, network.tails[leaving])]
    direct = replace(
        network, heads=np.where(leaving, graph.destination, network.heads), travel_time=times, measured=None
    )
    return static_step(direct, graph_to(direct, graph.destination), partition, with_policy=True)
