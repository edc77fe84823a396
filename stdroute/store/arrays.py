"""The arrays at the root of a store, which plain Zarr readers see. All of them follow from the batches.

Batches differ in size, and a Zarr array has shards of one size. So a worker leaves a batch's grids in a loose file,
and `publish` gathers them into shards with no empty row between them.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Literal, NamedTuple, get_type_hints

import numpy as np

from stdroute.model.network import Array
from stdroute.store.batches import BatchCache, BatchDamageError, StoredBatch
from stdroute.store.catalogue import FORMAT_VERSION, GRIDS, Catalogue, Name, Row, shape_of
from stdroute.store.encoding import GROUP, Variable, array_metadata, encode_chunks, encode_group, to_json
from stdroute.store.shards import MOST_ROWS, ShardShape, shard_key
from stdroute.store.store import BATCHES, LOOSE, PACKS, Store

COLUMNS = {name: np.dtype(kind) for name, kind in get_type_hints(Row).items()} | {"current": np.dtype(bool)}
_WAVE = 256  # shards written between deletions of loose files, which spares the disk


class Step(NamedTuple):
    """A step of publishing, which any worker can do: loosen a batch, or write a numbered shard or coordinate chunk."""

    action: Literal["loosen", "shard", "coordinates"]
    batch: str = ""
    number: int = 0


Runner = Callable[[Sequence[Step]], Iterable[object]]


def publish(store: Store, catalogue: Catalogue, run: Runner | None = None) -> Catalogue:
    """Give every batch its rows, and save the catalogue. Safe to stop anywhere, and to run again."""

    def finish(steps: Sequence[Step]) -> None:
        if run and steps:
            list(run(steps))
        elif steps:
            cache = BatchCache(store, store.catalogue() or Catalogue())
            for step in steps:
                do_step(cache, step)

    while True:
        catalogue = _place_batches(store, catalogue, finish)
        _write_shards(store, catalogue, finish)
        if store.batches() >= set(catalogue.rows):  # otherwise one was found damaged, and leaves a hole
            break
    finish([Step("coordinates", number=number) for number in catalogue.chunks])
    for key in strays(store, catalogue):
        store.files.remove(key)
    store.update(metadata_files(catalogue))
    store.forget("damaged", "index")
    present = store.batches()
    for folder in (LOOSE, PACKS):
        for name in set(store.files.names(folder)) - present:
            store.files.remove(f"{BATCHES}/{name}")  # a lost worker may have left one that this host does not see yet
            store.files.remove(f"{folder}/{name}")
    return catalogue


def _place_batches(store: Store, catalogue: Catalogue, finish: Callable[[Sequence[Step]], None]) -> Catalogue:
    """Rows stay where they are, up to the first batch that is gone; all move if the shards have become too small."""
    present = {name for name in store.batches() if Name.parse(name).solves}
    layout, (_, *size) = catalogue.layout, shape_of(present)
    kept = list(takewhile(present.__contains__, catalogue.rows))
    if layout is None or not layout.holds(*size):
        layout, kept = ShardShape.holding(*size), []
    if len(kept) < len(catalogue.rows):
        store.update(metadata_files(replace(catalogue, rows=kept)))  # before any row changes its meaning
    moving = present - set(kept)
    finish([Step("loosen", name) for name in sorted(moving - store.loose())])
    order = [*catalogue.rows, *(name for part in catalogue.current for name in part.counts), *sorted(moving)]
    moving &= store.batches()
    catalogue = replace(catalogue, layout=layout, rows=kept + [name for name in dict.fromkeys(order) if name in moving])
    store.save_catalogue(catalogue)
    return catalogue


def _write_shards(store: Store, catalogue: Catalogue, finish: Callable[[Sequence[Step]], None]) -> None:
    assert catalogue.layout
    layout, loose = catalogue.layout, store.loose()
    spans = {name: layout.shards(catalogue.starts[name], Name.parse(name).solves) for name in loose & {*catalogue.rows}}
    standing = {f"{grid}/{name}" for grid in GRIDS for name in store.files.names(grid)}
    if store.has("damaged", "index"):
        standing.clear()
    every = layout.shards(0, catalogue.shape[0])
    wanted = {number for number in every if any(shard_key(grid, number) not in standing for grid in GRIDS)}
    numbers = sorted(wanted.union(*spans.values()))
    for start in range(0, len(numbers), _WAVE):
        wave = numbers[start : start + _WAVE]
        finish([Step("shard", number=number) for number in wave])
        for name in [name for name, span in spans.items() if span[-1] <= wave[-1]]:
            store.files.remove(f"{LOOSE}/{name}")
            del spans[name]


def do_step(cache: BatchCache, step: Step) -> None:
    store, (action, batch, number) = cache.store, step
    if action == "loosen":
        try:
            cache.batch(batch).loosen()
        except BatchDamageError as error:
            store.withdraw(error.batch, error.finding)
    elif action == "shard":
        assert cache.catalogue.layout
        # Even a shard of NaN alone is written, so that no copy from another store can take its place.
        for grid, pieces in shard_pieces(cache, number).items():
            store.files.write(shard_key(grid, number), cache.catalogue.layout.encode(pieces))
    else:
        store.update(coordinate_files(cache, number))


def _batches_in(cache: BatchCache, start: int, count: int) -> Iterator[tuple[int, StoredBatch]]:
    """Those with rows in this range, each with its first row counted from `start`."""
    catalogue = cache.catalogue
    first = bisect_right(catalogue.rows, start, key=catalogue.starts.__getitem__) - 1
    for name in catalogue.rows[first : bisect_left(catalogue.rows, start + count, key=catalogue.starts.__getitem__)]:
        try:
            yield catalogue.starts[name] - start, cache.batch(name)
        except BatchDamageError as error:
            if not cache.store.has("damaged", name):
                cache.store.withdraw(name, error.finding)


def shard_pieces(cache: BatchCache, number: int) -> dict[str, list[tuple[int, Array]]]:
    assert cache.catalogue.layout
    rows, pieces = cache.catalogue.layout.shard[0], {grid: list[tuple[int, Array]]() for grid in GRIDS}
    for start, batch in _batches_in(cache, number * rows, rows):
        try:
            for grid in batch.record["grids"]:
                pieces[grid].append((max(start, 0), batch.grid(grid)[max(-start, 0) : rows - start]))
        except BatchDamageError as error:
            cache.store.withdraw(batch.name, error.finding)
    return pieces


def coordinate_files(cache: BatchCache, number: int) -> Iterator[tuple[str, bytes]]:
    count = min(MOST_ROWS, cache.catalogue.shape[0] - number * MOST_ROWS)
    columns = {name: np.full(count, kind.type(), object) for name, kind in COLUMNS.items()}
    starts = {}
    for start, batch in _batches_in(cache, number * MOST_ROWS, count):
        starts[batch.name] = start
        for name, values in zip(Row._fields, batch.record["columns"], strict=True):
            columns[name][max(start, 0) : start + len(values)] = values[max(-start, 0) : count - start]
    for part in cache.catalogue.current:
        for name, at, parameter in () if starts.keys().isdisjoint(part.counts) else part.entries():
            if name in starts and 0 <= (row := starts[name] + at) < count:
                columns["current"][row], columns["parameter"][row] = True, parameter
    for name, column in columns.items():
        ((_, content),) = encode_chunks("", column.astype(COLUMNS[name]), (MOST_ROWS,))
        yield f"{name}/c.{number}", content


def metadata_files(catalogue: Catalogue) -> Iterator[tuple[str, bytes]]:
    shape, chunk = catalogue.shape, (MOST_ROWS,)
    variables = {
        "departure": Variable(("departure",), np.arange(shape[1]), {"units": "periods"}, chunk),
        "node": Variable(("node",), np.arange(shape[2]), {"long_name": "position in node ids"}, chunk),
    }
    attrs = {"current": {"long_name": "asked for by the latest config"}}
    arrays = {
        name: array_metadata(("solve",), shape[:1], chunk, kind, attrs.get(name, {})) for name, kind in COLUMNS.items()
    }
    common = {
        "comment": "NaN beyond a network's own size, and where a solve does not give it",
        "coordinates": " ".join(list(COLUMNS)[1:]),
    }
    layout = catalogue.layout or ShardShape.holding(1, 1)
    arrays |= {name: layout.metadata(shape, described | common) for name, described in GRIDS.items()}
    for group in ("networks", "details", "records"):
        yield f"{group}/zarr.json", to_json(GROUP)
    root = {"stdroute": "results", "format_version": FORMAT_VERSION, **catalogue.provenance}
    yield from encode_group("", variables, root, arrays)


def strays(store: Store, catalogue: Catalogue) -> list[str]:
    """Chunks and shards beyond the arrays' end: left by format 1, or copied from another store."""
    found, shards = [], catalogue.layout.shards(0, catalogue.shape[0]) if catalogue.layout else ()
    for array in (*GRIDS, *COLUMNS):
        kept = {f"c.{n}.0.0" for n in shards} if array in GRIDS else {f"c.{n}" for n in catalogue.chunks}
        found += [f"{array}/{name}" for name in store.files.names(array) if name.startswith("c.") and name not in kept]
    return found
