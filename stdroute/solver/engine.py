"""Running DOT-PART for one network and destination: which passes a scheme needs, and what they share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.days import completed
from stdroute.model.network import Array, Network, longest_time, nodes_at
from stdroute.schemes.base import Scheme, readings_of, trigger_of
from stdroute.schemes.reported import require_in_sample
from stdroute.schemes.views import Views, views_of
from stdroute.solver.graph import graph_to
from stdroute.solver.leaving import (
    LEAVING_MEASURES,
    Decision,
    costs_of,
    decide_backwards,
    journeys_of,
    mean_outcomes,
    news_at_origins,
    no_dearer,
)
from stdroute.solver.measures import MEASURES, measure_trips
from stdroute.solver.objectives import NO_GOAL, Objective, goal_of, leaves_freely
from stdroute.solver.partition import Partitioner, Timeline
from stdroute.solver.passes import NO_POLICY, Pass, Pinned, Plan
from stdroute.solver.sizes import LEAVING_BYTES, SHARED_BYTES

if TYPE_CHECKING:
    from stdroute.solver.sights import Sights
    from stdroute.solver.viewing import ViewingPass

EXPECTED_TIME = Objective()


@dataclass
class Labels:
    """A solve's result, by position. A plan is the policy of one backward pass."""

    measures: dict[str, Array]  # each is (departure, node), for the nodes that have ids
    plan: Array  # (departure,): the plan that a trip starts on
    #: By departure: the trigger node, and for each period the plan that takes over there.
    switches: dict[int, tuple[int, Array]] = field(default_factory=dict)
    per_day: Array | None = None  # (departure, node, day)
    shift: Array | None = None  # like `per_day`: the steps waited at the origin, where leaving is free
    policy: Array | None = None  # (plan, step, node, day); the last step holds for ever

    @property
    def expected(self) -> Array:
        return self.measures["expected_time"]


@dataclass(frozen=True)
class _Trips:
    """What the trips of some departures have in common."""

    plan: Plan
    trigger: int | None = None
    later: tuple[Plan, ...] = ()  # by the period of reaching the trigger
    views: Views | None = field(default=None, compare=False)
    shown: bytes = b""  # the views, in a form that compares


