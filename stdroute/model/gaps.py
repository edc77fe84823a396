"""Draws for the gaps in observed days, so that a filled day is as hard to predict as a measured one.

A link's times become normal scores, by their ranks. A score is the sum of what nearby links show in
that period, a part that fades from period to period, a part that lasts all day, and noise. A gap is
drawn from that model, given all the readings of its day.
"""

import hashlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from stdroute.compiled import kernel
from stdroute.model.network import LONGEST_TIME, Array, Network
from stdroute.model.smoothing import WIDTHS, smoothed

_LAGS = np.array([0, 1, 2, 3, 4, 6, 8, 12])
_FADINGS = np.append(np.arange(0.1, 0.91, 0.05), [0.93, 0.96])
_PRIOR_PAIRS = 30  # a link with few readings leans on the others this much


class _Memory(NamedTuple):
    """For each link: the share of the fading part that is left after a period, and the parts' variances."""

    fading: Array
    passing: Array
    lasting: Array
    noise: Array


class GapModel:
    """Learnt from the measured readings of `history` alone. Its arrays are (link, day, period)."""

    def __init__(self, history: Network) -> None:
        self._history = history
        logs, measured = _logs(history)
        self._counts = measured.sum(axis=(1, 2))
        self._usual = _usual_logs(logs, measured)
        residuals = np.where(measured, logs - self._usual[:, None], np.inf).reshape(history.links, -1)
        order = np.argsort(residuals, axis=1)
        self._ranked = np.take_along_axis(residuals, order, 1)
        self._quantiles = ndtri((np.arange(4096) + 0.5) / 4096).astype(np.float32)
        scores = _scores_by_order(self._ranked, order, self._counts, self._quantiles).reshape(logs.shape)
        ones, links = np.ones(history.links, np.float32), history.all_links
        ends = sum(
            csr_array((ones, (links, nodes)), (history.links, history.nodes))
            for nodes in (history.tails, history.heads)
        )
        self._adjacent = csr_array(ends @ ends.T)  # type: ignore[union-attr]
        self._adjacent.setdiag(0)
        self._alone = _fit_memory(scores, measured)
        generators = _generators(history, training=True)
        nearby = self._nearby(_drawn(scores, measured, self._alone, generators))
        gram, cross = _normal_equations(*nearby, scores, measured)
        ridge = np.eye(2) * (
            np.diagonal(gram, 0, 1, 2)[:, None] * (0.01 + 10 / (self._counts[:, None, None] + 1)) + 1e-9
        )
        self._slopes = np.linalg.solve(gram + ridge, cross[:, :, None]).astype(np.float32)
        shared = self._shared(nearby)
        self._rest = _fit_memory((scores - shared) * measured, measured)
        self._training = scores, measured, shared, generators

    def history(self) -> Network:
        """The days that the model was learnt from, with their gaps drawn."""
        return self._finish(self._history, *self._training)

    def draw(self, network: Network) -> Network:
        """Other days, with their gaps drawn. Each day's draws are seeded by its id."""
        if network.measured is None:
            return network
        logs, measured = _logs(network)
        scores = _scores_by_search(self._ranked, self._counts, self._quantiles, logs - self._usual[:, None], measured)
        generators = _generators(network, training=False)
        shared = self._shared(self._nearby(_drawn(scores, measured, self._alone, generators)))
        drawn = self._finish(network, scores, measured, shared, generators)
        if self._counts.all():
            return drawn
        # Of a link that the history never read, only these days can tell.
        times = np.where((self._counts > 0)[:, None], drawn.travel_time, GapModel(network).history().travel_time)
        return replace(drawn, travel_time=times)

    def _nearby(self, scores: Array) -> tuple[Array, Array]:
        """The sums of the scores of the links that share a node, and of all other links."""
        return (self._adjacent @ scores.reshape(len(scores), -1)).reshape(scores.shape), scores.sum(axis=0) - scores

    def _shared(self, nearby: tuple[Array, Array]) -> Array:
        return np.asarray(self._slopes[:, :1] * nearby[0] + self._slopes[:, 1:] * nearby[1])

    def _finish(
        self, network: Network, scores: Array, measured: Array, shared: Array, generators: list[np.random.Generator]
    ) -> Network:
        if network.measured is None:
            return network
        scores = shared + _drawn(scores - shared, measured, self._rest, generators)
        times = network.travel_time.astype(np.uint32)
        _to_times(scores, measured, self._ranked, self._counts, self._usual, times)
        return replace(network, travel_time=times, measured=None)


def _logs(network: Network) -> tuple[Array, Array]:
    logs = np.log(np.ascontiguousarray(network.travel_time.transpose(1, 2, 0), np.float32))
    if network.measured is None:
        return logs, np.ones(logs.shape, bool)
    return logs, np.ascontiguousarray(network.measured.transpose(1, 2, 0))


