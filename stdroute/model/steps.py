"""Choosing the clock step, by what rounding to it does to least trip times."""

from typing import NamedTuple

import numpy as np

from stdroute.model.folding import Folded
from stdroute.model.network import Array
from stdroute.model.trips import LinkEnds, scattered_sample

STEPS = (10, 6, 5, 4, 3, 2.5, 2, 1.5, 1, 0.75, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01)  # seconds
TOLERANCE = 0.01
_MOST_BIAS = 0.75 * TOLERANCE  # the rest is a margin for the trips not sampled
_SEARCHED_LINKS = 400_000  # for each step that is tried
_FEWEST_SEARCHES = 32


class Rounding(NamedTuple):
    """The errors are shares of the mean least trip time."""

    step: float
    bias: float  # the mean error
    scatter: float  # the mean size of a trip's error
    local_bias: float  # the size of the mean error towards one destination, for 19 destinations in 20

    @property
    def is_close(self) -> bool:
        return abs(self.bias) <= _MOST_BIAS and max(self.scatter, self.local_bias) <= TOLERANCE


def divides(step: float, period: float) -> bool:
    return abs(round(period / step) * step - period) <= 1e-9


class StepTrial:
    """Sampled trips on exact times. `seconds` is (moment, link), and a trip's time is its mean over the moments."""

    def __init__(self, links: LinkEnds, folded: Folded, seconds: Array) -> None:
        # Searches run backwards, from each destination.
        self._folded, self._backwards = folded, LinkEnds(folded.heads, folded.tails, folded.closed)
        self._seconds = seconds
        most = -(-max(_FEWEST_SEARCHES, _SEARCHED_LINKS // len(folded.source)) // len(seconds))
        ends, zones = np.unique(links.heads), np.flatnonzero(links.centroids)
        # Trips between zones use the connectors, so they are judged apart.
        groups = [(ends, np.arange(len(links.centroids))), (zones, zones)][: 1 + bool(len(zones))]
        self._groups = [(targets[scattered_sample(len(targets), most)], origins) for targets, origins in groups]
        if len(folded.closed) > len(links.centroids):  # only the copies know the turns
            self._exact = self._trip_times(self._backwards, seconds[:, folded.source] + folded.penalty)
        else:
            self._exact = self._trip_times(links.reversed(), seconds)

    def _trip_times(self, links: LinkEnds, moments: Array) -> list[Array]:
        """For each group (destination, origin), with 0 where there is no route."""
        found = (
            np.sum([links.least_times(times, ends)[:, origins] for times in moments], axis=0)
            for ends, origins in self._groups
        )
        return [np.where(np.isfinite(times), times, 0) for times in found]

    def at(self, step: float) -> Rounding:
        steps = np.maximum(1, np.floor(self._seconds / step + 0.5))[:, self._folded.source]
        steps += self._folded.penalty_steps(step, self._seconds[0] == 0)
        found = [(0.0, 0.0, 0.0)]
        for rounded, exact in zip(self._trip_times(self._backwards, steps), self._exact, strict=True):
            if exact.any():
                error, totals = step * rounded - exact, exact.sum(axis=1)
                by_destination = np.abs(error.sum(axis=1))[totals > 0] / totals[totals > 0]
                # Times that vary are rounded now up and now down, so only fixed ones wrong a destination for good.
                local = np.quantile(by_destination, 0.95, method="nearest") if len(self._seconds) == 1 else 0
                found.append((error.sum() / exact.sum(), np.abs(error).sum() / exact.sum(), local))
        return Rounding(step, *(float(max(errors, key=abs)) for errors in zip(*found, strict=True)))

    def choose(self, period: float) -> Rounding:
        """The longest step that divides the period and is close, or else the shortest."""
        for step in STEPS:
            if divides(step, period) and (rounding := self.at(step)).is_close:
                break
        return rounding
