"""What every table needs: the sums that workers make of each network, trip weights, and each cell's columns."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.tables import write_pieces, write_rows, write_table
from stdroute.store.batches import Solve
from stdroute.store.encoding import COMPRESSOR
from stdroute.store.store import Record, Store
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Task, trip_weights

SPREAD = ("standard_deviation", "percentile_95")
#: One network's tasks of one analysis, each with its stored solve.
Solved = Sequence[tuple[Task, Solve]]


class Sums(NamedTuple):
    """What the tables need of one network."""

    values: Any  # anything that JSON holds
    rows: Mapping[str, Sequence[Record]] = {}  # by long table


def encode_sums(sums: Iterable[Sums]) -> dict[str, bytes]:
    """A batch's sums as pieces: its values under "", and each long table's rows as CSV under its name."""
    values, texts = [], dict[str, io.StringIO]()
    for own in sums:
        values.append(own.values)
        for name, rows in own.rows.items():
            text = texts.setdefault(name, io.StringIO())
            write_rows(text, rows, header=not text.tell())
    pieces = {"": json.dumps(values)} | {name: text.getvalue() for name, text in texts.items()}
    return {name: bytes(COMPRESSOR.encode(text.encode())) for name, text in pieces.items()}


class Spool:
    """The pieces that workers send, in a file in the order of their coming. Its index is in the order of the tables."""

    def __init__(self, folder: Path) -> None:
        self.path, self._index = folder / "sums.bin", folder / "sums.json"
        self._entries: dict[int, tuple[str, int, dict[str, tuple[int, int]]]] = {}

    def begin(self) -> None:
        self._index.unlink(missing_ok=True)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(b"")

    def add(self, order: int, analysis: str, cell: int, pieces: Mapping[str, bytes]) -> None:
        places = {}
        with self.path.open("ab") as file:
            for name, piece in pieces.items():
                places[name] = file.tell(), file.write(piece)
        self._entries[order] = analysis, cell, places

    def end(self) -> None:
        self._index.write_text(json.dumps([self._entries[order] for order in sorted(self._entries)]))

    def is_whole(self) -> bool:
        return self._index.is_file() and self.path.is_file()

    def pieces(self, analysis: str, name: str) -> Iterator[tuple[int, bytes]]:
        with self.path.open("rb") as file:
            for own, cell, places in json.loads(self._index.read_bytes()):
                if own == analysis and name in places:
                    file.seek(places[name][0])
                    yield cell, bytes(COMPRESSOR.decode(file.read(places[name][1])))


@dataclass
class Results:
    """What an analysis's `tables.write` is given. `steered` holds what its `steering.steer` gave."""

    study: Study
    store: Store
    steered: Sequence[Record]
    _spool: Spool
    _analysis: str

    def sums(self) -> Iterator[tuple[int, Any]]:
        """For each network in order: its cell, and the values that `tables.sums` gave."""
        for cell, piece in self._spool.pieces(self._analysis, ""):
            for values in json.loads(piece):
                yield cell, values

    def write(self, name: str, rows: Iterable[Record]) -> None:
        write_table(self.study.out / f"{name}.csv", rows)


def aggregate(study: Study, spool: Spool, steered: Mapping[str, Sequence[Record]] = {}) -> None:
    """The aggregate stage: every table of a study."""
    for own in study.analyses:
        for name in own.long_tables:
            write_pieces(path := study.out / f"{name}.csv", (piece for _, piece in spool.pieces(own.name, name)))
            if study.config.parquet:
                from stdroute.statistics.parquet import write_parquet

                write_parquet(path, cell_columns(study))
        results = Results(study, Store(study.store_location), steered.get(own.name, ()), spool, own.name)
        own.part("tables").write(results)


def by_destination(solved: Solved, kind: str) -> dict[str, list[tuple[Task, Solve]]]:
    """Those of one kind, in the order of their settings."""
    groups: dict[str, list[tuple[Task, Solve]]] = {}
    for pair in sorted(
        (pair for pair in solved if pair[0].kind == kind), key=lambda own: (own[0].setting, own[0].draw)
    ):
        groups.setdefault(pair[0].destination, []).append(pair)
    return groups


def origin_weights(study: Study, cell: Cell, destination: str, expected: Array) -> Array:
    """Each node's weight as an origin: none for a node with no route to the destination."""
    return np.where(np.isfinite(expected[0]), trip_weights(study, cell, destination)[: expected.shape[1]], 0)


def trip_sum(study: Study, grid: Array, weights: Array) -> float:
    """A (departure, node) measure, averaged over the study's departures and summed with these weights."""
    origins = np.flatnonzero(weights)
    return float((grid[study.departures][:, origins].mean(axis=0) * weights[origins]).sum())


def spread_sums(study: Study, solve: Solve, weights: Array) -> list[float]:
    """`trip_sum` of each measure of spread; NaN for one that was not kept."""
    return [trip_sum(study, solve.grid(name), weights) if name in solve.grids else np.nan for name in SPREAD]


def cell_columns(study: Study) -> list[dict[str, Any]]:
    """For each cell: its sizes, and the other parameters in which cells differ."""
    if "cell_columns" not in study.memo:
        study.memo["cell_columns"] = _cell_columns(study)
    columns: list[dict[str, Any]] = study.memo["cell_columns"]
    return columns


def _cell_columns(study: Study) -> list[dict[str, Any]]:
    values = [cell.recipe.model_dump(mode="json") | cell.outline.sizes for cell in study.cells]
    names = dict.fromkeys(name for own in values for name in own)
    varied = [name for name in names if len({str(own[name]) for own in values if name in own}) > 1]
    return [
        {"cell": index, "generator": cell.recipe.name, **cell.outline.sizes}
        | {name: _plain(own.get(name, "")) for name in varied}
        for index, (cell, own) in enumerate(zip(study.cells, values, strict=True))
    ]


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value
