"""The section on many informed travellers."""

from collections.abc import Iterator

from stdroute.analyses.equilibrium import charts
from stdroute.analyses.equilibrium.findings import (
    curve_label,
    doubts,
    effect,
    headline,
    in_words,
    notes_of,
    per_cent,
    rows_of,
)
from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import roads_and_demand
from stdroute.readers.quality import WARNING
from stdroute.report.parts import MOST_CELLS, MOST_ROWS, MOST_SCHEMES, Chapter, Picture, Section, Table, grouped, number
from stdroute.statistics.tables import Record
from stdroute.sweep.study.study import Study

_CURVE = ("cell", "scheme", "parameter", "demand_factor")


def sections(study: Study) -> Iterator[Section]:
    rows, summary = list(rows_of(study, "equilibrium")), headline(study)
    curves = [
        charts.Curve(curve_label(study, best), by_share, best)
        for by_share, best in zip(grouped(rows, *_CURVE).values(), rows_of(study, "best_shares"), strict=True)
    ]
    shown = curves[:MOST_CELLS]
    some = f" The first {MOST_CELLS} curves are drawn." * (len(curves) > MOST_CELLS)
    pictures = [
        Picture(
            "equilibrium_times",
            "In-sample minutes of a trip against the informed share. Bands are the runs' own error. At either end, "
            "the group that is empty has the time of a lone traveller." + some,
            charts.times(shown),
        ),
        Picture(
            "equilibrium_value",
            "The in-sample value of information: to its holder, against a traveller without it in the same traffic; "
            "and to everybody, against traffic in which nobody has it. Whiskers are 95% intervals over networks, "
            "where there are several. Hollow points are within error or chance of nothing." + some,
            charts.value(shown),
        ),
        *_flow_map(study, curves),
    ]
    summary.caption = summary.caption.rpartition("\n")[2]  # the doubts open the section
    yield Section(
        Chapter.OPENING,
        "Many informed travellers",
        [*doubts(study), *_method(study, rows)],
        [(curve.label, in_words(curve.best, curve.rows)) for curve in curves[:MOST_SCHEMES]],
        pictures,
        [summary, _every_share(study, rows)],
    )
    yield Section(
        Chapter.OPENING,
        "The answer",
        [
            "From here on, the report is about one traveller who does not affect traffic. Its incidents add delay "
            "and do not cut capacity, so its values cannot be compared with those above."
        ],
    )


def _method(study: Study, rows: list[Record]) -> list[str]:
    section = study.section(EquilibriumSection)
    loading = f"An incident takes {per_cent(section.capacity_lost)} of a link's capacity"
    if section.loading == "static":
        loading += " all day, and a link's time rises with its flow."
    else:
        loading += " for part of the day, and vehicles wait in first-in, first-out queues."
    bound = any(row["gap_is_lower_bound"] for row in rows)
    return [
        "A share of all travellers is informed, and the rest have no news. Traffic is in equilibrium when nobody could "
        f"expect to do better with the same information. {loading} These values are in-sample: travellers know the "
        "possible days and how likely each is.",
        "A run's relative gap is the most that a group could still save, as a share of its time. Here it is at most "
        f"{max(row['gap'] for row in rows):.2g}."
        + " That is a lower bound, since the best response is a heuristic."
        * bound
        + " An effect counts as a finding only if it exceeds the runs' own error and, with several networks, its 95% "
        "interval leaves out 0. The best share is the least of those tried that no other beats beyond that error.",
        *filter(None, [" ".join(note for note in notes_of(study) if not note.startswith(WARNING))]),
    ]


def _flow_map(study: Study, curves: list[charts.Curve]) -> Iterator[Picture]:
    """Of the first cell, for perfect information if it was swept, at the highest demand."""
    first = [curve for curve in curves if curve.best["cell"] == 0]
    curve = max(first, key=lambda curve: (curve.best["scheme"] == "perfect", curve.best["demand_factor"]))
    moved = rows_of(study, "moved_flows")
    links = [row for row in moved if all(row[key] == curve.best[key] for key in _CURVE)]
    unit = "vehicles an hour" if study.section(EquilibriumSection).loading == "static" else "vehicles"
    supply = roads_and_demand(study, study.cells[0])[0]
    caption = f"The flows that move when {per_cent(links[0]['share'])} are informed ({curve.label}), in-sample. "
    if supply.coordinates is None:
        caption += "The roads have no coordinates, so the links that change most are listed."
        figure = charts.moved_links(links, unit)
    else:
        caption += "Width is the size of a link's change on an average day, up or down; colour is the net change."
        figure = charts.moved_map(supply, links, unit)
    if not links[0]["converged"]:
        figure.suptitle("NOT CONVERGED")
    yield Picture("moved_flows", caption, figure)


def _every_share(study: Study, rows: list[Record]) -> Table:
    header = ["scheme", "informed share", "uninformed, min", "informed, min", "everybody, min"]
    header += ["holder saves, %", "everybody saves, %", "relative gap"]
    body = [
        [
            curve_label(study, row),
            per_cent(row["share"]),
            *(number(row[f"{group}_minutes"], 3) for group in ("uninformed", "informed", "everybody")),
            effect(row, "advantage"),
            effect(row, "everybody_saved") if row["share"] else "0",
            f"{row['gap']:.1e}" + ", NOT CONVERGED" * (not row["converged"]),
        ]
        for row in rows[:MOST_ROWS]
    ]
    return Table("Every informed share, in-sample", header, body, folded=len(body) > 15)
