"""The sections that every report has: what each scheme is worth, by departure, lag and coverage."""

import inspect
import re
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from stdroute.analyses.in_sample.city_section import across_the_city
from stdroute.analyses.in_sample.leaving import hurry_warning
from stdroute.analyses.in_sample.published import running_time, table_five
from stdroute.analyses.in_sample.settings import IN_SAMPLE_WARNING, InSampleKeys, varies_one_thing
from stdroute.analyses.in_sample.tables import headline
from stdroute.model.generators import Generator
from stdroute.report import figures
from stdroute.report.answer import the_answer
from stdroute.report.maps import network_map, shows_ids
from stdroute.report.parts import (
    MOST_CELLS,
    MOST_ROWS,
    MOST_SCHEMES,
    SAVED,
    Chapter,
    Picture,
    Section,
    Table,
    grouped,
    number,
    scheme_label,
    with_interval,
)
from stdroute.schemes.base import Links, Nodes
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.parsing import parameter_types
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.services import ids_in_words, period_seconds, service_name
from stdroute.sweep.study.study import Setting, Study
from stdroute.sweep.study.tabulating import cell_names, first_network, first_rows, over_the_ranges, table_rows
from stdroute.sweep.study.tasks import destinations_of


def sections(study: Study) -> Iterator[Section]:
    if not has_unseen_days(study):
        rows = [row for row in read_table(study.out / "overall.csv") if scheme_label(row) != "none"]
        where, caption = "In-sample, on the days that the routes were planned from", "In-sample time saved."
        where += f", and {over}" if (over := over_the_ranges(study)) else ""
        answer = the_answer(where, {"in-sample": rows}, partial(service_name, study), "value", caption)
        answer.paragraphs.append(IN_SAMPLE_WARNING)
        yield answer
        yield from across_the_city(study, "in-sample")
    for make in (
        the_schemes,
        table_five,
        running_time,
        by_departure,
        against_lag_and_coverage,
        reliability,
        the_network,
        every_cell,
    ):
        yield from make(study)


def describe(study: Study, setting: Setting) -> str:
    """The first line of the scheme's docstring, with its parameters filled in."""
    kind = study.load(SCHEMES, setting.scheme)
    types, line = parameter_types(kind), inspect.cleandoc(kind.__doc__ or "").partition("\n")[0]
    if line.startswith(f"{kind.__name__}("):  # a dataclass's stand-in for a docstring
        return ""

    def fill(match: re.Match[str]) -> str:
        if match[1] in setting.files:
            return f"what {Path(setting.files[match[1]]).name} names"
        value = setting.values.get(match[1], getattr(kind, match[1], match[1]))
        named = types.get(match[1])
        return ids_in_words(value, "link" if named == Links else "node") if named in (Links, Nodes) else str(value)

    text = re.sub(r"`(\w+)`", fill, line).replace("reported 0 periods late", "up to the present period")
    options = {"classes": " Readings come in {} classes.", "resolution": " Readings are rounded to {} steps."}
    options["probes"] = " The chance that a link is read in a period is {}."
    text += "".join(
        words.format(setting.values[name]) for name, words in options.items() if name in setting.values.keys() - types
    )
    return re.sub(r"\b1 (period|hop)s\b", r"1 \1", text)


def the_schemes(study: Study) -> Iterator[Section]:
    settings = study.settings[:MOST_SCHEMES]
    points = [(scheme_label(setting.columns), describe(study, setting)) for setting in settings]
    uses_k = any(re.search(r"\dK\b", setting.parameter) for setting in settings)
    paragraphs = ["K is the number of periods in a day."] if uses_k else []
    yield Section(
        Chapter.SCOPE, "What each scheme tells the traveller", paragraphs, [point for point in points if point[1]]
    )


