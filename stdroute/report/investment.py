"""The sections on what to buy: freshness against coverage, where to put sensors, and reliability."""

import math
from collections.abc import Iterator

import numpy as np

from stdroute.errors import counted
from stdroute.report import figures
from stdroute.report.maps import network_map
from stdroute.report.parts import (
    MOST_ROWS,
    Picture,
    Section,
    Table,
    cell_labels,
    grouped,
    number,
    scheme_label,
    with_interval,
)
from stdroute.report.value import SAVED
from stdroute.statistics.investment import value_grids
from stdroute.statistics.reading import cell_columns, leading
from stdroute.statistics.tables import Record, read_table
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import destinations_of


def fresh_or_global(study: Study) -> Iterator[Section]:
    rows = [row for row in read_table(study.out / "break_even.csv") if row["cell"] == 0]
    sample, grid = (rows[0]["sample"], value_grids(study)[0]) if rows else ("", {})
    lags = sorted({lag for lag, coverage in grid if coverage < 100})
    coverages = sorted({coverage for _, coverage in grid})
    lags = [lag for lag in lags if all((lag, coverage) in grid for coverage in coverages)]
    if len(lags) < 2:
        return
    values = np.array([[0] * len(lags)] + [[grid[lag, coverage] for lag in lags] for coverage in coverages])
    figure, (axes,) = figures.panels(height=4.4)
    shades = axes.contourf(lags, [0, *coverages], values, 10, cmap="Blues")
    figure.colorbar(shades, label=SAVED)
    axes.scatter(*np.meshgrid(lags, coverages), s=9, color="#333333", clip_on=False, label="measured")
    line = [
        (0, 100),
        *((row["lag_periods"], row["break_even_coverage_percent"]) for row in rows if row["lag_periods"] <= lags[-1]),
    ]
    axes.plot(
        *zip(*line, strict=True), "o-", color=figures.COLOURS[1], lw=2.2, clip_on=False, label="break-even coverage"
    )
    axes.set(xlabel="lag, periods", ylabel="links covered, %")
    axes.grid(visible=False)
    figure.legend(loc="outside upper center", ncols=2)
    points = [
        (
            f"lag {row['lag_periods']}",
            f"News of every link, this late, saves {number(row['value_percent'])}%. "
            + (
                "No coverage of fresh news matches that."
                if math.isnan(row["break_even_coverage_percent"])
                else f"So does fresh news of a random {number(row['break_even_coverage_percent'], 0)}% of links."
            ),
        )
        for row in rows
    ]
    caption = (
        f"The {sample} value of news by its lag and coverage, for {cell_labels(cell_columns(study))[0]}. At each lag, "
        "fresh news with more coverage than the line beats late news of every link."
    )
    yield Section(
        "Fresh and local, or late and global?", points=points, pictures=[Picture("break_even", caption, figure)]
    )


def sensors(study: Study) -> Iterator[Section]:
    curves, ranked = (
        [row for row in read_table(study.out / name) if row["cell"] == 0] for name in ("placement.csv", "sensors.csv")
    )
    if not ranked:
        return
    sample = ranked[0]["sample"]
    start = {"sensors": 0, "saving_percent": 0, "saving_percent_high": 0}
    figure = figures.curves(
        {name: [start, *own] for name, own in grouped(curves, "choice").items()},
        "sensors",
        "saving_percent",
        "links with a sensor",
        SAVED,
    )
    pictures = [Picture("placement", f"The {sample} value of radio coverage, by how its links are chosen.", figure)]
    topology = Store(study.store_location).topology(ranked[0]["network"])
    if "xy" in topology:
        positions = {str(link): at for at, link in enumerate(topology["link"].tolist())}
        drawn = network_map(
            topology, destinations_of(study, study.cells[0]), [positions[row["link"]] for row in ranked]
        )
        pictures.append(Picture("sensor_map", "The chosen links, with the first few numbered by rank.", drawn))
    how = (
        "on the earlier days, and scored on the later ones, held out"
        if sample == "held-out"
        else "and scored in-sample"
    )
    words = [f"Links were chosen one at a time, each to save the most, {how}."]
    for share in (50, 80):
        count = next((row["rank"] for row in ranked if row["share_of_full_percent"] >= share), None)
        needed = (
            f"more than the {len(ranked)} placed"
            if count is None
            else f"{count} of the {counted(ranked[0]['links'], 'link')}"
        )
        words.append(f"{share}% of what full coverage saves takes {needed}.")
    body = [
        [
            str(row["rank"]),
            row["link"],
            row["from"],
            row["to"],
            *(with_interval(row, name) for name in ("saving_percent", "share_of_full_percent")),
        ]
        for row in ranked[:MOST_ROWS]
    ]
    header = ["rank", "link", "from", "to", "time saved so far, %", "share of full coverage, %"]
    table = Table(f"The links in order ({sample})", header, body, 4, folded=len(body) > 15)
    yield Section("Where to put sensors", [" ".join(words)], pictures=pictures, tables=[table])


def reliability(study: Study) -> Iterator[Section]:
    labels = cell_labels(cell_columns(study))
    spread = {
        "expected_time": "mean, steps",
        "standard_deviation": "standard deviation",
        "percentile_95": "95th percentile",
    }
    section = Section(
        "Reliability", [f"The spread of a trip's time over the days, averaged over trips, for {labels[0]}."]
    )

    def table(caption: str, rows: list[Record], columns: dict[str, str], folded: bool = False) -> Table:
        body = [
            [scheme_label(row), *(number(row[name], 2 if name in spread else 3) for name in columns)]
            for row in rows[:MOST_ROWS]
        ]
        return Table(caption, ["scheme", *columns.values()], body, folded=folded)

    def first_cell(name: str) -> list[Record]:
        return [row for row in read_table(study.out / name) if row["cell"] == 0]

    if study.config.reliability:
        section.tables.append(
            table("Least expected time, in-sample", first_cell("summary.csv"), spread, bool(study.config.held_out))
        )
    if study.config.held_out:
        rows = leading(first_cell("held_out.csv"))
        section.tables.append(table("Least expected time, held-out", rows, spread, len(rows) > 15))
    aims = leading(first_cell("held_out_objectives.csv")) + first_cell("objectives.csv")
    for (objective, sample), rows in grouped(aims, "objective", "sample").items():
        title = "probability on time" if objective.startswith("on_time") else "expected cost"
        change = "change_from_baseline" if sample == "held-out" else "change_from_none"
        columns = {"objective_value": title, change: "change from no news"} | spread
        section.tables.append(table(f"{objective}, {sample}", rows, columns, len(rows) > 15))
    if section.tables:
        yield section
