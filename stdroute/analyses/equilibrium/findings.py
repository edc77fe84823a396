"""The findings of a study's equilibria, in words."""

from collections.abc import Iterator
from typing import NamedTuple

from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import fresh_split, held_out_settings, inputs_of, swept_settings
from stdroute.analyses.in_sample.settings import IN_SAMPLE_WARNING
from stdroute.errors import counted, some_of
from stdroute.readers.quality import WARNING
from stdroute.report.parts import Table, duration, grouped, number, with_interval
from stdroute.statistics.tables import Record, read_table
from stdroute.sweep.study.services import service_name
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_names, over_the_ranges

#: What a difference in time amounts to. Only the first two are findings.
GAIN, LOSS, ERROR, CHANCE, UNCONVERGED = "gain", "loss", "within error", "within chance", "NOT CONVERGED"
CURVE_KEYS = ("cell", "scheme", "parameter", "demand_factor")
#: A remaining gap above this means that the days to come are far from an equilibrium.
LARGE_GAP = 0.01
_ENOUGH_DAYS = 200


class Curve(NamedTuple):
    label: str
    rows: list[Record]  # one for each share
    best: Record


def rows_of(study: Study, table: str) -> Iterator[Record]:
    for row in read_table(study.out / f"{table}.csv"):
        yield row | {name: row[name] == "True" for name in ("converged", "gap_is_lower_bound") if name in row}


def shown_rows(study: Study, table: str) -> Iterator[Record]:
    """In a design, the averages over the points, under the first cell of each series."""
    if not study.config.design:
        return rows_of(study, table)
    return (row | {"cell": study.series[row["series"]][0]} for row in rows_of(study, f"{table}_overall"))


def leading_table(study: Study, name: str) -> str:
    return f"held_out_{name}" if fresh_split(study) else name


def curves_of(study: Study) -> list[Curve]:
    """Those that the study leads with."""
    by_share = grouped(shown_rows(study, leading_table(study, "equilibrium")), *CURVE_KEYS).values()
    bests = shown_rows(study, leading_table(study, "best_shares"))
    return [Curve(curve_label(study, best), rows, best) for rows, best in zip(by_share, bests, strict=True)]


def per_cent(share: float) -> str:
    return f"{100 * share:.4g}%"


def curve_label(study: Study, row: Record) -> str:
    """A service, with its demand and cell where the study has several."""
    parts = [service_name(study, row)]
    if set(study.section(EquilibriumSection).demand_factors) != {1}:
        parts.append(f"demand \u00d7 {row['demand_factor']:g}")
    if len(study.series) > 1:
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
    section, held_out = study.section(EquilibriumSection), list(rows_of(study, "held_out_equilibrium"))
    solves = [(row["converged"], row["gap"]) for row in rows_of(study, "equilibria")]
    found, shortfalls = [note for note in notes_of(study) if note.startswith(WARNING)], []
    if gaps := [gap for converged, gap in solves if not converged]:
        shortfalls.append(f"{len(gaps):,} of {len(solves):,} runs in-sample, the worst at {max(gaps):.2g},")
    if short := sum(not row["converged"] for row in held_out):
        shortfalls.append(f"{short:,} of {len(held_out):,} values for days to come")
    if shortfalls:
        found.append(
            f"{UNCONVERGED}: {' and '.join(shortfalls)} stopped short of the relative gap of {section.target_gap:g}. "
            "Their times are not those of an equilibrium. Raise equilibrium.max_iterations, or accept a larger "
            "equilibrium.gap."
        )
    if not (split := fresh_split(study)):
        return [*found, IN_SAMPLE_WARNING]
    fewest = min(sum(study.cells[index].replicates for index in series) for series in study.series)
    if (scored := split.test_days * fewest) < _ENOUGH_DAYS:
        found.append(
            f"Only {scored} days to come were scored. So few often miss the worst days, and the intervals are then too "
            f"narrow. Raise held_out.test_days or networks.replicates, to {_ENOUGH_DAYS} days in all."
        )
    if missing := sorted(set(swept_settings(study)) - set(held_out_settings(study))):
        names = some_of([service_name(study, study.settings[index].columns) for index in missing])
        found.append(
            f"There is no value on days to come for {names}: static loading cannot tell what a scheme's own readings "
            "say of a link's capacity. Queue loading can give one. Do not plan on the values in equilibrium.csv, "
            "which are in-sample."
        )
    if section.loading == "queue" and (gap := max((row["gap"] for row in held_out), default=0)) > LARGE_GAP:
        found.append(
            "These are the savings of travellers who keep to what they learnt on the training days, and not those of "
            f"an equilibrium: with hindsight, some could save up to {gap:.1%} more. News of an incident unlike any "
            "that they have met goes unused, so a service may well be worth more. Try more held_out.train_days."
        )
    return found


