"""One fold: training days, held-out days, and the trips that a method makes on them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stdroute.analyses.held_out.blocks.sizes import Extent
from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.driving import UsualRoutes, drive, listens
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.methods import Forecast, Predictor, Training, method_class
from stdroute.analyses.held_out.news import Samples, Schedule, schedules
from stdroute.analyses.held_out.regressors import Neighbours, neighbours_of
from stdroute.analyses.held_out.splits import BASELINE, CLAIRVOYANT, require_view_method
from stdroute.analyses.held_out.vectors import LANES
from stdroute.machine import granted_memory
from stdroute.model.days import refilled
from stdroute.model.gaps import GapModel
from stdroute.model.network import Array, Network, narrowest
from stdroute.schemes.base import Scheme, readings_of
from stdroute.schemes.builtin import NoInformation, Predictive
from stdroute.solver.city.engine import CitySolver, worth_a_block
from stdroute.solver.engine import EXPECTED_TIME, Solver
from stdroute.solver.graph import Graph, graph_to
from stdroute.solver.leaving import Journeys, costs_of, decide_backwards, journeys_of, no_dearer
from stdroute.solver.objectives import Objective, leaves_freely, leaving_at_once
from stdroute.solver.sizes import BLOCK, BLOCK_BYTES

if TYPE_CHECKING:
    from stdroute.analyses.held_out.blocks.planning import Layout

_LEARNING_TRIPS = 5_000_000  # on the training days, held at a time to learn when to leave


class RoadGraphs:
    """What follows from the links alone, and so serves every fold. Trips start at the nodes `starts`, or at all."""

    def __init__(self, network: Network, starts: Array | None = None) -> None:
        self._network, self._graphs = network, dict[int, Graph]()
        self.starts = np.arange(len(network.node_ids)) if starts is None else starts

    def origins(self, destination: int) -> Array:
        """Those of `starts` that have a route, in the order of the destination's graph."""
        order = self.graph(destination).order
        return order if len(self.starts) == self._network.nodes else order[np.isin(order, self.starts)]

    def graph(self, destination: int) -> Graph:
        if destination not in self._graphs:
            self._graphs[destination] = graph_to(self._network, destination)
        return self._graphs[destination]

    @cached_property
    def neighbours(self) -> Neighbours:
        return neighbours_of(self._network)

    @cached_property
    def layout(self) -> Layout:
        from stdroute.analyses.held_out.blocks.planning import Layout

        return Layout(self._network)


