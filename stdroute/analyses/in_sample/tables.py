"""The in-sample tables."""

from stdroute.analyses.in_sample.city import counts_vehicles
from stdroute.analyses.in_sample.gaps import Tally, gap_sums
from stdroute.analyses.in_sample.growth import fit_growth
from stdroute.analyses.in_sample.objectives import objective_rows, objective_sums
from stdroute.analyses.in_sample.vehicle_hours import Hours, hour_sums
from stdroute.statistics.tables import read_table
from stdroute.sweep.run.aggregation import Results, Solved, Sums
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate


def sums(study: Study, network: Replicate, solved: Solved) -> Sums:
    values, rows = gap_sums(study, network, solved)
    if study.objectives:
        values["objectives"] = objective_sums(study, network, solved)
    if counts_vehicles(study):
        values["hours"] = hour_sums(study, network, solved)
    return Sums(values, {"solves": rows})


def write(results: Results) -> None:
    study, tally = results.study, Tally(results.study)
    for cell, values in results.sums():
        tally.add(cell, values)
    results.write("departures", tally.departures())
    results.write("overall", tally.overall())
    results.write("summary", tally.summary())
    if study.objectives:
        results.write("objectives", objective_rows(study, ((cell, own["objectives"]) for cell, own in results.sums())))
    if counts_vehicles(study):
        hours = Hours(study, ((cell, own["hours"]) for cell, own in results.sums()))
        results.write("vehicle_hours", hours.totals())
        results.write("zones", hours.zones())
    if study.config.timing:
        results.write("growth", fit_growth(read_table(study.out / "solves.csv")))