class Solver:
    """DOT-PART towards one node, given by position.

    With `share`, labels are kept from the step on which every day stands alone. They are the same
    under any scheme, so later solves start there.
    """

    def __init__(self, network: Network, destination: int, share: bool = False) -> None:
        network = completed(network)
        if network.nodes * network.days * longest_time(network) >= 2**61:
            raise InputError("Nodes x days x longest travel time exceeds 2^61. Use a longer clock step.")
        self.network = network
        self.graph = graph_to(network, destination)
        self._partitioner = Partitioner(network.travel_time)
        self._last = (network.periods - 1) * network.steps_per_period
        history = self._last * network.nodes * network.days
        self._share = share and history * 2 * network.travel_time.itemsize <= SHARED_BYTES
        self._clairvoyant: Pass | None = None

    def solve(
        self, scheme: Scheme, full: bool = False, reliability: bool = False, objective: Objective = EXPECTED_TIME
    ) -> Labels:
        network, groups = self.network, self._group_departures(scheme, objective)
        count = 4 if objective != EXPECTED_TIME else 3 if reliability else 1
        measures = np.empty((count, network.periods, len(network.node_ids)))
        result = Labels(dict(zip(MEASURES, measures, strict=False)), np.empty(network.periods, np.int32))
        if full:
            self._make_room(result, [plan for trips in groups for plan in (trips.plan, *set(trips.later))])
        elif leaves_freely(objective):
            self._make_room(result, [plan for trips in groups for plan in (trips.plan, *trips.later)], policy=False)
        numbers = iter(range(2**31))

        def next_policy() -> tuple[int, Array]:
            number = next(numbers)
            return number, NO_POLICY if result.policy is None else result.policy[number]

        for trips, departures in groups.items():
            result.plan[departures], policy = next_policy()
            pinned = None
            if trips.trigger is not None:
                pinned, taking_over = self._after_trigger(trips, departures[0], next_policy, policy)
                result.switches |= dict.fromkeys(departures, (trips.trigger, taking_over))
            at_trigger = policy[:, pinned.nodes] if pinned and full else None
            keep = result.per_day is not None
            if trips.views:
                done = self._run_viewing(scheme, trips, departures[0], count, policy, keep).afresh
            else:
                done = self._run(trips.plan, departures[0], count, policy, keep, pinned)
            if pinned and at_trigger is not None:
                policy[:, pinned.nodes] = at_trigger
            rows = departures if len(groups) > 1 else slice(None)  # which spares a copy
            measures[:, rows] = done.measures[:, rows, : measures.shape[2]]
            if result.per_day is not None:
                for departure in departures:
                    layer = done.layer(departure * network.steps_per_period)
                    result.per_day[departure, self.graph.order] = layer[self.graph.order]
        if leaves_freely(objective):
            self._choose_departures(result, scheme, groups, objective, full)
        if count == 4:
            measures[3] = objective.value(measures[3])
        return result

    def _choose_departures(
        self, result: Labels, scheme: Scheme, groups: dict[_Trips, list[int]], objective: Objective, full: bool
    ) -> None:
        """Turn the trips that leave in each period into those of a traveller who could leave from then on."""
        network, steps, per_day = self.network, self.network.steps_per_period, result.per_day
        assert per_day is not None
        origins = self.graph.order[self.graph.order < len(network.node_ids)]
        taken = per_day[:, origins].transpose(2, 0, 1).astype(np.int64)
        decide = self._by_collections(scheme, groups, origins)
        journeys = journeys_of(taken, decide_backwards(costs_of(objective, taken, steps), decide), steps)
        starts, graph = np.arange(network.periods) * steps, self.graph._replace(order=origins)
        spread = measure_trips(graph, journeys.taken, network.probability, starts, [NO_GOAL] * len(starts))
        found = *spread[:3, :, origins], *mean_outcomes(objective, journeys, network)
        for name, values in zip((*MEASURES, *LEAVING_MEASURES), found, strict=True):
            result.measures.setdefault(name, np.full_like(result.expected, np.nan))[:, origins] = values
        result.per_day = None
        if full:
            result.per_day, result.shift = per_day, np.full_like(per_day, np.nan)
            per_day[:, origins], result.shift[:, origins] = np.transpose(np.array(journeys), (0, 2, 3, 1))

    def _by_collections(self, scheme: Scheme, groups: dict[_Trips, list[int]], origins: Array) -> Decision:
        """The days of an event collection leave together, if that costs no more over all of them."""
        network, partitioner = self.network, self._partitioner_for(scheme)
        trips_of = {departure: trips for trips, departures in groups.items() for departure in departures}
        sights_of = lru_cache(1)(partial(self._sights, scheme))

        def decide(period: int, now: Array, later: Array) -> Array:
            weighted = [costs * network.probability[:, None] for costs in (now, later)]
            leaves = no_dearer(*weighted)  # on the days that stand alone

            def together(days: Array, places: Array, starts: Array) -> None:
                sums = (np.add.reduceat(costs[days, places], starts[:-1]) for costs in weighted)
                leaves[days, places] = no_dearer(*sums).repeat(np.diff(starts), axis=0)

            views = trips_of[period].views
            blind = np.flatnonzero(~views.shows[origins]) if views else np.arange(len(origins))
            for places, known, since in news_at_origins(scheme, network, period, origins[blind]):
                days, starts = partitioner.partition(known, since).collections
                together(days[:, None], blind[places], starts)
            if views:
                together(*sights_of(trips_of[period]).collections(origins, period))
            return leaves

        return decide

    def viewing(self, scheme: Scheme, departure: int, objective: Objective = EXPECTED_TIME) -> ViewingPass | None:
        """The pass that can follow a trip beyond its views, if it has any."""
        groups = self._group_departures(scheme, objective)
        trips = next(trips for trips, departures in groups.items() if departure in departures)
        if not trips.views:
            return None
        shape = trips.plan.last_step(self.network) + 1, self.network.nodes, self.network.days
        require_memory(8 * np.prod(shape, dtype=float), "Following a trip", "Use a smaller network.")
        return self._run_viewing(scheme, trips, departure, 1, np.full(shape, -1, np.int32), True)

    def _run_viewing(
        self, scheme: Scheme, trips: _Trips, departure: int, measures: int, policy: Array, keep_layers: bool
    ) -> ViewingPass:
        from stdroute.solver.viewing import ViewingPass

        sights = self._sights(scheme, trips)
        return ViewingPass(self.network, self.graph, trips.plan, sights, measures, policy, keep_layers).run(departure)

    def _sights(self, scheme: Scheme, trips: _Trips) -> Sights:
        from stdroute.solver.sights import Sights  # most solves need not load these kernels

        assert trips.views
        return Sights(trips.views, readings_of(scheme, self.network, self.network), trips.plan.timeline)

    def timeline(self, scheme: Scheme) -> Timeline:
        return self._partitioner_for(scheme).timeline(scheme, self.network)

    def every_step(self, timeline: Timeline) -> tuple[Array, Array]:
        """Labels and policy (step, node, day) of one pass."""
        plan = Plan(timeline)
        policy = np.full((plan.last_step(self.network) + 1, self.network.nodes, self.network.days), -1, np.int32)
        return self._run(plan, 0, 1, policy, keep_layers=True).layers, policy

    def _partitioner_for(self, scheme: Scheme) -> Partitioner:
        require_in_sample(scheme)
        readings = readings_of(scheme, self.network, self.network)
        return self._partitioner if readings is self.network.travel_time else Partitioner(readings)

    def _group_departures(self, scheme: Scheme, objective: Objective) -> dict[_Trips, list[int]]:
        """Departures share their passes where their partitions and goals agree."""
        network, partitioner = self.network, self._partitioner_for(scheme)
        groups: dict[_Trips, list[int]] = {}
        previous = goal = None
        aimless = objective == EXPECTED_TIME
        for departure in range(network.periods):
            heard = scheme.for_departure(departure)
            its_goal = NO_GOAL if aimless else goal_of(objective, departure * network.steps_per_period)
            if heard is not previous:
                timeline, trigger = partitioner.timeline(heard, network, departure), trigger_of(heard, network)
                if trigger not in self.graph.order[1:]:  # a trip that gets there has ended, or never will
                    trigger = None
                views = views_of(heard, network)
                if views and not partitioner.tells_apart(views.roads):  # then it is exactly the scheme without them
                    views = None
                if views:  # late views still change after the last period
                    timeline += ((max(timeline[-1][0], network.periods - 1 + int(views.lags.max())), timeline[-1][1]),)
                shown = b"".join(part.tobytes() for part in views or ())
                periods = range(network.periods if trigger is not None else 0)
                later = [partitioner.timeline(heard.after_trigger(period), network, period) for period in periods]
            if heard is not previous or its_goal != goal:
                plans = tuple(Plan(line, its_goal) for line in later)
                trips = _Trips(Plan(timeline, its_goal), trigger, plans, views, shown)
                sharing = groups.setdefault(trips, [])
            sharing.append(departure)
            previous, goal = heard, its_goal
        return groups

    def _make_room(self, result: Labels, plans: list[Plan], policy: bool = True) -> None:
        network = self.network
        steps = max(plan.last_step(network) for plan in plans) + 1
        per_period = 8 if policy else LEAVING_BYTES
        require_memory(
            network.nodes * network.days * (4 * len(plans) * steps * policy + per_period * network.periods + 4 * steps),
            "Keeping per-day labels and the policy" if policy else "Choosing when to leave",
            "Ask for expected times only, or use a smaller network." if policy else "Use a smaller network.",
        )
        result.per_day = np.full((network.periods, network.nodes, network.days), np.inf)
        if policy:
            result.policy = np.full((len(plans), steps, network.nodes, network.days), -1, np.int32)

    def _after_trigger(
        self, trips: _Trips, departure: int, next_policy: Callable[[], tuple[int, Array]], before: Array
    ) -> tuple[Pinned, Array]:
        """The trigger's labels, and the plan that takes over there in each period. Sets its choices in `before`."""
        network = self.network
        nodes = np.intersect1d(nodes_at(network, trips.trigger or 0), self.graph.order)
        last = max(plan.last_step(network) for plan in (trips.plan, *trips.later))
        labels = np.zeros((last + 1, len(nodes), network.days), np.int64)
        taking_over = np.full(network.periods, -1, np.int32)
        period_of = np.minimum(np.arange(max(last + 1, len(before))) // network.steps_per_period, network.periods - 1)
        for plan in dict.fromkeys(trips.later[departure:]):
            periods = [period for period in range(departure, network.periods) if trips.later[period] == plan]
            taking_over[periods], policy = next_policy()
            done = self._run(plan, periods[0], 1, policy, keep_layers=True)
            steps = np.flatnonzero(np.isin(period_of, periods))
            labels[steps[steps <= last]] = done.layers[np.minimum(steps[steps <= last], done.last)[:, None], nodes]
            if len(before):
                before[steps[:, None], nodes] = policy[steps[:, None], nodes]
        return Pinned(nodes, labels), taking_over

    def _run(
        self, plan: Plan, departure: int, measures: int, policy: Array, keep_layers: bool, pinned: Pinned | None = None
    ) -> Pass:
        settled, final = plan.timeline[-1]
        ordinary = plan.goal == NO_GOAL and measures < 4 and not pinned and plan.last_step(self.network) == self._last
        if not (self._share and ordinary and final.all_alone and not keep_layers):
            start = Pass.begin(self.network, self.graph, plan, measures, policy, keep_layers, pinned)
            return start.run(plan, departure, policy, pinned)
        if self._clairvoyant is None or len(self._clairvoyant.measures) != measures:
            self._clairvoyant = self._run(Plan(((0, final),)), 0, measures, NO_POLICY, keep_layers=True)
        if len(plan.timeline) == 1:
            return self._clairvoyant
        return self._clairvoyant.branch(settled * self.network.steps_per_period).run(plan, departure, policy)
