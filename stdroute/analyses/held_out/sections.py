"""The sections for held-out days."""

import math
from collections.abc import Iterator
from functools import partial

from stdroute.analyses.held_out.pairing import as_value, held_out_pairs, held_out_table, leading, side_by_side
from stdroute.analyses.held_out.settings import HeldOut
from stdroute.analyses.in_sample.city_section import across_the_city
from stdroute.analyses.in_sample.sections import (
    ENDS,
    axis_label,
    lag_and_coverage_series,
    reliability_tables,
    typical_rows,
)
from stdroute.report import figures
from stdroute.report.answer import the_answer
from stdroute.report.parts import (
    MOST_CELLS,
    MOST_ROWS,
    SAVED,
    Chapter,
    Picture,
    Section,
    Table,
    grouped,
    lead,
    number,
    scheme_label,
    with_interval,
)
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, first_rows, over_the_ranges, table_rows
from stdroute.sweep.study.tasks import shows_views

_METHODS = {
    "forecast": "re-plans on a regression, blended with similar days where that helps within the training days",
    "regression": "re-plans on a regression that is pooled over the links and reaches along the network",
    "similar": "re-plans on the mean of the training days that are most like today so far",
    "persistence": "re-plans on the mean plus 0.8 to the power of the periods ahead, times the latest deviation",
    "mean": "routes on historical means, whatever the news",
}


def sections(study: Study) -> Iterator[Section]:
    pairs = [pair for pair in held_out_pairs(study.out) if scheme_label(pair[1]) != "none"]
    rows = [as_value(row) for _, row in pairs]
    series = {"held-out": rows, "in-sample": [inside for inside, _ in pairs]}
    caption = (
        "Held-out values are the ones to plan on. In-sample, the routes without news are fitted to the days too, so "
        "a value can come out lower."
    )
    where = "On days that the routes were not planned from"
    where += f", and {over}" if (over := over_the_ranges(study)) else ""
    answer = the_answer(where, series, partial(service_name, study), "held_out", caption)
    answer.paragraphs.append(_flattery(study, list(zip(*series.values(), strict=True))))
    yield answer
    yield from across_the_city(study, "held-out")
    yield from history(study)
    yield from days_not_seen(study)
    quickest = leading(typical_rows(study, "held_out", "held_out_overall", *_method_keys(study)))
    aimed = leading(first_rows(study, "held_out_objectives", "objective", *_method_keys(study)))
    yield from reliability_tables(study, "held-out", quickest, aimed, "change_from_baseline")


def _method_keys(study: Study) -> tuple[str, ...]:
    """Training days tell rows apart only where the config lists them; otherwise they may vary with the point."""
    return ("method", "train_days") if len(study.section(HeldOut).splits) > 1 else ("method",)


def _flattery(study: Study, pairs: list[tuple[Record, ...]]) -> str:
    both = [pair for pair in pairs if not math.isnan(pair[1]["value_percent"])]
    outside, inside = max(both, key=lambda pair: pair[1]["value_percent"] - pair[0]["value_percent"])
    if inside["value_percent"] - outside["value_percent"] < 0.1:
        return "In-sample, on the days that the routes were planned from, no service seems to save more."
    return (
        f"Measuring in-sample, on the days that the routes were planned from, misleads most about "
        f"{service_name(study, inside)}. That seems to save {number(inside['value_percent'])}% there, and saves "
        f"{number(outside['value_percent'])}% on other days."
    )