def _generators(network: Network, training: bool) -> list[np.random.Generator]:
    names = (int.from_bytes(hashlib.sha256(str(day).encode()).digest()[:8]) for day in network.day_ids.tolist())
    return [np.random.Generator(np.random.SFC64([2, training, name])) for name in names]


def _usual_logs(logs: Array, measured: Array) -> Array:
    """Means (link, period), smoothed as much as best lets the odd days predict the even ones, and the reverse."""
    known = logs * measured
    counts = [measured[:, half::2].sum(axis=1, dtype=np.int32).T.astype(float) for half in (0, 1)]
    sums = [known[:, half::2].sum(axis=1).T.astype(float) for half in (0, 1)]
    level = sum(sums).sum(axis=0) / np.maximum(sum(counts).sum(axis=0), 1)  # type: ignore[union-attr]
    means = [total / np.maximum(count, 1) - level for total, count in zip(sums, counts, strict=True)]

    def error(width: int | None) -> float:
        return sum(
            float(np.sum(counts[1 - half] * (smoothed(means[half], width, counts[half]) - means[1 - half]) ** 2))
            for half in (0, 1)
        )

    count = counts[0] + counts[1]
    mean = (sums[0] + sums[1]) / np.maximum(count, 1) - level
    return np.ascontiguousarray((level + smoothed(mean, min(WIDTHS, key=error), count)).T, np.float32)


@kernel
def _scores_by_order(ranked: Array, order: Array, counts: Array, quantiles: Array) -> Array:
    """Equal values share their middle rank."""
    scores = np.zeros(ranked.shape, np.float32)
    for link, count in enumerate(counts):
        low, scale = 0, len(quantiles) / (2 * count + 1e-6)
        for high in range(1, count + 1):
            if high == count or ranked[link, high] != ranked[link, low]:
                score = quantiles[int((low + high) * scale)]
                for at in range(low, high):
                    scores[link, order[link, at]] = score
                low = high
    return scores


@kernel
def _scores_by_search(ranked: Array, counts: Array, quantiles: Array, residuals: Array, measured: Array) -> Array:
    scores = np.zeros(residuals.shape, np.float32)
    for link, day, period in np.ndindex(residuals.shape):
        if measured[link, day, period] and counts[link]:
            known, value = ranked[link, : counts[link]], residuals[link, day, period]
            low = high = np.searchsorted(known, value)
            if high < len(known) and known[high] == value:
                high = np.searchsorted(known, value, "right")
            scores[link, day, period] = quantiles[int((low + high + 1) / (2 * len(known) + 2) * len(quantiles))]
    return scores


@kernel
def _to_times(scores: Array, measured: Array, ranked: Array, counts: Array, usual: Array, times: Array) -> None:
    for link, count in enumerate(counts):
        for day in range(scores.shape[1] if count else 0):
            for period in range(scores.shape[2]):
                if not measured[link, day, period]:
                    rank = min(int(count * math.erfc(-scores[link, day, period] / math.sqrt(2)) / 2), count - 1)
                    time = math.floor(math.exp(usual[link, period] + ranked[link, rank]) + 0.5)
                    times[period, link, day] = min(max(time, 1), LONGEST_TIME)


def _normal_equations(first: Array, second: Array, target: Array, measured: Array) -> tuple[Array, Array]:
    columns = np.stack([first * measured, second * measured, target], axis=1).reshape(len(target), 3, -1)
    products = np.einsum("lin,ljn->lij", columns[:, :2], columns).astype(float)
    return products[:, :, :2], products[:, :, 2]


def _fit_memory(scores: Array, measured: Array) -> _Memory:
    """The parts whose sum comes nearest to each link's autocovariances. `scores` is 0 in the gaps."""
    periods = scores.shape[2]
    lags = _LAGS[: max(np.count_nonzero(periods > _LAGS), 1)]
    sums, pairs = _lagged_products(scores, measured, lags)
    pooled = sums.sum(axis=0) / np.maximum(pairs.sum(axis=0), 1)
    covariance = (sums + _PRIOR_PAIRS * pooled) / (pairs + _PRIOR_PAIRS)
    variance = np.maximum(covariance[:, 0], 1e-6)
    weight = (pairs.sum(axis=0) / np.maximum(lags, 1))[1:]  # the short lags matter most to a forecast
    fading, passing, lasting = _nearest_parts(covariance[:, 1:] / variance[:, None], lags[1:], weight, _FADINGS)
    return _Memory(fading, passing * variance, lasting * variance, np.maximum(1 - passing - lasting, 1e-4) * variance)


