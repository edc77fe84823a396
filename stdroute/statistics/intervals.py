"""Means and ratios with 95% Student intervals. Inputs are paired: one value for each replicate."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


@lru_cache(maxsize=256)
def _student(freedom: int) -> float:
    from scipy.special import stdtrit  # slow to load, and workers, which only add up sums, need none of it

    return float(stdtrit(freedom, 0.975))


def half_width(error: float, freedom: int) -> float:
    return float(_student(freedom) * error)


def _variance(values: Array) -> float:
    """NumPy's, in a third of its time on a few values. A design's tables ask for it millions of times."""
    deviations = values - np.add.reduce(values) / len(values)
    return float(np.add.reduce(deviations * deviations)) / (len(values) - 1)


def mean(values: Array) -> Estimate:
    centre = math.fsum(values) / len(values)
    if len(values) < 2:
        return Estimate(centre, math.nan, math.nan)
    margin = half_width(math.sqrt(_variance(values)) / math.sqrt(len(values)), len(values) - 1)
    return Estimate(centre, centre - margin, centre + margin)


def percent(part: Array, whole: Array) -> Estimate:
    """100 x the ratio of sums, with an interval by the delta method."""
    total = math.fsum(whole)
    if abs(total) < 1e-9:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = math.fsum(part) / total
    if len(whole) < 2:
        return Estimate(100 * ratio, math.nan, math.nan)
    return _in_percent(ratio, mean((part - ratio * whole) * len(whole) / total))


def _in_percent(ratio: float, residual: Estimate) -> Estimate:
    margin = residual.high - residual.value
    return Estimate(100 * ratio, 100 * (ratio - margin), 100 * (ratio + margin))


class Sampling(NamedTuple):
    """Intervals for values (draw, day) of one network, where both the days and the random links are samples.

    `widening` multiplies the variance between days, for what the days share and so cannot show.
    """

    widening: float = 1

    def mean(self, values: Array) -> Estimate:
        draws, days = values.shape
        centre = math.fsum(values.ravel().tolist()) / values.size
        if days < 2:
            return Estimate(centre, math.nan, math.nan)
        by_day = self.widening * _variance(values.mean(axis=0) if draws > 1 else values[0]) / days
        by_draw = 0.0
        if draws > 1:
            mixed = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + centre
            chance = np.sum(mixed**2) / ((draws - 1) * (days - 1)) / days
            by_draw = max(_variance(values.mean(axis=1)) - chance, 0) / draws
        # Each part keeps its own degrees of freedom (Banerjee, 1961): a few draws say little about their spread.
        margin = math.hypot(half_width(math.sqrt(by_day), days - 1), half_width(math.sqrt(by_draw), max(draws - 1, 1)))
        return Estimate(centre, centre - margin, centre + margin)

    def percent(self, part: Array, whole: Array) -> Estimate:
        """100 x the ratio of the means, with an interval by the delta method."""
        scale = math.fsum(whole.ravel().tolist()) / whole.size
        if abs(scale) < 1e-9:
            return Estimate(math.nan, math.nan, math.nan)
        ratio = math.fsum(part.ravel().tolist()) / part.size / scale
        return _in_percent(ratio, self.mean((part - ratio * whole) / scale))