def savings_table(study: Study) -> Table:
    curves = curves_of(study)
    if not curves:
        return Table("No service has a value on days to come.", ["service"], [])
    first = curves[0].best
    networks, largest = first["networks"], per_cent(first["largest_share"])
    caption = "Everybody's time saved" + (" on days to come (held-out)" if fresh_split(study) else ", in-sample")
    if study.config.design:
        caption += f", {over_the_ranges(study)}, with 95% intervals"
    elif networks > 1 or fresh_split(study):
        caption += ", with 95% intervals" + f" over {counted(networks, 'set')} of days" * (networks > 1)
    body = [
        [
            label,
            per_cent(best["best_share"]) if best["converged"] else UNCONVERGED,
            "0" if best["best_share"] == 0 else effect(best, "best_saved"),
            effect(best, "largest_saved"),
        ]
        for label, _, best in curves
    ]
    return Table(caption, ["service", "best informed share", "saved there, %", f"saved at {largest}, %"], body)


def headline(study: Study) -> Table:
    table = savings_table(study)
    table.caption = "\n".join([*doubts(study), table.caption])
    return table


def _trip_change(row: Record, name: str, minutes: float) -> str:
    """Such as "2.5 minutes (11.2%)"."""
    value = abs(row[f"{name}_percent"])
    return f"{duration(abs(60 * minutes))} ({number(value, 1 if value >= 1 else _digits(value))}%)"


def answer(study: Study, curve: Curve) -> str:
    """What one service is worth to the first who has it, and to everybody at the largest share."""
    first, last = curve.rows[0], curve.rows[-1]
    if not (first["converged"] and last["converged"]):
        return f"For {curve.label} there is no answer, since the runs have {UNCONVERGED}."
    when = "On days to come" if fresh_split(study) else "In-sample"
    service, factor = service_name(study, first), first["demand_factor"]
    where = [f" with {factor:g} times the demand"] * (factor != 1)
    where += [f" ({cell_names(study)[first['cell']]})"] * (len(study.cells) > 1)
    who = "everybody has" if last["share"] == 1 else f"{per_cent(last['share'])} of the travellers have"
    before, finding = first["everybody_minutes"], last["everybody_saved_finding"]
    if finding in (GAIN, LOSS):
        change = _trip_change(last, "everybody_saved", before - last["everybody_minutes"])
        outcome = f"it is {change} {'shorter' if finding == GAIN else 'longer'}"
    else:
        outcome = f"its change is {finding} of nothing"
    words = f"{when}{''.join(where)}, the mean trip takes {number(before)} minutes without news. "
    words += f"When {who} {service}, {outcome}."
    if first["advantage_finding"] == GAIN:
        words += f" The first traveller to have it saves {_advantage(first)}."
    return words


def _advantage(row: Record) -> str:
    return _trip_change(row, "advantage", row["uninformed_minutes"] - row["informed_minutes"])


def in_words(best: Record, curve: list[Record]) -> str:
    """One scheme's findings, from its rows of `best_shares.csv` and `equilibrium.csv`."""
    if not best["converged"]:
        shares = [per_cent(row["share"]) for row in curve if not row["converged"]]
        return f"{UNCONVERGED} at an informed share of {some_of(shares)}, so no share can be named the best."

    def size(row: Record, name: str) -> str:
        return f"{number(abs(row[f'{name}_percent']), _digits(row[f'{name}_percent']))}%"

    words, first, largest = [], curve[0], per_cent(best["largest_share"])
    if first["advantage_finding"] == GAIN:
        words.append(f"The first traveller to be informed saves {_advantage(first)}.")
    if best["best_share"] == 0:
        words.append("No informed share is shown to be better for everybody than no news at all.")
    elif best["best_saved_finding"] == GAIN:
        there = next(row for row in curve if row["share"] == best["best_share"])
        saved = _trip_change(best, "best_saved", first["everybody_minutes"] - there["everybody_minutes"])
        share = per_cent(best["best_share"])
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
