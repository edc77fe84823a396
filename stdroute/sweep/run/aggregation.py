"""The aggregate stage: the sums that workers make of each network, on their way to the tables."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from stdroute.model.generators import Generator, Outline
from stdroute.statistics.tables import write_pieces, write_rows
from stdroute.store.encoding import COMPRESSOR, squeeze, unsqueeze
from stdroute.sweep.study.analysis import LongRows, Results
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import cell_columns
from stdroute.sweep.study.tasks import Span

_OUTLINES = "/outlines"  # no table can have this name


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


def encode_outlines(study: Study, spans: Sequence[Span]) -> dict[str, bytes]:
    """A user's generator draws a network for its outline. The driver must not do that for every point of a design."""
    cells = [study.cells[span.cell] for span in spans]
    if cells[0].point is None or getattr(type(cells[0].recipe), "outline", None) is not Generator.outline:
        return {}
    return {_OUTLINES: squeeze([vars(cell.outline) for cell in cells])}


def decode_sums(spans: Sequence[Span], piece: bytes) -> Iterator[tuple[int, Any]]:
    """Each network's cell and sums."""
    cells = (cell for cell, first, stop in spans for _ in range(first, stop))
    return zip(cells, json.loads(bytes(COMPRESSOR.decode(piece))), strict=True)


class Spool:
    """The pieces that workers send, in a file in the order of their coming. Its index is in the order of the tables."""

    def __init__(self, folder: Path) -> None:
        self.path, self._index = folder / "sums.bin", folder / "sums.json"
        self._stops = folder / "replicates.json"
        self._entries: dict[int, tuple[str, Sequence[Span], dict[str, tuple[int, int]]]] = {}

    def begin(self) -> None:
        self._index.unlink(missing_ok=True)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(b"")

    def add(self, order: int, analysis: str, spans: Sequence[Span], pieces: Mapping[str, bytes]) -> None:
        places = {}
        with self.path.open("ab") as file:
            for name, piece in pieces.items():
                places[name] = file.tell(), file.write(piece)
        self._entries[order] = analysis, spans, places

    def end(self, study: Study) -> None:
        stops = [(cell.replicates, cell.widest, cell.falls_short) for cell in study.cells if cell.precision]
        self._stops.write_text(json.dumps(stops))
        self._index.write_text(json.dumps([self._entries[order] for order in sorted(self._entries)]))

    def is_whole(self) -> bool:
        return self._index.is_file() and self.path.is_file()

    def recall(self, study: Study) -> None:
        """Give the cells what the solve stage found out: their outlines, and where their replicates stopped."""
        ids: dict[tuple[Any, ...], tuple[Any, ...]] = {}  # most points have the same
        for spans, piece in self.pieces(analyses_of(study)[0].name, _OUTLINES) if study.config.design else ():
            for span, outline in zip(spans, unsqueeze(piece), strict=True):
                shared = {name: ids.setdefault(key := tuple(outline[name]), key) for name in ("node_ids", "link_ids")}
                study.cells[span.cell].outline = Outline(**outline | shared)
        if cells := [cell for cell in study.cells if cell.precision]:
            for cell, stop in zip(cells, json.loads(self._stops.read_bytes()), strict=True):
                cell.replicates, cell.widest, cell.falls_short = stop

    def pieces(self, analysis: str, name: str) -> Iterator[tuple[list[Span], bytes]]:
        with self.path.open("rb") as file:
            for source, spans, places in json.loads(self._index.read_bytes()):
                if source == analysis and name in places:
                    file.seek(places[name][0])
                    yield [Span(*span) for span in spans], file.read(places[name][1])

    def sums(self, analysis: str) -> Iterator[tuple[int, Any]]:
        return (pair for spans, piece in self.pieces(analysis, "") for pair in decode_sums(spans, piece))


def aggregate(study: Study, spool: Spool, steered: Mapping[str, Sequence[tuple[int, Any]]] = {}) -> None:
    """Write every table of a study. `steered` holds the sums of the analyses that steer."""
    for analysis in analyses_of(study):
        for name in analysis.long_tables:
            pieces = (bytes(COMPRESSOR.decode(piece)) for _, piece in spool.pieces(analysis.name, name))
            write_pieces(path := study.out / f"{name}.csv", pieces)
            if study.config.parquet:
                from stdroute.statistics.parquet import write_parquet

                write_parquet(path, list(cell_columns(study)))
        sums = partial(steered.__getitem__ if analysis.name in steered else spool.sums, analysis.name)
        analysis.write(Results(study, sums))
