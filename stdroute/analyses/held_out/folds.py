"""One fold: training days, held-out days, and the trips that a method makes on them."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.driving import UsualRoutes, drive
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.methods import Forecast, Predictor, Training, method_class
from stdroute.analyses.held_out.news import Samples, Schedule
from stdroute.analyses.held_out.regressors import Neighbours, neighbours_of
from stdroute.analyses.held_out.splits import BASELINE, CLAIRVOYANT
from stdroute.analyses.held_out.vectors import LANES
from stdroute.model.days import refilled
from stdroute.model.gaps import GapModel
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, readings_of
from stdroute.schemes.builtin import Predictive
from stdroute.solver.city.engine import CitySolver, worth_a_block
from stdroute.solver.engine import EXPECTED_TIME, Solver
from stdroute.solver.graph import Graph, graph_to
from stdroute.solver.objectives import Objective
from stdroute.solver.sizes import BLOCK


class Roads:
    """What follows from the links alone, and so serves every fold."""

    def __init__(self, network: Network) -> None:
        self._network, self._graphs = network, dict[int, Graph]()

    def graph(self, destination: int) -> Graph:
        if destination not in self._graphs:
            self._graphs[destination] = graph_to(self._network, destination)
        return self._graphs[destination]

    @cached_property
    def neighbours(self) -> Neighbours:
        return neighbours_of(self._network)


class Fold:
    """In a gap the traveller reads nothing, and a trip is timed on a draw from a model of the training days."""

    def __init__(self, train: Network, test: Network, roads: Roads) -> None:
        if train.measured is not None and not train.measured.any(axis=(0, 2)).all():
            train = refilled(train, train)  # as imported, a link that these days never read tells of the others
        self._train, self._test, self.roads = train, test, roads
        gaps = GapModel(train) if train.measured is not None or test.measured is not None else None
        history, scored = (gaps.history(), gaps.draw(test)) if gaps else (train, test)
        self.training = Training(Days(history, history.travel_time, train.measured, True), lambda: roads.neighbours)
        self.held_out = Days(scored, scored.travel_time, test.measured, False)
        self._routes: dict[tuple[object, ...], UsualRoutes] = {}
        self._reported: tuple[Scheme, Training, Days] | None = None

    def trips(
        self,
        scheme: Scheme,
        timetable: list[Schedule],
        method: str | type[Forecaster],
        destinations: Sequence[int],
        objective: Objective = EXPECTED_TIME,
        on_training_days: bool = False,
    ) -> list[Array]:
        """For each destination, the steps (day, departure, origin) from the nodes in its graph's `order`."""
        if method == CLAIRVOYANT:
            if objective == EXPECTED_TIME and worth_a_block(self.held_out.network, len(destinations)):
                return list(self._clairvoyant_in_blocks(destinations))
            return [self._clairvoyant(destination, objective) for destination in destinations]
        if method == BASELINE:
            return [
                self.trips(scheme, timetable, self.best_without_news(node), [node], objective, on_training_days)[0]
                for node in destinations
            ]
        training, days = self._as_reported(scheme)
        forecaster = method_class(method)(training, Samples.of(timetable))
        routes = [self.routes(node, forecaster) for node in destinations]
        return drive(forecaster, routes, objective, training.days if on_training_days else days, timetable)

    def routes(self, destination: int, forecaster: Predictor) -> UsualRoutes:
        key = destination, forecaster.usual.dtype, forecaster.usual.tobytes()
        if key not in self._routes:
            self._routes[key] = UsualRoutes(self._train, self.roads.graph(destination), forecaster.usual)
        return self._routes[key]

    def lookahead(self, destination: int) -> int:
        return self.routes(destination, Forecast(self.training, Samples(np.empty(0), np.empty(0)))).lookahead

    def best_without_news(self, destination: int) -> str:
        """`mean` if its routes beat the fitted usual times' on left-out training days by a standard error."""
        usual, days = self.training.usual, self.training.days
        graph, leads = self.roads.graph(destination), np.zeros(len(days.times))
        departures = np.unique(np.linspace(0, self._train.periods - 1, 8).astype(int))
        for block in range(len(usual.without) if len(leads) > 1 else 0):
            left_out = np.flatnonzero(usual.block_of == block)[:100]
            for sign, times in ((1, usual.without[block]), (-1, usual.means_without[block])):
                routes = UsualRoutes(self._train, graph, np.maximum(times, 1).astype(np.float32))
                leads[left_out] += sign * routes.trips(days.times[left_out], departures).sum(axis=(1, 2))
        leads *= days.network.probability
        return "mean" if leads.sum() > math.sqrt(len(leads)) * leads.std() else "forecast"

    def _clairvoyant(self, destination: int, objective: Objective) -> Array:
        if objective == EXPECTED_TIME and self._test.days < 16:  # too few to fill the solver's vectors
            graph, steps = self.roads.graph(destination), self._test.steps_per_period
            plans = (UsualRoutes(self._test, graph, times.astype(float)).plan for times in self.held_out.times)
            return np.array([plan.value[graph.order, :-LANES:steps].T for plan in plans], np.int64)
        solver = Solver(self.held_out.network, destination)
        labels = solver.solve(Predictive(self._test.periods), full=True, objective=objective).per_day
        assert labels is not None
        return labels[:, solver.graph.order].transpose(2, 0, 1).astype(np.int64)

    def _clairvoyant_in_blocks(self, destinations: Sequence[int]) -> Iterator[Array]:
        city, scheme = CitySolver(self.held_out.network), Predictive(self._test.periods)
        for start in range(0, len(destinations), BLOCK):
            block = destinations[start : start + BLOCK]
            for destination, labels in zip(block, city.per_day(block, scheme), strict=True):
                yield labels[:, self.roads.graph(destination).order].transpose(2, 0, 1).astype(np.int64)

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
                days = Days(self.training.days.network, past.astype(float), history.measured, True)
                training = Training(days, self.training.neighbours, self.training)
                self._reported = (
                    scheme,
                    training,
                    Days(self.held_out.network, today.astype(float), test.measured, False),
                )
        return self._reported[1:]


def by_node(taken: Array, graph: Graph) -> Array:
    """(day, departure, origin) as (departure, node, day), infinite where there is no route."""
    days, departures, _ = taken.shape
    out = np.full((departures, len(graph.first_arc) - 1, days), np.inf)
    out[:, graph.order] = taken.transpose(1, 2, 0)
    return out
