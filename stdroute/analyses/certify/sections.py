"""The section that splits each gap into the heuristic's error and the information's value."""

from collections.abc import Iterator

import numpy as np

from stdroute.analyses.certify.settings import Certify
from stdroute.report import figures
from stdroute.report.parts import (
    MOST_ROWS,
    MOST_SCHEMES,
    Chapter,
    Picture,
    Section,
    Table,
    lead,
    number,
    scheme_label,
    with_interval,
)
from stdroute.statistics.tables import Record
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, page_rows, table_rows

_PARTS = {
    "information_percent": ("proven value of the missing information", figures.COLOURS[0]),
    "open_percent": ("still open", "#c4c8cc"),
    "heuristic_error_percent": ("proven error of the heuristic", figures.COLOURS[1]),
}


def sections(study: Study) -> Iterator[Section]:
    rows, cells = page_rows(study, table_rows(study, "gap_split"))[:MOST_ROWS], cell_names(study)
    if not rows:
        return
    labels = [scheme_label(row) + f", {cells[row['cell']]}" * (len(cells) > 1) for row in rows]
    shown, limit = rows[:MOST_SCHEMES], study.section(Certify).time_limit
    figure, (axes,) = figures.panels(height=1.2 + 0.32 * len(shown))
    left = np.zeros(len(shown))
    for name, (title, colour) in _PARTS.items():
        widths = np.array([row[name] for row in shown])
        axes.barh(range(len(shown)), widths, 0.7, left, color=colour, label=title)
        left += widths
    axes.set_yticks(range(len(shown)), [figures.short(label) for label in labels[: len(shown)]])
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.set_xlim(left=min(0, left.min()))
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("gap to perfect information, % (in-sample)")
    figure.legend(loc="outside upper center", ncols=3)
    header = ["scheme", "trips closed", "gap, %", "information, %", "open, %", "heuristic's error, %"]
    points = len(study.series[0])
    body = [
        [
            label,
            f"{points * row['closed']:.0f} of {points * row['trips']:.0f}",
            *(with_interval(row, name, 2) for name in ("gap_percent", *_PARTS)),
        ]
        for label, row in zip(labels, rows, strict=True)
    ]
    widest = max(rows, key=lambda row: row["gap_percent"])
    where = "In-sample, on average over the ranges" if study.config.design else "In-sample"
    yield lead(
        "DOT-PART is a heuristic, so part of a service's gap to perfect information could be its own fault. "
        f"{where}, the gap is widest with {service_name(study, widest)}. {_in_words(widest)}"
    )
    yield Section(
        Chapter.CHECKS,
        "Splitting the gap",
        [
            "The gap mixes two things: what the missing information would be worth to the best policy, and how far "
            f"DOT-PART is from that policy. For sampled trips, a search of up to {limit:g} s "
            "bounds the best policy from both sides. A trip is closed when the bounds meet. All of this is in-sample."
        ],
        [(label, _in_words(row)) for label, row in zip(labels, shown, strict=False)],
        [Picture("gap_split", "Each scheme's in-sample gap in three parts, averaged over the sampled trips.", figure)],
        [
            Table(
                f"In-sample, with 95% intervals over {'points' if study.config.design else rows[0]['interval_over']}",
                header,
                body,
            )
        ],
    )


def _in_words(row: Record) -> str:
    gap, information, unknown, error = (number(row[name], 2) for name in ("gap_percent", *_PARTS))
    if row["gap_percent"] <= 0:
        return "It does at least as well as perfect information."
    text = f"Of a gap of {gap}%, {information} points are the missing information and {error} are the heuristic's error"
    return text + ("." if row["closed"] == row["trips"] else f"; {unknown} are still open.")
