"""A network laid out for blocks, and the memory in which one block at a time is planned and followed."""

import math
from collections.abc import Sequence

import numpy as np

from stdroute.analyses.held_out.blocks.kernels import Arcs, ArcTimes, BlockPlan, follow_block, plan_block
from stdroute.analyses.held_out.blocks.lanes import NO_ARC
from stdroute.analyses.held_out.blocks.sizes import LONGEST_RUN, WIDTH
from stdroute.analyses.held_out.methods import GRAIN
from stdroute.analyses.held_out.planner import PlanClock
from stdroute.model.network import Array, Network
from stdroute.solver.city.strips import cut_into_strips
from stdroute.solver.graph import group_by
from stdroute.solver.ring import aligned_zeros

_NO_POLICY = np.empty(0, np.uint8)
_MOST_GRAINS = np.iinfo(np.uint16).max


class Layout:
    """`number` gives each node's place among the arcs' nodes."""

    def __init__(self, network: Network) -> None:
        self.periods, self.steps_per_period, self.nodes = network.periods, network.steps_per_period, network.nodes
        self.run = (0,) * max(size for size in range(1, LONGEST_RUN + 1) if self.steps_per_period % size == 0)
        self.number = np.argsort(cut_into_strips(network, len(self.run))[0])
        link, first_arc = group_by(self.number[network.tails], network.nodes)
        self.tail = self.number[network.tails[link]]
        self.arcs = Arcs(first_arc, link, self.number[network.heads[link]], int((~network.centroids).sum()))

    def blocks(self, destinations: Sequence[int]) -> list[list[int]]:
        """Neighbours go together, since one order of the nodes then suits them all."""
        ordered = sorted(set(destinations), key=self.number.__getitem__)
        return [ordered[start : start + WIDTH] for start in range(0, len(ordered), WIDTH)]

    def days(self, times: Array) -> Array:
        """(day, period, link), as `Planner.trips` takes each day."""
        return times.take(self.arcs.link, axis=2).reshape(len(times), -1)


