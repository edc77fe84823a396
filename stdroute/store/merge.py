"""Joining stores that were filled apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from stdroute.errors import InputError
from stdroute.store.arrays import publish
from stdroute.store.batches import BatchCache
from stdroute.store.catalogue import Catalogue, Listing
from stdroute.store.conflicts import refuse_conflicts
from stdroute.store.contents import Contents, batch_of, contents_of, networks_of
from stdroute.store.encoding import Variable, encode_group
from stdroute.store.format_1 import migrate
from stdroute.store.records import facts_of
from stdroute.store.store import Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer


def merge(sources: Sequence[Store], target: Store) -> tuple[int, int]:
    """Add all that the sources hold to the target, which may be new. Give its solves, and those left unfinished.

    Everything is read and compared before anything is written.
    """
    target.check_format()
    target.files.require_reachable()
    stores = [target, *sources]
    if close := refuse_conflicts(stores):
        print(f"Results that differ within the tolerance for rounding: {close:,}. The first folder's copy is kept.")
    with target.files.sole_writer("merge"):
        migrate(target)
        catalogue = target.catalogue() or Catalogue()
        held = [contents_of(store) for store in stores]
        current = {name: row for contents in reversed(held) for name, row in contents.current.items()}
        current = {name: current[name] for contents in held for name in contents.current}
        # The target's contents count may be that of a merge that was stopped.
        left, provenance = sum(contents.left for contents in held[1:]), held[1].provenance
        target.save_catalogue(replace(catalogue, unlisted=catalogue.unlisted or 1, earlier=None))
        known = set(held[0].solves)
        for store, contents in zip(sources, held[1:], strict=True):
            _copy_networks(store, target)
            _copy_solves(contents, target, known)
            for name in store.ids("scores") - target.ids("scores"):
                record = store.record("scores", name)
                target.commit("scores", name, platform=record.get("platform", {}), **facts_of(record))
        batches = map(BatchCache(target, catalogue).batch, sorted(target.batches()))
        places = {name: (batch.name, at) for batch in batches for at, name in enumerate(batch.ids)}
        entries = [(*places[name], row.parameter) for name, row in current.items()]
        parts = [Listing.of(entries[start : start + 4096]) for start in range(0, len(entries), 4096)]
        if len({contents.provenance.get("config") for contents in held[1:]}) > 1:
            provenance = {"title": "Merged studies", "versions": provenance.get("versions", "{}")}
        publish(target, Catalogue(catalogue.layout, catalogue.rows, parts, left, provenance))
    return len(places), left


def _safe(store: str, name: str, variables: Mapping[str, Variable]) -> None:
    """Names from another's store become paths."""
    if not all(part.replace("_", "").isalnum() for part in (name, *variables)):
        raise InputError(f"{store} names a group or array {name!r} as stdroute never does. Leave it out.")


def _copy_networks(source: Store, target: Store) -> None:
    standing, writer = networks_of(target), Writer(target)
    new = [
        (name, network)
        for name, network in networks_of(source).items()
        if name not in standing or network.facts["whole"] > standing[name].facts["whole"]
    ]
    for _, together in groupby(sorted(new, key=lambda item: item[1].batch or ""), lambda item: item[1].batch):
        for name, network in together:
            variables, attrs = network.group.decode()
            _safe(source.location, name, variables)
            facts = facts_of(network.facts, "replicate")
            writer.platform = network.platform
            if network.batch:
                writer.add_network(name, network.facts["replicate"], variables, attrs, facts)
            else:
                target.forget("networks", name)
                files = encode_group(f"networks/{name}/", variables, attrs)
                target.commit("networks", name, files, platform=network.platform, **facts)
        writer.flush()


def _copy_solves(source: Contents, target: Store, known: set[str]) -> None:
    writer, new = Writer(target), [solve for name, solve in source.solves.items() if name not in known]
    for _, together in groupby(sorted(new, key=batch_of), batch_of):
        for solve in together:
            group, row, writer.platform = solve.group, solve.row, solve.platform
            outcome = Outcome({grid: solve.grid(grid) for grid in solve.grids}, solve.details(), solve.facts)
            _safe("A store", row.solve, outcome.details)
            writer.add(row, outcome, bool(group and group.plain))
            if writer.size > MOST_BYTES:
                writer.flush()
        writer.flush()
    known.update(source.solves)
