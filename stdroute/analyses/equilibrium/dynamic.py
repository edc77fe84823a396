"""Queue loading: splits move towards a best response until no class could gain."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stdroute.analyses.equilibrium.convergence import History, Loaded, relative_gaps
from stdroute.analyses.equilibrium.splits import AT_ONCE
from stdroute.analyses.equilibrium.traffic import Cohort, QueueClock, Traffic
from stdroute.machine import granted_memory
from stdroute.model.network import Array
from stdroute.model.supply import Demand, Supply
from stdroute.solver.partition import Timeline

MOST_ITERATIONS = 2000
_MEASURE_EVERY = 10
_PLAN_PATIENCE, _PATIENCE = 4, 50  # measurements without gain, before a further plan is tried and before giving up
_MOST_PLANS = 8  # beyond each group's first
_RATE = 0.6  # of a node's flow, moved from a link that loses as much as a whole trip takes
_EMPTY = 1e-10  # of the demand: a network with less on its way is empty
RESPONSES = 4  # rounds of a best response, each weighted by the flows of the one before


def load_queues(
    supply: Supply,
    demand: Demand,
    classes: Sequence[tuple[Timeline, ...]],
    shares: Array,
    clock: QueueClock,
    gap: float,
    iterations: int | None,
) -> Loaded:
    """A class is given as the timeline of each departure period."""
    groups, membership = groups_of(classes, shares)
    return settle(Traffic(supply, demand, groups, clock), membership, gap, iterations)


def settle(traffic: Traffic, membership: Array, gap: float, iterations: int | None) -> Loaded:
    history, groups, clock, trips = History(), traffic.groups, traffic.clock, traffic.trips
    pacing, most, planned = _Pacing(), iterations or MOST_ITERATIONS, 0
    for done in range(1, most + 1):
        spent = traffic.load()
        rate = pacing.rate / max(traffic.shares @ spent / trips / clock.step, 1)
        if done % _MEASURE_EVERY == 1 or done == most:
            last = done == most or history.stalled(iterations or _PATIENCE, since=planned)
            fit_horizon(traffic, whole=False)
            spent, best = traffic.spent, np.array([traffic.response(group) for group in range(len(groups))])
            gaps = relative_gaps(membership @ spent, membership @ best)
            pacing.review(gaps.max(), traffic)
            if gaps.max() <= gap or last:  # only then is the costlier measure needed
                fit_horizon(traffic, whole=True)
                best = traffic.better_responses(RESPONSES)
                spent = np.where(traffic.shares > 0, traffic.spent, np.minimum(traffic.spent, best))
                gaps = relative_gaps(membership @ spent, membership @ best)
            history.add(membership @ spent / trips, gaps)
            if gaps.max() <= gap or last:
                break
            lost = (spent - best) * membership[gaps.argmax()] * (traffic.shares > 0)
            slow = history.stalled(_PLAN_PATIENCE, since=planned, gain=0.25)
            if slow and _needs_plan(traffic, int(lost.argmax()), lost.max(), 20 * rate / pacing.rate):
                traffic.add_plan(int(lost.argmax()))
                planned = len(history.gaps) + 1
                pacing.forget()
        for group, share in enumerate(traffic.shares):
            traffic.shift(group, rate if share else AT_ONCE)
    flow, time = _by_period(traffic, clock)
    exact = all(group.timeline[0][1].all_alone for group in groups)
    return Loaded(history.times[-1], gaps, history.error(), done, flow, time, exact)


def _needs_plan(traffic: Traffic, group: int, lost: float, rate: float) -> bool:
    """Whether most of what the group loses is out of reach of gradual changes to its splits.

    The time at which a traveller reaches a node hints at the day. A best response can use a node and step for other
    days than the rest of the group does, and one set of splits cannot serve both.
    """
    if lost <= 0 or len(traffic.owners) >= len(traffic.shares) + _MOST_PLANS:
        return False
    gradual = traffic.spent[group] - traffic.response(group, rate)
    return bool(gradual < 0.4 * lost and traffic.memory(2 * traffic.steps, more_plans=1) < granted_memory())


def groups_of(classes: Sequence[tuple[Timeline, ...]], shares: Array) -> tuple[list[Cohort], Array]:
    """The groups, and (class, group) whether it is part of it. Classes that know the same are one."""
    groups, owners = [], []
    for timelines in dict.fromkeys(classes):
        alike, periods = np.array([other == timelines for other in classes]), defaultdict(list)
        for period, timeline in enumerate(timelines):
            periods[timeline].append(period)
        groups += [Cohort(timeline, tuple(some), shares[alike].sum()) for timeline, some in periods.items()]
        owners += [alike] * len(periods)
    return groups, np.array(owners, float).T


class _Pacing:
    """Too high a rate sets the flows swinging, so it falls whenever the gap stops falling."""

    def __init__(self) -> None:
        self.rate = _RATE
        self._gaps: list[float] = []

    def forget(self) -> None:
        self._gaps = []

    def review(self, gap: float, traffic: Traffic) -> None:
        gaps = self._gaps = [*self._gaps, gap]
        jumped = len(gaps) > 1 and gaps[-1] > 5 * min(gaps)
        stuck = len(gaps) > 5 and min(gaps[-4:]) > 0.95 * min(gaps[:-4])
        if jumped or stuck:
            self.rate, self._gaps = max(0.6 * self.rate, _RATE / 100), []
        if jumped:
            np.minimum(traffic.policy.pace, 1, out=traffic.policy.pace)


def fit_horizon(traffic: Traffic, whole: bool) -> None:
    """Follow the traffic for longer, until the network is empty if `whole`; or for less, if it empties early."""
    while True:
        busy = traffic.last_busy_step(_EMPTY * traffic.trips)
        wanted = max(traffic.settled, int(1.1 * busy) + 2)
        if busy < traffic.steps and (whole or wanted > 0.85 * traffic.steps):
            return
        traffic.resize(int(1.3 * traffic.steps) + 2 if busy >= traffic.steps else wanted)
        traffic.load()
        if not whole:
            return


def _by_period(traffic: Traffic, clock: QueueClock) -> tuple[Array, Array]:
    """(period, link, day): the vehicles an hour that enter, and the mean of the steps' minutes."""
    links, restore = traffic.links, traffic.roads
    starts = np.arange(0, traffic.steps, clock.steps_per_period)
    inflow, time = (np.add.reduceat(values, starts)[:, restore] for values in (links.inflow, links.time))
    lengths = np.diff(starts, append=traffic.steps)[:, None, None]
    return inflow * 60 / (clock.step * clock.steps_per_period), time * clock.step / lengths
