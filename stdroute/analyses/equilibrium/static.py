"""Static loading: one period, and link times that rise with the flow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdroute.analyses.equilibrium import paths as kernels
from stdroute.analyses.equilibrium.convergence import History, Loaded, relative_gaps
from stdroute.analyses.equilibrium.paths import Groups, Paths
from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.network import Array
from stdroute.model.supply import Demand, Supply
from stdroute.solver.dijkstra import empty_tree, star_of
from stdroute.solver.partition import Partition

MOST_ITERATIONS, _PATIENCE = 1000, 50
# Between two searches, flow is moved until the known paths leave this share of the gap, or for so many rounds.
_LEFT, _ROUNDS, _SWEEPS = 0.03, 25, 8
_DRIFT_ROUNDS, _FURTHEST = 4, 1e4
_LONE = 1e-12  # the share of a class that must have routes, but no effect on the traffic


class ByDay(NamedTuple):
    loaded: Loaded
    minutes: Array  # (class, day): of the uninformed and the informed
    habits: Paths  # those of the uninformed


def static_memory(nodes: int, pairs: int, groups: int) -> float:
    """A path has about as many links as the root of the number of nodes, and three copies are held."""
    return float(groups * pairs * (100 + 15 * np.sqrt(nodes)))


def load_static(
    supply: Supply, demand: Demand, partitions: Sequence[Partition], shares: Array, gap: float, iterations: int | None
) -> Loaded:
    groups, membership = _groups(partitions, shares, supply.probability)
    return _on_roads(_settle(_Assignment(supply, demand, groups), membership, gap, iterations)[0], supply)


def load_by_day(
    supply: Supply, demand: Demand, share: float, gap: float, iterations: int | None, habits: Paths | None = None
) -> ByDay:
    """`share` of the travellers know the day. The others do not, and keep to their `habits` if those are given."""
    chance, trips = supply.probability, demand.volumes.sum()
    days, shares = np.arange(len(chance)), np.r_[max(1 - share, _LONE), np.full(len(chance), float(share))]
    first, weights = np.r_[0, len(days) + np.arange(len(days) + 1)], np.r_[chance, np.ones(len(days))]
    groups = Groups(first, np.r_[days, days].astype(np.uint32), weights, shares, np.r_[1, chance])
    assignment = _Assignment(supply, demand, groups, habits)
    membership = np.array([np.r_[habits is None, 0 * chance], np.r_[0, chance]])
    loaded, totals = _settle(assignment, membership, gap, iterations)
    habits = assignment.first_paths()
    flow = np.bincount(habits.links, np.repeat(habits.flow, np.diff(habits.first_link)), len(loaded.time))
    return ByDay(_on_roads(loaded, supply), np.array([flow @ loaded.time / shares[0], totals[1:, 0]]) / trips, habits)


def _on_roads(loaded: Loaded, supply: Supply) -> Loaded:
    """Without the links of the turns."""
    return loaded._replace(flow=loaded.flow[: len(supply.tails)], time=loaded.time[: len(supply.tails)])


def _settle(assignment: "_Assignment", membership: Array, gap: float, iterations: int | None) -> tuple[Loaded, Array]:
    """The equilibrium, and what `renew` last gave."""
    history, demand = History(), assignment.demand
    assignment.renew()
    while True:
        kernels.load(assignment.paths, assignment.groups, assignment.state)
        totals = assignment.renew()
        spent, best = (membership @ totals).T
        gaps = relative_gaps(spent, best)
        history.add(spent / demand.volumes.sum(), gaps)
        done = len(history.gaps)
        if gaps.max() <= gap or done >= (iterations or MOST_ITERATIONS) or history.stalled(iterations or _PATIENCE):
            break
        assignment.balance(_LEFT * (spent - best).max())
    flow, time = (assignment.state[:, :, field].copy() for field in (kernels.FLOW, kernels.TIME))
    return Loaded(history.times[-1], gaps, history.error(), done, flow, time), totals


def _require_room(size: float) -> None:
    require_memory(size, "Keeping the paths of every trip", "Use fewer days, schemes or zones.")


def _groups(partitions: Sequence[Partition], shares: Array, probability: Array) -> tuple[Groups, Array]:
    """One group for each set of days that is some class's collection, and (class, group) the chance of being in it."""
    owned = [
        [tuple(alike.tolist()) for alike in np.split(days, starts[1:-1])]
        for days, starts in (partition.collections for partition in partitions)
    ]
    sets = sorted({alike for collections in owned for alike in collections})
    member = np.array([[alike in collections for alike in sets] for collections in owned])
    sizes, days = [len(alike) for alike in sets], np.concatenate(sets)
    chance = np.array([probability[list(alike)].sum() for alike in sets])
    first, weights = np.cumsum([0, *sizes]), probability[days] / np.repeat(chance, sizes)
    return Groups(first, days.astype(np.uint32), weights, shares @ member, chance), member * chance


