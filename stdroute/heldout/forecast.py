"""Forecasts of a day's travel times, from the training days and from what has been revealed."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel
from stdroute.heldout.regression import Regression
from stdroute.heldout.signs import OWN_SIGNS, Signs
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network

PERSISTENCE = 0.8
#: Periods ahead up to which news is used. It bounds the cost of fitting.
FARTHEST = 24
_BANDWIDTHS = (0, 1, 2, 4, 8, 16, 1e6)  # periods


class Seen(NamedTuple):
    """What a traveller knows of today. The arrays are (period, link), and 0 where nothing is revealed."""

    readings: Array
    measured: Array
    known: Array  # (link,): periods from `since` up to this are revealed
    since: int


class Forecaster:
    """Historical means, whatever the news. Forecasts are (period, link), in fractional steps.

    `readings` is what the scheme would have reported on the training days.
    """

    def __init__(self, train: Network, readings: Array) -> None:
        self.usual = (train.travel_time * train.probability).sum(axis=2)
        self._exact = np.array_equal(readings, train.travel_time)
        # Readings that are the same on every day, such as a single class, say nothing.
        self.listens = type(self) is not Forecaster and (self._exact or bool(np.ptp(readings, axis=2).any()))

    def predict(self, seen: Seen) -> Array:
        return self.usual


class Persistence(Forecaster):
    """The mean, plus the latest deviation from it, which fades by a fixed factor in each period."""

    def predict(self, seen: Seen) -> Array:
        links, latest = np.arange(len(seen.known)), np.maximum(seen.known - 1, 0)
        deviation = (seen.readings[latest, links] - self.usual[latest, links]) * (seen.known > 0)
        ahead = np.arange(len(self.usual))[:, None] + 1 - seen.known
        forecast = self.usual + PERSISTENCE ** np.maximum(ahead, 0) * deviation
        return np.asarray(np.maximum(np.where(seen.readings > 0, seen.readings, forecast), 1))


class Fitted(Forecaster):
    """A smoothed mean, plus a regression on the signs that today is unusual, for each link and horizon."""

    def __init__(self, train: Network, readings: Array) -> None:
        require_memory(160 * readings.size, "Fitting a forecast", "Use fewer training days, or method persistence.")
        super().__init__(train, readings)
        times, readings, weight = train.travel_time.astype(float), readings.astype(float), train.probability
        self.usual, without = _smoothed_means(times, weight)
        self._usual_readings: Array
        self._usual_readings, readings_without = (
            (self.usual, without) if self._exact else _smoothed_means(readings, weight)
        )
        self._signs = Signs(train)
        measured = np.ones(times.shape, bool) if train.measured is None else train.measured
        signs = self._signs.of_days(readings, measured, readings_without)
        # The spread of what follows grows with the usual time and with the present one.
        trust = weight / (readings_without + readings) ** 2
        regression = Regression(signs, times - without, trust, min(FARTHEST, train.periods - 1))
        self._covered, self._uncovered = regression.fit(slice(None)), regression.fit(slice(OWN_SIGNS, None))
        self._floor = times.min(axis=(0, 2))

    def predict(self, seen: Seen) -> Array:
        readings, measured = seen.readings.copy(), seen.measured.copy()
        readings[: seen.since], measured[: seen.since] = self._usual_readings[: seen.since], True
        signs, earlier = self._signs.of_today(readings, measured, seen.known, self._usual_readings, not self._exact)
        forecast = _add_effects(self.usual, self._covered, self._uncovered, signs, seen.known, self._floor)
        if self._exact:
            return np.where(seen.readings > 0, seen.readings, forecast)
        # An inexact forecast reveals periods before the latest that are still to come.
        before_latest = np.arange(len(forecast))[:, None] < seen.known - 1
        estimates = self.usual + np.einsum("plf,lf->pl", earlier, self._covered[0, :, :OWN_SIGNS])
        return np.where(before_latest, np.maximum(estimates, self._floor), forecast)


@kernel
def _add_effects(usual: Array, covered: Array, uncovered: Array, signs: Array, known: Array, floor: Array) -> Array:
    """Coefficients are (horizon, link, sign); those of links not covered are on the other links' signs alone."""
    forecast, newest = usual.copy(), known.max()
    for ahead in range(len(covered)):
        for link in range(len(known)):
            period = (known[link] if known[link] else newest) - 1 + ahead
            if period < len(usual):
                effect = 0.0
                if known[link]:
                    for sign in range(covered.shape[2]):
                        effect += covered[ahead, link, sign] * signs[link, sign]
                else:
                    for sign in range(uncovered.shape[2]):
                        effect += uncovered[ahead, link, sign] * signs[link, OWN_SIGNS + sign]
                forecast[period, link] = max(usual[period, link] + effect, floor[link])
    return forecast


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
