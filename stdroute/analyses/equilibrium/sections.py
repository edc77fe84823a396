"""The sections on many informed travellers."""

from collections.abc import Iterator

from stdroute.analyses.equilibrium import charts
from stdroute.analyses.equilibrium.findings import (
    CURVE_KEYS,
    Curve,
    answer,
    curve_label,
    curves_of,
    doubts,
    effect,
    in_words,
    leading_table,
    notes_of,
    per_cent,
    rows_of,
    savings_table,
    shown_rows,
)
from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import follows_traffic, fresh_split, roads_and_demand
from stdroute.readers.quality import WARNING
from stdroute.report.parts import (
    ANSWER,
    MOST_CELLS,
    MOST_ROWS,
    MOST_SCHEMES,
    Chapter,
    Picture,
    Section,
    Table,
    number,
    sentence,
)
from stdroute.statistics.tables import Record
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import over_the_ranges, page_rows

_SHARES = "As more travellers are informed"


def sections(study: Study) -> Iterator[Section]:
    curves, opening = curves_of(study), Section(Chapter.OPENING, ANSWER, doubts(study))
    yield opening
    if curves:
        leading, shown = _leading(curves), curves[:MOST_CELLS]
        some = f" The first {MOST_CELLS} curves are drawn." * (len(curves) > MOST_CELLS)
        opening.paragraphs.append(answer(study, leading))
        opening.points = [(sentence(label), in_words(best, rows)) for label, rows, best in curves[:MOST_SCHEMES]]
        opening.tables.append(savings_table(study))
        value = (
            "The value of news: to its holder, against a traveller without it in the same traffic; and to everybody, "
            "against traffic in which nobody has it. Any whiskers are 95% intervals. Hollow points are within error "
            "or chance of nothing."
        )
        opening.pictures.append(Picture("equilibrium_value", value + some, charts.value(shown)))
        times = (
            "The minutes of a trip against the informed share. Bands are the runs' own error. At either end, the group "
            "that is empty has the time of a lone traveller."
        )
        pictures = [Picture("equilibrium_times", times + some, charts.times(shown)), _flow_map(study, leading)]
        yield Section(Chapter.OPENING, _SHARES, pictures=pictures)
    names = dict.fromkeys([leading_table(study, "equilibrium"), "equilibrium"])
    tables = [_every_share(study, rows) for name in names if (rows := list(shown_rows(study, name)))]
    yield Section(Chapter.OPENING, _SHARES, _method(study), tables=tables)
    if notes := " ".join(note for note in notes_of(study) if not note.startswith(WARNING)):
        yield Section(Chapter.METHOD, "The network", [notes])


def _leading(curves: list[Curve]) -> Curve:
    """Of the first cell, for perfect information if it was swept, at the demand nearest to that given."""
    first = [curve for curve in curves if curve.best["cell"] == curves[0].best["cell"]]
    return min(first, key=lambda curve: (curve.best["scheme"] != "perfect", abs(curve.best["demand_factor"] - 1)))


def _method(study: Study) -> list[str]:
    rows = list(rows_of(study, "equilibrium"))
    return [
        "A share of all travellers is informed, and the rest have no news. Traffic is in equilibrium when nobody could "
        f"expect to do better with the same information. {_incidents(study)}",
        *_days_to_come(study),
        "A relative gap is the most that a group could still save, as a share of its time. In-sample it is at most "
        f"{max(row['gap'] for row in rows):.2g}."
        + " That is a lower bound, since the best response is a heuristic."
        * any(row["gap_is_lower_bound"] for row in rows)
        + " An effect counts as a finding only if it exceeds the runs' own error and any 95% interval leaves out 0. "
        "The best share is the least of those tried that no other beats beyond that error.",
    ]


def _incidents(study: Study) -> str:
    section, follow = study.section(EquilibriumSection), set(map(follows_traffic, study.cells))
    static, words = section.loading == "static", []
    if True in follow:
        words.append("Incidents follow the usual traffic and take lanes, as they do for the lone traveller below.")
        if static:
            words.append("The capacity that one takes while it lasts is spread over the whole day.")
    if False in follow:
        words.append(
            f"{'On the networks without a demand, an' if True in follow else 'An'} incident takes "
            f"{per_cent(section.capacity_lost)} of a link's capacity {'all' if static else 'for part of the'} day."
        )
    words.append("A link's time rises with its flow." if static else "Vehicles wait in first-in, first-out queues.")
    delay = "add a made-up delay" if False in follow else "delay it by the queue of the usual traffic"
    return " ".join([*words, f"The lone traveller's incidents {delay}, so its values cannot be compared with these."])


def _days_to_come(study: Study) -> Iterator[str]:
    if split := fresh_split(study):
        learnt = f"{split.train_days:,}" if split.train_days else "the network's"
        words = f"Travellers learn from {learnt} days, and are timed on {split.test_days:,} freshly drawn ones. "
        if study.section(EquilibriumSection).loading == "static":
            yield words + (
                "They know how likely incidents are. The uninformed keep their routes, and the informed choose afresh "
                "each day, expecting on any link that they do not hear of its mean delay."
            )
        else:
            yield words + (
                "The informed act as on the training day most like what they have heard, or as the uninformed do if "
                "none is like it. The gap on those days is what a group could still save with hindsight."
            )


def _flow_map(study: Study, curve: Curve) -> Picture:
    moved, cells = (
        rows_of(study, leading_table(study, "moved_flows")),
        study.series[study.series_of(curve.best["cell"])],
    )
    chosen = (
        row for row in moved if row["cell"] in cells and all(row[key] == curve.best[key] for key in CURVE_KEYS[1:])
    )
    links = page_rows(study, chosen, "share", "link")
    unit = "vehicles an hour" if study.section(EquilibriumSection).loading == "static" else "vehicles"
    supply = roads_and_demand(study, study.cells[curve.best["cell"]])[0]
    over = f", {over_the_ranges(study)}" * bool(study.config.design)
    share = per_cent(links[0]["share"])
    caption = f"The flows that move when {share} are informed ({curve.label}), {curve.best['sample']}{over}. "
    if supply.coordinates is None:
        caption += "The roads have no coordinates, so the links that change most are listed."
        figure = charts.moved_links(links, unit)
    else:
        caption += "Width is the size of a link's change on an average day, up or down; colour is the net change."
        figure = charts.moved_map(supply, links, unit)
    if links[0]["converged"] < 1:  # in a design, the share of the points
        figure.suptitle("NOT CONVERGED")
    return Picture("moved_flows", caption, figure)


def _every_share(study: Study, rows: list[Record]) -> Table:
    header = ["service", "informed share", "uninformed, min", "informed, min", "everybody, min"]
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
    beside = rows[0]["sample"] == "in-sample" and fresh_split(study) is not None
    over = f", {over_the_ranges(study)}" * bool(study.config.design)
    caption = f"Every informed share, {rows[0]['sample']}{over}" + ": for comparison, not for planning" * beside
    return Table(caption, header, body, folded=beside or len(body) > 15)
