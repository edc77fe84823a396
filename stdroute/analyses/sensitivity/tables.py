"""The indices of each scheme's factors, its saving along each factor, and where one scheme beats another."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from stdroute.analyses.sensitivity.indices import FEWEST_POINTS, Fit, judge, sobol_indices
from stdroute.analyses.sensitivity.savings import Axis, Savings, read_savings, sample_of
from stdroute.analyses.sensitivity.surface import Surface, Terms
from stdroute.model.network import Array
from stdroute.report.parts import MOST_SCHEMES
from stdroute.statistics.intervals import Estimate, mean
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Results
from stdroute.sweep.study.tabulating import series_columns

MOST_PAIRS = 3
_MOST_BANDS, _POINTS_A_BAND = 12, 12
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)
TermsOf = Callable[[tuple[Axis, ...]], Terms]


def write_tables(results: Results[None], with_pairs: bool) -> None:
    study, sample = results.study, {"sample": sample_of(results.study)}
    indices, effects, pairs = list[Record](), list[Record](), list[Record]()

    @lru_cache(maxsize=1)  # they are large, and schemes with the same factors follow one another
    def terms_of(axes: tuple[Axis, ...]) -> Terms:
        return Terms(np.array([axis.shares for axis in axes]).T, [axis.spread for axis in axes])

    places = [series_columns(study, series) for series in range(len(study.series))]
    named = {name for place in places for name, value in place.items() if value != ""}
    for series, schemes in enumerate(read_savings(study)):
        place = {name: value for name, value in places[series].items() if name in named}
        for savings in (savings for savings in schemes if savings.axes):
            names = place | savings.setting.columns | sample
            surface = terms_of(savings.axes).fit(savings.percent) if not _unfit(savings) else None
            fit = judge(surface, savings.percent, savings.chance) if surface else None
            indices += (names | row for row in _index_rows(savings, surface, fit))
            effects += (names | row for row in _effect_rows(savings, surface if fit and fit.is_trusted else None))
        for first, second in _closest_pairs(schemes):
            rival = {f"rival_{name}": text for name, text in second.setting.columns.items()}
            names = place | first.setting.columns | rival | sample
            pairs += (names | row for row in _pair_rows(first, second, terms_of))
    results.write("sensitivity", indices)
    results.write("sensitivity_effects", effects)
    if with_pairs:
        results.write("sensitivity_pairs", pairs)


def _unfit(savings: Savings) -> str:
    """Why no surface is fitted, if none is."""
    if not np.isfinite(savings.percent).all():
        return "Some points have no saving, since their trips take no time or have no route."
    if len(savings.percent) < FEWEST_POINTS:
        return f"It takes {FEWEST_POINTS} points to tell factors apart, and often hundreds. Raise design.points."
    if np.ptp(savings.percent) < 1e-9:
        return "The saving is the same at every point, so no factor matters."
    return ""


def _distrust(savings: Savings, fit: Fit) -> str:
    """Why a surface gives no indices, if it gives none."""
    if fit.is_trusted:
        return ""
    if not fit.stands_out:
        return (
            "At points that it was not fitted to, the surface does no better than a constant. Either no factor "
            "matters, or chance hides those that do. Raise design.points, or replicates."
        )
    missed = f"At points that it was not fitted to, the surface misses {fit.missed_share:.0%} of the variance"
    if savings.shows_chance:
        return f"{missed} that is not chance: too much to trust. Raise design.points, or narrow the ranges."
    return (
        f"{missed}: too much to trust. One network a point cannot show how much of that is chance. Set replicates: 2."
    )


def _factor_columns(axis: Axis) -> Record:
    return {"factor": axis.factor.name, "factor_of": "scheme" if axis.factor.scheme else "networks"}


def _index_rows(savings: Savings, surface: Surface | None, fit: Fit | None) -> Iterator[Record]:
    firsts = totals = [_UNKNOWN] * len(savings.axes)
    quality = dict.fromkeys(("chance_share", "surface_error", "chance_error", "missed_share"), math.nan)
    if surface and fit:
        if fit.is_trusted:
            firsts, totals = sobol_indices(surface, savings.percent, fit)
        quality |= {"surface_error": math.sqrt(np.mean(surface.errors**2)), "missed_share": fit.missed_share}
        if savings.shows_chance:
            of_one = float(np.mean(savings.chance * savings.networks))
            of_factors = max(float(np.var(savings.percent) - savings.chance.mean()), 0)
            quality |= {
                "chance_share": of_one / (of_one + of_factors),
                "chance_error": math.sqrt(savings.chance.mean()),
            }
    figures = {"points": len(savings.percent)} | {name: round(value, 4) for name, value in quality.items()}
    note = _distrust(savings, fit) if fit else _unfit(savings)
    for axis, first, total in zip(savings.axes, firsts, totals, strict=True):
        found = _rounded(first).columns("first_order") | _rounded(total).columns("total")
        yield _factor_columns(axis) | found | figures | {"note": note}


def _rounded(index: Estimate) -> Estimate:
    """Intervals are rounded outwards. Further digits would differ between machines."""
    value, low, high = 1000 * np.array(index)
    return Estimate(*(np.array([np.round(value), np.floor(low), np.ceil(high)]) / 1000).tolist())


def _band_count(points: int, sides: int) -> int:
    return int(np.clip((points / _POINTS_A_BAND) ** (1 / sides), 1, _MOST_BANDS))


def _effect_rows(savings: Savings, surface: Surface | None) -> Iterator[Record]:
    """Means in bands of each factor. A surface takes out what the other factors add, which averages to nothing."""
    for at, axis in enumerate(savings.axes):
        values = scatter = savings.percent
        if surface:
            of_others = np.delete(surface.degrees, at, axis=1).any(axis=1)
            values, scatter = values - surface.columns @ (surface.coefficients * of_others), surface.errors
        places, bands = axis.bands(_band_count(len(values), 1))
        for band in np.unique(places):
            inside = places == band
            noise, centre = mean(scatter[inside]), float(values[inside].mean())
            saving = Estimate(*(centre + end - noise.value for end in noise))
            span = dict(zip(("factor_from", "factor_to"), bands[band], strict=True))
            yield _factor_columns(axis) | span | {"points": int(inside.sum())} | saving.columns("saving_percent")


def _closest_pairs(schemes: Sequence[Savings]) -> list[tuple[Savings, Savings]]:
    """Those in which the one that wins less often wins most. Live news of all links is the last to be a rival."""

    def interest(pair: tuple[Savings, Savings]) -> tuple[bool, int]:
        lead = pair[0].percent - pair[1].percent
        return all(side.setting.label != "perfect" for side in pair), min((lead > 0).sum(), (lead < 0).sum())

    known = [savings for savings in schemes[:MOST_SCHEMES] if np.isfinite(savings.percent).all()]
    pairs = sorted(
        (pair for pair in combinations(known, 2) if pair[0].axes or pair[1].axes), key=interest, reverse=True
    )
    return [pair for pair in pairs[:MOST_PAIRS] if interest(pair)[0] == interest(pairs[0])[0]]


def _pair_rows(first: Savings, second: Savings, terms_of: TermsOf) -> Iterator[Record]:
    """Plain means of the paired differences, over the two factors that best tell which is ahead."""
    axes, lead = tuple(dict.fromkeys(first.axes + second.axes)), first.percent - second.percent
    if len(axes) > 2 and len(lead) >= FEWEST_POINTS:
        deciding, widening = (terms_of(axes).involvement(values) for values in (np.sign(lead), lead))
        axes = tuple(axes[at] for at in sorted(np.lexsort((-widening, -deciding))[:2]))
    sides = [(axis, *axis.bands(_band_count(len(lead), len(axes[:2])))) for axis in axes[:2]]
    for square in product(*(range(len(bands)) for *_, bands in sides)):
        inside: Array = np.all([places == band for (_, places, _), band in zip(sides, square, strict=True)], axis=0)
        row: Record = dict.fromkeys((f"{side}_{part}" for side in "xy" for part in ("factor", "from", "to")), "")
        for side, (axis, _, bands), band in zip("xy", sides, square, strict=False):
            row |= {f"{side}_factor": axis.factor.column, f"{side}_from": bands[band][0], f"{side}_to": bands[band][1]}
        found = mean(lead[inside]) if inside.any() else _UNKNOWN
        yield row | {"points": int(inside.sum())} | found.columns("lead_points")
