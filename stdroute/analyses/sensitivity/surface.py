"""A smooth surface through the savings at a design's points: a sparse polynomial chaos expansion.

Each *term* is a product of polynomials, one in each factor, that are orthonormal over the factors' ranges. So a term
adds its coefficient squared to the variance, and Sobol indices are sums of those squares. The usual estimators, such
as `scipy.stats.sobol_indices`, need a design of their own, and would count chance as an interaction of every factor.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg

from stdroute.model.network import Array

HIGHEST_DEGREE = 14
_MOST_CANDIDATES, _FEWEST_CANDIDATES, _MOST_VALUES = 1500, 200, 6_000_000
_MOST_TERMS, _POINTS_A_TERM, _ROUNDS = 150, 4, 8


@dataclass(frozen=True)
class Surface:
    degrees: Array  # (term, factor); the first term is the constant
    columns: Array  # (point, term)
    coefficients: Array
    errors: Array  # at each point, of a surface that was chosen and fitted without it
    candidates: int  # how many terms these were chosen among


class Terms:
    """The terms that a surface may use, simplest first, at a design's points.

    `shares` is (point, factor), from 0 to 1. `spreads` holds, for each factor, equally likely shares that stand for its
    whole range: a whole number takes only some.
    """

    def __init__(self, shares: Array, spreads: Sequence[Array]) -> None:
        polynomials = [_polynomials(*factor) for factor in zip(shares.T, spreads, strict=True)]
        count = int(np.clip(_MOST_VALUES // len(shares), _FEWEST_CANDIDATES, _MOST_CANDIDATES))
        self._degrees = _simplest([len(rows) - 1 for rows in polynomials], count)
        self._values = np.ones((len(self._degrees), len(shares)))
        for values, degrees in zip(self._values, self._degrees, strict=True):
            for factor in np.flatnonzero(degrees):
                values *= polynomials[factor][degrees[factor]]
        self._squares = np.square(self._values, dtype=np.float32)
        # The squared t that admits a term. It rises along the list, so that chance admits about one term in all.
        self._hurdles = 1 + 2 * np.log(1 + np.arange(len(self._degrees)))

    def fit(self, savings: Array) -> Surface:
        """With errors by cross-validation, in which the terms are chosen anew for each fold."""
        count, errors = len(savings), np.empty(len(savings))
        folds = np.random.Generator(np.random.SFC64(0)).permutation(count) % (8 if count <= 2048 else 4)
        for fold in np.unique(folds):
            held = folds == fold
            chosen, coefficients = self._choose(savings, ~held)
            errors[held] = savings[held] - coefficients @ self._values[chosen][:, held]
        chosen, coefficients = self._choose(savings, np.ones(count, bool))
        return Surface(self._degrees[chosen], self._values[chosen].T, coefficients, errors, len(self._degrees))

    def involvement(self, values: Array) -> Array:
        """For each factor, the variance of a surface's terms that hold it. Nothing is checked."""
        chosen, coefficients = self._choose(values, np.ones(len(values), bool))
        return coefficients**2 @ (self._degrees[chosen] > 0)

    def _choose(self, savings: Array, used: Array) -> tuple[Array, Array]:
        """Add the terms that the residuals call for, fit, and drop those that no longer count, until nothing changes.

        Each term is judged by the residuals where it is large, since chance is greater where savings are.
        """
        most, chosen = min(_MOST_TERMS, used.sum() // _POINTS_A_TERM), np.array([0])
        coefficients, residuals, _ = self._least_squares(chosen, savings, used)
        rounding = 1e-20 * (savings**2).sum()
        for _ in range(_ROUNDS):
            if (left := residuals @ residuals) <= rounding:
                break
            noise = self._squares @ (residuals**2 / left).astype(np.float32)
            calls = (self._values @ residuals) ** 2 / left / np.maximum(noise, 1e-12) - self._hurdles
            calls[chosen] = 0
            added = np.argsort(-calls, kind="stable")[: min(most - len(chosen), 2 * len(chosen) + 8)]
            if not (added := added[calls[added] > 0]).size:
                break
            before, chosen = chosen, np.union1d(chosen, added)
            coefficients, residuals, variances = self._least_squares(chosen, savings, used)
            kept = (coefficients**2 > self._hurdles[chosen] * variances) | (chosen == 0)
            if not kept.all():
                chosen = chosen[kept]
                coefficients, residuals, _ = self._least_squares(chosen, savings, used)
            if np.array_equal(chosen, before):
                break
        return chosen, coefficients

    def _least_squares(self, chosen: Array, savings: Array, used: Array) -> tuple[Array, Array, Array]:
        """The coefficients, the residuals (0 at points not used), and roughly the coefficients' variances."""
        values = self._values[chosen] * used
        inverse = inverse_gram(values.T)
        coefficients = inverse @ (values @ savings)
        residuals, squares = savings * used - coefficients @ values, values**2
        noise = squares @ residuals**2 / np.maximum(squares.sum(axis=1), 1e-12) / (1 - len(chosen) / used.sum())
        return coefficients, residuals, np.diag(inverse) * noise


def inverse_gram(columns: Array) -> Array:
    """The least ridge keeps it finite where two terms agree at all the points."""
    identity = np.eye(columns.shape[1])
    return linalg.cho_solve(linalg.cho_factor(columns.T @ columns + 1e-11 * len(columns) * identity), identity)


def _polynomials(shares: Array, spread: Array) -> Array:
    """(degree, point), orthonormal over the spread."""
    levels, counts = np.unique(spread, return_counts=True)
    highest = min(HIGHEST_DEGREE, len(levels) - 1)
    weighted = legvander(2 * levels - 1, highest) * np.sqrt(counts / len(spread))[:, None]
    triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
    size = int(np.cumprod(np.abs(np.diag(triangle)) > 1e-7).sum())  # crowded levels tell no higher degrees apart
    return linalg.solve_triangular(triangle[:size, :size], legvander(2 * shares - 1, size - 1).T, trans="T")


def _simplest(highest: Sequence[int], count: int) -> Array:
    """Degrees (term, factor), by the product of each degree plus one: few factors at once, or low degrees."""
    constant = (0,) * len(highest)
    found, seen, waiting = list[tuple[int, ...]](), {constant}, [(1, 0, constant)]
    while waiting and len(found) < count:
        size, total, degrees = heapq.heappop(waiting)
        found.append(degrees)
        for factor, degree in enumerate(degrees):
            raised = (*degrees[:factor], degree + 1, *degrees[factor + 1 :])
            if degree < highest[factor] and raised not in seen:
                seen.add(raised)
                heapq.heappush(waiting, (size // (degree + 1) * (degree + 2), total + 1, raised))
    return np.array(found)
