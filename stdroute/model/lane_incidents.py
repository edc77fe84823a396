"""Incidents that take part of a link's capacity for a time. The city and the equilibrium draw their days from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stdroute.machine import require_memory
from stdroute.model.network import Array


class Incidents(NamedTuple):
    """An entry for each incident, in the order of days and starts. Where two overlap on a link, the worse holds."""

    day: Array
    link: Array  # its position among the file's own links
    start: Array  # minutes into the day
    minutes: Array  # how long it lasts, which may be past the day's end
    left: Array  # the share of the link's capacity that it leaves, above 0


class IncidentKinds(NamedTuple):
    """What an incident does, given the link that it strikes."""

    chance: Array  # (link, kind); each link's sum to 1
    left: Array  # (link, kind): the share of the capacity
    minutes: Array  # (kind, duration): a kind's durations, all equally likely


@dataclass(frozen=True, eq=False)
class LaneIncidents:
    """The exact distribution of a day's incidents. Links are independent, and so are days.

    A link's count is Poisson. Each incident starts at a uniform moment of the day, and takes its kind and its
    duration independently of the others. A day opens with no incident.
    """

    expected: Array  # for each link, the mean number in a day; 0 on connectors
    kinds: IncidentKinds
    day_minutes: float

    def draw(self, rng: np.random.Generator, days: int) -> Incidents:
        """With the same seed, more days add to fewer: the days are successive stretches of one Poisson process."""
        reach = np.cumsum(self.expected)
        total = float(reach[-1])
        require_memory(
            (200 + 20 * len(self.kinds.minutes)) * total * days,
            f"Drawing {total:,.0f} incidents on each of {days:,} days",
            "Use fewer incidents or days.",
        )
        uniform, moments = np.zeros((0, 4)), np.zeros(0)  # moments are in days
        while total and not (len(moments) and moments[-1] >= days):
            uniform = np.vstack([uniform, rng.random((int(1.1 * total * days) + 20, 4))])
            moments = np.cumsum(-np.log1p(-uniform[:, 0])) / total
        _, for_link, for_kind, for_duration = uniform[moments < days].T
        into_day, day = np.modf(moments[moments < days])
        link = np.searchsorted(reach, for_link * total, side="right")
        chances = np.cumsum(self.kinds.chance[link], axis=1)
        kind = (chances <= for_kind[:, None] * chances[:, -1:]).sum(axis=1)
        minutes = self.kinds.minutes[kind, (for_duration * self.kinds.minutes.shape[1]).astype(np.int64)]
        # Whole seconds, so that the last digits of a machine's logarithm change nothing.
        start = np.floor(into_day * self.day_minutes * 60) / 60
        return Incidents(day.astype(np.int64), link, start, minutes, self.kinds.left[link, kind])
