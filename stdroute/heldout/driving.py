"""Driving through a held-out day, re-planning whenever the scheme brings news."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdroute.heldout.forecast import Forecaster, Seen
from stdroute.heldout.planner import plan, realise
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, revelations
from stdroute.solver.graph import graph_to


class Schedule(NamedTuple):
    """Departures that get the same news, and that news: periods, each with what is known from then on."""

    departures: list[int]
    news: list[tuple[int, Array]]


def schedules(scheme: Scheme, network: Network) -> list[Schedule]:
    found: list[Schedule] = []
    previous = None
    for departure in range(network.periods):
        own = scheme.for_departure(departure)
        if own is not previous:
            found.append(Schedule([], list(revelations(own, network, departure))))
        found[-1].departures.append(departure)
        previous = own
    return found


class Driver:
    """One forecaster's routes to one destination."""

    def __init__(self, network: Network, destination: int, forecaster: Forecaster) -> None:
        self.network, self.forecaster = network, forecaster
        self.graph = graph_to(network, destination)
        self._steps = network.steps_per_period
        last = (network.periods - 1) * self._steps
        require_memory(50 * (last + 1) * network.nodes, "Planning a day", "Use longer clock steps.")
        self._value, self._policy = np.zeros((last + 1, network.nodes)), np.full((last + 1, network.nodes), -1)
        plan(self.graph, forecaster.usual, self._steps, 0, last, self._value, self._policy)
        # Past the longest usual trip, news hardly bears on a choice made now; the usual plan serves there.
        self._lookahead = math.ceil(self._value.max() / self._steps)

    def policy(self, day: int, news: list[tuple[int, Array]]) -> Array:
        """The arc (step, node) chosen on a day. Each row rests only on the news up to its step."""
        network, steps = self.network, self._steps
        last = max(network.periods - 1, news[-1][0]) * steps
        require_memory(50 * (last + 1) * network.nodes, "Planning a day", "Use a shorter lag.")
        rows = np.minimum(np.arange(last + 1), len(self._value) - 1)
        value, policy = self._value[rows], self._policy[rows]
        times = np.ascontiguousarray(network.travel_time[:, :, day])
        measured = np.ones(times.shape, bool) if network.measured is None else network.measured[:, :, day]
        periods = np.arange(network.periods)[:, None]
        for index, (period, known) in enumerate(news):
            if known.any() and self.forecaster.listens:
                revealed = periods < known
                forecast = self.forecaster.predict(Seen(times * revealed, measured & revealed, known))
                following = news[index + 1][0] if index + 1 < len(news) else last
                end = min((max(following, int(known.max())) + self._lookahead) * steps, last)
                plan(self.graph, forecast, steps, period * steps, end, value, policy)
        return policy

    def trips(self, timetable: list[Schedule]) -> Array:
        """The steps (departure, node, day) taken on each of the network's days."""
        network = self.network
        taken = np.full((network.periods, network.nodes, network.days), np.inf)
        for day, departures, policy in self._policies(timetable):
            times, starts = network.travel_time[:, :, day].astype(np.int64), np.array(departures) * self._steps
            labels = realise(self.graph, times, self._steps, starts[0], policy)
            taken[np.array(departures)[:, None], self.graph.order, day] = labels[starts][:, self.graph.order]
        return taken

    def _policies(self, timetable: list[Schedule]) -> Iterator[tuple[int, list[int], Array]]:
        for day in range(self.network.days):
            for departures, news in timetable:
                yield day, departures, self.policy(day, news)