def by_departure(study: Study) -> Iterator[Section]:
    if study.config.design:
        return
    cell, label = study.cells[0], cell_names(study)[0]
    lines = grouped(
        (row for row in read_table(study.out / "departures.csv") if row["cell"] == 0), "scheme", "parameter"
    )
    baselines = {("none", ""): (figures.GREY, "--"), ("perfect", ""): ("black", ":")}
    families = list(dict.fromkeys(key[0] for key in lines if key not in baselines))[:8] or ["perfect"]
    scale = (cell.outline.step_seconds or 60) / 60
    figure, panels = figures.panels(len(families), height=3, sharey=True)
    for axes, family in zip(panels, families, strict=True):
        members = [key for key in lines if key[0] == family and key not in baselines][: len(figures.COLOURS)]
        styles = dict(zip(members, cycle((colour, "-") for colour in figures.COLOURS))) | baselines
        for key, (colour, dashes) in styles.items():
            times = [row["expected_time"] * scale for row in lines[key]]
            marker = "o" if len(times) == 1 else ""
            axes.plot(
                np.arange(len(times)) * (period_seconds(cell) or 60) / 60,
                times,
                color=colour,
                ls=dashes,
                lw=1.3,
                marker=marker,
                label=figures.short(key[1] or key[0], 24),
            )
        figures.titled(axes, family)
        axes.set_xlabel("departure, minutes from the start" if cell.outline.step_seconds else "departure period")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, handlelength=1.6)
    for axes in panels[::2]:
        axes.set_ylabel(f"expected time, {'minutes' if cell.outline.step_seconds else 'steps'}")
    caption = f"In-sample expected trip time by departure, for {label}. departures.csv has all cells and schemes."
    yield Section(Chapter.DETAILS, "Expected time by departure", pictures=[Picture("departures", caption, figure)])


def against_lag_and_coverage(study: Study) -> Iterator[Section]:
    if has_unseen_days(study) or study.config.design:
        return
    labels, pictures = cell_names(study), []
    rows = [row for row in read_table(study.out / "summary.csv") if row["cell"] < MOST_CELLS]
    more = f" The first {MOST_CELLS} cells are shown." if len(labels) > MOST_CELLS else ""
    for name, series in lag_and_coverage_series(study, rows).items():
        figure = figures.curves(series, "x", "value_percent", axis_label(study, name), SAVED)
        pictures.append(Picture(name, f"In-sample value against {name}. {ENDS[name]}{more}", figure))
    if pictures:
        yield Section(Chapter.DETAILS, "The value of freshness and of coverage", pictures=pictures)


ENDS = {
    "lag": "Lag 0 is perfect information.",
    "coverage": "No coverage is no information, and full coverage is perfect.",
}


def lag_scale(study: Study, cell: int) -> float:
    """The minutes in a period; or 1, for periods, unless every cell has a clock."""
    return (period_seconds(study.cells[cell]) or 60) / 60 if all(map(period_seconds, study.cells)) else 1


def axis_label(study: Study, name: str) -> str:
    unit = "minutes" if all(map(period_seconds, study.cells)) else "periods"
    return f"lag, {unit}" if name == "lag" else "links covered by radio, %"


def lag_and_coverage_series(study: Study, rows: list[Record]) -> dict[str, dict[str, list[Record]]]:
    """For each of the two figures that has data, each cell's points."""
    found: dict[str, dict[str, list[Record]]] = {"lag": {}, "coverage": {}}
    labels = cell_names(study)
    for cell, in_cell in grouped(rows, "cell").items():
        plain = {row["scheme"]: row for row in in_cell if not row["parameter"]}
        simple = [row for row in in_cell if varies_one_thing(row["parameter"])]
        lags = [
            row | {"x": row["lag_periods"] * lag_scale(study, cell)} for row in simple if row["scheme"] == "delayed"
        ]
        radios = [row | {"x": 100 * row["links_covered"] / row["links"]} for row in simple if row["scheme"] == "radio"]
        if lags:
            found["lag"][labels[cell]] = [plain["perfect"] | {"x": 0}, *lags]
        if radios:
            found["coverage"][labels[cell]] = [
                plain["none"] | {"x": 0},
                *radios,
                plain["perfect"] | {"x": 100},
            ]
    return {name: series for name, series in found.items() if series}


def reliability(study: Study) -> Iterator[Section]:
    quickest = typical_rows(study, "summary", "overall") if study.keys(InSampleKeys).reliability else []
    yield from reliability_tables(
        study, "in-sample", quickest, first_rows(study, "objectives", "objective"), "change_from_none"
    )


def typical_rows(study: Study, by_cell: str, overall: str, *keys: str) -> list[Record]:
    """The `first_rows` of a table. Those of a design with one series are in the far shorter `overall`."""
    return (
        table_rows(study, overall)
        if study.config.design and len(study.series) == 1
        else first_rows(study, by_cell, *keys)
    )


def when_to_leave(study: Study, sample: str, objective: str, rows: list[Record]) -> Section:
    columns = {
        "objective_value": "expected cost",
        "cost_saved_percent": "cost saved, %",
        "late_percent": "late arrivals, %",
        "departure_shift": "steps waited",
        "shift_from_no_news": "steps later than without news",
    }
    body = [[scheme_label(row), *(with_interval(row, name, 1) for name in columns)] for row in rows[:MOST_ROWS]]
    words = (
        f"The traveller may wait at the origin at no cost, and leaves when the news so far says so. For "
        f"{cell_names(study)[0]}, averaged over trips and earliest departures. Cost is saved against a traveller "
        "who has no news, but chooses when to leave too."
    )
    folded = sample == "in-sample" and has_unseen_days(study)
    table = Table(f"{objective}, {sample}", ["scheme", *columns.values()], body, folded=folded)
    return Section(Chapter.DETAILS, f"When to leave, {sample}", [words, *hurry_warning(study)], tables=[table])


