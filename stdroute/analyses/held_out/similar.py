"""Similar days: DOT-PART's event collections made soft.

Each training day gets a weight by how closely its readings so far match today's, and the forecast
moves towards the weighted mean of what those days went on to do.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.news import Cases
from stdroute.analyses.held_out.regression import REACH
from stdroute.analyses.held_out.regressors import BOUNDED, RECENT
from stdroute.compiled import inlined, inner, leaf
from stdroute.model.network import Array

#: Periods over which cross-validation compares a forecast with the truth.
SCORED = 8
_BANDWIDTHS = np.array([0.04, 0.15, 0.6])
_DOUBTS = np.array([0.25, 1.0, 4.0, 16.0])
_NEGLIGIBLE = 5.0  # a day this many bandwidths farther than the nearest is left out


class Library(NamedTuple):
    keys: Array  # (period, link, 2, day): the traces that days are compared by
    deviations: Array  # (day, link, period)
    coming: Array  # (period, day, link): the mean deviation over the periods that are scored
    weight: Array  # (day,), with a mean of 1


class Blend(NamedTuple):
    """Days of total weight w get the share `most * w / (w + doubt)` of the forecast."""

    bandwidth: float
    doubt: float
    most: float


def library_of(traces: Array, times: Array, usual: Array, probability: Array) -> Library:
    days, periods, links = times.shape
    shapes = (periods, links, 2, days), (days, links, periods), (periods, days, links), (periods, links)
    keys, deviations, coming, today = (np.zeros(shape, np.float32) for shape in shapes)
    _arrange(traces, times, (1 / usual).astype(np.float32), today, keys, deviations, coming)
    return Library(keys, deviations, coming, (probability * days).astype(np.float32))


@leaf
def _arrange(
    traces: Array, times: Array, inverse_usual: Array, today: Array, keys: Array, deviations: Array, coming: Array
) -> None:
    days, periods, links = times.shape
    for day in range(days):
        for period in range(periods):
            for link in range(links):
                deviation = np.float32(times[day, period, link]) * inverse_usual[period, link] - np.float32(1)
                deviations[day, link, period] = today[period, link] = deviation
        for period in range(periods):
            for later in range(period, period + SCORED):
                for link in range(links):
                    coming[period, day, link] += today[min(later, periods - 1), link] * np.float32(1 / SCORED)
    for period in range(periods):
        for day in range(days):
            for link in range(links):
                keys[period, link, 0, day] = traces[day, period, link, BOUNDED]
                keys[period, link, 1, day] = traces[day, period, link, RECENT]


def choose_blend(library: Library, traces: Array, cases: Cases, prior: Array) -> Blend | None:
    """The blend with `prior` that best predicts each training day from the others; None if none clearly helps."""
    days = len(library.weight)
    total, agreement, square = found = np.zeros((3, len(_BANDWIDTHS), len(cases.day)))
    scratch = (np.empty(size, np.float32) for size in (days, prior.shape[1], prior.shape[1]))
    _trials(library, traces, cases, prior, _BANDWIDTHS, tuple(scratch), found)
    shares = total[:, None] / (total[:, None] + _DOUBTS[:, None])  # (bandwidth, doubt, case)
    agreement, square = shares * agreement[:, None], shares**2 * square[:, None]
    most = np.clip(agreement.sum(axis=2) / np.maximum(square.sum(axis=2), 1e-300), 0, 1)[:, :, None]
    gains = 2 * most * agreement - most**2 * square
    best = np.unravel_index(np.argmax(gains.sum(axis=2)), gains.shape[:2])
    daily = np.bincount(cases.day, gains[best], days)
    if daily.sum() <= 3 * math.sqrt(days) * daily.std():  # the best of many tries needs a wide margin
        return None
    return Blend(float(_BANDWIDTHS[best[0]]), float(_DOUBTS[best[1]]), float(most[best][0]))


@inner
def _distances(keys: Array, today: Array, known: Array, skipped: int, distances: Array) -> float:
    """Each training day's squared distance, as a share of today's own from the usual. Gives the least."""
    for day in range(len(distances)):
        distances[day] = 0
    size = np.float32(1e-6)
    for link in range(len(known)):
        for key in range(2 if known[link] else 0):
            value, others = today[known[link] - 1, link, RECENT if key else BOUNDED], keys[known[link] - 1, link, key]
            size += value * value
            for day in range(len(distances)):
                distances[day] += (others[day] - value) * (others[day] - value)
    if skipped >= 0:
        distances[skipped] = np.inf
    least = np.inf
    for day in range(len(distances)):
        distances[day] /= size
    for distance in distances:
        least = distance if distance < least else least
    return least


@partial(leaf, fastmath={"reassoc"})
def _trials(
    library: Library,
    traces: Array,
    cases: Cases,
    prior: Array,
    bandwidths: Array,
    scratch: tuple[Array, ...],
    found: Array,
) -> None:
    """For each bandwidth and case: the days' weight, and the products of their correction with the error and itself."""
    days, links, _ = library.deviations.shape
    distances, mean, expected = scratch
    for case in range(len(cases.day)):
        today, coming = cases.day[case], library.coming[cases.first[case]]
        for link in range(links):
            expected[link] = _mean(prior[case, link])
        least = _distances(library.keys, traces[today], cases.known[cases.item[case]], today, distances)
        for index, bandwidth in enumerate(bandwidths):
            total = 0.0
            for link in range(links):
                mean[link] = 0
            for day in range(days):
                if distances[day] < least + _NEGLIGIBLE * bandwidth:
                    weight = np.float32(library.weight[day] * math.exp((least - distances[day]) / bandwidth))
                    total += float(weight)
                    for link in range(links):
                        mean[link] += weight * coming[day, link]
            agreement = square = np.float32(0)
            for link in range(links if total else 0):
                correction = mean[link] / np.float32(total) - expected[link]
                agreement += correction * (coming[today, link] - expected[link])
                square += correction * correction
            found[0, index, case] = total * math.exp(-least / bandwidth)
            found[1, index, case], found[2, index, case] = agreement, square


