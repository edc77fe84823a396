"""The aggregate stage: every table of a study."""

from collections.abc import Sequence

from stdroute.statistics.gaps import write_gap_tables
from stdroute.statistics.growth import fit_growth
from stdroute.statistics.held_out import held_out_rows
from stdroute.statistics.split import write_split_tables
from stdroute.statistics.tables import read_table, write_table
from stdroute.store.store import Store
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task


def aggregate(study: Study, networks: Sequence[Replicate], tasks: Sequence[Task]) -> None:
    store = Store(study.store_location)
    write_gap_tables(study, store, networks, tasks)
    if study.config.held_out:
        write_table(study.out / "held_out.csv", held_out_rows(study, store, networks, tasks))
    if study.config.certify:
        write_split_tables(study, store, networks, tasks)
    if study.config.timing:
        write_table(study.out / "growth.csv", fit_growth(read_table(study.out / "solves.csv")))
