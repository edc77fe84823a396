"""The aggregate stage: the sums that workers make of each network, on their way to the tables."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from stdroute.statistics.tables import write_pieces, write_rows
from stdroute.store.encoding import COMPRESSOR
from stdroute.sweep.study.analysis import LongRows, Results
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns


def encode_sums(networks: Iterable[tuple[object, LongRows]]) -> dict[str, bytes]:
    """A batch's sums as pieces: its values under "", and each long table's rows as CSV under its name."""
    values, texts = [], dict[str, io.StringIO]()
    for sums, tables in networks:
        values.append(sums)
        for name, rows in tables.items():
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
            for source, cell, places in json.loads(self._index.read_bytes()):
                if source == analysis and name in places:
                    file.seek(places[name][0])
                    yield cell, bytes(COMPRESSOR.decode(file.read(places[name][1])))

    def sums(self, analysis: str) -> Iterator[tuple[int, Any]]:
        return ((cell, sums) for cell, piece in self.pieces(analysis, "") for sums in json.loads(piece))


def aggregate(study: Study, spool: Spool, steered: Mapping[str, Sequence[tuple[int, Any]]] = {}) -> None:
    """Write every table of a study. `steered` holds the sums of the analyses that steer."""
    for analysis in analyses_of(study):
        for name in analysis.long_tables:
            write_pieces(path := study.out / f"{name}.csv", (piece for _, piece in spool.pieces(analysis.name, name)))
            if study.config.parquet:
                from stdroute.statistics.parquet import write_parquet

                write_parquet(path, cell_columns(study))
        sums = partial(steered.__getitem__ if analysis.name in steered else spool.sums, analysis.name)
        analysis.write(Results(study, sums))
