"""Means and ratios with 95% Student intervals. Inputs are paired: one value for each replicate."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stdroute.model.network import Array


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def half_width(error: float, freedom: int) -> float:
    return float(stdtrit(freedom, 0.975) * error)


def mean(values: Array) -> Estimate:
    centre = math.fsum(values) / len(values)
    if len(values) < 2:
        return Estimate(centre, math.nan, math.nan)
    spread = half_width(np.std(values, ddof=1) / math.sqrt(len(values)), len(values) - 1)
    return Estimate(centre, centre - spread, centre + spread)


def percent(part: Array, whole: Array) -> Estimate:
    """100 x the ratio of sums, with an interval by the delta method."""
    total = math.fsum(whole)
    if abs(total) < 1e-9:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = math.fsum(part) / total
    residual = mean((part - ratio * whole) * len(whole) / total)
    spread = residual.high - residual.value
    return Estimate(100 * ratio, 100 * (ratio - spread), 100 * (ratio + spread))
