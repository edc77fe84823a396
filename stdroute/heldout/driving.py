"""Driving through a held-out day, re-planning whenever the scheme brings news."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdroute.heldout.forecast import Forecaster, Seen
from stdroute.heldout.planner import plan, realise
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, known_since, revelations, trigger_of
from stdroute.solver.graph import graph_to

_NOT_PINNED = np.empty(0, np.int64)


class News(NamedTuple):
    """The periods that bring news, each with what is known from then on, back to period `since`."""

    items: list[tuple[int, Array]]
    since: int


class Schedule(NamedTuple):
    """Departures that get the same news. At `trigger`, `later[period]` takes over."""

    departures: list[int]
    news: News
    trigger: int | None
    later: dict[int, News]


def _news(scheme: Scheme, network: Network, first: int) -> News:
    return News(list(revelations(scheme, network, first)), known_since(scheme, network))


def schedules(scheme: Scheme, network: Network, departures: slice = slice(None)) -> list[Schedule]:
    found: list[Schedule] = []
    previous = None
    for departure in range(network.periods)[departures]:
        own = scheme.for_departure(departure)
        if own is not previous:
            trigger = trigger_of(own, network)
            periods = range(departure, network.periods) if trigger is not None else ()
            later = {period: _news(own.after_trigger(period), network, period) for period in periods}
            found.append(Schedule([], _news(own, network, departure), trigger, later))
        found[-1].departures.append(departure)
        previous = own
    return found


class Day:
    """One day's times, and the forecasts that its news gives. Routes to all destinations share them."""

    def __init__(self, network: Network, readings: Array, day: int, forecaster: Forecaster) -> None:
        self.times = network.travel_time[:, :, day].astype(np.int64)
        self._readings, self._forecaster = readings[:, :, day].astype(float), forecaster
        self._measured = (
            np.ones(self.times.shape, bool) if network.measured is None else network.measured[:, :, day].copy()
        )
        self._latest: tuple[News | None, list[Array | None]] = None, []

    def forecasts(self, news: News) -> list[Array | None]:
        """One for each item of news, or None where it changes nothing."""
        if self._latest[0] is not news:
            require_memory(8 * len(news.items) * self.times.size, "Forecasting a day", "Use fewer, longer periods.")
            self._latest = news, [self._forecast(known, news.since) for _, known in news.items]
        return self._latest[1]

    def _forecast(self, known: Array, since: int) -> Array | None:
        if not (self._forecaster.listens and known.any()):
            return None
        revealed = np.arange(len(self.times))[:, None] < known
        revealed[:since] = False
        # The forecaster is handed nothing that is not revealed, so it cannot leak.
        return self._forecaster.predict(Seen(self._readings * revealed, self._measured & revealed, known, since))


class Driver:
    """One forecaster's routes to one destination."""

    def __init__(self, network: Network, destination: int, forecaster: Forecaster) -> None:
        self.network, self.graph = network, graph_to(network, destination)
        self._steps = network.steps_per_period
        last = (network.periods - 1) * self._steps
        require_memory(50 * (last + 1) * network.nodes, "Planning a day", "Use longer clock steps.")
        self._value, self._policy = np.zeros((last + 1, network.nodes)), np.full((last + 1, network.nodes), -1)
        plan(self.graph, forecaster.usual, self._steps, 0, last, self._value, self._policy)
        # Past the longest usual trip, news hardly bears on a choice made now; the usual plan serves there.
        self.lookahead = math.ceil(self._value.max() / self._steps)

    def policy(self, day: Day, news: News) -> Array:
        """The arc (step, node) chosen. Each row rests only on the news up to its step."""
        steps = self._steps
        last = max(self.network.periods - 1, news.items[-1][0]) * steps
        require_memory(50 * (last + 1) * self.network.nodes, "Planning a day", "Use a shorter lag.")
        value, policy = (_extended(rows, last) for rows in (self._value, self._policy))
        followers = [period for period, _ in news.items[1:]] + [last]
        for (period, known), following, forecast in zip(news.items, followers, day.forecasts(news), strict=True):
            if forecast is not None:
                end = min((max(following, int(known.max())) + self.lookahead) * steps, last)
                plan(self.graph, forecast, steps, period * steps, end, value, policy)
        return policy

    def trips(self, day: Day, schedule: Schedule) -> Array:
        """The steps (departure, node) taken by the schedule's departures."""
        starts, policy = np.array(schedule.departures) * self._steps, self.policy(day, schedule.news)
        trigger, pinned = -1, _NOT_PINNED
        if schedule.trigger is not None and schedule.trigger in self.graph.order[1:]:
            onward = {
                period: self._realised(day, news, period)[:, schedule.trigger]
                for period, news in schedule.later.items()
            }
            last = max(len(policy), *map(len, onward.values())) - 1
            trigger, pinned, policy = schedule.trigger, np.zeros(last + 1, np.int64), _extended(policy, last)
            for period, times in onward.items():  # each overwrites the steps that belong to later ones
                pinned[period * self._steps :] = _extended(times, last)[period * self._steps :]
        taken = np.full((len(starts), self.network.nodes), np.inf)
        labels = realise(self.graph, day.times, self._steps, starts[0], policy, trigger, pinned)
        taken[:, self.graph.order] = labels[starts][:, self.graph.order]
        return taken

    def _realised(self, day: Day, news: News, period: int) -> Array:
        return realise(
            self.graph, day.times, self._steps, period * self._steps, self.policy(day, news), -1, _NOT_PINNED
        )


def _extended(rows: Array, last: int) -> Array:
    """A copy, with its last row repeated up to step `last`."""
    return np.asarray(rows[np.minimum(np.arange(last + 1), len(rows) - 1)])


def drive(
    network: Network, readings: Array, forecaster: Forecaster, drivers: Sequence[Driver], timetable: list[Schedule]
) -> Array:
    """The steps (driver, departure, node, day) taken; NaN for departures outside the timetable."""
    taken = np.full((len(drivers), network.periods, network.nodes, network.days), np.nan)
    for index in range(network.days):
        day = Day(network, readings, index, forecaster)
        for schedule in timetable:
            for own, driver in zip(taken, drivers, strict=True):
                own[schedule.departures, :, index] = driver.trips(day, schedule)
    return taken
