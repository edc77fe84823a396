"""Reading batches: solves of one kind and cell that were written together, with one record after them.

A batch's name comes from the ids of its solves, and its record has a checksum of their values. So whatever is copied
between stores, a value is read under its own solve's label or not at all.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from stdroute.model.network import Array, Network
from stdroute.store.catalogue import NETWORKS, Catalogue, Name, Row
from stdroute.store.encoding import COMPRESSOR, UNREADABLE, Variable, decode_group, digest, unsqueeze
from stdroute.store.networks import network_from_group
from stdroute.store.packs import pack_grids, unpack
from stdroute.store.platforms import Platform
from stdroute.store.records import BatchRecord, NetworkFacts, Record
from stdroute.store.shards import shard_key
from stdroute.store.store import BATCHES, LOOSE, PACKS, DamageError, Store

_CACHE_BYTES = 2**27
_Cached = TypeVar("_Cached", bound=Array | bytes | dict[str, bytes] | None)


class Group(NamedTuple):
    """A stored Zarr group. `read` takes the keys of its files, which start with `path`."""

    path: str
    read: Callable[[str], bytes]
    plain: bool  # its files stand at those keys, and not in a pack

    def decode(self, skip: tuple[str, ...] = ()) -> tuple[dict[str, Variable], Record]:
        return decode_group(self.read, f"{self.path}/", skip)


class StoredNetwork(NamedTuple):
    facts: NetworkFacts
    group: Group
    batch: str | None
    platform: Platform

    def load(self) -> Network:
        return network_from_group(*self.group.decode())

    def topology(self) -> dict[str, Array]:
        """Its arrays, without its travel times."""
        return {key: array.values for key, array in self.group.decode(("travel_time", "measured"))[0].items()}


def plain_network(store: Store, name: str) -> StoredNetwork:
    record = store.record("networks", name)
    group = Group(f"networks/{name}", store.reader(record["files"]), True)
    return StoredNetwork(cast(NetworkFacts, record), group, None, record.get("platform", {}))


def network_batches(store: Store, wanted: str = "") -> Iterator[StoredBatch]:
    """Those that hold networks. One whose name shows that it has the `wanted` network comes first."""
    names = sorted(name for name in store.batches() if name.startswith(f"{NETWORKS}."))
    names.sort(key=lambda name: not wanted.startswith(Name.parse(name).network))
    return map(BatchCache(store, Catalogue()).batch, names)


def find_network(store: Store, name: str) -> StoredNetwork:
    """Whether it is a group of its own or packed in a batch."""
    for batch in () if store.has("networks", name) else network_batches(store, name):
        if name in batch.record["networks"]:
            return batch.network(name)
    return plain_network(store, name)


class BatchCache:
    """Reads a store's batches, and keeps the latest values in memory."""

    def __init__(self, store: Store, catalogue: Catalogue) -> None:
        self.store, self.catalogue, self._size = store, catalogue, 0
        self._cache: OrderedDict[tuple[str, ...], tuple[Any, int]] = OrderedDict()

    def batch(self, name: str) -> StoredBatch:
        return self.store.patiently(lambda: self._batch(name))

    def _batch(self, name: str) -> StoredBatch:
        key = f"{BATCHES}/{name}"
        content = self.store.files.read(key)
        with suppress(*UNREADABLE):
            record = unsqueeze(content or b"")
            if record["name"] == name:
                return StoredBatch(self, name, record)
        raise BatchDamageError(self.store.location, key, "missing" if content is None else "altered", name)

    def cached(self, key: tuple[str, ...], make: Callable[[], _Cached]) -> _Cached:
        entry = self._cache.get(key)
        if entry is None:
            value = make()
            entry = self._cache[key] = value, _size(value)
            self._size += entry[1]
        with suppress(KeyError):  # xarray may read from several threads
            self._cache.move_to_end(key)
            while self._size > _CACHE_BYTES and len(self._cache) > 8:
                self._size -= self._cache.popitem(last=False)[1][1]
        return cast(_Cached, entry[0])

    def checked(self, key: tuple[str, str], read: Callable[[], _Cached]) -> _Cached:
        """As `cached`, for a value that is read from files and may find them damaged, or late."""

        def afresh() -> _Cached:
            try:
                return read()
            except DamageError:
                for held in [held for held in list(self._cache) if len(held) == 1]:
                    self._size -= self._cache.pop(held, (None, 0))[1]
                raise

        return self.cached(key, lambda: self.store.patiently(afresh))

    def file(self, key: str) -> bytes | None:
        return self.cached((key,), lambda: self.store.files.read(key))


