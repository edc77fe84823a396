"""When to stop, and how far the times may still be from those of equilibrium."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array

_ROUNDING = 1e-12
LEAST_BLOCK = 20  # days


class Loaded(NamedTuple):
    """What a loading gives. The first three have an entry for each class."""

    expected_time: Array
    gaps: Array
    error: Array
    iterations: int
    flow: Array
    time: Array
    exact_gap: bool = True


class Scored(NamedTuple):
    """What the uninformed and the informed meet on days that they did not learn from."""

    minutes: Array  # (class, day)
    error: Array  # for each class
    gap: float
    converged: bool
    iterations: int
    vehicles: Array  # (link, day)


def blocks_of(days: int, training_days: int) -> list[Array]:
    """Days are scored a few at a time, so that they take little more memory than training did."""
    return np.array_split(np.arange(days), -(-days // max(training_days, LEAST_BLOCK)))


def relative_gaps(spent: Array, best: Array) -> Array:
    return np.asarray(np.maximum(spent - best, 0) / np.where(best > 0, best, 1))


class History:
    """The classes' times and the run's gap, each time that they were measured."""

    def __init__(self) -> None:
        self.times: list[Array] = []
        self.gaps: list[float] = []

    def add(self, times: Array, gaps: Array) -> None:
        self.times.append(times)
        self.gaps.append(float(gaps.max()))

    def stalled(self, patience: int, since: int = 0, gain: float = 0.05) -> bool:
        """Whether so many measurements have cut the gap by less than the share `gain`."""
        gaps = self.gaps[since:]
        return len(gaps) > patience and min(gaps[-patience:]) > (1 - gain) * min(gaps[:-patience])

    def error(self) -> Array:
        """How far each time has moved since the gap was ten times as large, plus the gap itself in minutes.

        The gap alone is no bound: times are often off by ten times as much.
        """
        gap, times = self.gaps[-1], self.times[-1]
        since = max((at for at, earlier in enumerate(self.gaps) if earlier > 10 * gap), default=0)
        moved = np.abs(np.array(self.times[since:]) - times).max(axis=0)
        # A jump straight to the answer says nothing of what is left. Errors shrink at least as the gap's root does.
        shrink = min(1.0, np.sqrt(10 * gap / self.gaps[since])) if gap else 0.0
        return np.asarray(moved * shrink + (gap + _ROUNDING) * times)