def days_not_seen(study: Study) -> Iterator[Section]:
    settings = study.section(HeldOut)
    is_sampled, pictures = study.config.design is not None, []
    rows, labels = table_rows(study, "held_out_overall" if is_sampled else "held_out"), cell_names(study)
    pairs = (
        [] if is_sampled else side_by_side(table_rows(study, "summary", cell=0), table_rows(study, "held_out", cell=0))
    )
    named = len(labels) > 1 and not is_sampled
    method = _METHODS.get(settings.methods[0], f"re-plans on the forecasts of the method {settings.methods[0]}")
    series = {"held-out": [as_value(pair[1]) for pair in pairs], "in-sample": [pair[0] for pair in pairs]}
    both = [lag_and_coverage_series(study, points) for points in series.values()]
    for name in both[0]:
        lines = {title: found[name][labels[0]] for title, found in zip(series, both, strict=True)}
        figure = figures.curves(lines, "x", "value_percent", axis_label(study, name), SAVED)
        pictures.append(Picture(f"held_out_{name}", f"Value against {name}, for {labels[0]}. {ENDS[name]}", figure))
    columns = {
        "saving_percent": "time saved, %",
        "share_of_clairvoyant_percent": "share of clairvoyant saving, %",
        "lead_over_persistence_percent": "lead over persistence, points",
    }
    body = [
        ([labels[row["cell"]]] if named else [])
        + [
            scheme_label(row),
            row["method"],
            number(row["train_days"], 0),
            *(with_interval(row, name, 2) for name in columns),
        ]
        for row in rows[:MOST_ROWS]
    ]
    header = ["networks"] * named + ["scheme", "method", "training days", *columns.values()]
    days = "is drawn afresh" if settings.split == "fresh" else f"is left out of the training days ({settings.split})"
    paragraphs = [
        f"Each held-out day {days}, and reveals only what the scheme covers. The traveller "
        f"{method}. Savings are against the best routes without news, chosen on the training "
        "days. Lag 0 knows a period's average at its start, so a real service is at least one period late."
    ]
    if any(shows_views(study, setting) for setting in study.settings):
        paragraphs.append(
            "With signs or a view ahead, the traveller remembers the latest reading of each road seen, re-plans at "
            "each node that shows something new, and makes a detour to a sign where that paid on the training days. "
            "Similar days are not used there."
        )
    if any(cell.outline.has_gaps for cell in study.cells):
        paragraphs.append(
            "In a gap in the readings the traveller learns nothing, and trips are timed on a random draw that fits "
            "the day's other readings. So the values are those of the sensors as they are, gaps included."
        )
    if any(row["interval_over"] == "days" and "=random" in row["parameter"] for row in rows):
        paragraphs.append(
            "Where random links are drawn only once, the interval holds for those links alone. Add draws."
        )
    table = Table(
        f"Every method, held-out, {over_the_ranges(study)}" if is_sampled else "Every cell and method, held-out",
        header,
        body,
        len(header) - 4,
        folded=True,
    )
    yield Section(
        Chapter.CHECKS, "Days not seen", paragraphs, pictures=pictures, tables=[held_out_table(study.out), table]
    )


def history(study: Study) -> Iterator[Section]:
    settings = study.section(HeldOut)
    if len(settings.splits) < 2:
        return
    rows = [row for row in read_table(study.out / "held_out_overall.csv") if row["method"] == settings.methods[0]]
    series = {service_name(study, line[0]): line for line in grouped(rows, "scheme", "parameter").values()}
    series = dict([item for item in series.items() if scheme_label(item[1][0]) != "none"][:MOST_CELLS])
    figure = figures.curves(series, "train_days", "saving_percent", "training days", SAVED)
    counts, (axes,) = sorted({row["train_days"] for row in rows}), figure.axes
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:,}" for count in counts])
    axes.minorticks_off()
    values = {name: {row["train_days"]: row for row in line} for name, line in series.items()}
    gains = {
        name: [line[count]["saving_percent"] for count in (counts[0], counts[-1])] for name, line in values.items()
    }
    name = max(gains, key=lambda name: gains[name][1] - gains[name][0])
    words = (
        f"From {counts[0]:,} to {counts[-1]:,} training days, the service that gains most is {name}: it saves "
        f"{number(gains[name][0])}% and then {number(gains[name][1])}%. On a flat line, more history adds nothing."
    )
    body = [
        [name, *(with_interval(line[count], "saving_percent", 2) for count in counts)] for name, line in values.items()
    ]
    yield lead(words)
    yield Section(
        Chapter.CHECKS,
        "How much history to keep",
        pictures=[
            Picture("history", "Held-out saving, against the best routes without news from the same days.", figure)
        ],
        tables=[
            Table(
                "Time saved, %, by training days", ["service", *(f"{count:,}" for count in counts)], body, folded=True
            )
        ],
    )