class Planner:
    """Plans reach the start of `last_period`, whose policy holds from then on. `usual` is (period, link)."""

    def __init__(self, layout: Layout, last_period: int, usual: Array) -> None:
        self.layout, nodes, links = layout, layout.nodes, len(layout.tail)
        self.clock = clock = PlanClock(layout.periods, layout.steps_per_period, last_period * layout.steps_per_period)
        self.usual, stride = self.forecast(usual), clock.last + 2 * len(layout.run)
        dtype = self.usual.length.dtype
        self._infinity = np.inf if dtype.kind == "f" else _MOST_GRAINS
        self._value = aligned_zeros(nodes * stride * WIDTH, dtype).reshape(nodes, stride, WIDTH)
        self._surcharge, self._arrival, self._limit, delays = (
            aligned_zeros(size * WIDTH, dtype).reshape(size, WIDTH) for size in (links, nodes, nodes, links)
        )
        self._limit[:] = self._infinity
        self._plan = BlockPlan(
            self._value.ravel(),
            stride,
            layout.arcs.head * stride,
            self._surcharge.ravel(),
            self._arrival.ravel(),
            self._limit.ravel(),
            np.arange(nodes),
            np.repeat([self._infinity, NO_ARC], WIDTH).astype(dtype),
            np.empty(WIDTH, dtype),
            np.empty(links, np.int64),
            np.empty(links, np.int64),
            delays.ravel(),
        )
        self.policy_size, self._steps = self._value.size, np.arange(clock.last + 1)
        self._times_from = np.minimum(self._steps // clock.steps_per_period, clock.periods - 1) * links
        self._scratch, self._lanes = np.empty((4, nodes), np.int64), 0

    def forecast(self, times: Array) -> ArcTimes:
        """Of times (period, link)."""
        length = np.ascontiguousarray(times.take(self.layout.arcs.link, axis=1))
        jump = np.minimum(length, self.clock.last + LONGEST_RUN) + np.float64(0.5)
        return ArcTimes(length, jump.astype(np.int32))

    def aim(self, block: Sequence[int]) -> bool:
        """Start on these destinations. False if this planner cannot serve them."""
        self._open(block)
        self._plan.nearest_first[:] = np.argsort(self.distances(self.usual).min(axis=1), kind="stable")
        return True

    def _open(self, block: Sequence[int]) -> None:
        """A trip may end at a centroid, but not pass through. Lanes to spare have no destination."""
        arcs, ends, lanes = self.layout.arcs, self.layout.number[list(block)], np.arange(len(block))
        self._arrival[:], self._lanes = self._infinity, len(block)
        self._arrival[ends, lanes] = self._value[ends, :, lanes] = 0
        self._surcharge[:] = np.where(arcs.head[:, None] < arcs.through, 0, self._arrival[arcs.head])

    def distances(self, forecast: ArcTimes) -> Array:
        """(node, lane): the times to go, where those of the forecast's last period hold for ever."""
        self.plan(ArcTimes(forecast.length[-1:], forecast.jump[-1:]), first=self.clock.last)
        return self._value[:, self.clock.last].copy()

    def plan(
        self, forecast: ArcTimes, policy: Array = _NO_POLICY, first: int = 0, kept: int = 0, ends: Array | None = None
    ) -> bool:
        """As `plan_block`. By default, the values of all steps and no policy."""
        layout, ends = self.layout, np.full(WIDTH, self.clock.last) if ends is None else ends
        return plan_block(layout.arcs, self.clock, forecast, first, kept, ends, self._plan, layout.run, policy)

    def lookaheads(self) -> list[int]:
        """For each destination, the periods that the longest usual trip takes."""
        self.plan(self.usual)
        longest = np.nan_to_num(self._value.reshape(self.layout.nodes, -1), posinf=0).max(axis=0).reshape(-1, WIDTH)
        return [math.ceil(steps / self.clock.steps_per_period) for steps in longest.max(axis=0)[: self._lanes]]

    def trips(self, today: Array, policies: Array, used: Array | int, departures: Array, origins: Array) -> Array:
        """The steps (destination, departure, origin) on one day, under `policies[used[t]]` at each step t."""
        layout, taken = self.layout, np.empty((self._lanes, len(departures), len(origins)), np.int64)
        nodes = layout.arcs, self._plan.nearest_first, self._plan.stride
        by_step = self._times_from, self._steps + used * self.policy_size
        trips = departures * self.clock.steps_per_period, layout.number[origins]
        follow_block(*nodes, today, policies.ravel(), by_step, trips, self._scratch, taken)
        return taken


class NarrowPlanner(Planner):
    """Twice as quick, for forecasts that are multiples of `GRAIN` and never below `floor` (link,).

    A value is the time to go less the least possible one, in grains, which as a rule fits in 16 bits. That
    difference is the same for all of a node's arcs, so the choices are those of the `wide` planner.
    """

    def __init__(self, wide: Planner, usual: Array, floor: Array) -> None:
        self._wide, self._floor = wide, wide.forecast(floor[None])
        super().__init__(wide.layout, wide.clock.last // wide.clock.steps_per_period, usual)

    def forecast(self, times: Array) -> ArcTimes:
        length, jump = super().forecast(times)
        return ArcTimes(_grains(length - self._floor.length), jump)

    def aim(self, block: Sequence[int]) -> bool:
        self._wide.aim(block)
        self._open(block)
        self._plan.nearest_first[:] = self._wide._plan.nearest_first
        least = self._wide.distances(self._floor)
        routed, (head, tail) = np.isfinite(least), (self.layout.arcs.head, self.layout.tail)
        least[~routed] = 0
        detour = np.where(
            routed[head] & (self._surcharge == 0), self._floor.length.T + least[head] - least[tail], np.inf
        )
        self._surcharge[:], self._limit[:] = _grains(detour), _MOST_GRAINS - routed
        return bool(least.max() / GRAIN + _MOST_GRAINS < 2**24)  # beyond that, the wide planner's sums are rounded


def _grains(steps: Array) -> Array:
    return np.asarray(np.minimum(steps / np.float32(GRAIN), _MOST_GRAINS).astype(np.uint16))
