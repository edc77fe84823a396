"""The trips of a schedule with views: the plans that guide them, and what each sign is worth a detour."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.costs import MOST_TRIAL_DAYS
from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.driving import UsualRoutes, last_step
from stdroute.analyses.held_out.goals import FASTER, aims_of, error_ratios
from stdroute.analyses.held_out.methods import Forecast, Persistence, Predictor, Regression
from stdroute.analyses.held_out.news import Cases, Samples, Schedule
from stdroute.analyses.held_out.replanning import replan
from stdroute.analyses.held_out.views.recall import Model, empty_memory, model_of
from stdroute.analyses.held_out.views.search import Detours, Guide, empty_scratch
from stdroute.analyses.held_out.views.trip import Bulletins, Trips, drive_trips
from stdroute.machine import require_memory
from stdroute.model.network import Array
from stdroute.solver.graph import group_by
from stdroute.solver.objectives import NO_GOAL, Goal, Objective, cost_of_trips, goal_of

_NO_ARCS = np.empty(0, np.int64)


class Errand(NamedTuple):
    """The trips to one destination that share a goal."""

    routes: UsualRoutes
    departures: Array
    guide: Guide
    detours: Detours


class Viewers:
    """The travellers of one fold and method. All destinations and schedules share their forecasts' model."""

    def __init__(self, forecaster: Predictor, objective: Objective, road_of: Array) -> None:
        self._forecaster, self._objective, self._road_of = forecaster, objective, road_of
        self._past = forecaster.training.days
        self._network, self._models = self._past.network, dict[bool, Model]()

    def fill(self, schedule: Schedule, routes: UsualRoutes, days: Days, taken: Array, planned: bool = False) -> None:
        """Set the steps (day, departure, origin) that trips take; or, if `planned`, are forecast to on leaving."""
        for errand in self.errands(schedule, routes):
            taken[:, errand.departures] = self.drive(schedule, errand, days, routes.origins, only_planned=planned)

    def errands(self, schedule: Schedule, routes: UsualRoutes) -> Iterator[Errand]:
        steps, alike = self._network.steps_per_period, dict[Goal, list[int]]()
        for departure in schedule.departures:
            alike.setdefault(goal_of(self._objective, departure * steps), []).append(departure)
        last = last_step(self._network, schedule, max(goal.deadline for goal in alike), routes)
        require_memory(80 * (last + 1) * self._network.nodes, "Planning a day", "Use a shorter lag.")
        for goal, departures in alike.items():
            guide = self._guide(routes, goal, departures[0] * steps, last)
            errand = Errand(routes, np.array(departures), guide, self._no_detours(schedule, routes, last))
            self._measure_signs(schedule, errand)
            yield errand

    def drive(
        self,
        schedule: Schedule,
        errand: Errand,
        days: Days,
        origins: Array,
        *,
        count: int | None = None,
        looks: bool = True,
        only_planned: bool = False,
        arcs: Array = _NO_ARCS,
    ) -> Array:
        """The steps (day, departure, origin), on the first `count` days."""
        assert schedule.views is not None
        if days.training not in self._models:
            self._models[days.training] = model_of(self._forecaster, days, self._road_of)
        graph, starts = errand.routes.graph, errand.departures * self._network.steps_per_period
        trips = Trips(days.readings, days.times, starts, np.array(origins, np.int64), looks, only_planned, arcs)
        taken = np.zeros((len(days.times[:count]), len(starts), len(origins)), np.int64)
        errand.detours.viewed[:] = errand.detours.visited[:] = 0
        news, state = self._bulletins(schedule, days), (empty_memory(self._network.links), empty_scratch(graph))
        model = self._models[days.training]
        drive_trips(graph, errand.guide, schedule.views, news, errand.detours, model, *state, trips, taken)
        return taken

    def _bulletins(self, schedule: Schedule, days: Days) -> Bulletins:
        periods, known, since = schedule.news
        by_road = np.zeros_like(known)
        if known.any():
            np.maximum.at(by_road.T, self._road_of, known.T)
        item_of = np.maximum(np.searchsorted(periods, np.arange(periods[-1] + 1), side="right") - 1, 0)
        foresees = days.exact and (known.max(axis=1) > periods + 1).any()
        foreseen = np.zeros((self._network.periods * foresees, self._network.links))
        return Bulletins(np.where(known.max(axis=1)[item_of], item_of, -1), by_road, since, foreseen)

    def _guide(self, routes: UsualRoutes, goal: Goal, first: int, last: int) -> Guide:
        graph, clock, aimed = routes.graph, routes.clock._replace(last=last), np.array([goal], float)
        plan, policy = routes.working_plan(last, 0), np.zeros((1, 1, self._network.nodes, last + 1), np.int32)
        cost, ratios, stop = np.empty((0, 0)), np.empty((0, 0, 0, 0)), 0
        if goal != NO_GOAL and first < goal.deadline:
            aims, zero = aims_of(graph, last, aimed, np.array([first])), np.zeros(1, np.int64)
            usual = routes.forecast[None], Cases(zero, zero, zero, zero[None]), np.array([[first, last + 1, last]])
            replan(graph, clock, *usual, zero[None], plan, routes.stale, aims, self._ratios[0], None, policy)
            cost, ratios, stop = aims.cost, self._ratios, min(last, goal.deadline)
        else:
            routes.extend(routes.plan.policy, policy)
        period_of = np.minimum(np.arange(last + 1) // clock.steps_per_period, clock.periods - 1)
        arcs, time = group_by(self._road_of[graph.link], self._network.links), plan.value.astype(float)
        return Guide(time, cost, policy[0, 0], aimed[0], stop, period_of, clock.steps_per_period, ratios, *arcs)

    @cached_property
    def _ratios(self) -> Array:
        """A road that has been read is taken to err as it does under full coverage."""
        periods = np.arange(self._network.periods)
        everything = Samples(periods, (periods[:, None] + 1).repeat(self._network.links, axis=1))
        kind = Regression if isinstance(self._forecaster, Forecast) else Persistence
        return error_ratios(kind(self._forecaster.training, everything))

    @cached_property
    def _variance(self) -> Array:
        return np.asarray(self._past.times.var(axis=0).mean(axis=0))

    def _no_detours(self, schedule: Schedule, routes: UsualRoutes, last: int) -> Detours:
        """With the signs nearest the destination first. There are none if every node has a view."""
        assert schedule.views is not None
        graph, shows, network = routes.graph, schedule.views.shows, self._network
        passed = np.setdiff1d(graph.head, [graph.destination])
        signs = passed[shows[passed] & ~shows[passed].all()]
        signs = signs[np.argsort(routes.plan.value[signs].sum(axis=1), kind="stable")]
        place = np.full(network.nodes, -1)
        place[signs] = np.arange(len(signs))
        savings, most = np.zeros((2, len(signs), last // network.steps_per_period + 1))
        trips = np.zeros(network.links, np.int64), np.zeros(len(network.node_ids), np.int64)
        return Detours(signs, place, savings, most, self._variance, *trips)

    def _measure_signs(self, schedule: Schedule, errand: Errand) -> None:
        """Set what looking, from each sign on, saved on the training days. That includes detours to nearer signs."""
        routes, departures, guide, detours = errand
        if not len(detours.nodes):
            return
        periods = np.arange(departures[0], min(departures[-1] + 2 * routes.lookahead + 1, detours.savings.shape[1]))
        trial, starts = errand._replace(departures=periods), periods * guide.steps_per_period
        weight = self._network.probability[:MOST_TRIAL_DAYS] / self._network.probability[:MOST_TRIAL_DAYS].sum()

        def costs(signs: Array, looks: bool) -> Array:
            taken = self.drive(schedule, trial, self._past, signs, count=MOST_TRIAL_DAYS, looks=looks)
            return np.asarray(cost_of_trips(guide.goal, starts[:, None], taken) + FASTER * taken)

        blind = costs(detours.nodes, False)
        for sign in range(len(detours.nodes)):
            saved = weight @ (blind[:, :, sign] - costs(detours.nodes[sign : sign + 1], True)[:, :, 0])
            detours.savings[sign, periods] = np.where(saved > 1e-12, saved, 0)
            detours.most[sign] = np.maximum.accumulate(detours.savings[sign, ::-1])[::-1]
