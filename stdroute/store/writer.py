"""Writing batches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.store.catalogue import NETWORKS, Name, Row
from stdroute.store.encoding import Variable, digest, encode_group, squeeze, to_json
from stdroute.store.packs import checksum_of, pack, pack_grids
from stdroute.store.store import BATCHES, LOOSE, PACKS, Outcome, Record, Store

#: A writer that holds this much should flush.
MOST_BYTES = 2**25


class Writer:
    """Gathers solves and networks of one cell, in the order of their replicates, until `flush` stores them."""

    def __init__(self, store: Store) -> None:
        self.store, self.size = store, 0
        self._drafts: dict[tuple[Any, ...], _Draft] = {}

    def add(self, row: Row, outcome: Outcome, plain: bool, written: Mapping[str, Any] | None = None) -> None:
        """`plain` makes its details a group of their own. `written` lists the files of one that stands already."""
        shapes = tuple((name, values.shape) for name, values in outcome.grids.items())
        draft = self._draft((row.kind, shapes), row.replicate, row.network)
        draft.rows.append(row)
        draft.facts.append(outcome.facts)
        for name, values in outcome.grids.items():
            draft.grids.setdefault(name, []).append(values)
            self.size += values.nbytes
        if written:
            draft.groups[f"details/{row.solve}"] = {"files": written}
        elif outcome.details:
            self._add_group(draft, f"details/{row.solve}", outcome.details, {"solve": row.solve}, plain)

    def add_network(
        self, name: str, replicate: int, variables: Mapping[str, Variable], attrs: Record, facts: Record
    ) -> None:
        draft = self._draft((NETWORKS,), replicate, name)
        draft.networks[name] = facts | {"replicate": replicate}
        self._add_group(draft, f"networks/{name}", variables, attrs | facts, False)

    def _draft(self, key: tuple[Any, ...], replicate: int, network: str) -> _Draft:
        if key not in self._drafts:
            self._drafts[key] = _Draft(key[0], [], [], [], {}, {}, {}, bytearray())
        self._drafts[key].replicates.append((replicate, network))
        return self._drafts[key]

    def _add_group(
        self, draft: _Draft, path: str, variables: Mapping[str, Variable], attrs: Record, plain: bool
    ) -> None:
        files = dict(encode_group(f"{path}/", variables, attrs, brief=not plain))
        if plain:
            for key, content in files.items():
                self.store.files.write(key, content)
            draft.groups[path] = {"files": {key: [len(content), digest(content)] for key, content in files.items()}}
        else:
            packed = pack(files)
            draft.groups[path] = {"pack": [len(draft.pack), len(packed), digest(packed)]}
            draft.pack.extend(packed)
            self.size += len(packed)

    def flush(self) -> list[str]:
        """Give the names of the batches written."""
        drafts, self._drafts, self.size = self._drafts, {}, 0
        return [self._write(draft) for draft in drafts.values()]

    def _write(self, draft: _Draft) -> str:
        grids = {name: np.array(values, "<f8") for name, values in draft.grids.items()}
        (first, network), (last, _) = min(draft.replicates), max(draft.replicates)
        held = [row.solve for row in draft.rows], {name: facts["whole"] for name, facts in draft.networks.items()}
        periods, nodes = next((values.shape[1:] for values in grids.values()), (0, 0))
        content = digest(to_json([held, sorted(grids), len(draft.pack) > 0]))[:20]
        name = str(Name(draft.kind, first, last, network[:12], len(draft.rows), periods, nodes, content))
        if draft.rows:
            self.store.files.write(f"{LOOSE}/{name}", pack_grids(grids))
        if draft.pack:
            self.store.files.write(f"{PACKS}/{name}", bytes(draft.pack))
        record = {
            "name": name,
            "columns": list(zip(*draft.rows, strict=True)) or [()],
            "facts": draft.facts,
            "grids": {own: checksum_of(values) for own, values in grids.items()},
            "groups": draft.groups,
            "networks": draft.networks,
        }
        self.store.files.write(f"{BATCHES}/{name}", squeeze(record))
        return name


class _Draft(NamedTuple):
    kind: str
    replicates: list[tuple[int, str]]
    rows: list[Row]
    facts: list[Record]
    grids: dict[str, list[Array]]
    groups: dict[str, Record]
    networks: dict[str, Record]
    pack: bytearray
