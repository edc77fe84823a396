"""How far a sweep has come, and whether what it stored is intact."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stdroute.errors import counted, some_of
from stdroute.store.arrays import coordinate_files, metadata_files, shard_pieces
from stdroute.store.batches import BatchCache, BatchDamageError
from stdroute.store.catalogue import Catalogue, Name, is_batch_name
from stdroute.store.contents import tally
from stdroute.store.encoding import COMPRESSOR, UNREADABLE
from stdroute.store.format_1 import old_catalogue
from stdroute.store.shards import shard_key
from stdroute.store.store import CATALOGUE_KEYS, DamageError, Record, RecordKind, Store


@dataclass
class Status:
    done: int
    left: int
    failed: list[str]
    damaged: int  # of those left
    others: int  # finished solves that the latest config does not ask for


def status_of(store: Store) -> Status:
    if store.is_format_1():
        old, finished = old_catalogue(store), store.ids("done")
        open_rows = {row.solve: row for index in old.current if (row := old.rows[index]).solve not in finished}
        failed = sorted(store.ids("failed") & open_rows.keys())
        failures = [f"{open_rows[name].describe()}: {_note(store, 'failed', name)['reason']}" for name in failed]
        done, spoilt = len(old.current) - len(open_rows), len(store.ids("damaged") & open_rows.keys())
        return Status(done, len(open_rows) - len(failures), failures, spoilt, len(finished) - done)
    catalogue, present = store.catalogue() or Catalogue(), store.batches()
    done, left = tally(catalogue, present)
    failures = [line for name in sorted(store.ids("failed")) for line in _note(store, "failed", name).get("solves", ())]
    gone = store.ids("damaged") - present
    spoilt = sum(count for part in catalogue.current for name, count in part.counts.items() if name in gone)
    others = sum(Name.parse(name).solves for name in present) - done
    return Status(done, max(left - len(failures), 0), failures, spoilt, max(others, 0))


def _note(store: Store, kind: RecordKind, name: str) -> Record:
    try:
        return store.record(kind, name)
    except DamageError as error:
        return {"reason": error.finding}


def verify(store: Store) -> tuple[int, list[str]]:
    """Check every file against its record and withdraw the records that fail.

    Gives the number of solves checked, and a line for each damaged item, found now or earlier.
    """

    def check(kind: RecordKind, name: str) -> None:
        try:
            files = store.record(kind, name)["files"]
            for key in files:
                store.reader(files)(key)
        except DamageError as error:
            store.condemn(kind, name, error)

    old = store.is_format_1()
    kinds: list[RecordKind] = ["done", "networks", "scores"] if old else ["networks", "scores"]
    items = [(kind, name) for kind in kinds for name in store.ids(kind)]
    with ThreadPoolExecutor(8) as pool:  # reads from an object store mostly wait
        for start in range(0, len(items), 1000):
            list(pool.map(lambda item: check(*item), items[start : start + 1000]))
    if old:
        checked, finding = sum(kind == "done" for kind, _ in items), next(_misplaced(store), None)
        names = {row.solve: f"solve {row.describe()}" for row in old_catalogue(store).rows}
    else:
        cache, names = BatchCache(store, store.catalogue() or Catalogue()), {}
        checked, finding = _check_batches(cache), next(_wrong_files(cache), None)
    if finding:
        store.commit("damaged", "index", reason=finding)
    standing = store.batches().union(*map(store.ids, kinds))
    return checked, [
        f"{names.get(name) or _describe(name)}: {_note(store, 'damaged', name)['reason']}"
        for name in sorted(store.ids("damaged") - standing)
    ]


def _describe(name: str) -> str:
    if is_batch_name(name):
        return f"batch {name} of {counted(Name.parse(name).solves, 'solve')}"
    return name if name == "index" else f"network or score {name}"


def _check_batches(cache: BatchCache) -> int:
    present, count = cache.store.batches(), 0
    for name in dict.fromkeys([*cache.catalogue.rows, *sorted(present)]):
        count += Name.parse(name).solves
        batch = None
        try:
            batch = cache.batch(name)
            batch.check()
        except BatchDamageError as error:
            if name in present or not cache.store.has("damaged", name):
                solves = f" (solves {some_of(batch.ids)})" if batch and batch.ids else ""
                cache.store.withdraw(name, error.finding + solves)
    return count


def _wrong_files(cache: BatchCache) -> Iterator[str]:
    """Where the arrays that a plain reader sees are not what the batches give."""
    store, catalogue = cache.store, cache.catalogue
    whole = store.batches() >= set(catalogue.rows)  # otherwise they are known to be wrong, and will be made again
    coordinates = (coordinate_files(cache, number) for number in catalogue.chunks if whole)
    files = chain(dict.fromkeys(CATALOGUE_KEYS, catalogue.encode()).items(), metadata_files(catalogue), *coordinates)
    yield from (f"{key} is missing or altered" for key, content in files if not _same(store, key, content))
    if (layout := catalogue.layout) and whole:
        for number in layout.shards(0, catalogue.shape[0]):
            rows = min(layout.shard[0], catalogue.shape[0] - number * layout.shard[0])
            for grid, pieces in shard_pieces(cache, number).items():
                found, wanted = np.empty((2, rows, *layout.shard[1:]))
                layout.decode(layout.encode(pieces), 0, wanted)
                with suppress(*UNREADABLE):
                    layout.decode(cache.file(shard_key(grid, number)) or b"", 0, found)
                    if np.array_equal(found, wanted, equal_nan=True):
                        continue
                yield f"{shard_key(grid, number)} is missing or altered"


def _misplaced(store: Store) -> Iterator[str]:
    """In format 1, a record copied from another store can claim the row of another solve."""
    rows = {row.solve: index for index, row in enumerate(old_catalogue(store).rows)}
    for name in sorted(store.ids("done")):
        if (row := store.record("done", name)["row"]) != rows.get(name) and row < len(rows):
            yield f"row {row} holds the values of another solve, {name}"


def _same(store: Store, key: str, wanted: bytes) -> bool:
    """Compare contents, since another release of the compressor may pack them differently."""
    found = store.files.read(key)
    if found is None or found == wanted or key.endswith(".json"):
        return found == wanted
    with suppress(*UNREADABLE):
        return bytes(COMPRESSOR.decode(found)) == bytes(COMPRESSOR.decode(wanted))
    return False
