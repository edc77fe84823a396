"""Writing batches."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from stdroute.model.network import Array
from stdroute.store.catalogue import NETWORKS, Name, Row
from stdroute.store.encoding import Variable, digest, encode_group, squeeze, to_json
from stdroute.store.packs import pack, pack_grids
from stdroute.store.platforms import this_platform
from stdroute.store.records import BatchRecord, Checksums, NetworkFacts, Record
from stdroute.store.store import BATCHES, LOOSE, PACKS, Outcome, Store

#: A writer that holds this much should flush.
MOST_BYTES = 2**25


class _Draft(NamedTuple):
    kind: str
    replicates: list[tuple[int, str]]
    rows: list[Row]
    grids: dict[str, list[Array]]
    pack: bytearray
    record: BatchRecord  # its name, columns and checksums come last


class Writer:
    """Gathers solves and networks, in order, until `flush` stores them.

    Batches are named by the replicates of their networks. Where those are of several cells, `numbers` orders them.
    """

    def __init__(self, store: Store, numbers: Mapping[str, int] = {}) -> None:
        self.store, self.size, self._numbers = store, 0, numbers
        self._drafts: dict[tuple[Any, ...], _Draft] = {}
        self.platform = this_platform()  # of what is flushed next

    def add(self, row: Row, outcome: Outcome, plain: bool, written: Checksums | None = None) -> None:
        """`plain` makes its details a group of their own. `written` lists the files of one that stands already."""
        shapes = tuple((name, values.shape) for name, values in outcome.grids.items())
        draft = self._draft((row.kind, shapes), row.replicate, row.network)
        draft.rows.append(row)
        draft.record["facts"].append(outcome.facts)
        for name, values in outcome.grids.items():
            draft.grids.setdefault(name, []).append(values)
            self.size += values.nbytes
        if written:
            draft.record["groups"][f"details/{row.solve}"] = {"files": written}
        elif outcome.details:
            self._add_group(draft, f"details/{row.solve}", outcome.details, {"solve": row.solve}, plain)

    def add_network(
        self, name: str, replicate: int, variables: Mapping[str, Variable], attrs: Record, facts: Mapping[str, Any]
    ) -> None:
        draft = self._draft((NETWORKS,), replicate, name)
        draft.record["networks"][name] = cast(NetworkFacts, {**facts, "replicate": replicate})
        self._add_group(draft, f"networks/{name}", variables, {**attrs, **facts}, False)

    def _draft(self, key: tuple[Any, ...], replicate: int, network: str) -> _Draft:
        if key not in self._drafts:
            record = BatchRecord(name="", columns=[], facts=[], grids={}, groups={}, networks={})
            self._drafts[key] = _Draft(key[0], [], [], {}, bytearray(), record)
        self._drafts[key].replicates.append((self._numbers.get(network, replicate), network))
        return self._drafts[key]

    def _add_group(
        self, draft: _Draft, path: str, variables: Mapping[str, Variable], attrs: Record, plain: bool
    ) -> None:
        files = dict(encode_group(f"{path}/", variables, attrs, brief=not plain))
        if plain:
            draft.record["groups"][path] = {"files": self.store.write(files.items())}
        else:
            packed = pack(files)
            draft.record["groups"][path] = {"pack": (len(draft.pack), len(packed), digest(packed))}
            draft.pack.extend(packed)
            self.size += len(packed)

    def flush(self) -> list[str]:
        """Give the names of the batches written."""
        drafts, self._drafts, self.size = self._drafts, {}, 0
        return [self._write(draft) for draft in drafts.values()]

    def _write(self, draft: _Draft) -> str:
        record, grids = draft.record, {name: np.array(values, "<f8") for name, values in draft.grids.items()}
        (first, network), (last, _) = min(draft.replicates), max(draft.replicates)
        held = [row.solve for row in draft.rows], {key: facts["whole"] for key, facts in record["networks"].items()}
        periods, nodes = next((values.shape[1:] for values in grids.values()), (0, 0))
        content = digest(to_json([held, sorted(grids), len(draft.pack) > 0]))[:20]
        name = str(Name(draft.kind, first, last, network[:12], len(draft.rows), periods, nodes, content))
        if draft.rows:
            self.store.files.write(f"{LOOSE}/{name}", pack_grids(grids))
        if draft.pack:
            self.store.files.write(f"{PACKS}/{name}", bytes(draft.pack))
        record["name"], record["columns"] = name, list(zip(*draft.rows, strict=True)) or [()]
        record["grids"] = {grid: digest(values.data) for grid, values in grids.items()}
        record["platform"] = self.platform
        self.store.files.write(f"{BATCHES}/{name}", squeeze(record))
        return name
