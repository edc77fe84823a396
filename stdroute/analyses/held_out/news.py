"""When a scheme brings news, and which days share it."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, known_since, revelations, trigger_of
from stdroute.schemes.views import Views, views_of


class News(NamedTuple):
    """From `periods[item]` on, each link is known from period `since` up to `known[item, link]`."""

    periods: Array
    known: Array
    since: int


class Schedule(NamedTuple):
    """Departures that get the same news. At `trigger`, `later[period]` takes over. `views` add to the news."""

    departures: list[int]
    news: News
    trigger: int | None
    later: dict[int, News]
    views: Views | None = None


class Cases(NamedTuple):
    """Forecasts to make. Each is of day `day[case]` from period `first[case]` on, knowing `known[item[case]]`."""

    day: Array
    item: Array
    first: Array
    known: Array


def _news(scheme: Scheme, network: Network, first: int) -> News:
    periods, known = zip(*revelations(scheme, network, first), strict=True)
    return News(np.array(periods), np.array(known), known_since(scheme, network))


def schedules(scheme: Scheme, network: Network, departures: slice = slice(None)) -> list[Schedule]:
    found: list[Schedule] = []
    previous = None
    for departure in range(network.periods)[departures]:
        heard = scheme.for_departure(departure)
        if heard is not previous:
            trigger = trigger_of(heard, network)
            periods = range(departure, network.periods) if trigger is not None else ()
            later = {period: _news(heard.after_trigger(period), network, period) for period in periods}
            found.append(Schedule([], _news(heard, network, departure), trigger, later, views_of(heard, network)))
        found[-1].departures.append(departure)
        previous = heard
    return found


class Samples(NamedTuple):
    """All of a scheme's news in one list, from which cases on the training days are sampled."""

    periods: Array
    known: Array

    @classmethod
    def of(cls, timetable: list[Schedule]) -> "Samples":
        every = [news for schedule in timetable for news in (schedule.news, *schedule.later.values())]
        periods, known = (np.concatenate([news[field] for news in every]) for field in (0, 1))
        return cls(periods[known.any(axis=1)], known[known.any(axis=1)])

    def cases(self, days: int, periods: int, most: int) -> Cases:
        """Up to `most`, spread evenly over the days and the items."""
        count = min(days * len(self.periods), most)
        chosen = np.sort(np.random.Generator(np.random.SFC64(0)).choice(days * len(self.periods), count, False))
        item, day = np.divmod(chosen, days)
        return Cases(day, item, np.minimum(self.periods[item], periods - 1), self.known)
