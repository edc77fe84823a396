"""Sobol indices from a surface, and whether that surface can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stdroute.analyses.sensitivity.surface import Surface, inverse_gram
from stdroute.model.network import Array
from stdroute.statistics.intervals import Estimate

FEWEST_POINTS = 32
#: Past this share of the variance that is not known to be chance, a surface misses too much to give indices.
MOST_MISSED = 0.2
_DRAWS = 2000


class Fit(NamedTuple):
    """How a surface does at points that it was not fitted to. Variances are those of a point's mean saving."""

    explained: float
    missed: float  # beyond chance; with chance, where that is not known
    missed_error: float  # its standard error
    stands_out: bool  # whether it beats a constant by more than chance would

    @property
    def missed_share(self) -> float:
        return max(self.missed, 0) / (self.explained + max(self.missed, 0)) if self.stands_out else math.nan

    @property
    def is_trusted(self) -> bool:
        return self.missed_share <= MOST_MISSED


def judge(surface: Surface, savings: Array, chance: Array) -> Fit:
    """`chance` is the squared standard error of each point's saving, and 0 where it is not known."""
    gains, misses = (savings - savings.mean()) ** 2 - surface.errors**2, surface.errors**2 - chance
    gain_error, missed_error = (float(np.std(values, ddof=1)) / math.sqrt(len(savings)) for values in (gains, misses))
    return Fit(float(gains.mean()), float(misses.mean()), missed_error, bool(gains.mean() > 2 * gain_error))


def sobol_indices(surface: Surface, savings: Array, fit: Fit) -> tuple[list[Estimate], list[Estimate]]:
    """Each factor's first-order and total index, with an interval that holds it at least 95% of the time.

    The intervals allow for three doubts: the coefficients' errors; terms that chance may have let in; and the variance
    that the surface misses, which may be any factor's. Each end takes the last two at their worst.
    """
    errors = _coefficient_errors(surface, savings)[1:]
    coefficients, variances, holds = surface.coefficients[1:], (errors**2).sum(axis=1), surface.degrees[1:] > 0
    rng = np.random.Generator(np.random.SFC64(0))
    # A square is too large by its coefficient's variance, and a drawn one by twice that.
    squares = np.maximum(coefficients**2 - variances, 0)
    drawn = (coefficients + rng.standard_normal((_DRAWS, errors.shape[1])) @ errors.T) ** 2 - 2 * variances
    hurdle = stdtrit(len(savings) - len(surface.coefficients), 0.01 / surface.candidates) ** 2
    sure = drawn * (coefficients**2 > hurdle * variances)
    missed = np.maximum(fit.missed + fit.missed_error * rng.standard_normal((_DRAWS, 1)), 0)

    def estimates(own: Array) -> list[Estimate]:
        lows = np.quantile(_share(sure @ own, drawn @ ~own + missed), 0.025, axis=0)
        highs = np.quantile(_share(drawn @ own + missed, sure @ ~own), 0.975, axis=0)
        values = _share(squares @ own, squares @ ~own)
        return [
            Estimate(value, min(low, value), max(high, value))
            for value, low, high in zip(values.tolist(), lows.tolist(), highs.tolist(), strict=True)
        ]

    alone = holds & (holds.sum(axis=1, keepdims=True) == 1)
    return estimates(alone), estimates(holds)


def _share(own: Array, others: Array) -> Array:
    own, others = np.maximum(own, 0), np.maximum(others, 0)
    return own / np.maximum(own + others, 1e-300)


def _coefficient_errors(surface: Surface, savings: Array) -> Array:
    """A square root of the coefficients' covariance, which lets chance differ between points (the HC3 estimate)."""
    influence = surface.columns @ inverse_gram(surface.columns)
    leverage = np.minimum((influence * surface.columns).sum(axis=1), 0.99)
    influence *= ((savings - surface.columns @ surface.coefficients) / (1 - leverage))[:, None]
    return np.asarray(np.linalg.qr(influence, mode="r")).T
