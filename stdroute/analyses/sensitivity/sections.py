"""The sections on the factors. They show averages and no single point, so the page does not grow with the design."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from stdroute.analyses.sensitivity import charts
from stdroute.analyses.sensitivity.charts import factor_name
from stdroute.analyses.sensitivity.indices import MOST_MISSED
from stdroute.report.parts import (
    MOST_CELLS,
    MOST_ROWS,
    Chapter,
    Picture,
    Section,
    Table,
    grouped,
    lead,
    number,
    with_interval,
)
from stdroute.statistics.tables import Record
from stdroute.sweep.config.ranges import Factor
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import table_rows

_MOST_SERVICES, _MOST_LEADS = 6, 3
_INDICES = (
    "A factor is a key that was given as a range. Its total index is the share of the saving's variance over the "
    "ranges that would be gone if the factor were fixed; its first-order index is the share that it explains alone. "
    "The two differ where its effect depends on other factors. Both are of the saving on average over networks, "
    "so chance is no part of them. They hold for these ranges only: a wider range makes a factor matter more. "
    "They are read from a surface, a smooth function that is fitted to the savings at the design's points."
)


def sections(study: Study) -> Iterator[Section]:
    """They show the first combination of the networks' lists."""
    indices, effects, pairs = (
        [row for row in table_rows(study, f"sensitivity{name}") if row["series"] == 0]
        for name in ("", "_effects", "_pairs")
    )
    scope = ["These are for the first combination of the networks' lists; the tables have all."][
        : len(study.series) - 1
    ]
    if indices:
        yield from _ranking(study, _by_service(study, indices), scope)
        yield _effects(_by_service(study, effects), scope)
    if pairs:
        yield _maps(study, pairs, scope)


def _by_service(study: Study, rows: list[Record]) -> dict[str, list[tuple[Factor, Record]]]:
    factors = {(factor.scheme, factor.name): factor for factor in study.factors}
    found: dict[str, list[tuple[Factor, Record]]] = {}
    for (scheme, parameter), group in grouped(rows, "scheme", "parameter").items():
        name = _service(study, scheme, parameter)
        found[f"{name} ({scheme})" if name in found else name] = [
            (factors[scheme if row["factor_of"] == "scheme" else "", row["factor"]], row) for row in group
        ]
    return found


def _service(study: Study, scheme: str, parameter: str) -> str:
    return service_name(study, {"cell": 0, "scheme": scheme, "parameter": parameter})


def _ranking(study: Study, services: dict[str, list[tuple[Factor, Record]]], scope: list[str]) -> Iterator[Section]:
    fits = {service: pairs[0][1] for service, pairs in services.items()}
    sample = next(iter(fits.values()))["sample"]
    ranked = {
        service: sorted(pairs, key=lambda pair: -pair[1]["total"])
        for service, pairs in services.items()
        if not isinstance(fits[service]["note"], str)
    }
    section = Section(Chapter.DECISIONS, "Which factors matter", [_INDICES, *scope])
    section.points = [
        (f"No ranking for {service}", row["note"]) for service, row in fits.items() if service not in ranked
    ][:MOST_CELLS]
    if ranked:
        words = [_foremost(service, pairs) for service, pairs in ranked.items() if len(pairs) > 1][:_MOST_LEADS]
        if words:
            yield lead(f"The factors are ranked by the {sample} saving, over the ranges of this study.", *words, *scope)
        caption = f"Sobol indices of the {sample} saving, with 95% intervals." + _cut(len(ranked))
        section.pictures.append(Picture("factors", caption, charts.ranking(dict([*ranked.items()][:_MOST_SERVICES]))))
        body = [
            [service, factor_name(factor), with_interval(row, "total", 2), with_interval(row, "first_order", 2)]
            for service, pairs in ranked.items()
            for factor, row in pairs
        ]
        header = ["service", "factor", "total", "first-order"]
        section.tables.append(Table(f"Sobol indices, {sample} (sensitivity.csv)", header, body[:MOST_ROWS], 2, True))
    yield section
    yield _fits(fits)


def _foremost(service: str, ranked: Sequence[tuple[Factor, Record]]) -> str:
    """A factor is called the first only if its interval is clear of the others'."""
    close = [factor.name for factor, row in ranked if row["total_high"] >= ranked[0][1]["total_low"]]
    if len(close) == len(ranked):
        return f"For {service}, the points cannot yet tell which factor matters most."
    if len(close) == 1:
        return f"For {service}, the saving depends most on {close[0]}."
    return f"For {service}, the saving depends most on {', '.join(close[:-1])} or {close[-1]}."


def _cut(count: int) -> str:
    return f" The first {_MOST_SERVICES} services are drawn." * (count > _MOST_SERVICES)


def _fits(fits: dict[str, Record]) -> Section:
    words = (
        "The indices come from a surface, a sum of polynomials, fitted to the savings. Its error is measured at points "
        "that it was not fitted to, in percentage points of a trip. Even a true surface would err by the chance in a "
        "point's few networks. What it misses beyond that widens the indices' intervals, and past "
        f"{MOST_MISSED:.0%} of the variance no index is given."
    )
    if any(math.isnan(row["chance_error"]) and row["surface_error"] > 0 for row in fits.values()):
        words += " With one network at a point, chance cannot be measured, and all of the error counts as missed."
    header = ["service", "surface's error", "from chance alone", "variance missed, %", "chance in one network, %"]
    body = [
        [service, number(row["surface_error"], 2), number(row["chance_error"], 2)]
        + [number(100 * row[name], 0) for name in ("missed_share", "chance_share")]
        for service, row in fits.items()
    ]
    caption = "Errors are root mean squares. The last column is chance's share of the variance between single networks."
    table = Table(caption, header, body[:MOST_ROWS], folded=len(body) > 15)
    return Section(Chapter.CHECKS, "How well the surfaces fit", [words], tables=[table])


def _effects(services: dict[str, list[tuple[Factor, Record]]], scope: list[str]) -> Section:
    lines: dict[Factor, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for service, pairs in [*services.items()][:_MOST_SERVICES]:
        for factor, row in pairs:
            lines[factor][service].append(row)
    caption = (
        f"The {row['sample']} saving in bands of each factor, on average over all the other factors, with 95% "
        f"intervals (sensitivity_effects.csv).{_cut(len(services))}"
    )
    return Section(
        Chapter.DECISIONS, "What each factor does", scope, pictures=[Picture("effects", caption, charts.effects(lines))]
    )


def _maps(study: Study, rows: list[Record], scope: list[str]) -> Section:
    pairs = [
        (_service(study, *names[:2]), _service(study, *names[2:]), squares)
        for names, squares in grouped(rows, "scheme", "parameter", "rival_scheme", "rival_parameter").items()
    ]
    caption = (
        f"Which service saves more, {rows[0]['sample']}, on the same networks (sensitivity_pairs.csv). A dot marks a "
        "lead whose 95% interval holds zero, or that has too few points for one. Of the patches where two services "
        "are equal, one in twenty lacks its dot by chance."
    )
    words = (
        "Each map is drawn over the factors that best tell which service is ahead. A patch is the plain mean of the "
        "points in it, so it averages over the other factors, and at some of their values the other service may lead."
    )
    figure = charts.maps(pairs, {factor.column: factor for factor in study.factors})
    return Section(
        Chapter.DECISIONS,
        "Where one service beats another",
        [words, *scope],
        pictures=[Picture("pairs", caption, figure)],
    )
