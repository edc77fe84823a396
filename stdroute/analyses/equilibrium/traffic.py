"""The state of queue loading: every group's splits, and the flows and link times that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from stdroute.analyses.equilibrium import queues, splits
from stdroute.analyses.equilibrium.queues import Columns, LinkLoads, QueueGraph
from stdroute.analyses.equilibrium.splits import AT_ONCE, Policy
from stdroute.machine import require_memory
from stdroute.model.network import Array
from stdroute.model.supply import Demand, Supply
from stdroute.solver.dijkstra import empty_tree, search, star_of
from stdroute.solver.partition import Timeline

_NEVER = 1e100
_NEW_PLAN = 0.1  # the share of a group that a new plan starts with
_PLAN_RATE = 3  # times that of the splits, since plans differ less than links do
_INSTANT = 1e-7  # steps: the least time of a link, so that going round a circle is never free


class QueueClock(NamedTuple):
    step: float  # minutes
    steps_per_period: int
    minutes: float  # over which volumes without a period leave


class Cohort(NamedTuple):
    """The travellers of one class who leave in some periods, and so share a timeline."""

    timeline: Timeline
    periods: tuple[int, ...]
    share: float


class Lesson(NamedTuple):
    """What one group takes from the traffic of other days."""

    plan: int
    days: Array  # (period, day): the other day whose splits it takes, or -1; the last period holds for ever
    otherwise: int  # the plan to follow in place of day -1, which is the same on all days


def queue_memory(nodes: int, links: int, days: int, targets: int, groups: int, steps: float) -> float:
    """Flows and splits are held twice while a best response is worked out."""
    return 8.0 * days * (steps + 1) * (targets * (groups * (3 * nodes + 2 * links) + nodes) + 8 * links)


class Traffic:
    """Flows are those of the whole demand, so that a group of share 0 has them too.

    A group starts with one plan, a set of splits, and `add_plan` gives it more. Its departures are then divided among
    them. To the kernels, each plan is a group.
    """

    def __init__(self, supply: Supply, demand: Demand, groups: Sequence[Cohort], clock: QueueClock) -> None:
        roads, supply = len(supply.tails), supply.with_turn_links()
        self.groups, self.clock, self._supply = groups, clock, supply
        self.trips = demand.volumes.sum()
        self.shares = np.array([group.share for group in groups])
        self.owners = np.arange(len(groups))  # the group of each plan
        by_tail = np.argsort(supply.tails, kind="stable")
        self.roads = np.argsort(by_tail)[:roads]  # where the user's links stand among `links`
        self._tails, self._heads = supply.tails[by_tail], supply.heads[by_tail]
        self._free_flow = np.ascontiguousarray(np.maximum(supply.free_flow[:, by_tail] / clock.step, _INSTANT))
        self._capacity = np.ascontiguousarray(np.minimum(supply.capacity[:, by_tail], _NEVER) * (clock.step / 60))
        self._targets, target = np.unique(demand.destinations, return_inverse=True)
        self._star = star_of(self._heads, self._tails, supply.centroids)
        leaving = clock.minutes / clock.step
        if demand.periods is not None:
            leaving = (int(demand.periods.max()) + 1) * clock.steps_per_period
        news = max(len(supply.free_flow) - 1, *(group.timeline[-1][0] for group in groups))
        #: From this step on nobody leaves, and neither supply nor knowledge changes.
        self.settled = max(int(np.ceil(leaving - 1e-9)), news * clock.steps_per_period) + 1
        self._require_room(self.settled)
        self.layout = self._layout()
        departures = _departures(demand, target, len(supply.node_ids), leaving, clock)
        periods = np.arange(len(departures)) // clock.steps_per_period
        self._leaving = [departures * np.isin(periods, group.periods)[:, None, None] for group in groups]
        endings = {last: self._ending(last.leader) for last in {group.timeline[-1][1] for group in groups}}
        self._endings = [endings[group.timeline[-1][1]] for group in groups]
        per_node = 0, len(supply.node_ids), len(self._targets)
        split = np.zeros((0, len(by_tail), len(self._targets)))
        self.policy = Policy(split, np.zeros(per_node, np.float32), np.zeros(per_node, np.float32))
        self.columns = Columns(*np.zeros((3, len(groups), 0, len(supply.day_ids)), np.uint32))
        self.resize(self.settled)

    def memory(self, steps: int, more_plans: int = 0) -> float:
        _, links, days = self._free_flow.shape
        plans = len(self.owners) + more_plans
        return queue_memory(len(self._supply.node_ids), links, days, len(self._targets), plans, steps)

    def _require_room(self, steps: int) -> None:
        require_memory(
            self.memory(steps),
            f"Following the queues for {steps * self.clock.step:,.0f} minutes",
            "Use a longer step, fewer days or zones, or less demand.",
        )

    def _layout(self) -> QueueGraph:
        tails, heads, closed, targets = self._tails, self._heads, self._supply.centroids, self._targets
        going, tree = np.zeros((len(closed), len(targets))), empty_tree(self._star)
        for at, target in enumerate(targets):
            going[tree.order[1 : search(self._star, np.ones(len(tails)), target, tree)], at] = 1
        onward = (going[heads] * ~closed[heads, None] > 0) | (heads[:, None] == targets)
        usable = onward & (going[tails] > 0) & (tails != heads)[:, None]
        short = (self._free_flow.min(axis=(0, 2)) < 1) & (tails != heads)
        first = np.searchsorted(tails, np.arange(len(closed) + 1)).astype(np.uint32)
        order, blocks = _blocks(tails[short], heads[short], len(closed))
        probability = self._supply.probability.copy()
        return QueueGraph(first, heads.astype(np.uint32), order, blocks, _NEVER * ~usable, going, probability)

    def _ending(self, leader: Array) -> tuple[Array, Array]:
        """Once the queues are gone: (node, day, target) the time to go, and (day, link, target) the way."""
        tree, probability, times = empty_tree(self._star), self._supply.probability, self._free_flow[-1]
        label = np.zeros((len(tree.order), len(leader), len(self._targets)))
        way = np.zeros((len(leader), len(self._tails), len(self._targets)), bool)
        for days in (np.flatnonzero(leader == lead) for lead in np.unique(leader)):
            means = times[:, days] @ probability[days]
            for at, target in enumerate(self._targets):
                nodes = tree.order[1 : search(self._star, means, target, tree)]
                way[days[:, None], tree.via[nodes], at] = True
                splits.follow(nodes, tree.via, self.layout.heads, times, days, label[:, :, at])
        return label, way

    def resize(self, steps: int) -> None:
        """Follow the traffic for so many steps. The splits of those that there were stay."""
        self._require_room(steps)
        days, count, before = len(self._supply.day_ids), len(self._tails), self.columns.of_day
        leaders = np.empty((steps, len(self.owners), days), np.int64)
        for at, group in enumerate(self.owners.tolist()):
            for period, partition in self.groups[group].timeline:
                leaders[period * self.clock.steps_per_period :, at] = partition.leader
        leads = leaders == np.arange(days)
        of_day = np.take_along_axis(np.cumsum(leads).reshape(leads.shape) - 1, leaders, 2)
        ranked = np.argsort(of_day, axis=2, kind="stable")
        ends = np.cumsum(np.bincount(of_day.ravel()))[np.take_along_axis(of_day, ranked, 2)]
        self.columns = Columns(
            *(
                np.ascontiguousarray(field.swapaxes(0, 1), np.uint32)
                for field in (of_day, ranked, (ends - 1) % days + 1)
            )
        )
        self.drop_flows()
        policy = Policy(*(np.ones((leads.sum(), *field.shape[1:]), field.dtype) for field in self.policy))
        for column, (step, plan, day) in enumerate(np.argwhere(leads)):
            if step < before.shape[1]:
                for new, old in zip(policy, self.policy, strict=True):
                    new[column] = old[before[plan, step, day]]
            else:
                policy.split[column] = self._endings[self.owners[plan]][1][day]
        self.policy, self.steps = policy, steps
        self.flow = np.empty((len(self.owners), steps + 1, *self._endings[0][0].shape))
        self._label = np.zeros(self.flow.shape[1:])
        inflow, time, least = (np.zeros((steps, count, days)) for _ in range(3))
        self.links = LinkLoads(self._free_flow, self._capacity, self.clock.steps_per_period, inflow, time, least)

    def load(self) -> Array:
        """Work out the flows and link times. Returns each group's minutes."""
        self.spent = self._advance(self.policy.split, self.flow, True)
        return self.spent

    def plans(self, group: int) -> list[int]:
        return list(np.flatnonzero(self.owners == group).tolist())

    def fullest_plan(self, group: int) -> int:
        return max(self.plans(group), key=lambda plan: self._leaving[plan].sum())

    def drop_flows(self) -> None:
        self.flow = self._label = np.zeros(0)

    def imitate(self, teacher: "Traffic", lessons: Sequence[Lesson]) -> None:
        """Give each group the departures and splits of one of the teacher's plans."""
        self.resize(max(self.steps, teacher.steps))
        steps, taught = np.arange(teacher.steps), teacher.columns.of_day
        for group, lesson in enumerate(lessons):
            leaves = self._leaving[group].any(axis=(1, 2), keepdims=True)
            self._leaving[group] = teacher._leaving[lesson.plan] * leaves
            days = lesson.days[np.minimum(steps // self.clock.steps_per_period, len(lesson.days) - 1)]
            columns = np.take_along_axis(np.c_[taught[lesson.plan], taught[lesson.otherwise, :, 0]], days, 1)
            self.policy.split[self.columns.of_day[group, : teacher.steps]] = teacher.policy.split[columns]

    def minutes_by_day(self) -> Array:
        """(plan, day), under the present splits."""
        minutes = []
        for plan, leaving in enumerate(self._leaving):
            self._respond(plan, self.policy.split, self.flow, 0.0, False)
            minutes.append(np.einsum("snt,sndt->d", leaving, self._label[: len(leaving)]))
        return np.array(minutes) * self.clock.step

    def add_plan(self, group: int) -> None:
        """Let some of a group follow its best response, apart from the others."""
        plans = self.plans(group)
        fullest = self.fullest_plan(group)
        self._leaving.append(_NEW_PLAN * np.sum([self._leaving[plan] for plan in plans], axis=0))
        for plan in plans:
            self._leaving[plan] *= 1 - _NEW_PLAN
        self.owners = np.append(self.owners, group)
        self.columns = Columns(*(np.concatenate([field, field[fullest, None]]) for field in self.columns))
        self.resize(self.steps)
        self.load()
        for _ in range(2):
            self._respond(len(self.owners) - 1, self.policy.split, self.flow, AT_ONCE, True)
            self._advance(self.policy.split, self.flow, False)
        self.load()

    def shift(self, group: int, rate: float) -> None:
        """Move the group's splits towards the best links, and its departures towards the best plan."""
        plans = self.plans(group)
        times = np.array([self._respond(plan, self.policy.split, self.flow, rate, True) for plan in plans])
        if len(plans) > 1:
            leaving = np.array([self._leaving[plan] for plan in plans])
            given = np.minimum(leaving, _PLAN_RATE * rate * (times - times.min(axis=0)) * leaving.sum(axis=0))
            for at, plan in enumerate(plans):
                self._leaving[plan] += (times.argmin(axis=0) == at) * given.sum(axis=0) - given[at]

    def response(self, group: int, rate: float = AT_ONCE) -> float:
        """The group's minutes if it moved its splits at this rate, and link times stayed."""
        return self._minutes(group, self.policy.split, self.flow, rate, False)

    def better_responses(self, rounds: int) -> Array:
        """The best `response` of every group, weighting again by the flows that each response would bring."""
        split, flow, best = self.policy.split.copy(), self.flow.copy(), np.full(len(self.groups), np.inf)
        for done in range(rounds):
            if done:
                self._advance(split, flow, False)
            for group in range(len(best)):
                best[group] = min(best[group], self._minutes(group, split, flow, AT_ONCE, True))
        return best

    def last_busy_step(self, empty: float) -> int:
        """The last at which some day has more than `empty` vehicles short of their destination, or in a queue."""
        present = np.einsum("gsndt,nt->sd", self.flow, self.layout.going).max(axis=1)
        last = self._free_flow[-1]
        queued = (self.links.time[self.settled - 1 :] > last).any(axis=(1, 2))
        return int(max([*np.flatnonzero(present > empty), *np.flatnonzero(queued) + self.settled], default=0))

    def _advance(self, split: Array, flow: Array, make_queues: bool) -> Array:
        flow.fill(0)
        for group_flow, leaving in zip(flow, self._leaving, strict=True):
            group_flow[: len(leaving)] = leaving[:, :, None]
        steps = queues.advance(
            self.layout, self.columns, self.links, split, self.shares[self.owners], flow, make_queues
        )
        for plan, group in enumerate(self.owners):
            steps[plan] += (flow[plan, -1] * self._endings[group][0]).sum(axis=(0, 2)) @ self.layout.probability
        return np.bincount(self.owners, steps) * self.clock.step

    def _respond(self, plan: int, split: Array, flow: Array, rate: float, write: bool) -> Array:
        """Returns the expected steps of each departure, (step, node, target)."""
        self._label[-1], policy = self._endings[self.owners[plan]][0], self.policy._replace(split=split)
        splits.respond(self.layout, self.columns, self.links, plan, flow[plan], policy, rate, write, self._label)
        return np.asarray(self.layout.probability @ self._label[: len(self._leaving[plan])])

    def _minutes(self, group: int, split: Array, flow: Array, rate: float, write: bool) -> float:
        """With each departure on the plan whose response is best for it."""
        plans = self.plans(group)
        least = np.min([self._respond(plan, split, flow, rate, write) for plan in plans], axis=0)
        return float(sum((self._leaving[plan] * least).sum() for plan in plans)) * self.clock.step


def _departures(demand: Demand, target: Array, nodes: int, leaving: float, clock: QueueClock) -> Array:
    """(step, node, target) in vehicles."""
    found = np.zeros((max(1, int(np.ceil(leaving - 1e-9))), nodes, target.max() + 1))
    if demand.periods is None:
        parts = np.minimum(leaving - np.arange(len(found)), 1)
        found[:, demand.origins, target] = np.outer(parts / parts.sum(), demand.volumes)
    else:
        steps = np.arange(clock.steps_per_period)[:, None] + demand.periods * clock.steps_per_period
        found[steps, demand.origins, target] = demand.volumes / clock.steps_per_period
    return found


def _blocks(tails: Array, heads: Array, nodes: int) -> tuple[Array, Array]:
    """The nodes in strongly connected blocks, each after those that its links lead to; and where the blocks start."""
    graph = coo_array((np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), (nodes, nodes))
    count, part = connected_components(graph, connection="strong")
    between = part[tails] != part[heads]
    above, below, level = part[tails[between]], part[heads[between]], np.zeros(count, np.int64)
    while (level[above] <= level[below]).any():
        np.maximum.at(level, above, level[below] + 1)
    order = np.lexsort((part, level[part]))
    return order.astype(np.uint32), np.flatnonzero(np.diff(part[order], prepend=-1, append=-1))
