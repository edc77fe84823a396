"""Running DOT-PART for one network and destination, and sharing work between its solves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network, equally_likely, longest_time, narrowest
from stdroute.schemes.base import Scheme
from stdroute.solver.backward import Collections, Ring, Times, average_layer, backward_pass
from stdroute.solver.graph import graph_to
from stdroute.solver.partition import Partition, Partitioner, Timeline
from stdroute.solver.simd import VECTOR_BYTES
from stdroute.solver.sizes import MOST_STEPS, SHARED_BYTES
from stdroute.solver.static import TIE_TOLERANCE, StaticStep, static_step

_NO_POLICY = np.empty((0, 0, 0), np.int32)


@dataclass
class Labels:
    """A solve's result, by position. A plan is the policy of one backward pass."""

    expected: Array  # (departure, node)
    plan: Array  # (departure,): the plan that each departure follows
    per_day: Array | None = None  # (departure, node, day)
    policy: Array | None = None  # (plan, step, node, day); the last step holds for ever


@dataclass
class _Pass:
    expected: Array
    ring: Ring
    layers: Array  # the ring as (slot, node, day); step t is in slot t % len(layers)


class Solver:
    """DOT-PART towards one node, given by position.

    With `share`, labels are kept from the step on which every day stands alone. They are the same
    under any scheme, so later solves start there.
    """

    def __init__(self, network: Network, destination: int, share: bool = False) -> None:
        if network.nodes * network.days * longest_time(network) >= 2**61:
            raise InputError("Nodes x days x longest travel time exceeds 2^61. Use a longer clock step.")
        self.network = network
        self.graph = graph_to(network, destination)
        self.partitioner = Partitioner(network.travel_time)
        self._times = Times(
            np.asarray(network.travel_time.base),
            network.periods,
            network.links,
            network.days,
            network.steps_per_period,
            longest_time(network),
        )
        self._probability = np.empty(0) if equally_likely(network) else np.array(network.probability)
        history = self._last_step(()) * network.nodes * network.days
        self._share = share and history * 2 * network.travel_time.itemsize <= SHARED_BYTES
        self._clairvoyant: _Pass | None = None

    def solve(self, scheme: Scheme, full: bool = False) -> Labels:
        network = self.network
        plans = self.plans(scheme)
        result = Labels(np.empty((network.periods, network.nodes)), np.empty(network.periods, np.int32))
        if full:
            steps = max(map(self._last_step, plans)) + 1
            require_memory(
                network.nodes * network.days * (4 * len(plans) * steps + 8 * network.periods + 4 * steps),
                "Keeping per-day labels and the policy",
                "Ask for expected times only, or use a smaller network.",
            )
            result.per_day = np.full((network.periods, network.nodes, network.days), np.inf)
            result.policy = np.full((len(plans), steps, network.nodes, network.days), -1, np.int32)
        for plan, (timeline, departures) in enumerate(plans.items()):
            policy = _NO_POLICY if result.policy is None else result.policy[plan]
            done = self._run(timeline, departures[0], policy, keep_layers=full)
            result.expected[departures] = done.expected[departures]
            result.plan[departures] = plan
            if result.per_day is not None:
                for departure in departures:
                    layer = done.layers[departure * network.steps_per_period]
                    result.per_day[departure, self.graph.order] = layer[self.graph.order]
        return result

    def every_step(self, timeline: Timeline) -> tuple[Array, Array]:
        """Labels and policy (step, node, day) of one pass."""
        policy = np.full((self._last_step(timeline) + 1, self.network.nodes, self.network.days), -1, np.int32)
        return self._run(timeline, 0, policy, keep_layers=True).layers, policy

    def plans(self, scheme: Scheme) -> dict[Timeline, list[int]]:
        """The departures that can share a backward pass, because their partitions agree."""
        plans: dict[Timeline, list[int]] = {}
        previous = None
        for departure in range(self.network.periods):
            own = scheme.for_departure(departure)
            if own is not previous:
                sharing = plans.setdefault(self.partitioner.timeline(own, self.network, departure), [])
            sharing.append(departure)
            previous = own
        return plans

    def _last_step(self, timeline: Timeline) -> int:
        # Once times and partition stop changing, the main loop only reproduces the static step.
        # So stopping here gives the labels of the report's T*, which may be later.
        last = max(self.network.periods - 1, timeline[-1][0] if timeline else 0) * self.network.steps_per_period
        if last > MOST_STEPS:
            raise InputError(f"The solve spans {last:,} clock steps; the limit is {MOST_STEPS:,}. Use longer steps.")
        return last

    def _run(self, timeline: Timeline, departure: int, policy: Array, keep_layers: bool) -> _Pass:
        """One backward pass, down to `departure`."""
        steps_per_period, last = self.network.steps_per_period, self._last_step(timeline)
        settled, final = timeline[-1]
        if self._share and final.all_alone and not keep_layers and last == self._last_step(()):
            if self._clairvoyant is None:
                self._clairvoyant = self._run(((0, final),), 0, _NO_POLICY, keep_layers=True)
            if len(timeline) == 1:
                return self._clairvoyant
            done = settled * steps_per_period
            state = self._resume(self._clairvoyant, done, keep_layers)
        else:
            static = static_step(self.network, self.graph, final, with_policy=len(policy) > 0)
            if len(policy):
                policy[last:] = static.policy
            done = last
            state = self._start(static, last, keep_layers)
        for period, partition in reversed(timeline):
            first = max(period, departure) * steps_per_period
            while first < done:
                shared = self._collections(partition)
                done = backward_pass(
                    self.graph, self._times, state.ring, shared, first, done - 1, state.expected, policy
                )
                if first < done:
                    state = self._resume(state, done, keep_layers)
        return state

    def _collections(self, partition: Partition) -> Collections:
        return Collections(*partition.shared, self._probability, TIE_TOLERANCE)

    def _start(self, static: StaticStep, last: int, keep_layers: bool) -> _Pass:
        state = self._allocate(int(static.labels.max()), last, keep_layers)
        state.layers[last % len(state.layers)] = static.labels
        if last == self._last_step(()):
            average_layer(self.graph, state.ring, last, self.network.days, self._probability, state.expected[-1])
        return state

    def _resume(self, earlier: _Pass, step: int, keep_layers: bool) -> _Pass:
        """A pass that goes on from `step` of another, in a type with room for its next labels."""
        last = len(earlier.ring.layer_at) - 1
        state = self._allocate(int(earlier.ring.highest[0]), last, keep_layers)
        state.expected[:] = earlier.expected
        for t in range(step, min(step + len(state.layers), last + 1)):
            state.layers[t % len(state.layers)] = earlier.layers[t % len(earlier.layers)]
        return state

    def _allocate(self, highest: int, last: int, keep_layers: bool) -> _Pass:
        dtype = narrowest(highest + self._times.longest)
        nodes, days = self.network.nodes, self.network.days
        lanes = VECTOR_BYTES // dtype.itemsize
        width = -(-days // lanes) * lanes
        row = width if days >= lanes else days
        depth = (last if keep_layers else min(last, self._times.longest)) + 1
        arcs = len(self.graph.link)
        require_memory(
            (depth * nodes * row + arcs * width) * dtype.itemsize,
            f"Solving with {depth:,} layers of labels",
            "Use longer clock steps, or fewer nodes or days.",
        )
        flat = _aligned_zeros(depth * nodes * row + lanes, dtype)
        is_day = np.zeros(width, dtype)
        is_day[:days] = np.iinfo(dtype).max
        ring = Ring(
            flat,
            np.arange(last + 1) % depth * row * nodes,
            row,
            _aligned_zeros((arcs + 1) * width, dtype),
            is_day,
            np.array([highest]),
        )
        layers = flat[:-lanes].reshape(depth, nodes, row)[:, :, :days]
        return _Pass(np.full((self.network.periods, nodes), np.inf), ring, layers)


def _aligned_zeros(size: int, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size * dtype.itemsize + VECTOR_BYTES, np.uint8)
    start = -spare.ctypes.data % VECTOR_BYTES
    return spare[start : start + size * dtype.itemsize].view(dtype)
