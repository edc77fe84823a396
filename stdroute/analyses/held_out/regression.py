"""One regression for all links, from the regressors now to a link's deviation in each coming period."""

import numpy as np

from stdroute.analyses.held_out.news import Cases
from stdroute.analyses.held_out.regressors import DEVIATION, GROUPS, REGRESSORS, SHARED, Neighbours, fill_regressors
from stdroute.analyses.held_out.usual import Usual
from stdroute.analyses.held_out.vectors import LANES, combine, copy
from stdroute.compiled import inner, leaf
from stdroute.model.network import Array
from stdroute.solver.ring import aligned_zeros

#: A forecast reaches this many periods, the latest known one included.
REACH = LANES
_KNOTS = np.array([0, 1, 2, 3, 5, 8, 12, 18, 31])  # horizons that are fitted; the rest lie between them
_RIDGES = np.array([1e-4, 3e-3, 0.05, 1.0])
_COVERAGES = np.array([0.1, 0.2, 0.4, 0.7])
#: A sample of the training periods gives about this many rows, one for each link. It bounds the cost of fitting.
_ROWS, _FEWEST_CASES = 80_000, 1000


def fit_regression(
    traces: Array,
    times: Array,
    probability: Array,
    usual: Usual,
    neighbours: Neighbours,
    memory: Array,
    full: bool,
    read: Array | None = None,
) -> Array:
    """Coefficients (covered or not, regressor, horizon).

    Unless `full`, each sampled period hides a random set of links. So every delay in the training
    days, wherever it struck, teaches what a covered link says about the others. A link is also hidden
    where `read` (day, period, link) is False.
    """
    days, periods, links = times.shape
    coefficients = aligned_zeros(2 * REGRESSORS * REACH, np.dtype(np.float32)).reshape(2, REGRESSORS, REACH)
    blocks = len(usual.without)
    if blocks < 2:
        return coefficients
    rng, knots = np.random.Generator(np.random.SFC64(0)), _KNOTS
    count = min(days * periods * (1 if full else 4), max(_ROWS // links, _FEWEST_CASES))
    day, period = np.divmod(np.sort(np.resize(rng.permutation(days * periods), count)), periods)
    shown = rng.random((count, links), np.float32) < (1.0 if full else rng.choice(_COVERAGES, (count, 1)))
    shown = shown if read is None else shown & read[day, period]
    known, weight = shown * (period + 1)[:, None], np.sqrt(probability * days)
    grams = np.zeros((2, blocks, REGRESSORS + len(knots), REGRESSORS + len(knots)))
    size, scratch = max(1, 4096 // links), _scratch(links)
    rows = np.empty((size * links, REGRESSORS + len(knots)), np.float32)
    for block, inside in enumerate(usual.block_of[day] == np.arange(blocks)[:, None]):
        sample, inverse = (day[inside], period[inside], known[inside]), (1 / usual.without[block]).astype(np.float32)
        for start in range(0, len(sample[0]), size):
            part = tuple(values[start : start + size] for values in sample)
            filled = rows[: len(part[0]) * links]
            split = _rows(traces, times, weight, inverse, neighbours, memory, part, knots, *scratch, filled)
            for gram, side in zip(grams[:, block], (filled[:split], filled[split:]), strict=True):
                gram += side.T @ side
    # A horizon that ends past the last period has a target of 0, which this share makes up for.
    present = np.maximum((period[:, None] + knots < periods).mean(axis=0), 0.25)
    between = np.array([np.interp(np.arange(REACH), knots, unit) for unit in np.eye(len(knots))])
    for covered in (1,) if full else (0, 1):
        used = REGRESSORS if covered else SHARED
        fitted = _solve(grams[covered, :, :used, :used], grams[covered, :, :used, REGRESSORS:])
        coefficients[covered, :used] = fitted / present @ between
    return coefficients


def _solve(grams: Array, crosses: Array) -> Array:
    """Ridge regression. Its strength, and a scale for each horizon, are those that best predict left-out blocks."""
    gram, cross = grams.sum(axis=0), crosses.sum(axis=0)
    penalty = np.diag(gram.diagonal() + 1e-9 * gram.trace() + 1e-12)
    fits = np.linalg.solve(gram - grams + _RIDGES[:, None, None, None] * penalty, (cross - crosses)[None])
    agreement, square = (fits * crosses).sum(axis=2), (fits * (grams @ fits)).sum(axis=2)
    best = np.argmax((2 * agreement - square)[:, :, 1:6].sum(axis=(1, 2)))
    scale = np.clip(agreement[best].sum(axis=0) / np.maximum(square[best].sum(axis=0), 1e-300), 0, 1)
    # Acting on noise costs time, so a horizon counts only if it helps in nearly every block.
    scale *= np.count_nonzero(agreement[best] <= 0, axis=0) <= len(grams) // 4
    return np.asarray(np.linalg.solve(gram + _RIDGES[best] * penalty, cross) * scale)


@leaf
def _rows(
    traces: Array,
    times: Array,
    weight: Array,
    inverse_usual: Array,
    neighbours: Neighbours,
    memory: Array,
    sample: tuple[Array, ...],
    knots: Array,
    latest: Array,
    regressors: Array,
    rows: Array,
) -> int:
    """Fill a row of weighted regressors and targets for each case and link. Gives the number not covered."""
    (days, periods, known), links = sample, times.shape[2]
    low, high = 0, len(rows)
    for case in range(len(days)):
        day, period = days[case], periods[case]
        fill_regressors(traces[day], known[case], neighbours, memory, latest, regressors)
        for link in range(links):
            trust = np.float32(weight[day])
            if known[case, link]:
                high -= 1
                # The scatter of what follows grows with the present delay.
                row = rows[high]
                trust /= np.float32(1) + max(regressors[link, SHARED + DEVIATION], np.float32(0)) / np.float32(2)
            else:
                row = rows[low]
                low += 1
            for at in range(REGRESSORS):
                row[at] = trust * regressors[link, at]
            for at, ahead in enumerate(knots):
                later = np.uint64(min(period + ahead, times.shape[1] - 1))
                deviation = np.float32(times[day, later, link]) * inverse_usual[later, link] - np.float32(1)
                row[REGRESSORS + at] = trust * deviation if period + ahead < times.shape[1] else np.float32(0)
    return low


def predict_deviations(
    traces: Array, cases: Cases, neighbours: Neighbours, memory: Array, coefficients: Array, width: int
) -> Array:
    """Deviations (case, link, period from the case's first on). `width` is a multiple of `LANES`."""
    out = np.empty((len(cases.day), len(memory), width), np.float32)
    effects = aligned_zeros(3 * REACH, out.dtype)  # with zeros before and after them
    _predict(traces, cases, neighbours, memory, coefficients, *_scratch(len(memory)), effects, out)
    return out


def _scratch(links: int) -> tuple[Array, Array]:
    return np.zeros((links, 8), np.float32), np.zeros((links, REGRESSORS), np.float32)


@leaf
def _predict(
    traces: Array,
    cases: Cases,
    neighbours: Neighbours,
    memory: Array,
    coefficients: Array,
    latest: Array,
    regressors: Array,
    effects: Array,
    out: Array,
) -> None:
    (_, links, width), middle = out.shape, effects[REACH:]
    for case in range(len(out)):
        known, today, first = cases.known[cases.item[case]], traces[cases.day[case]], cases.first[case]
        fill_regressors(today, known, neighbours, memory, latest, regressors)
        newest = 0
        for count in known:
            newest = max(newest, count)
        for link in range(links):
            if known[link]:
                combine(middle, regressors, link * REGRESSORS, coefficients, REGRESSORS * REACH, REGRESSORS)
            elif neighbours.starts[link * GROUPS] < neighbours.starts[(link + 1) * GROUPS]:
                combine(middle, regressors, link * REGRESSORS, coefficients, 0, SHARED)
            else:
                combine(middle, regressors, link * REGRESSORS + SHARED - 2, coefficients, (SHARED - 2) * REACH, 2)
            deviations, shift = out[case, link], first + 1 - (known[link] if known[link] else newest)
            for at in range(0, width, LANES):
                copy(deviations, at, effects, REACH + min(max(shift + at, -REACH), REACH))
            for at in range(min(-shift, width) if known[link] else 0):  # periods to come that are revealed already
                deviations[at] = _nowcast(today[first + at, link], coefficients[1], memory[link])


@inner
def _nowcast(traces: Array, coefficients: Array, memory: float) -> float:
    effect = coefficients[SHARED - 1, 0]
    for at in range(len(traces)):
        effect += coefficients[SHARED + at, 0] * traces[at]
    for at, trace in enumerate((0, 1, 3, 4)):
        effect += coefficients[REGRESSORS - 4 + at, 0] * memory * traces[trace]
    return float(effect)
