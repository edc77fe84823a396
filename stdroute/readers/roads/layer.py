"""A GIS layer, whichever file it came from: a table with a shape for each row."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.road_file import MOST_LINKS
from stdroute.readers.tabular.sources import Shortcut, Source
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.text import with_stray_bytes
from stdroute.readers.tabular.units import plain

MOST_FEATURES = MOST_LINKS
MOST_CELLS, MOST_CHARACTERS, MOST_POINTS = 50_000_000, 10**9, 20_000_000
NO_SHAPE = np.empty((0, 2))


class Layer:
    """`system` is the coordinate system, as a code or well-known text; empty if the file names none."""

    def __init__(self, path: Path, system: str = "") -> None:
        self.path, self.system, self.quality = path, system, Quality()
        self.columns: dict[str, list[str]] = {}
        self.shapes: list[Array] = []  # each (point, 2)
        self._points = self._characters = 0

    def require_room(self, features: int, columns: int) -> None:
        for count, most, what in (
            (features, MOST_FEATURES, "features"),
            (features * columns, MOST_CELLS, "cells"),
            (self._characters, MOST_CHARACTERS, "characters in its cells"),
            (self._points, MOST_POINTS, "points"),
        ):
            if count > most:
                raise InputError(f"{self.path} has over {most:,} {what}. Use a smaller layer.")

    def add(self, values: Iterable[tuple[str, object]], parts: Sequence[Array] = ()) -> None:
        """A feature. Its `parts` are (point, 2); if they do not run on from each other, it gets no shape."""
        row, cells = len(self.shapes), {_text(name): _text(value) for name, value in values}
        parts = [part for part in parts if len(part)]
        if not all((np.abs(part) < 1e12).all() for part in parts):
            raise self.error("a coordinate is no number, or is over 1e12. Mend its geometry.")
        self._points += sum(map(len, parts))
        self._characters += sum(map(len, cells.values()))
        new = [name for name in cells if name not in self.columns]
        self.require_room(row + 1, len(self.columns) + len(new))
        self.columns.update((name, [""] * row) for name in new)
        for name, column in self.columns.items():
            column.append(cells.get(name, ""))
        if any((before[-1] != after[0]).any() for before, after in pairwise(parts)):
            self.quality.count("lines in separate pieces, whose shape is not used", 1)
            parts = []
        self.shapes.append(np.concatenate(parts) if parts else NO_SHAPE)

    def error(self, problem: str) -> InputError:
        """At the feature that is being added."""
        return InputError(f"{self.path}, feature {len(self.shapes) + 1}: {problem}")


def _text(value: object) -> str:
    if value is None or isinstance(value, bytes):
        return ""
    if isinstance(value, float):  # a GIS often keeps ids as floats
        return "" if math.isnan(value) else str(int(value)) if value.is_integer() and abs(value) < 1e18 else repr(value)
    text = str(value)
    try:
        return text if text.isascii() else with_stray_bytes(text.encode("utf-8", "surrogateescape"))
    except UnicodeError:  # JSON can spell half of a character
        return text.encode("utf-8", "backslashreplace").decode()


class _Cells(Source):
    unit = "feature"

    def __init__(self, layer: Layer) -> None:
        super().__init__(layer.path)
        self.quality, self.header, self.header_row = layer.quality, [name.strip() for name in layer.columns], 0
        self.cells = [pa.array(column, pa.string()) for column in layer.columns.values()]

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        yield [self.cells[at] for at in columns]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return enumerate(map(list, zip(*(column.to_pylist() for column in self.cells), strict=True)), start=1)


class LayerTable(Table):
    """A layer's cells, which it takes over. To them a reader may add what it works out from the shapes."""

    def __init__(self, layer: Layer, roles: Sequence[str], options: TableOptions) -> None:
        if not layer.shapes:
            raise InputError(f"{layer.path} has no features. Add some.")
        self._cells, layer.columns = _Cells(layer), {}
        super().__init__(layer.path, roles, options, self._cells)

    def cells(self, role: str) -> list[str]:
        return [cell.strip() for cell in self._cells.cells[self.columns[role]].to_pylist()]

    def supply(self, role: str, cells: Iterable[str]) -> None:
        self.columns[role] = len(self.header)
        self.header.append(f"({role})")
        self._cells.cells.append(pa.array(cells, pa.string()))

    def fall_back(self, role: str, names: Iterable[str]) -> None:
        """If no column has the role, the first of these plain names takes it."""
        places = {plain(name): at for at, name in enumerate(self.header)}
        found = [places[name] for name in names if name in places and places[name] not in self.columns.values()]
        if found and not self.has(role):
            self.columns[role] = found[0]

    def forget_if_blank(self, *roles: str, blank: Container[str] = ("",)) -> None:
        for role in roles:
            if self.has(role) and all(cell in blank for cell in self.cells(role)):
                del self.columns[role]
