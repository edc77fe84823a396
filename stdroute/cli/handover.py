"""Waiting for what an earlier stage wrote on another host. Snakemake waits only for the files that a rule declares."""

import socket
from contextlib import suppress
from pathlib import Path

from stdroute.cli.workspace import SOLVE_RECEIPT, data_files, declared, store_state
from stdroute.readers.recipes import FileRecipe
from stdroute.store.files import eventually, write_whole
from stdroute.store.store import Store
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import network_of


def sign(receipts: Path, stage: str) -> None:
    write_whole(receipts / f"{stage}.host", socket.gethostname().encode())


def _ran_here(receipts: Path, stage: str) -> bool:
    with suppress(FileNotFoundError):
        return (receipts / f"{stage}.host").read_text() == socket.gethostname()
    return False


def await_earlier_stages(study: Study, receipts: Path, stage: str, seconds: float) -> None:
    """What never appears is for the stage itself to report."""

    def has_networks() -> bool:
        cells = ((index, cell) for index, cell in enumerate(study.cells) if isinstance(cell.recipe, FileRecipe))
        names = {network_of(study, index, number).id for index, cell in cells for number in range(cell.replicates)}
        store = Store(study.store_location)
        return names <= store.ids("networks") | store.ids("damaged")

    def has_solves() -> bool:
        return Spool(receipts).is_whole() and (receipts / SOLVE_RECEIPT).read_text() == store_state(study)

    def has_tables() -> bool:
        return all((study.out / name).is_file() for name in declared(study, data_files))

    for earlier, needed_by, is_seen in (
        ("networks", ("solve", "steer"), has_networks),
        ("solve", ("aggregate", "report"), has_solves),
        ("aggregate", ("report",), has_tables),
    ):
        if stage in needed_by and not _ran_here(receipts, earlier):
            eventually(is_seen, seconds)
