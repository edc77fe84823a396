"""The aggregate stage: every table of a study."""

from collections.abc import Sequence

from stdroute.statistics.gaps import write_gap_tables
from stdroute.statistics.growth import fit_growth
from stdroute.statistics.held_out import write_held_out_tables
from stdroute.statistics.investment import break_even_rows, write_placement_tables
from stdroute.statistics.objectives import objective_rows
from stdroute.statistics.split import write_split_tables
from stdroute.statistics.tables import Record, read_table, write_table
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task


def aggregate(
    study: Study, networks: Sequence[Replicate], tasks: Sequence[Task], placements: Sequence[Record] = ()
) -> None:
    store = Store(study.store_location)
    write_gap_tables(study, store, networks, tasks)
    if study.config.held_out:
        write_held_out_tables(study, store, networks, tasks)
    if study.config.certify:
        write_split_tables(study, store, networks, tasks)
    if study.objectives:
        write_table(study.out / "objectives.csv", objective_rows(study, store, networks, tasks))
    if placements:
        write_placement_tables(study, placements)
    if break_even := list(break_even_rows(study)):
        write_table(study.out / "break_even.csv", break_even)
    if study.config.timing:
        write_table(study.out / "growth.csv", fit_growth(read_table(study.out / "solves.csv")))