def reliability_tables(
    study: Study, sample: str, quickest: list[Record], aimed: list[Record], change: str
) -> Iterator[Section]:
    """Trips of least expected time, and those of each objective."""
    measures = {
        "expected_time": "mean, steps",
        "standard_deviation": "standard deviation",
        "percentile_95": "95th percentile",
    }

    def table(caption: str, rows: list[Record], columns: dict[str, str]) -> Table:
        body = [
            [scheme_label(row), *(number(row[name], 2 if name in measures else 3) for name in columns)] for row in rows
        ]
        folded = len(rows) > 15 or (sample == "in-sample" and has_unseen_days(study))
        return Table(f"{caption}, {sample}", ["scheme", *columns.values()], body[:MOST_ROWS], folded=folded)

    tables = [table("Least expected time", quickest, measures)] if quickest else []
    for objective, rows in grouped(aimed, "objective").items():
        if "leave=free" in objective and "cost_saved" in rows[0]:
            yield when_to_leave(study, sample, objective, rows)
        title = "probability on time" if objective.startswith("on_time") else "expected cost"
        tables.append(table(objective, rows, {"objective_value": title, change: "change from no news"} | measures))
    words = f"The spread of a trip's time over the days, averaged over trips, for {cell_names(study)[0]}."
    if tables:
        yield Section(Chapter.DETAILS, "Reliability", [words], tables=tables)


def the_network(study: Study) -> Iterator[Section]:
    labels, section = cell_names(study), Section(Chapter.METHOD, "The network")
    for index, cell in ((series[0], study.cells[series[0]]) for series in study.series[:MOST_CELLS]):
        if index and isinstance(cell.recipe, Generator):
            continue
        stored = first_network(study, index)
        quality, topology = stored.facts.get("quality"), stored.topology()
        label = labels[index] if cell.point is None else f"cell {index}, the first point of its ranges"
        if "xy" in topology and not section.pictures:
            figure = network_map(topology, destinations_of(study, study.cells[index]))
            caption = f"The network of {label}, with its links drawn straight. "
            if shows_ids(topology):
                caption += "Node ids are in bold. Link ids are blue, each to the right of its direction of travel."
            else:
                caption += "It is too large to show the ids that signs and radio need"
                caption += "." if isinstance(cell.recipe, Generator) else "; links.geojson has them."
            section.pictures.append(Picture("map", caption, figure))
        if quality:
            notes = [f"These notes are on {label}."] * (cell.point is not None and bool(quality["notes"])) + quality[
                "notes"
            ]
            section.paragraphs += [note for note in notes if note not in section.paragraphs]
            if counts := [[what, f"{count:,}"] for what, count in quality["counts"]]:
                section.tables.append(Table(f"Data quality: {label}", ["what was found", "count"], counts))
    if section.pictures or section.tables:
        yield section


def every_cell(study: Study) -> Iterator[Section]:
    labels = cell_names(study)
    columns = {
        "expected_time": "expected time, steps",
        "gap_percent": "gap, %",
        "gap_of_sums_percent": "gap of sums, %",
        "value_percent": "time saved, %",
    }
    rows = [
        [labels[row["cell"]], scheme_label(row), *(with_interval(row, name, 2) for name in columns)]
        for _, row in zip(
            range(0 if study.config.design else MOST_ROWS), read_table(study.out / "summary.csv"), strict=False
        )
    ]
    caption = f"Each cell and scheme, in-sample (the first {MOST_ROWS} rows at most; summary.csv has all)"
    unit = "point" if study.config.design else "network"
    paragraphs = [
        "The gap is 100 x (scheme - perfect) / perfect, averaged over departures and origins. It bounds both "
        "the heuristic's error and the value of the missing information. Time saved is measured against no "
        f"information. Intervals are 95%, paired, with the {unit} as the unit of replication. DOT-PART is a "
        "heuristic, so it can do worse with more information, though the best policy cannot."
    ]
    tables = [Table(caption, ["networks", "scheme", *columns.values()], rows, 2, True)] if rows else []
    yield Section(Chapter.METHOD, "Method and full results", paragraphs, tables=[headline(study), *tables])
