"""The findings of a study's equilibria, in words."""

from collections.abc import Iterator

from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import inputs_of
from stdroute.errors import counted, some_of
from stdroute.readers.quality import WARNING
from stdroute.report.parts import Table, number, scheme_label, with_interval
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names

#: What a difference in time amounts to. Only the first two are findings.
GAIN, LOSS, ERROR, CHANCE, UNCONVERGED = "gain", "loss", "within error", "within chance", "NOT CONVERGED"


def rows_of(study: Study, table: str) -> Iterator[Record]:
    for row in read_table(study.out / f"{table}.csv"):
        yield row | {name: row[name] == "True" for name in ("converged", "gap_is_lower_bound") if name in row}


def per_cent(share: float) -> str:
    return f"{100 * share:.4g}%"


def curve_label(study: Study, row: Record) -> str:
    """A scheme, with its demand and cell where the study has several."""
    parts = [scheme_label(row)]
    if set(study.section(EquilibriumSection).demand_factors) != {1}:
        parts.append(f"demand \u00d7 {row['demand_factor']:g}")
    if len(study.cells) > 1:
        parts.append(cell_names(study)[row["cell"]])
    return ", ".join(parts)


def _digits(value: float) -> int:
    return 2 if abs(value) >= 0.02 else 4


def effect(row: Record, name: str) -> str:
    """A saving for a table. One that the run's own error could explain gets no number."""
    finding = row[f"{name}_finding"]
    if finding in (ERROR, UNCONVERGED):
        return str(finding)
    return with_interval(row, f"{name}_percent", _digits(row[f"{name}_percent"])) + f", {CHANCE}" * (finding == CHANCE)


def notes_of(study: Study) -> list[str]:
    return list(dict.fromkeys(note for cell in study.cells for note in inputs_of(study, cell)["notes"]))


def doubts(study: Study) -> list[str]:
    """What a reader must know before any number."""
    solves = [(row["converged"], row["gap"]) for row in rows_of(study, "equilibria")]
    found = [note for note in notes_of(study) if note.startswith(WARNING)]
    if gaps := [gap for converged, gap in solves if not converged]:
        target = study.section(EquilibriumSection).target_gap
        found.append(
            f"{UNCONVERGED}: {len(gaps):,} of {len(solves):,} runs stopped short of the relative gap of "
            f"{target:g}, the worst at {max(gaps):.2g}. Their times are not those of an "
            "equilibrium. Raise equilibrium.max_iterations, or accept a larger equilibrium.gap."
        )
    return found


def headline(study: Study) -> Table:
    rows = list(rows_of(study, "best_shares"))
    networks, largest = rows[0]["networks"], per_cent(rows[0]["largest_share"])
    caption = f"Everybody's time saved, in-sample; the relative gap is at most {max(row['gap'] for row in rows):.2g}"
    caption += f"; 95% intervals over {counted(networks, 'network')}" * (networks > 1)
    body = [
        [
            curve_label(study, row),
            per_cent(row["best_share"]) if row["converged"] else UNCONVERGED,
            "0" if row["best_share"] == 0 else effect(row, "best_saved"),
            effect(row, "largest_saved"),
        ]
        for row in rows
    ]
    header = ["scheme", "best informed share", "saved there, %", f"saved at {largest}, %"]
    return Table("\n".join([*doubts(study), caption]), header, body)


def in_words(best: Record, curve: list[Record]) -> str:
    """One scheme's findings, from its rows of `best_shares.csv` and `equilibrium.csv`."""
    if not best["converged"]:
        shares = [per_cent(row["share"]) for row in curve if not row["converged"]]
        return f"{UNCONVERGED} at an informed share of {some_of(shares)}, so no share can be named the best."

    def size(row: Record, name: str) -> str:
        return f"{number(abs(row[f'{name}_percent']), _digits(row[f'{name}_percent']))}%"

    words, first, largest = [], curve[0], per_cent(best["largest_share"])
    if first["advantage_finding"] == GAIN:
        words.append(f"The first traveller to be informed saves {size(first, 'advantage')}.")
    if best["best_share"] == 0:
        words.append("No informed share is shown to be better for everybody than no news at all.")
    elif best["best_saved_finding"] == GAIN:
        share, saved = per_cent(best["best_share"]), size(best, "best_saved")
        words.append(f"The best share for everybody is {share}, where the mean trip is {saved} shorter.")
    else:
        share, saved = per_cent(best["best_share"]), best["best_saved_finding"]
        words.append(f"On the days drawn the best share for everybody is {share}, but its saving is {saved}.")
    if best["best_share"] and best["beyond_best_finding"] == LOSS:
        words.append(
            f"Informing {largest} does harm: trips take {size(best, 'beyond_best')} longer than at that share."
        )
    for group, who in (("everybody", "the mean trip takes"), ("uninformed", "the uninformed take")):
        harmed = [
            row for row in curve if row[f"{group}_saved_finding"] == LOSS and (group == "everybody" or row["share"] < 1)
        ]
        if harmed:
            worst = size(min(harmed, key=lambda row: row[f"{group}_saved_percent"]), f"{group}_saved")
            where = some_of([per_cent(row["share"]) for row in harmed])
            words.append(f"Information does harm at a share of {where}: {who} up to {worst} longer than with no news.")
    if not any("harm" in sentence for sentence in words):
        words.append("No harm is found.")
    return " ".join(words)
