"""Indices from a design's points, against functions whose own are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stdroute.analyses.sensitivity.indices import judge, sobol_indices
from stdroute.analyses.sensitivity.savings import Axis
from stdroute.analyses.sensitivity.surface import Terms
from stdroute.sweep.config.ranges import Factor

UNIT = Factor("x", "", 0, 1, log=False, whole=False)
SIZE = Factor("n", "", 2, 30, log=True, whole=True)


def design(factors, points, seed):
    """Each factor's values, and their axes."""
    shares = stats.qmc.Sobol(len(factors), seed=seed).random(points).T
    values = [np.array(factor.values(row)) for factor, row in zip(factors, shares, strict=True)]
    return values, [Axis(factor, factor.share(row)) for factor, row in zip(factors, values, strict=True)]


def analysed(axes, networks):
    """From savings (point, network): the fit, and the indices as (first-order or total, factor, value or end)."""
    savings, count = networks.mean(axis=1), networks.shape[1]
    surface = Terms(np.array([axis.shares for axis in axes]).T, [axis.spread for axis in axes]).fit(savings)
    fit = judge(surface, savings, networks.var(axis=1, ddof=1) / count if count > 1 else 0 * savings)
    return fit, np.array(sobol_indices(surface, savings, fit)) if fit.is_trusted else None


# A product of these has a kink, a whole number on a log scale, and a factor that does nothing.
PARTS = [lambda x: abs(4 * x - 2) + 1, lambda n: n**-0.5, lambda x: np.exp(x), lambda x: 1 + 0 * x]
FACTORS = [UNIT, SIZE, UNIT, UNIT]


def product_indices():
    even = (np.arange(20_000) + 0.5) / 20_000
    values = [part(np.array(factor.values(even))) for part, factor in zip(PARTS, FACTORS, strict=True)]
    spreads = np.array([row.var() / row.mean() ** 2 for row in values])
    whole = np.prod(1 + spreads)
    return np.array([spreads, spreads * whole / (1 + spreads)]) / (whole - 1)


@pytest.mark.parametrize(("noise", "networks", "widest"), [(0, 1, 0.03), (0.3, 2, 0.2), (0.1, 1, 0.2)])
def test_intervals_hold_the_true_indices(noise, networks, widest):
    """The noise is skewed, and grows with the saving and with the factor that does nothing to its mean."""
    truth, found = product_indices(), []
    for seed in range(12):
        values, axes = design(FACTORS, 256, seed)
        means = np.prod([part(row) for part, row in zip(PARTS, values, strict=True)], axis=0)
        luck = np.random.default_rng(seed).exponential(size=(256, networks)) - 1
        found.append(analysed(axes, means[:, None] * (1 + noise * 2 * values[3][:, None] * luck))[1])
    value, low, high = np.moveaxis(found, -1, 0)
    assert ((low <= truth + 1e-4) & (truth - 1e-4 <= high)).mean() >= 0.95
    assert (high - low).mean() < widest and np.abs(value.mean(axis=0) - truth).max() < 0.03
    assert low[:, :, 3].max() < 0.001  # which the table rounds down to 0


def test_the_ishigami_functions_indices_are_found():
    (x1, x2, x3), axes = design([Factor("x", "", -np.pi, np.pi, log=False, whole=False)] * 3, 1024, 0)
    found = analysed(axes, (np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1))[:, None])[1]
    assert found[:, :, 0] == pytest.approx(np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]), abs=0.001)


def test_they_are_those_of_scipys_estimator_which_takes_a_hundred_times_the_points():
    def saving(x):
        return x[0] * np.exp(-3 * x[1] / (0.3 + x[2])) + 0.3 * x[2] ** 2

    theirs = stats.sobol_indices(func=saving, n=2**14, dists=[stats.uniform()] * 3)
    values, axes = design([UNIT] * 3, 512, 0)
    ours = analysed(axes, saving(values)[:, None])[1][:, :, 0]
    assert ours == pytest.approx(np.array([theirs.first_order, theirs.total_order]), abs=0.005)


@pytest.mark.parametrize("networks", [1, 2])
@pytest.mark.parametrize("kind", ["chance alone", "too fine for the surface", "half too fine"])
def test_a_surface_that_misses_much_is_not_trusted(kind, networks):
    for seed in range(4):
        (x, y), axes = design([UNIT] * 2, 256, seed)
        means = {"chance alone": 0 * x, "too fine for the surface": np.sin(300 * x * y)}.get(
            kind, 2 * x + np.sin(200 * y)
        )
        fit, _ = analysed(axes, means[:, None] + np.random.default_rng(seed).normal(0, 0.2, (256, networks)))
        assert not fit.is_trusted and fit.stands_out == (kind == "half too fine")


def test_a_points_error_comes_from_a_surface_that_never_saw_it():
    (x, y), axes = design([UNIT] * 2, 64, 0)
    terms, savings = Terms(np.array([x, y]).T, [axis.spread for axis in axes]), np.exp(x + y)
    moved = savings + 50 * (np.arange(64) == 7)
    assert terms.fit(moved).errors[7] - terms.fit(savings).errors[7] == pytest.approx(50, abs=1e-9)


@settings(max_examples=15)
@given(st.integers(-12, 8), st.floats(-100, 100), st.integers(0, 99))
def test_indices_are_in_order_and_keep_no_trace_of_the_savings_unit(power, shift, seed):
    (x, n), axes = design([UNIT, SIZE], 128, seed)
    networks = (x * np.log(n))[:, None] + np.random.default_rng(seed).normal(0, 0.1, (128, 2))
    first, total = found = analysed(axes, networks)[1]
    assert analysed(axes, (networks + shift) * 2.0**power)[1] == pytest.approx(found, abs=1e-6)
    assert (first <= total).all() and first[:, 0].sum() <= 1 + 1e-9 <= total[:, 0].sum() + 2e-9


@given(st.integers(1, 40), st.integers(1, 300), st.booleans(), st.booleans(), st.integers(1, 12))
def test_each_point_lies_within_its_band(low, length, log, whole, most):
    (values,), (axis,) = design([Factor("x", "", low, low + length, log, whole)], 64, 0)
    places, bands = axis.bands(most)
    starts, ends = np.array(bands).T
    assert len(bands) <= most and (starts[places] <= values).all() and (values <= ends[places]).all()
    assert (starts[0], ends[-1]) == (low, low + length) and (starts[1:] == ends[:-1] + whole).all()
