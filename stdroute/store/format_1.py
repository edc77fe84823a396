"""Stores of format 1, which have a record and a chunk for each solve: reading them, and moving them to format 2."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypedDict, cast

from stdroute.model.network import Array
from stdroute.store.arrays import metadata_files
from stdroute.store.batches import BatchCache, Group
from stdroute.store.catalogue import Catalogue, Listing, Row
from stdroute.store.encoding import UNREADABLE, Variable, decode_chunks, unsqueeze
from stdroute.store.platforms import Platform
from stdroute.store.records import Checksums, Record, facts_of
from stdroute.store.store import FORMAT_1_KEYS, DamageError, Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer


class OldRecord(TypedDict):
    """A solve's facts stand beside these."""

    files: Checksums
    row: int
    chunk: list[int]
    grids: dict[str, list[int]]  # the shape of each


class OldCatalogue(NamedTuple):
    rows: list[Row]
    current: list[int]
    provenance: Record


def old_catalogue(store: Store) -> OldCatalogue:
    store.check_format()
    for key in FORMAT_1_KEYS:
        with suppress(*UNREADABLE):
            saved = unsqueeze(store.files.read(key) or b"")
            return OldCatalogue([Row(*row) for row in saved["rows"]], saved["current"], saved["provenance"])
    raise store.lost(FORMAT_1_KEYS[0])


@dataclass
class OldSolve:
    """It reads like a `batches.Solve`."""

    store: Store
    row: Row

    @cached_property
    def record(self) -> OldRecord:
        return cast(OldRecord, self.store.record("done", self.row.solve))

    @property
    def facts(self) -> Record:
        return facts_of(self.record, *OldRecord.__annotations__)

    @property
    def platform(self) -> Platform:
        return {}

    @property
    def grids(self) -> Collection[str]:
        return self.record["grids"]

    def grid(self, name: str) -> Array:
        read, stem = self.store.reader(self.record["files"]), f"{name}/c.{self.record['row']}"
        return decode_chunks(read, stem, tuple(self.record["grids"][name]), tuple(self.record["chunk"]), "float64")

    @property
    def group(self) -> Group | None:
        path, files = f"details/{self.row.solve}", self.record["files"]
        return Group(path, self.store.reader(files), True) if f"{path}/zarr.json" in files else None

    def details(self, skip: tuple[str, ...] = ()) -> dict[str, Variable]:
        return self.group.decode(skip)[0] if self.group else {}


def migrate(store: Store) -> None:
    """Nothing of format 1 changes until all its solves stand in batches. Saving the catalogue then switches over."""
    if store.is_format_1():
        print(f"Moving {store.location} to format 2", flush=True)
        old = old_catalogue(store)
        places = dict(_rebatch(store, old.rows))
        rows = [old.rows[index] for index in old.current]
        entries = [(*places[row.solve], row.parameter) for row in rows if row.solve in places]
        store.save_catalogue(Catalogue(None, [], [Listing.of(entries)], len(rows) - len(entries), old.provenance))
    done = store.ids("done")
    if done or any(f"records/{name}" in FORMAT_1_KEYS for name in store.files.names("records")):
        catalogue = store.catalogue()
        if catalogue and not catalogue.rows:  # shards are about to replace the chunks
            store.update(metadata_files(catalogue))
        for name in done:
            store.forget("done", name)
        for key in FORMAT_1_KEYS:
            store.files.remove(key)


def _rebatch(store: Store, rows: list[Row]) -> Iterator[tuple[str, tuple[str, int]]]:
    """Each solve's id, with its batch and position. Format 1 does not tell cells apart, so a batch is one network's."""
    done, writer, cache = store.ids("done"), Writer(store), BatchCache(store, Catalogue())
    writer.platform = {}
    networks: dict[str, list[Row]] = {}
    for row in rows:
        if row.solve in done:
            networks.setdefault(row.network, []).append(row)
    for network_rows in networks.values():
        for row in network_rows:
            solve = OldSolve(store, row)
            with suppress(DamageError):  # it is computed again
                outcome = Outcome({name: solve.grid(name) for name in solve.grids}, facts=solve.facts)
                details = {key: entry for key, entry in solve.record["files"].items() if key.startswith("details/")}
                writer.add(row, outcome, True, details)
            if row is network_rows[-1] or writer.size > MOST_BYTES:
                for name in writer.flush():
                    yield from ((held, (name, at)) for at, held in enumerate(cache.batch(name).ids))
