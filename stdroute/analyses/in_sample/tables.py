"""The in-sample tables."""

from typing import NotRequired, TypedDict

from stdroute.analyses.in_sample.city import counts_vehicles, with_hours
from stdroute.analyses.in_sample.gaps import GapSums, Tally, gap_sums
from stdroute.analyses.in_sample.growth import fit_growth
from stdroute.analyses.in_sample.objectives import ObjectiveSums, objective_rows, objective_sums
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.analyses.in_sample.vehicle_hours import Hours, HourSums, hour_sums
from stdroute.errors import counted
from stdroute.report.parts import Table, scheme_label, with_interval
from stdroute.statistics.tables import read_table
from stdroute.sweep.study.analysis import LongRows, Results, Solved
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import over_the_ranges
from stdroute.sweep.study.tasks import Replicate


class NetworkSums(TypedDict):
    gaps: GapSums
    objectives: NotRequired[list[ObjectiveSums]]
    hours: NotRequired[HourSums]


def network_sums(study: Study, network: Replicate, solved: Solved[SolveOptions]) -> tuple[NetworkSums, LongRows]:
    gaps, rows = gap_sums(study, network, solved)
    sums = NetworkSums(gaps=gaps)
    if study.objectives:
        sums["objectives"] = objective_sums(study, network, solved)
    if counts_vehicles(study):
        sums["hours"] = hour_sums(study, network, solved)
    return sums, {"solves": rows}


def savings(study: Study, sums: NetworkSums) -> list[tuple[float, float]]:
    if has_unseen_days(study):
        return []
    return [(none - time, none) for time, none, *_ in sums["gaps"]["means"]]


def write_tables(results: Results[NetworkSums]) -> None:
    study, tally = results.study, Tally(results.study)
    for cell, sums in results.sums():
        tally.add(cell, sums["gaps"])
    if not study.config.design:
        results.write("departures", tally.departures())
    results.write("overall", tally.overall())
    results.write("summary", tally.summary())
    if study.objectives:
        results.write(
            "objectives", objective_rows(study, ((cell, sums["objectives"]) for cell, sums in results.sums()))
        )
    if counts_vehicles(study):
        hours = Hours(study, ((cell, sums["hours"]) for cell, sums in results.sums()), "in-sample")
        results.write("vehicle_hours", hours.totals())
        results.write("zones", hours.zones())
    if study.config.timing:
        results.write("growth", fit_growth(read_table(study.out / "solves.csv")))


def headline(study: Study) -> Table:
    rows = list(read_table(study.out / "overall.csv"))
    columns = ("gap_percent", "value_percent", "share_of_perfect_percent")
    networks = rows[0]["networks"]
    over = over_the_ranges(study) or f"over {counted(networks, 'network')}"
    table = Table(
        f"In-sample, {over}" + (", with 95% intervals" if networks > 1 else ""),
        ["scheme", "gap to perfect, %", "time saved, %", "share of perfect's saving, %"],
        [[scheme_label(row), *(with_interval(row, name) for name in columns)] for row in rows],
    )
    return with_hours(table, study.out / "vehicle_hours.csv")
