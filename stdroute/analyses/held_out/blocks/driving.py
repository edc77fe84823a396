"""Driving through days towards blocks of destinations. Each forecast is made once, and serves every block."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.blocks.kernels import ArcTimes
from stdroute.analyses.held_out.blocks.planning import Layout, NarrowPlanner, Planner
from stdroute.analyses.held_out.blocks.sizes import DAYS_BYTES, WIDTH
from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.driving import FORECAST_VALUES, heard_items, newest_periods
from stdroute.analyses.held_out.methods import Forecast, Predictor
from stdroute.analyses.held_out.news import Cases, News, Schedule
from stdroute.analyses.held_out.replanning import leaders_of
from stdroute.model.network import Array, narrowest


class _Forecast(NamedTuple):
    item: int
    day: int  # among those that are driven together
    times: ArcTimes


def usual_totals(
    layout: Layout, usual: Array, times: Array, departures: Array, nodes: Sequence[int], origins: Array
) -> Array:
    """(destination, day): the steps of the trips from all `origins`, on routes that are planned on the usual times."""
    planner, days, totals = Planner(layout, layout.periods - 1, usual), layout.days(times), dict[int, Array]()
    policy = np.empty(planner.policy_size, np.uint8)
    for block in layout.blocks(nodes):
        planner.aim(block)
        planner.plan(planner.usual, policy, kept=planner.clock.last + 1)
        sums = [planner.trips(today, policy, 0, departures, origins).sum(axis=(1, 2)) for today in days]
        totals.update(zip(block, np.transpose(sums), strict=True))
    return np.array([totals[node] for node in nodes])


class BlockDrive:
    """The quickest trips of one method and scheme, from `origins` to each destination."""

    def __init__(
        self,
        layout: Layout,
        forecaster: Predictor,
        timetable: list[Schedule],
        destinations: Sequence[int],
        origins: Array,
        days: Days,
    ) -> None:
        self._layout, self._forecaster, self._timetable, self._days = layout, forecaster, timetable, days
        self._blocks, self._origins, self._times = layout.blocks(destinations), origins, layout.days(days.times)
        self._taken = [np.zeros((len(block), *days.times.shape[:2], len(origins)), np.uint8) for block in self._blocks]
        self._last_period = max(layout.periods - 1, *(int(schedule.news.periods[-1]) for schedule in timetable))
        self._wide = Planner(layout, self._last_period, forecaster.usual)
        self._planners = [self._wide]  # in the order in which they are tried
        if isinstance(forecaster, Forecast):
            floor = np.minimum(forecaster.training.floor, days.times.min(axis=(0, 1)), dtype=np.float32)
            self._planners.insert(0, NarrowPlanner(self._wide, forecaster.usual, floor))

    def trips(self) -> Iterator[tuple[int, Array]]:
        """Each destination, with its steps (day, departure, origin). They are 0 where there is no route."""
        days, links = len(self._times), len(self._layout.tail)
        for schedule in self._timetable:
            news = schedule.news
            heard, ends = heard_items(self._forecaster, news), self._ends(news)
            forecasts = int(self._reach(news, ends)[heard].sum()) * links * (4 + self._forecaster.usual.itemsize)
            size = max(1, DAYS_BYTES // (self._wide.policy_size + forecasts)) if len(heard) else days
            for start in range(0, days, size):
                left = list(range(len(self._blocks)))
                for planner in self._planners:
                    left = left and self._drive(planner, schedule, ends, range(start, min(start + size, days)), left)
        for block in self._blocks:
            yield from zip(block, self._taken.pop(0), strict=True)

    @cached_property
    def _lookaheads(self) -> Array:
        found = []
        for block in self._blocks:
            self._wide.aim(block)
            found.append(np.resize(self._wide.lookaheads(), WIDTH))
        return np.array(found)

    def _ends(self, news: News) -> Array:
        """(block, item, lane): the period in which each plan joins the usual one. The last item's never does."""
        if len(news.periods) == 1:
            return np.full((len(self._blocks), 1, WIDTH), self._last_period)
        return np.asarray(np.minimum(newest_periods(news)[:, None] + self._lookaheads[:, None], self._last_period))

    def _reach(self, news: News, ends: Array) -> Array:
        """For each item, the periods to forecast."""
        final = self._layout.periods - 1
        return np.asarray(np.minimum(ends.max(axis=(0, 2)), final) + 1 - np.minimum(news.periods, final))

    def _drive(self, planner: Planner, schedule: Schedule, ends: Array, days: range, blocks: list[int]) -> list[int]:
        """Gives the blocks that this planner could not serve."""
        news, (_, steps, last), departures = schedule.news, planner.clock, np.array(schedule.departures)
        heard, reach, unserved = heard_items(self._forecaster, news), self._reach(news, ends), []
        # Days with the same news share the policy of the first of them. The usual one, until any news, comes last.
        policies = np.empty((1 + len(days) * bool(len(heard)), planner.policy_size), np.uint8)
        leaders = np.full((len(news.periods), len(days)), len(policies) - 1)
        if len(heard):
            leaders[heard] = leaders_of(self._days.readings[days.start : days.stop], news.known, news.since)[heard]
        forecasts = [
            _Forecast(item, day - days.start, planner.forecast(times))
            for item in heard
            for day, times in self._predict(news, item, days.start + np.unique(leaders[item]), int(reach[item]))
        ]
        bounds, silent = np.append(news.periods * steps, last + 1), len(news.periods) - len(heard)
        used = leaders[np.searchsorted(bounds[1:], np.arange(last + 1), "right")].T
        for index in blocks:
            joins, sound = ends[index] * steps, planner.aim(self._blocks[index])
            if silent or joins.min() < last:
                sound &= planner.plan(planner.usual, policies[-1], kept=bounds[silent] if silent else 0)
            for item, day, times in forecasts:
                sound = sound and planner.plan(times, policies[day], bounds[item], bounds[item + 1], joins[item])
            if not sound:
                unserved.append(index)
                continue
            for day, by_step in zip(days, used, strict=True):
                taken = planner.trips(self._times[day], policies, by_step, departures, self._origins)
                self._keep(index, day, departures, taken)
        return unserved

    def _predict(self, news: News, item: int, days: Array, width: int) -> Iterator[tuple[int, Array]]:
        """Each day, with its forecast (period from the item's on, link)."""
        first = min(news.periods[item], self._layout.periods - 1)
        size = max(1, FORECAST_VALUES // self._forecaster.usual.size)
        for part in (days[at : at + size] for at in range(0, len(days), size)):
            cases = Cases(part, np.full(len(part), item), np.full(len(part), first), news.known)
            times = self._forecaster.predict(self._days, cases, news.since, width)
            yield from zip(part.tolist(), times[:, :, :width].transpose(0, 2, 1), strict=True)

    def _keep(self, index: int, day: int, departures: Array, steps: Array) -> None:
        """In the narrowest type that holds them, since all destinations' trips wait for the last day."""
        taken = self._taken[index]
        self._taken[index] = taken.astype(np.promote_types(taken.dtype, narrowest(steps.max(initial=0))), copy=False)
        self._taken[index][:, day, departures] = steps