@kernel(fastmath={"reassoc"})
def _lagged_products(scores: Array, measured: Array, lags: Array) -> tuple[Array, Array]:
    links, days, periods = scores.shape
    sums, pairs = np.zeros((links, len(lags))), np.zeros((links, len(lags)))
    # Zeros after each day let one long loop serve all the days.
    stride = periods + lags[-1]
    values, seen = np.zeros((days + 1) * stride, np.float32), np.zeros((days + 1) * stride, np.float32)
    for link in range(links):
        for day in range(days):
            series, flags = values[day * stride :], seen[day * stride :]
            for period in range(periods):
                series[period], flags[period] = scores[link, day, period], measured[link, day, period]
        for index, lag in enumerate(lags):
            later, later_seen, total, count = values[lag:], seen[lag:], 0.0, 0.0
            for at in range(days * stride):
                total += values[at] * later[at]
                count += seen[at] * later_seen[at]
            sums[link, index], pairs[link, index] = total, count
    return sums, pairs


@kernel
def _nearest_parts(correlation: Array, lags: Array, weight: Array, fadings: Array) -> Array:
    """Weighted least squares for each fading, with shares of 0 or more that sum to 1 at most."""
    best, least = np.zeros((3, len(correlation))), np.full(len(correlation), np.inf)
    for fading in fadings if weight.sum() > 0 else fadings[:0]:
        curve = fading ** lags.astype(np.float64)
        cc, c1, ones = np.sum(weight * curve * curve), np.sum(weight * curve), weight.sum()
        for link, by_lag in enumerate(correlation):
            cy = y1 = 0.0
            for at in range(len(by_lag)):
                cy, y1 = cy + weight[at] * curve[at] * by_lag[at], y1 + weight[at] * by_lag[at]
            free = (cy * ones - y1 * c1) / max(cc * ones - c1 * c1, 1e-9)
            for passing in (free, cy / cc, (cy - y1 - c1 + ones) / (cc - 2 * c1 + ones)):
                passing = min(max(passing, 0.0), 1.0)
                lasting = min(max((y1 - passing * c1) / ones, 0.0), 1 - passing)
                error = passing * (passing * cc + 2 * lasting * c1 - 2 * cy) + lasting * (lasting * ones - 2 * y1)
                if error < least[link]:
                    least[link], best[0, link], best[1, link], best[2, link] = error, fading, passing, lasting
    return best


def _drawn(scores: Array, measured: Array, memory: _Memory, generators: list[np.random.Generator]) -> Array:
    scores = scores.copy()
    for day, generator in enumerate(generators):
        _draw_day(scores, measured, day, memory, generator)
    return scores


@kernel
def _draw_day(scores: Array, measured: Array, day: int, memory: _Memory, rng: np.random.Generator) -> None:
    """A Kalman filter forwards, on the fading part x and the lasting part u; then both are drawn backwards."""
    periods = scores.shape[2]
    filtered = np.empty((periods, 5))
    for link in range(len(scores)):
        series, seen, first = scores[link, day], measured[link, day], 0
        while first < periods and seen[first]:
            first += 1
        if first == periods:
            continue
        fading, noise = memory.fading[link], memory.noise[link]
        renewal = memory.passing[link] * (1 - fading * fading) + 1e-12
        x, u, xx, xu, uu = 0.0, 0.0, memory.passing[link] + 1e-12, 0.0, memory.lasting[link] + 1e-12
        for period in range(periods):
            if period:
                x, xx, xu = fading * x, fading * fading * xx + renewal, fading * xu
            if seen[period]:
                to_x, to_u, surprise = xx + xu, xu + uu, series[period] - x - u
                precision = 1 / (to_x + to_u + noise)
                x, u = x + to_x * precision * surprise, u + to_u * precision * surprise
                xx, xu, uu = xx - to_x * to_x * precision, xu - to_x * to_u * precision, uu - to_u * to_u * precision
            filtered[period] = x, u, xx, xu, uu
        lasting, passing, later = u + math.sqrt(max(uu, 0.0)) * rng.standard_normal(), 0.0, False
        for period in range(periods - 1, first - 1, -1):
            x, u, xx, xu, uu = filtered[period]
            slope = xu / max(uu, 1e-15)
            mean, variance = x + slope * (lasting - u), max(xx - slope * xu, 0.0)
            if later:
                gain = fading * variance / (fading * fading * variance + renewal)
                mean, variance = mean + gain * (passing - fading * mean), variance * max(1 - gain * fading, 0.0)
            passing, later = mean + math.sqrt(variance) * rng.standard_normal(), True
            if not seen[period]:
                series[period] = passing + lasting + math.sqrt(noise) * rng.standard_normal()
