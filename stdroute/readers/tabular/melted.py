"""A table whose column names are data, such as times or destinations, as one with a row for each cell."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from stdroute.readers.tabular.sources import Shortcut, Source
from stdroute.readers.tabular.table import Table


class _Cells(Source):
    """Its columns are the wide table's `keys`, then the name of a cell's column, then the cell."""

    def __init__(self, wide: Table, keys: list[str], cells: list[str], names: tuple[str, str]) -> None:
        super().__init__(wide.path)
        self._wide, self._keys, self._cells = wide, keys, cells
        self._labels = pa.array(map(wide.name, cells), pa.string())
        self.header, self.header_row = [*map(wide.name, keys), *names], 0
        self.quality, self.unit, self.delimiter = wide.quality, wide.source.unit, wide.source.delimiter

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        for chunk in self._wide.chunks(*self._keys, *self._cells):
            cells = pa.concat_arrays([chunk[role] for role in self._cells])
            column, row = np.divmod(np.arange(len(cells)), len(chunk[self._keys[0]]))
            arrays = [*(chunk[key].take(row) for key in self._keys), self._labels.take(column), cells]
            yield [arrays[at] for at in columns]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        wide = self._wide
        for number, row in wide.source.rows():
            row = row + [""] * (len(wide.header) - len(row))
            keys = [row[wide.columns[key]] for key in self._keys]
            for role in self._cells:
                yield number, [*keys, wide.name(role), row[wide.columns[role]]]


def melted(wide: Table, keys: Sequence[str], columns: Sequence[int], label: str, value: str) -> Table:
    """`keys` are roles of `wide`. The names of its `columns` get the role `label`, and their cells the role `value`."""
    cells = {f"column {at}": at for at in columns}
    wide.columns |= cells
    table = Table(wide.path, (), wide.options, _Cells(wide, list(keys), list(cells), ("a column's name", "a cell")))
    table.columns = {role: at for at, role in enumerate((*keys, label, value))}
    table.used.update(table.header)  # the wide table keeps the account of the file's columns
    return table
