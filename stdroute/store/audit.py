"""How far a sweep has come, and whether what it stored is intact."""

from __future__ import annotations

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from stdroute.errors import InputError
from stdroute.store.catalogue import Catalogue, Row
from stdroute.store.encoding import COMPRESSOR
from stdroute.store.files import is_url
from stdroute.store.store import DamageError, RecordKind, Store

#: In a results folder, the file that says where a store kept elsewhere is.
POINTER = "store.json"


def find_store(place: str | Path) -> tuple[Store, Catalogue]:
    """The store of a results folder, or the store at a path or URL."""
    location = str(place)
    if not is_url(location):
        if (Path(place) / POINTER).is_file():
            location = json.loads((Path(place) / POINTER).read_text())["store"]
        elif (Path(place) / "labels.zarr").is_dir():
            location = str(Path(place) / "labels.zarr")
    store = Store(location)
    catalogue = store.catalogue()
    if catalogue is None:
        raise InputError(f"{place} holds no stdroute results yet. Give the folder of a run that has begun to solve.")
    return store, catalogue


@dataclass
class Status:
    done: int
    left: int
    failed: list[tuple[Row, str]]
    damaged: int  # of those left
    others: int  # finished solves that the latest config does not ask for


def status_of(store: Store, catalogue: Catalogue) -> Status:
    done, failed, damaged = store.ids("done"), store.ids("failed"), store.ids("damaged")
    open_rows = [row for index in catalogue.current if (row := catalogue.rows[index]).solve not in done]
    failures = [(row, _reason(store, "failed", row.solve)) for row in open_rows if row.solve in failed]
    finished = len(catalogue.current) - len(open_rows)
    spoilt = sum(row.solve in damaged for row in open_rows)
    return Status(finished, len(open_rows) - len(failures), failures, spoilt, len(done) - finished)


def _reason(store: Store, kind: RecordKind, name: str) -> str:
    try:
        return str(store.record(kind, name)["reason"])
    except DamageError as error:
        return error.finding


def verify(store: Store, catalogue: Catalogue) -> tuple[int, list[str]]:
    """Check every file against its record and withdraw the records that fail.

    Gives the number of solves checked, and a line for each damaged item, found now or earlier.
    """

    def check(kind: RecordKind, name: str) -> None:
        try:
            record = store.record(kind, name)
            read = store.reader(record)
            for key in record["files"]:
                read(key)
        except DamageError as error:
            store.condemn(kind, name, error)

    solves, networks = store.ids("done"), store.ids("networks")
    items = [("done", name) for name in solves] + [("networks", name) for name in networks]
    items += [("scores", name) for name in store.ids("scores")]
    with ThreadPoolExecutor(8) as pool:  # reads from an object store mostly wait
        for start in range(0, len(items), 1000):
            list(pool.map(lambda item: check(*item), items[start : start + 1000]))
    for key, content in store.index_files(catalogue):
        if not _same(key, store.files.read(key), content):
            store.commit("damaged", "index", reason=f"{key} is missing or altered")
    names = {row.network: f"network {row.network}" for row in catalogue.rows}
    names |= {row.solve: f"solve {row.describe()}" for row in catalogue.rows}
    damaged = sorted(store.ids("damaged") - store.ids("done") - store.ids("networks") - store.ids("scores"))
    return len(solves), [f"{names.get(name, name)}: {_reason(store, 'damaged', name)}" for name in damaged]


def _same(key: str, found: bytes | None, wanted: bytes) -> bool:
    """Compare contents, since another release of the compressor may pack them differently."""
    if found is None or found == wanted or key.endswith(".json"):
        return found == wanted
    try:
        return bytes(COMPRESSOR.decode(found)) == bytes(COMPRESSOR.decode(wanted))
    except (RuntimeError, ValueError, MemoryError):
        return False
