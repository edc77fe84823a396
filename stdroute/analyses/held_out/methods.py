"""The ways in which a traveller turns news into a forecast of the rest of the day."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from stdroute.analyses.held_out.days import Days
from stdroute.analyses.held_out.forecaster import FORECASTERS, Forecaster
from stdroute.analyses.held_out.news import Cases, Samples
from stdroute.analyses.held_out.regression import fit_regression, predict_deviations
from stdroute.analyses.held_out.regressors import Neighbours, among, link_memory, traces_of
from stdroute.analyses.held_out.similar import SCORED, Blend, Library, blend_in, choose_blend, library_of
from stdroute.analyses.held_out.usual import Usual, fit_usual
from stdroute.analyses.held_out.vectors import LANES, scale
from stdroute.compiled import kernel, leaf
from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.network import LONGEST_TIME, Array

PERSISTENCE = 0.8
#: Fitted forecasts are multiples of this many steps. Sums of them are exact, so ties fall alike on every machine.
GRAIN = 1 / 64


class Training:
    """One fold's training days as a scheme reports them, and what is fitted to them, each on first use.

    `exact` has the true times as its readings. Where some go unread, `unbroken` has the true times in their place:
    a traveller knows past days in full, however little is read of today.
    """

    def __init__(
        self,
        days: Days,
        neighbours: Callable[[], Neighbours],
        exact: Training | None = None,
        unbroken: Training | None = None,
    ) -> None:
        self.days, self.neighbours, self._exact, self._unbroken = days, neighbours, exact, unbroken
        self.probability = days.network.probability
        self._coefficients: dict[bool, Array] = {}
        self._fitted: dict[type[Forecaster], Forecaster] = {}
        self._traces: dict[tuple[bool, int], Array] = {}

    @cached_property
    def means(self) -> Array:
        return np.asarray((self.days.network.travel_time * self.probability).sum(axis=2))

    @cached_property
    def usual(self) -> Usual:
        if self._exact:
            return self._exact.usual
        require_memory(80 * self.days.times.size, "Fitting a forecast", "Use fewer training days, or persistence.")
        return fit_usual(self.days.times, self.probability)

    @cached_property
    def grained(self) -> Array:
        return np.asarray(np.maximum(np.round(self.usual.times / GRAIN) * GRAIN, 1), np.float32)

    @cached_property
    def usual_readings(self) -> Usual:
        if self._exact is None:
            return self.usual
        if self._unbroken:
            return self._unbroken.usual_readings
        readings = self.days.readings
        mean = readings.sum(axis=0) / np.maximum(np.count_nonzero(readings, axis=0), 1)
        return fit_usual(np.where(readings > 0, readings, np.where(mean > 0, mean, self.means)), self.probability)

    @cached_property
    def informative(self) -> bool:
        """Readings that are the same on every day, such as a single class, say nothing."""
        if self._unbroken and self.days.exact:
            return True
        readings = self.days.readings
        return self._exact is None or bool(((readings > 0) & (readings < readings.max(axis=0))).any())

    @cached_property
    def memory(self) -> Array:
        return self._unbroken.memory if self._unbroken else link_memory(self.days.readings, self.usual_readings.times)

    @cached_property
    def floor(self) -> Array:
        return np.asarray(np.minimum(self.days.times.min(axis=(0, 1)), self.grained.min(axis=0)), np.float32)

    @cached_property
    def library(self) -> Library:
        return library_of(self.traces(self.days, 0), self.days.times, self.usual.times, self.probability)

    def traces(self, days: Days, since: int) -> Array:
        """A training day is set against a usual time that it had no part in, as a held-out day is."""
        if (days.training, since) not in self._traces:
            self._traces = {key: kept for key, kept in self._traces.items() if not key[1]}
            usual = self.usual_readings
            against = (
                (usual.without, usual.block_of)
                if days.training
                else (usual.times[None], np.zeros(len(days.readings), int))
            )
            self._traces[days.training, since] = traces_of(days.readings, *against, self.memory, since)
        return self._traces[days.training, since]

    def fitted(self, kind: type[Forecaster]) -> Forecaster:
        if kind not in self._fitted:
            self._fitted[kind] = kind(self.days.network)
        return self._fitted[kind]

    def coefficients(self, full: bool) -> Array:
        if full not in self._coefficients:
            fitted_to = self.traces(self.days, 0), self.days.times, self.probability, self.usual
            self._coefficients[full] = fit_regression(*fitted_to, self.neighbours(), self.memory, full)
        return self._coefficients[full]

    @cached_property
    def lone_coefficients(self) -> Array:
        """For a traveller who has one reading of a link, and not its course so far: each period stands as a day."""
        readings, usual = self.days.readings, self.usual_readings
        _, periods, links = readings.shape
        usual_of = (usual.block_of[:, None] * periods + np.arange(periods)).ravel()
        traces = traces_of(
            readings.reshape(-1, 1, links), usual.without.reshape(-1, 1, links), usual_of, self.memory, 0
        )
        fitted_to = traces.reshape(*readings.shape, -1), self.days.times, self.probability, self.usual
        return fit_regression(*fitted_to, self.neighbours(), self.memory, False, readings > 0)


class Predictor:
    """Historical means, whatever the news. `usual` is (period, link), in fractional steps."""

    listens = False

    def __init__(self, training: Training, samples: Samples) -> None:
        self.training, self.samples = training, samples

    @cached_property
    def usual(self) -> Array:
        return self.training.means

    def predict(self, days: Days, cases: Cases, since: int, width: int) -> Array:
        """Times (case, link, period from the case's first on), of `usual`'s type. It reads only what is known."""
        raise NotImplementedError


class Persistence(Predictor):
    """The mean, plus the latest deviation from it, which fades by a fixed factor in each period."""

    listens = True

    def predict(self, days: Days, cases: Cases, since: int, width: int) -> Array:
        return _persist(days.readings, cases, since, width, *self._tables)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.usual.T), PERSISTENCE ** np.arange(len(self.usual))


@kernel
def _persist(readings: Array, cases: Cases, since: int, width: int, usual: Array, fading: Array) -> Array:
    links, periods = usual.shape
    out = np.ones((len(cases.day), links, width))
    for case in range(len(out)):
        today, known, first = readings[cases.day[case]], cases.known[cases.item[case]], cases.first[case]
        count = min(width, periods - first)
        for link in range(links):
            times, latest = out[case, link], known[link] - 1
            while latest >= since and today[latest, link] == 0:
                latest -= 1
            deviation = today[latest, link] - usual[link, latest] if latest >= since else 0.0
            revealed = min(max(latest + 1 - first, 0), count)
            for at in range(revealed):
                reading = today[first + at, link] if first + at >= since else 0.0
                times[at] = max(reading if reading else usual[link, first + at] + deviation, 1.0)
            means, shares, rest = (
                usual[link, first + revealed :],
                fading[max(first + revealed - max(latest, 0), 0) :],
                times[revealed:],
            )
            for at in range(count - revealed):
                rest[at] = max(means[at] + shares[at] * deviation, 1.0)
    return out


class Forecast(Predictor):
    """The regression, blended with similar days as far as that helps within the training days."""

    listens = True
    regresses = compares = True

    @property
    def usual(self) -> Array:
        return self.training.grained

    def predict(self, days: Days, cases: Cases, since: int, width: int) -> Array:
        training = self.training
        traces = training.traces(days, since)
        deviations = self._prior(traces, cases, width)
        if self.blend:
            blend_in(training.library, traces, cases, days.training, self.blend, deviations)
        _to_times(deviations, days.readings, cases, since, days.exact, self._usual_by_link, training.floor)
        return deviations

    @cached_property
    def blend(self) -> Blend | None:
        training = self.training
        days, periods, links = training.days.readings.shape
        if not self.compares or days < 2:
            return None
        cases = self.samples.cases(days, periods, min(max(2 * days, 8000 // links), 3000))
        traces = training.traces(training.days, 0)
        return choose_blend(training.library, traces, cases, self._prior(traces, cases, SCORED))

    @cached_property
    def _usual_by_link(self) -> Array:
        return np.pad(self.usual.T, ((0, 0), (0, LANES))).copy()

    @cached_property
    def _coefficients(self) -> Array:
        return self.training.coefficients(full=bool(self.samples.known.all()))

    @cached_property
    def _neighbours(self) -> Neighbours:
        return among(self.training.neighbours(), self.samples.known.max(axis=0) > 0)

    def _prior(self, traces: Array, cases: Cases, width: int) -> Array:
        training, width = self.training, -(-width // LANES) * LANES
        if not self.regresses:
            return np.zeros((len(cases.day), traces.shape[2], width), np.float32)
        return predict_deviations(traces, cases, self._neighbours, training.memory, self._coefficients, width)


class Regression(Forecast):
    compares = False


class Similar(Forecast):
    regresses = False


@leaf
def _to_times(
    values: Array, readings: Array, cases: Cases, since: int, exact: bool, usual: Array, floor: Array
) -> None:
    """Turn deviations into times, in place. An exact reading needs no forecast."""
    _, links, width = values.shape
    for case in range(len(values)):
        today, known, first = readings[cases.day[case]], cases.known[cases.item[case]], cases.first[case]
        count = min(width, len(today) - first)
        for link in range(links):
            times = values[case, link]
            for at in range(0, count, LANES):
                scale(times, at, usual[link], first + at, floor[link], GRAIN)
            for period in range(max(first, since), min(known[link], first + count) if exact else 0):
                if today[period, link]:
                    times[period - first] = today[period, link]


class Written(Predictor):
    """A user's `Forecaster`. It is handed nothing that is not revealed, so it cannot leak."""

    listens = True
    kind: type[Forecaster]

    @cached_property
    def usual(self) -> Array:
        return self._forecast(np.full(self.training.days.readings.shape[1:], np.nan))

    def predict(self, days: Days, cases: Cases, since: int, width: int) -> Array:
        periods, found = np.arange(len(self.usual))[:, None], []
        for day, item, first in zip(cases.day, cases.item, cases.first, strict=True):
            read = (since <= periods) & (periods < cases.known[item]) & (days.readings[day] > 0)
            forecast = self._forecast(np.where(read, days.readings[day], np.nan))
            found.append(forecast[np.minimum(first + np.arange(width), len(forecast) - 1)].T)
        return np.ascontiguousarray(found)

    def _forecast(self, readings: Array) -> Array:
        forecast = np.asarray(self.training.fitted(self.kind).predict(readings), float)
        if forecast.shape != readings.shape or not (np.abs(forecast) <= LONGEST_TIME).all():
            raise InputError(f"Method {self.kind.name} gave a bad forecast. Give a time for each period and link.")
        return np.maximum(forecast, 1)


METHODS: dict[str, type[Predictor]] = {
    "forecast": Forecast,
    "regression": Regression,
    "similar": Similar,
    "persistence": Persistence,
    "mean": Predictor,
}


def as_method(method: str | type[Forecaster], folder: Path | None = None) -> str | type[Forecaster]:
    """A built-in method's name, or else a user's class."""
    if isinstance(method, type) and issubclass(method, Forecaster):
        return method
    code = FORECASTERS.find(str(method), folder)
    return FORECASTERS.load(code) if code.version else code.name


@cache
def method_class(method: str | type[Forecaster]) -> type[Predictor]:
    return METHODS[method] if isinstance(method, str) else type(method.__name__, (Written,), {"kind": method})
