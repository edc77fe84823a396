"""Finding a store, and listing what it holds in either format."""

import json
import os
from pathlib import Path
from typing import NamedTuple

from stdroute.errors import InputError
from stdroute.store.batches import BatchCache, Solve, StoredNetwork, network_batches, plain_network
from stdroute.store.catalogue import Catalogue, Name, Row
from stdroute.store.files import is_url
from stdroute.store.format_1 import OldSolve, old_catalogue
from stdroute.store.records import Record
from stdroute.store.store import Store

#: In a results folder, the file that says where a store kept elsewhere is.
POINTER = "store.json"
AnySolve = Solve | OldSolve


def batch_of(solve: AnySolve) -> str:
    """Format 1 has no batches, so there its network."""
    return solve.batch.name if isinstance(solve, Solve) else solve.row.network


def locate(place: str | Path) -> Store:
    """The store of a results folder, or the store at a path or URL. It need not exist."""
    if not is_url(str(place)):
        if (Path(place) / POINTER).is_file():
            named = json.loads((Path(place) / POINTER).read_text())["store"]
            return Store(named if is_url(named) else os.path.normpath(Path(place).resolve() / named))
        if (Path(place) / "labels.zarr").is_dir():
            return Store(Path(place) / "labels.zarr")
    return Store(place)


def find_store(place: str | Path) -> Store:
    store = locate(place)
    store.check_format()
    if not store.is_format_1() and store.catalogue() is None:
        where = f", and its store {store.location} none either" * (Path(place) / POINTER).is_file()
        raise InputError(
            f"{place} holds no stdroute results yet{where}. Give the folder of a run that has begun to solve."
        )
    return store


class Contents(NamedTuple):
    """The finished solves, by id."""

    solves: dict[str, AnySolve]
    current: dict[str, Row]  # those that the latest study asks for, in its order and wording
    left: int
    provenance: Record
    format_version: int


def contents_of(store: Store) -> Contents:
    if store.is_format_1():
        old, done = old_catalogue(store), store.ids("done")
        finished: dict[str, AnySolve] = {row.solve: OldSolve(store, row) for row in old.rows if row.solve in done}
        current = {row.solve: row for index in old.current if (row := old.rows[index]).solve in done}
        return Contents(finished, current, len(old.current) - len(current), old.provenance, 1)
    catalogue, present = store.catalogue() or Catalogue(), store.batches()
    cache = BatchCache(store, catalogue)
    batches = {
        name: cache.batch(name) for name in dict.fromkeys([*catalogue.rows, *sorted(present)]) if name in present
    }
    solves: dict[str, AnySolve] = {
        name: Solve(batch, at) for batch in batches.values() for at, name in enumerate(batch.ids)
    }
    rows = []
    for name, at, parameter in (entry for part in catalogue.current for entry in part.entries()):
        if name in batches:
            solve = solves[batches[name].ids[at]] = Solve(batches[name], at)
            rows.append(solve.row._replace(parameter=parameter))
    for name in sorted(present - set(catalogue.earlier)) if catalogue.earlier is not None else ():
        rows += [solve.row for solve in batches[name].solves()]
    # Batches go network by network. Readers get scheme after scheme, with the networks in one order in each.
    ranks: dict[tuple[str, ...], int] = {}
    rows.sort(
        key=lambda row: ranks.setdefault((row.scheme, row.parameter, row.kind, row.objective, row.method), len(ranks))
    )
    return Contents(solves, {row.solve: row for row in rows}, tally(catalogue, present)[1], catalogue.provenance, 2)


def tally(catalogue: Catalogue, present: set[str]) -> tuple[int, int]:
    """The latest study's solves that are done, and those that are not."""
    counts = [(name in present, count) for part in catalogue.current for name, count in part.counts.items()]
    done, left = sum(count for there, count in counts if there), sum(count for there, count in counts if not there)
    if catalogue.earlier is None:
        return done, left + catalogue.unlisted
    new = catalogue.reused + sum(Name.parse(name).solves for name in present - set(catalogue.earlier))
    return done + new, max(left + catalogue.unlisted - new, 1)


def networks_of(store: Store) -> dict[str, StoredNetwork]:
    found = [(name, batch.network(name)) for batch in network_batches(store) for name in batch.record["networks"]]
    found += [(name, plain_network(store, name)) for name in sorted(store.ids("networks"))]
    return dict(sorted(found, key=lambda item: item[1].facts["whole"]))  # where both are kept, the whole one
