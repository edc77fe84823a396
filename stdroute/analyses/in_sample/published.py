"""Comparisons with Gao (2010): its Table 5, and its running-time test."""

import math
from collections.abc import Iterator

import numpy as np

from stdroute.analyses.in_sample.growth import FACTORS
from stdroute.analyses.in_sample.table_five import COLUMNS, PUBLISHED_AVERAGE, TABLE_5, table_five_cells
from stdroute.report import figures
from stdroute.report.parts import Chapter, Picture, Section, Table, grouped, lead, number, scheme_label, with_interval
from stdroute.statistics.tables import read_table
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import table_rows


def table_five(study: Study) -> Iterator[Section]:
    cells = table_five_cells(study)
    if not cells:
        return
    rows = grouped(read_table(study.out / "summary.csv"), "cell", "scheme", "parameter")
    measures = ["gap_departure0_percent" if name == "pre-trip" else "gap_percent" for name in COLUMNS]
    ours = np.array(
        [[rows[cell, *key][0][m] for key, m in zip(COLUMNS.values(), measures, strict=True)] for cell in cells.values()]
    )
    theirs = np.array([TABLE_5[size] for size in cells])

    average = np.array(PUBLISHED_AVERAGE) if len(cells) == len(TABLE_5) else theirs.mean(axis=0)

    def beside(measured: np.ndarray, published: np.ndarray) -> list[str]:
        return [f"{number(a)} [{number(b)}]" for a, b in zip(measured, published, strict=True)]

    body = [[str(n), str(3 * n), str(k), *beside(a, b)] for (n, k), a, b in zip(cells, ours, theirs, strict=True)]
    body.append(["Average", "", "", *beside(ours.mean(axis=0), average)])
    figure, (axes,) = figures.panels(height=3.2)
    order = np.argsort(-theirs.mean(axis=0))
    for shift, title, values in ((-0.13, "this study", ours), (0.13, "Gao (2010)", theirs)):
        places = np.arange(len(order)) + shift
        (dots,) = axes.plot(np.tile(places, len(values)), values[:, order].ravel(), "o", ms=4, alpha=0.55, label=title)
        axes.hlines(values.mean(axis=0)[order], places - 0.11, places + 0.11, dots.get_color(), lw=2)
    axes.set_xticks(range(len(order)), [list(COLUMNS)[at] for at in order])
    axes.set_ylabel("gap to perfect information, %")
    axes.legend()
    yield lead(
        f"On the random networks of Gao (2010), trips with no news take {number(ours.mean(axis=0)[0])}% longer than "
        f"with perfect information, in-sample. Its Table 5 has {number(average[0])}%."
    )
    yield Section(
        Chapter.DETAILS,
        "Beside the published Table 5",
        [
            "Gao (2010) does not say how it laid out its networks or rounded its times, and its rows vary far "
            "more than these do. Compare averages and trends, not single rows. As there, the pre-trip "
            "column is for departure 0."
        ],
        pictures=[Picture("table5", "In-sample gaps. Each dot is a cell of the grid; bars mark the averages.", figure)],
        tables=[
            Table(
                "Gap to perfect information, %: this study [published]",
                ["nodes", "links", "periods", *COLUMNS],
                body,
            )
        ],
    )


def running_time(study: Study) -> Iterator[Section]:
    fits = table_rows(study, "growth")
    if not fits:
        return
    figure, (axes,) = figures.panels()
    solves = grouped(read_table(study.out / "solves.csv"), "scheme", "parameter")
    for colour, rows in zip(figures.colours_for(len(solves)), solves.values(), strict=True):
        sizes = [math.prod(row[name] for name in FACTORS) for row in rows]
        axes.scatter(
            np.array(sizes) / 1e6,
            [1e3 * row["seconds"] for row in rows],
            12,
            color=colour,
            label=scheme_label(rows[0]),
        )
    axes.set(xscale="log", yscale="log", xlabel="links x periods x days, millions", ylabel="one solve, ms")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.legend()
    body = [[scheme_label(fit), *(with_interval(fit, f"{name}_exponent", 2) for name in FACTORS)] for fit in fits]
    if powers := [
        fit[f"{name}_exponent"] for fit in fits for name in FACTORS if not math.isnan(fit[f"{name}_exponent"])
    ]:
        yield lead(
            f"A solve's running time grows with the links, periods and days to powers of {number(min(powers), 2)} to "
            f"{number(max(powers), 2)}, where 1 is linear growth."
        )
    yield Section(
        Chapter.DETAILS,
        "Running time",
        [
            "Gao's bound is linear in links m and periods K, and R ln R in days R. Each solve was timed "
            "on its measured, sharing nothing. An exponent of 1 is linear growth."
        ],
        pictures=[Picture("growth", "The time of each solve: the best of three.", figure)],
        tables=[Table("Fitted exponents, with 95% intervals", ["scheme", "links m", "periods K", "days R"], body)],
    )