class _Assignment:
    """With `habits`, the first group has those paths, and keeps to them."""

    def __init__(self, supply: Supply, demand: Demand, groups: Groups, habits: Paths | None = None) -> None:
        supply = supply.with_turn_links()
        _require_room(static_memory(len(supply.node_ids), len(demand.volumes), len(groups.share)))
        self._supply, self.demand, self.groups = supply, demand, groups
        self._star = star_of(supply.tails, supply.heads, supply.centroids)
        self._tree, self._tails = empty_tree(self._star), supply.tails.astype(np.int64)
        self.state = state = np.zeros((*supply.free_flow.shape[1:], kernels.FIELDS))
        state[:, :, kernels.BASE] = supply.free_flow[0] + supply.charge[:, None]
        state[:, :, kernels.RISE] = supply.free_flow[0] * supply.b[0]
        state[:, :, kernels.PER_CAPACITY] = 1 / supply.capacity[0]
        state[:, :, kernels.POWER] = supply.power[0]
        trips = len(groups.share) * len(demand.volumes)
        self.paths = Paths(np.zeros(trips + 1, np.int64), np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0))
        self._fixed_trips = 0 if habits is None else len(demand.volumes)
        if habits is not None:
            self.paths = habits._replace(first_path=np.pad(habits.first_path, (0, trips - self._fixed_trips), "edge"))
        self._room = int(trips * np.sqrt(len(supply.node_ids))) + len(supply.node_ids)
        kernels.load(self.paths, groups, state)

    def first_paths(self) -> Paths:
        """A copy of the first group's."""
        first_path = self.paths.first_path[: len(self.demand.volumes) + 1]
        first_link = self.paths.first_link[: first_path[-1] + 1]
        parts = first_path, first_link, self.paths.links[: first_link[-1]], self.paths.flow[: first_path[-1]]
        return Paths(*(part.copy() for part in parts))

    def renew(self) -> Array:
        """Search for better paths. Returns (group, 2): the minutes spent, and those of the best response."""
        groups, old, times = self.groups, self.paths, self.state[:, :, kernels.TIME]
        if not times.max() < 1e200:
            link = self._supply.link_ids[np.argmin((times < 1e200).all(axis=1))]
            raise InputError(f"The time of link {link} is too large to compute. Check its capacity and power.")
        costs = np.ascontiguousarray(np.add.reduceat(times[:, groups.days] * groups.weights, groups.first[:-1], 1).T)
        most, totals = old.first_path[-1] + len(old.first_path), np.zeros((len(costs), 2))
        while True:
            links = np.empty(self._room, np.uint32)
            new = Paths(np.zeros_like(old.first_path), np.zeros(most + 1, np.int64), links, np.empty(most))
            trips = self.demand[:3]
            if kernels.renew(self._star, self._tails, self._tree, costs, groups.share, *trips, old, new, totals):
                self.paths = new
                return totals
            self._room *= 2
            _require_room(12 * self._room)

    def balance(self, enough: float) -> None:
        """Move flow among the known paths, mostly those of the trips that lose most."""
        links = len(self._tails)
        trips, spans, kept = kernels.contested(self.paths, links)
        trips = trips[trips >= self._fixed_trips]
        scratch = np.zeros(links, bool), np.zeros(links, np.uint32), np.zeros(links)
        excess = np.zeros(len(trips))
        flow = self.paths.flow[: self.paths.first_path[-1]]
        before = flow.copy()
        for done in range(1, _ROUNDS + 1):
            kernels.balance(self.paths, self.groups, self.state, trips, spans, kept, excess, *scratch)
            if excess.sum() <= enough:
                break
            worst = trips[excess > 0.3 * excess.mean()]
            for _ in range(_SWEEPS):
                kernels.balance(self.paths, self.groups, self.state, worst, spans, kept, excess, *scratch)
            if done % _DRIFT_ROUNDS == 0:
                if done % (2 * _DRIFT_ROUNDS) == 0:
                    self._follow_drift(flow - before)
                before = flow.copy()

    def _follow_drift(self, change: Array) -> None:
        """Go on in the direction of the latest rounds, for as long as that lowers the objective.

        Trips that share a steep link undo each other's moves, so on their own they creep.
        """
        paths, state = self.paths, self.state
        flow = paths.flow[: len(change)]
        trip = np.repeat(np.arange(len(paths.first_path) - 1), np.diff(paths.first_path))
        change[np.isin(trip, trip[flow < -2 * change])] = 0  # these are about to empty a path anyway
        if not (falling := change < 0).any():
            return
        loaded = state.copy()
        kernels.load(paths._replace(flow=change), self.groups, loaded)
        step = loaded[:, :, kernels.FLOW]
        moving = step != 0
        weight, step, fields = (step * self._supply.probability)[moving], step[moving], state[moving].T
        low, high = 0.0, min(float((flow[falling] / -change[falling]).min()), _FURTHEST)
        for _ in range(20):
            middle = (low + high) / 2
            load = np.maximum(fields[kernels.FLOW] + middle * step, 0) * fields[kernels.PER_CAPACITY]
            slope = weight @ (fields[kernels.BASE] + fields[kernels.RISE] * load ** fields[kernels.POWER])
            low, high = (middle, high) if slope < 0 else (low, middle)
        totals = np.bincount(trip, flow)
        flow[:] = np.maximum(flow + low * change, 0)
        flow *= totals[trip] / np.bincount(trip, flow)[trip]  # or the rounding in `change` would add vehicles
        kernels.load(paths, self.groups, state)
