"""The in-sample tables."""

from stdroute.analyses.in_sample.gaps import write_gap_tables
from stdroute.analyses.in_sample.growth import fit_growth
from stdroute.analyses.in_sample.objectives import objective_rows
from stdroute.statistics.tables import read_table
from stdroute.sweep.reading import Results


def write(results: Results) -> None:
    study = results.study
    write_gap_tables(results)
    if study.objectives:
        results.write("objectives", objective_rows(study, results.store, results.networks, results.tasks))
    if study.config.timing:
        results.write("growth", fit_growth(read_table(study.out / "solves.csv")))