class Fold:
    """In a gap the traveller reads nothing, and a trip is timed on a draw from a model of the training days."""

    def __init__(self, train: Network, test: Network, roads: RoadGraphs) -> None:
        if train.measured is not None and not train.measured.any(axis=(0, 2)).all():
            train = refilled(train, train)  # as imported, a link that these days never read tells of the others
        self._train, self._test, self.roads = train, test, roads
        gaps = GapModel(train) if train.measured is not None or test.measured is not None else None
        history, scored = (gaps.history(), gaps.draw(test)) if gaps else (train, test)
        self.training = Training(Days(history, history.travel_time, train.measured, True), lambda: roads.neighbours)
        self.held_out = Days(scored, scored.travel_time, test.measured, False)
        self._routes: dict[tuple[object, ...], UsualRoutes] = {}
        self._reported: tuple[Scheme, Training, Days] | None = None

    def journeys(
        self,
        scheme: Scheme,
        timetable: list[Schedule],
        method: str | type[Forecaster],
        destinations: Sequence[int],
        objective: Objective = EXPECTED_TIME,
    ) -> list[Journeys]:
        """As `trips`, for a traveller who may also choose when to leave."""
        if not leaves_freely(objective):
            return [Journeys(taken) for taken in self.trips(scheme, timetable, method, destinations, objective)]
        network = self.training.days.network
        size = max(1, _LEARNING_TRIPS // (network.days * network.periods * len(self.roads.starts)))
        parts = (destinations[start : start + size] for start in range(0, len(destinations), size))
        return [found for part in parts for found in self._leaving(scheme, timetable, method, part, objective)]

    def _leaving(
        self,
        scheme: Scheme,
        timetable: list[Schedule],
        method: str | type[Forecaster],
        destinations: Sequence[int],
        objective: Objective,
    ) -> Iterator[Journeys]:
        from stdroute.analyses.held_out.leaving import add_views, learn_rule, no_outlook, outlooks

        run, steps = (scheme, timetable, method, destinations, leaving_at_once(objective)), self._test.steps_per_period
        if method == CLAIRVOYANT:
            for taken in self.trips(*run):
                leaves = decide_backwards(costs_of(objective, taken, steps), lambda _, *costs: no_dearer(*costs))
                yield journeys_of(taken, leaves, steps)
            return
        trips, (training, days) = (self.trips(*run, on_training_days=True), self.trips(*run)), self._as_reported(scheme)
        forecaster = method_class("mean" if method == BASELINE else method)(training, Samples.of(timetable))
        if listens(forecaster) and len(forecaster.samples.periods):
            routes = [self.routes(node, forecaster) for node in destinations]
            seen = [outlooks(forecaster, routes, scheme, objective, each) for each in (training.days, days)]
        else:
            seen = [[no_outlook(taken.shape) for taken in each] for each in trips]
        if viewing := _viewing(forecaster, timetable):
            routes = [self.routes(node, forecaster) for node in destinations]
            for each, found in zip((training.days, days), seen, strict=True):
                planned = [np.zeros_like(outlook.time) for outlook in found]
                _drive_viewers(forecaster, viewing, routes, leaving_at_once(objective), each, planned, planned=True)
                for usual, time, outlook in zip(routes, planned, found, strict=True):
                    add_views(outlook, time, usual, viewing, objective)
        for tried, taken, past, today in zip(*trips, *seen, strict=True):
            rule = learn_rule(costs_of(objective, tried, steps), past, training.probability)
            yield journeys_of(taken, rule.leaves(today), steps)

    def trips(
        self,
        scheme: Scheme,
        timetable: list[Schedule],
        method: str | type[Forecaster],
        destinations: Sequence[int],
        objective: Objective = EXPECTED_TIME,
        on_training_days: bool = False,
    ) -> list[Array]:
        """For each destination, the steps (day, departure, origin) from `RoadGraphs.origins`."""
        assert not leaves_freely(objective), "journeys serves those"
        if method == CLAIRVOYANT:
            if objective == EXPECTED_TIME and worth_a_block(self.held_out.network, len(destinations)):
                return list(self._clairvoyant_in_blocks(destinations))
            return [self._clairvoyant(destination, objective) for destination in destinations]
        if method == BASELINE:
            chosen, found = self.baselines(destinations), dict[int, Array]()
            for name in dict.fromkeys(chosen):
                nodes = [node for node, best in zip(destinations, chosen, strict=True) if best == name]
                taken = self.trips(scheme, timetable, name, nodes, objective, on_training_days)
                found.update(zip(nodes, taken, strict=True))
            return [found[node] for node in destinations]
        training, days = self._as_reported(scheme)
        if days is not self.held_out and not (training.days.readings.any() or days.readings.any()):
            silent = NoInformation()
            return self.trips(silent, schedules(silent, self._test), method, destinations, objective, on_training_days)
        forecaster, days = (
            method_class(method)(training, Samples.of(timetable)),
            training.days if on_training_days else days,
        )
        if viewing := _viewing(forecaster, timetable):
            require_view_method(method if isinstance(method, str) else method.name, str(scheme))
            routes = [self.routes(node, forecaster) for node in destinations]
            taken = drive(forecaster, routes, objective, days, [each for each in timetable if each.views is None])
            _drive_viewers(forecaster, viewing, routes, objective, days, taken)
            return taken
        if objective == EXPECTED_TIME and all(schedule.trigger is None for schedule in timetable):
            last_news = max(int(schedule.news.periods[-1]) for schedule in timetable)
            if drives_in_blocks(days.network, len(destinations), last_news):
                return self._in_blocks(forecaster, days, timetable, destinations)
        return drive(forecaster, [self.routes(node, forecaster) for node in destinations], objective, days, timetable)

    def _in_blocks(
        self, forecaster: Predictor, days: Days, timetable: list[Schedule], destinations: Sequence[int]
    ) -> list[Array]:
        from stdroute.analyses.held_out.blocks.driving import BlockDrive

        roads = self.roads
        trips = BlockDrive(roads.layout, forecaster, timetable, destinations, roads.starts, days).trips()
        found = {node: taken.take(np.searchsorted(roads.starts, roads.origins(node)), axis=2) for node, taken in trips}
        return [found[node] for node in destinations]

    def forget_routes(self) -> None:
        self._routes.clear()

    def routes(self, destination: int, forecaster: Predictor) -> UsualRoutes:
        key = destination, forecaster.usual.dtype, forecaster.usual.tobytes()
        if key not in self._routes:
            graph, origins = self.roads.graph(destination), self.roads.origins(destination)
            self._routes[key] = UsualRoutes(self._train, graph, forecaster.usual, origins)
        return self._routes[key]

    def lookahead(self, destination: int) -> int:
        return self.routes(destination, Forecast(self.training, Samples(np.empty(0), np.empty(0)))).lookahead

    def baselines(self, destinations: Sequence[int]) -> list[str]:
        """For each, `mean` if its routes beat the fitted usual times' on left-out training days by a standard error."""
        usual, days = self.training.usual, self.training.days
        leads = np.zeros((len(destinations), len(days.times)))
        for block in range(len(usual.without) if len(days.times) > 1 else 0):
            left_out = np.flatnonzero(usual.block_of == block)[:100]
            for sign, times in ((1, usual.without[block]), (-1, usual.means_without[block])):
                planned_on = np.maximum(times, 1).astype(np.float32)
                leads[:, left_out] += sign * self._usual_totals(planned_on, days.times[left_out], destinations)
        leads *= days.network.probability
        return ["mean" if lead.sum() > math.sqrt(len(lead)) * lead.std() else "forecast" for lead in leads]

    def _usual_totals(self, usual: Array, times: Array, destinations: Sequence[int]) -> Array:
        """(destination, day): the steps from all of the user's nodes, at a few departures."""
        departures = np.unique(np.linspace(0, self._train.periods - 1, 8).astype(int))
        roads = RoadGraphs(self._train) if len(self.roads.starts) < len(self._train.node_ids) else self.roads
        if drives_in_blocks(self.training.days.network, len(destinations)):
            from stdroute.analyses.held_out.blocks.driving import usual_totals

            return usual_totals(self.roads.layout, usual, times, departures, destinations, roads.starts)
        routes = (UsualRoutes(self._train, roads.graph(node), usual, roads.origins(node)) for node in destinations)
        return np.array([route.trips(times, departures).sum(axis=(1, 2)) for route in routes])

    def _clairvoyant(self, destination: int, objective: Objective) -> Array:
        origins = self.roads.origins(destination)
        if objective == EXPECTED_TIME and self._test.days < 16:  # too few to fill the solver's vectors
            graph, steps = self.roads.graph(destination), self._test.steps_per_period
            plans = (UsualRoutes(self._test, graph, times.astype(float)).plan for times in self.held_out.times)
            return np.array([plan.value[origins, :-LANES:steps].T for plan in plans], np.int64)
        solver = Solver(self.held_out.network, destination)
        labels = solver.solve(Predictive(self._test.periods), full=True, objective=objective).per_day
        assert labels is not None
        return _by_day(labels, origins)

    def _clairvoyant_in_blocks(self, destinations: Sequence[int]) -> Iterator[Array]:
        city, scheme = CitySolver(self.held_out.network), Predictive(self._test.periods)
        for start in range(0, len(destinations), BLOCK):
            block = destinations[start : start + BLOCK]
            for node, labels in zip(block, city.per_day(block, scheme, int(self.roads.starts[-1]) + 1), strict=True):
                yield _by_day(labels, self.roads.origins(node))

    def _as_reported(self, scheme: Scheme) -> tuple[Training, Days]:
        if type(scheme).readings is Scheme.readings:
            return self.training, self.held_out
        if self._reported is None or self._reported[0] is not scheme:
            # A scheme makes its readings from what was measured, never from the draws.
            history, test = refilled(self._train, self._train), refilled(self._test, self._train)
            past, today = readings_of(scheme, history, history), readings_of(scheme, test, history)
            if np.array_equal(past, history.travel_time) and np.array_equal(today, test.travel_time):
                self._reported = scheme, self.training, self.held_out
            else:
                # Only the training days may say whether readings can be taken as they are.
                exact = bool(past.any() and not past.all() and ((past == history.travel_time) | (past == 0)).all())
                days = Days(self.held_out.network, today.astype(float), test.measured, False, exact)
                self._reported = scheme, self._training_on(past, history, exact), days
        return self._reported[1:]

    def _training_on(self, readings: Array, history: Network, exact: bool) -> Training:
        true, unbroken = self.training, None
        if not readings.all():
            filled = np.where(readings > 0, readings, history.travel_time)
            unbroken = true if exact else self._training_on(filled, history, False)
        days = Days(true.days.network, readings.astype(float), history.measured, True, exact)
        return Training(days, true.neighbours, true, unbroken)


def _viewing(forecaster: Predictor, timetable: list[Schedule]) -> list[Schedule]:
    """Those with views, unless the traveller heeds no readings."""
    return [schedule for schedule in timetable if schedule.views is not None and listens(forecaster)]


def _drive_viewers(
    forecaster: Predictor,
    viewing: list[Schedule],
    routes: list[UsualRoutes],
    objective: Objective,
    days: Days,
    taken: list[Array],
    planned: bool = False,
) -> None:
    from stdroute.analyses.held_out.views.driving import Viewers

    assert viewing[0].views is not None
    viewers = Viewers(forecaster, objective, viewing[0].views.road_of)
    for schedule in viewing:
        for usual, steps in zip(routes, taken, strict=True):
            viewers.fill(schedule, usual, days, steps, planned)


def drives_in_blocks(network: Network, destinations: int, last_news: int = 0) -> bool:
    """A block holds an arc's rank at its node in 8 bits."""
    steps = max(network.periods, last_news + 1) * network.steps_per_period
    extent = Extent(network.nodes, network.links, steps, network.days)
    if not extent.pays(destinations) or extent.bytes > min(BLOCK_BYTES, granted_memory() // 2):
        return False
    return bool(np.bincount(network.tails).max() < 2**8)


def _by_day(labels: Array, origins: Array) -> Array:
    kept = labels[:, origins]
    return kept.astype(narrowest(kept.max(initial=0))).transpose(2, 0, 1)


def by_node(taken: Array, origins: Array, nodes: int, dtype: type = float) -> Array:
    """(day, departure, origin) as (departure, node, day), infinite where there is no route."""
    days, departures, _ = taken.shape
    out: Array = np.full((departures, nodes, days), np.inf, dtype)
    out[:, origins] = taken.transpose(1, 2, 0)
    return out