@inlined
def _mean(values: Array) -> float:
    total = np.float32(0)
    for at in range(SCORED):
        total += values[at]
    return total / np.float32(SCORED)  # type: ignore[return-value]


def blend_in(library: Library, traces: Array, cases: Cases, training: bool, blend: Blend, deviations: Array) -> None:
    """Move `deviations` (case, link, period) towards the similar days'. A training day does not match itself."""
    distances, mean = np.empty_like(library.weight), np.empty((deviations.shape[1], REACH), np.float32)
    _blend(library, traces, cases, training, blend, distances, mean, deviations)


@leaf
def _blend(
    library: Library,
    traces: Array,
    cases: Cases,
    training: bool,
    blend: Blend,
    distances: Array,
    mean: Array,
    deviations: Array,
) -> None:
    days, links, periods = library.deviations.shape
    for case in range(len(cases.day)):
        today, first = cases.day[case], cases.first[case]
        width = min(deviations.shape[2], REACH, periods - first)
        known = cases.known[cases.item[case]]
        least = _distances(library.keys, traces[today], known, today if training else -1, distances)
        total, mean[:] = 0.0, 0
        for day in range(days):
            if distances[day] < least + _NEGLIGIBLE * blend.bandwidth:
                weight = np.float32(library.weight[day] * math.exp((least - distances[day]) / blend.bandwidth))
                total += float(weight)
                for link in range(links):
                    source, target = library.deviations[day, link, first:], mean[link]
                    for at in range(width):
                        target[at] += weight * source[at]
        evidence = total * math.exp(-least / blend.bandwidth)
        share = blend.most * evidence / (evidence + blend.doubt)
        kept, added = np.float32(1 - share), np.float32(share / total if total else 0)
        for link in range(links):
            target = deviations[case, link]
            for at in range(width):
                target[at] = kept * target[at] + added * mean[link, at]
