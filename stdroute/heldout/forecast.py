"""Forecasts of a day's travel times, from the training days and from what has been revealed."""

from typing import NamedTuple

import numpy as np

from stdroute.heldout.regression import Regression
from stdroute.heldout.signs import OWN_SIGNS, Signs
from stdroute.model.network import Array, Network

PERSISTENCE = 0.8
#: Periods ahead up to which news is used. It bounds the cost of fitting.
FARTHEST = 24
_BANDWIDTHS = (0, 1, 2, 4, 8, 16, 1e6)  # periods


class Seen(NamedTuple):
    """What a traveller knows of today. The arrays are (period, link), and 0 where nothing is revealed."""

    readings: Array
    measured: Array
    known: Array  # (link,): periods revealed


class Forecaster:
    """Historical means, whatever the news. Forecasts are (period, link), in fractional steps."""

    listens = False

    def __init__(self, train: Network) -> None:
        self.usual = (train.travel_time * train.probability).sum(axis=2)

    def predict(self, seen: Seen) -> Array:
        return self.usual


class Persistence(Forecaster):
    """The mean, plus the latest deviation from it, which fades by a fixed factor in each period."""

    listens = True

    def predict(self, seen: Seen) -> Array:
        links, latest = np.arange(len(seen.known)), np.maximum(seen.known - 1, 0)
        deviation = (seen.readings[latest, links] - self.usual[latest, links]) * (seen.known > 0)
        ahead = np.arange(len(self.usual))[:, None] + 1 - seen.known
        forecast = self.usual + PERSISTENCE ** np.maximum(ahead, 0) * deviation
        return np.where(ahead <= 0, seen.readings, np.maximum(forecast, 1))


class Fitted(Forecaster):
    """A smoothed mean, plus a regression on the signs that today is unusual, for each link and horizon."""

    listens = True

    def __init__(self, train: Network) -> None:
        times, weight = train.travel_time.astype(float), train.probability
        self.usual, without = _smoothed_means(times, weight)
        self._signs = Signs(train)
        measured = np.ones(times.shape, bool) if train.measured is None else train.measured
        signs = self._signs.of_days(times, measured, without)
        # The spread of what follows grows with the usual time and with the present one.
        trust = weight / (without + times) ** 2
        regression = Regression(signs, times - without, trust, min(FARTHEST, train.periods - 1))
        self._covered = regression.fit(slice(None))
        self._uncovered = np.zeros_like(self._covered)
        self._uncovered[:, :, OWN_SIGNS:] = regression.fit(slice(OWN_SIGNS, None))
        self._floor = times.min(axis=(0, 2))

    def predict(self, seen: Seen) -> Array:
        covered, periods = seen.known > 0, np.arange(len(self.usual))[:, None]
        signs = self._signs.of_today(seen.readings, seen.measured, seen.known, self.usual)
        effects = np.where(covered, *(np.einsum("hlf,lf->hl", own, signs) for own in (self._covered, self._uncovered)))
        effects = np.vstack([effects, np.zeros(len(covered))])
        ahead = periods + 1 - np.where(covered, seen.known, seen.known.max())
        forecast = self.usual + np.take_along_axis(effects, np.clip(ahead, 0, len(effects) - 1), axis=0)
        return np.where(periods < seen.known, seen.readings, np.maximum(forecast, self._floor))


def _smoothed_means(times: Array, weight: Array) -> tuple[Array, Array]:
    """Mean times smoothed over periods, and the same with each day left out in turn.

    The width of the smoothing is the one that best predicts a left-out day.
    """
    periods, _, days = times.shape
    mean = times @ weight
    if days == 1:
        return mean, times
    others = (mean[:, :, None] - times * weight) / (1 - weight)
    scale, distance = mean.mean(axis=0)[:, None], np.abs(np.subtract.outer(*[np.arange(periods)] * 2))

    def smoothed(values: Array, width: float) -> Array:
        kernel = np.maximum(width + 1 - distance, 0)
        return np.asarray(np.tensordot(kernel / kernel.sum(axis=1, keepdims=True), values, 1))

    width = min(_BANDWIDTHS, key=lambda width: np.sum(((smoothed(others, width) - times) / scale) ** 2 @ weight))
    return smoothed(mean, width), smoothed(others, width)


FORECASTERS: dict[str, type[Forecaster]] = {"forecast": Fitted, "persistence": Persistence, "mean": Forecaster}
