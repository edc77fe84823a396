"""The catalogue: which solve owns which row of the store's arrays. Rows are only ever added."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stdroute.store.encoding import COMPRESSOR, Variable, array_metadata, encode_group, to_json

FORMAT_VERSION = 1
_INDEX_CHUNK = (4096,)
GRIDS = {
    "expected_time": {"units": "steps", "long_name": "expected travel time to the destination"},
    "standard_deviation": {"units": "steps", "long_name": "standard deviation of the travel time over the days"},
    "percentile_95": {"units": "steps", "long_name": "95th percentile of the travel time over the days"},
    "objective_value": {"long_name": "probability of being on time, or expected cost"},
}


class Row(NamedTuple):
    """A solve's coordinates. Each field becomes an array along the `solve` dimension."""

    solve: str
    network: str
    generator: str
    nodes: int
    links: int
    periods: int
    days: int
    replicate: int
    seed: int
    step_seconds: float
    destination: str
    scheme: str
    parameter: str
    resolved: str
    objective: str
    kind: str
    method: str
    sample: str

    def describe(self) -> str:
        what = self.resolved if len(self.resolved) < 60 else f"{self.scheme}:{self.parameter}"
        kind = "" if self.kind == "solve" else f"{self.kind} "
        return (
            f"{self.solve} ({kind}{what} to node {self.destination}, {self.nodes} nodes, "
            f"{self.periods} periods, replicate {self.replicate})"
        )


@dataclass
class Catalogue:
    chunk: tuple[int, int]  # (departure, node); fixed when the store is made
    rows: list[Row] = field(default_factory=list)
    current: list[int] = field(default_factory=list)  # the rows that the latest study asks for
    provenance: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def for_shapes(cls, periods: int, nodes: int) -> Catalogue:
        # Padding compresses to almost nothing, so leave room for a study to grow.
        return cls((min(max(periods, 64), 512), min(max(nodes, 128), 2048)))

    def enrol(self, wanted: Iterable[Row]) -> dict[str, int]:
        """Make `wanted` the current study, and give each solve's row."""
        known = {row.solve: index for index, row in enumerate(self.rows)}
        placed: dict[str, int] = {}
        for row in wanted:
            if row.solve not in placed:
                index = placed[row.solve] = known.get(row.solve, len(self.rows))
                self.rows[index : index + 1] = [row]
        self.current = list(placed.values())
        return placed

    def encode(self) -> bytes:
        return bytes(COMPRESSOR.encode(to_json({"format_version": FORMAT_VERSION, **vars(self)})))

    @classmethod
    def decode(cls, content: bytes) -> Catalogue:
        saved = json.loads(COMPRESSOR.decode(content))
        rows = [Row(*row) for row in saved["rows"]]
        return cls((saved["chunk"][0], saved["chunk"][1]), rows, saved["current"], saved["provenance"])

    def coordinates(self, rows: list[Row]) -> dict[str, Variable]:
        columns = zip(Row._fields, zip(*rows, strict=True) if rows else [()] * len(Row._fields), strict=True)
        return {name: Variable(("solve",), np.array(values), {}, _INDEX_CHUNK) for name, values in columns}

    def index_files(self) -> Iterator[tuple[str, bytes]]:
        """What plain xarray needs besides the solves' own chunks. All of it follows from the catalogue."""
        shape = len(self.rows), max(row.periods for row in self.rows), max(row.nodes for row in self.rows)
        current = np.zeros(len(self.rows), bool)
        current[self.current] = True
        variables = {
            **self.coordinates(self.rows),
            "current": Variable(("solve",), current, {"long_name": "asked for by the latest config"}, _INDEX_CHUNK),
            "departure": Variable(("departure",), np.arange(shape[1]), {"units": "periods"}, _INDEX_CHUNK),
            "node": Variable(("node",), np.arange(shape[2]), {"long_name": "position in node ids"}, _INDEX_CHUNK),
        }
        common = {
            "comment": "NaN beyond a network's own size, and where a solve has not finished or does not give it",
            "coordinates": " ".join([*Row._fields[1:], "current"]),
        }
        dims, chunks = ("solve", "departure", "node"), (1, *self.chunk)
        grids = {
            name: array_metadata(dims, shape, chunks, np.dtype(float), own | common) for name, own in GRIDS.items()
        }
        root = {"stdroute": "results", "format_version": FORMAT_VERSION, **self.provenance}
        yield from encode_group("", variables, root, grids)
        for group in ("networks", "details", "records"):
            yield f"{group}/zarr.json", to_json({"zarr_format": 3, "node_type": "group"})