def _size(value: Array | bytes | dict[str, bytes] | None) -> int:
    if isinstance(value, dict):
        return sum(map(len, value.values()))
    return value.nbytes if isinstance(value, np.ndarray) else len(value or b"")


class BatchDamageError(DamageError):
    def __init__(self, location: str, key: str, state: str, batch: str) -> None:
        super().__init__(location, key, state)
        self.args, self.batch = (location, key, state, batch), batch


class StoredBatch:
    def __init__(self, cache: BatchCache, name: str, record: BatchRecord) -> None:
        self.cache, self.name, self.record = cache, name, record
        self.ids: Sequence[str] = record["columns"][0]

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        name = Name.parse(self.name)
        return name.solves, name.periods, name.nodes

    def solves(self) -> list[Solve]:
        return [Solve(self, at) for at in range(len(self.ids))]

    def grid(self, name: str) -> Array:
        """(solve, departure, node)."""
        return self.cache.checked((self.name, name), lambda: self._read_grid(name))

    def _read_grid(self, name: str) -> Array:
        key, expected = f"{LOOSE}/{self.name}", self.record["grids"][name]
        content, catalogue = self.cache.file(key), self.cache.catalogue
        if content is not None:
            with suppress(*UNREADABLE):
                values = np.frombuffer(COMPRESSOR.decode(unpack(content)[name]), "<f8").reshape(self.shape)
                if digest(values.data) == expected:
                    return values
        if catalogue.layout and self.name in catalogue.starts:
            start, layout, values = catalogue.starts[self.name], catalogue.layout, np.empty(self.shape, "<f8")
            with suppress(*UNREADABLE):
                for number in layout.shards(start, len(values)):
                    key, top = shard_key(name, number), number * layout.shard[0] - start
                    content = self.cache.file(key)
                    layout.decode(content or b"", max(-top, 0), values[max(top, 0) : top + layout.shard[0]])
                if digest(values.data) == expected:
                    values.flags.writeable = False
                    return values
        raise BatchDamageError(self.cache.store.location, key, "missing" if content is None else "altered", self.name)

    def loosen(self) -> None:
        """Give its grids a file of their own again, so that its rows can move."""
        grids = {name: self.grid(name) for name in self.record["grids"]}
        self.cache.store.files.write(f"{LOOSE}/{self.name}", pack_grids(grids))

    def group(self, path: str) -> Group:
        entry, store = self.record["groups"][path], self.cache.store

        def unpacked() -> dict[str, bytes]:
            (offset, size, expected), pack = entry["pack"], f"{PACKS}/{self.name}"
            content = self.cache.file(pack)
            return unpack(store.checked(pack, content and content[offset : offset + size], size, expected))

        def read(key: str) -> bytes:
            try:
                if "files" in entry:
                    return store.patiently(lambda: store.reader(entry["files"])(key))
                return self.cache.checked((self.name, path), unpacked)[key]
            except DamageError as error:
                raise BatchDamageError(store.location, error.args[1], error.args[2], self.name) from None

        return Group(path, read, "files" in entry)

    def network(self, name: str) -> StoredNetwork:
        platform = self.record.get("platform", {})
        return StoredNetwork(self.record["networks"][name], self.group(f"networks/{name}"), self.name, platform)

    def check(self) -> None:
        """Read all that it holds."""
        for name in self.record["grids"]:
            self.grid(name)
        for path, entry in self.record["groups"].items():
            for key in entry.get("files", [f"{path}/zarr.json"]):
                self.group(path).read(key)


class Solve(NamedTuple):
    """One stored solve. Its values are read, and checked, when they are asked for."""

    batch: StoredBatch
    at: int

    @property
    def row(self) -> Row:
        return Row(*(column[self.at] for column in self.batch.record["columns"]))

    @property
    def facts(self) -> Record:
        return self.batch.record["facts"][self.at]

    @property
    def platform(self) -> Platform:
        return self.batch.record.get("platform", {})

    @property
    def grids(self) -> Collection[str]:
        return self.batch.record["grids"]

    def grid(self, name: str) -> Array:
        return np.asarray(self.batch.grid(name)[self.at])

    @property
    def group(self) -> Group | None:
        path = f"details/{self.batch.ids[self.at]}"
        return self.batch.group(path) if path in self.batch.record["groups"] else None

    def details(self, skip: tuple[str, ...] = ()) -> dict[str, Variable]:
        return group.decode(skip)[0] if (group := self.group) else {}
