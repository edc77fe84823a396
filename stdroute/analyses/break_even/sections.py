"""The section that draws value over lag and coverage."""

import math
from collections.abc import Iterator

import numpy as np

from stdroute.analyses.break_even.tables import value_grids
from stdroute.analyses.in_sample.sections import axis_label, lag_scale
from stdroute.report import figures
from stdroute.report.parts import SAVED, Chapter, Picture, Section, lead, number, sentence
from stdroute.sweep.study.services import periods_in_words
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, table_rows


def sections(study: Study) -> Iterator[Section]:
    rows = table_rows(study, "break_even", cell=0)
    sample, grid = (rows[0]["sample"], value_grids(study)[0]) if rows else ("", {})
    lags = sorted({lag for lag, coverage in grid if coverage < 100})
    coverages = sorted({coverage for _, coverage in grid})
    lags = [lag for lag in lags if all((lag, coverage) in grid for coverage in coverages)]
    if len(lags) < 2:
        return
    values = np.array([[0] * len(lags)] + [[grid[lag, coverage] for lag in lags] for coverage in coverages])
    scale = lag_scale(study, 0)
    shown = np.array(lags) * scale
    figure, (axes,) = figures.panels(height=4.4)
    shades = axes.contourf(shown, [0, *coverages], values, 10, cmap="Blues")
    figure.colorbar(shades, label=SAVED)
    x, y = np.meshgrid(shown, coverages)
    axes.scatter(x, y, s=9, color="#333333", clip_on=False, label="measured")
    line = [
        (0, 100),
        *(
            (row["lag_periods"] * scale, row["break_even_coverage_percent"])
            for row in rows
            if row["lag_periods"] <= lags[-1]
        ),
    ]
    axes.plot(
        *zip(*line, strict=True), "o-", color=figures.COLOURS[1], lw=2.2, clip_on=False, label="break-even coverage"
    )
    axes.set(xlabel=axis_label(study, "lag"), ylabel="links covered, %")
    axes.grid(visible=False)
    figure.legend(loc="outside upper center", ncols=2)
    points = [
        (
            f"{periods_in_words(study.cells[:1], row['lag_periods'])} late",
            f"News of every link, this late, saves {number(row['value_percent'])}%. "
            + (
                "No coverage of fresh news matches that."
                if math.isnan(row["break_even_coverage_percent"])
                else f"So does fresh news of a random {number(row['break_even_coverage_percent'], 0)}% of links."
            ),
        )
        for row in rows
    ]
    if matched := [row for row in rows if not math.isnan(row["break_even_coverage_percent"])]:
        middle = matched[len(matched) // 2]
        share = number(middle["break_even_coverage_percent"], 0)
        yield lead(
            f"{sentence(sample)}, live news of a random {share}% of the links is worth as much as news of every link "
            f"that is {periods_in_words(study.cells[:1], middle['lag_periods'])} late."
        )
    caption = (
        f"The {sample} value of news by its lag and coverage, for {cell_names(study)[0]}. At each lag, "
        "fresh news with more coverage than the line beats late news of every link."
    )
    yield Section(
        Chapter.DECISIONS,
        "Fresh and local, or late and global?",
        points=points,
        pictures=[Picture("break_even", caption, figure)],
    )
