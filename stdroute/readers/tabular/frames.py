"""A DataFrame as a table, so that it is read and checked just as a file is."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from stdroute.errors import InputError
from stdroute.readers.options import TableOptions
from stdroute.readers.tabular.sources import Shortcut, Source
from stdroute.readers.tabular.table import Table


class _Frame(Source):
    def __init__(self, path: Path, frame: Any) -> None:
        super().__init__(path)
        self._frame = frame.reset_index() if any(frame.index.names) else frame
        self.header, self.header_row = [str(name).strip() for name in self._frame.columns], 0

    def _texts(self, at: int) -> list[str]:
        column = self._frame.iloc[:, at]
        return ["" if gap else str(cell) for cell, gap in zip(column.tolist(), column.isna().tolist(), strict=True)]

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        yield [pa.array(self._texts(at), pa.string()) for at in columns]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return enumerate(map(list, zip(*map(self._texts, range(len(self.header))), strict=True)), start=1)


def path_of(given: Any, name: str) -> Path | None:
    """The path, or None for a DataFrame."""
    if isinstance(given, str | PathLike):
        if not Path(given).expanduser().exists():
            raise InputError(f"There is no file {given}. Check the path.")
        return Path(given).expanduser()
    if not (hasattr(given, "iloc") and hasattr(given, "columns")):
        raise InputError(f"{name} is a {type(given).__name__}. Give a path or a pandas DataFrame.")
    return None


def table_of(given: Any, name: str, roles: Sequence[str], options: TableOptions) -> Table:
    path = path_of(given, name)
    return Table(path, roles, options) if path else Table(Path(name), roles, options, _Frame(Path(name), given))
