"""Joining stores that were filled apart."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from stdroute.errors import InputError
from stdroute.store.arrays import publish
from stdroute.store.batches import BatchCache, Solve, StoredNetwork
from stdroute.store.catalogue import Catalogue, Listing
from stdroute.store.contents import AnySolve, Contents, contents_of, networks_of
from stdroute.store.encoding import Variable, encode_group
from stdroute.store.format_1 import migrate
from stdroute.store.store import Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer

_OWN_KEYS = ("id", "files", "stdroute", "replicate")


def merge(sources: Sequence[Store], target: Store) -> tuple[int, int]:
    """Add all that the sources hold to the target, which may be new. Give its solves, and those left unfinished.

    Everything is read and compared before anything is written.
    """
    target.check_format()
    target.files.require_reachable()
    stores = [target, *sources]
    _refuse_conflicts(stores)
    with target.files.sole_writer("merge"):
        migrate(target)
        catalogue = target.catalogue() or Catalogue()
        held = [contents_of(store) for store in stores]
        current = {name: row for own in reversed(held) for name, row in own.current.items()}
        current = {name: current[name] for own in held for name in own.current}
        # The target's own count may be that of a merge that was stopped.
        left, provenance = sum(own.left for own in held[1:]), held[1].provenance
        target.save_catalogue(replace(catalogue, unlisted=catalogue.unlisted or 1, earlier=None))
        known = set(held[0].solves)
        for store, own in zip(sources, held[1:], strict=True):
            _copy_networks(store, target)
            _copy_solves(own, target, known)
            for name in store.ids("scores") - target.ids("scores"):
                target.commit("scores", name, **_facts(store.record("scores", name)))
        cache = BatchCache(target, catalogue)
        places = {own: (name, at) for name in sorted(target.batches()) for at, own in enumerate(cache.batch(name).ids)}
        entries = [(*places[name], row.parameter) for name, row in current.items()]
        parts = [Listing.of(entries[start : start + 4096]) for start in range(0, len(entries), 4096)]
        if len({own.provenance.get("config") for own in held[1:]}) > 1:
            provenance = {"title": "Merged studies", "versions": provenance.get("versions", "{}")}
        publish(target, Catalogue(catalogue.layout, catalogue.rows, parts, left, provenance))
    return len(places), left


def _refuse_conflicts(stores: Sequence[Store]) -> None:
    seen: dict[str, tuple[bytes, Store]] = {}

    def compare(what: str, store: Store, values: Mapping[str, Any]) -> None:
        hashed = hashlib.sha256()
        for name, own in sorted(values.items()):
            hashed.update(f"{name}{np.shape(own)}".encode() + np.ascontiguousarray(own).tobytes())
        first, other = seen.setdefault(what, (hashed.digest()[:12], store))
        if first != hashed.digest()[:12]:
            raise InputError(
                f"{other.location} and {store.location} hold different values for {what}, so nothing was merged. "
                "Run one of them again with the other's versions of stdroute, NumPy and any scheme of your own."
            )

    for store in stores:
        for name, network in networks_of(store).items():
            network.group.decode()
            compare(f"network {name}", store, {"checksum": network.facts["checksum"]})
        for name, solve in contents_of(store).solves.items():
            details = {f"details/{key}": own.values for key, own in solve.details().items()}
            compare(f"solve {name}", store, {grid: solve.grid(grid) for grid in solve.grids} | details)
        for name in store.ids("scores"):
            compare(f"score {name}", store, {"times": store.record("scores", name)["times"]})


def _facts(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in _OWN_KEYS}


def _safe(store: str, name: str, variables: Mapping[str, Variable]) -> None:
    """Names from another's store become paths."""
    if not all(own.replace("_", "").isalnum() for own in (name, *variables)):
        raise InputError(f"{store} names a group or array {name!r} as stdroute never does. Leave it out.")


def _copy_networks(source: Store, target: Store) -> None:
    standing, writer = networks_of(target), Writer(target)

    def is_new(name: str, network: StoredNetwork) -> bool:
        return name not in standing or network.facts["whole"] > standing[name].facts["whole"]

    new = [item for item in networks_of(source).items() if is_new(*item)]
    for _, own in groupby(sorted(new, key=lambda item: item[1].batch or ""), lambda item: item[1].batch):
        for name, network in own:
            variables, attrs = network.group.decode()
            _safe(source.location, name, variables)
            if network.batch:
                writer.add_network(name, network.facts["replicate"], variables, attrs, _facts(network.facts))
            else:
                target.forget("networks", name)
                files = encode_group(f"networks/{name}/", variables, attrs)
                target.commit("networks", name, files, **_facts(network.facts))
        writer.flush()


def _copy_solves(source: Contents, target: Store, known: set[str]) -> None:
    def batch_of(solve: AnySolve) -> str:
        return solve.batch.name if isinstance(solve, Solve) else solve.row.network

    writer, new = Writer(target), [solve for name, solve in source.solves.items() if name not in known]
    for _, own in groupby(sorted(new, key=batch_of), batch_of):
        for solve in own:
            group, row = solve.group, solve.row
            outcome = Outcome({grid: solve.grid(grid) for grid in solve.grids}, solve.details(), solve.facts)
            _safe("A store", row.solve, outcome.details)
            writer.add(row, outcome, bool(group and group.plain))
            if writer.size > MOST_BYTES:
                writer.flush()
        writer.flush()
    known.update(source.solves)
