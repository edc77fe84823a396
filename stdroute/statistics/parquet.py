"""A long table as Parquet, beside its CSV file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute, csv, parquet

from stdroute.statistics.tables import Record, read_table, whole_file


def write_parquet(path: Path, cells: Sequence[Record]) -> None:
    """Block by block. `cells` holds every value of the columns whose type the first row does not settle."""
    first = next(read_table(path), {})
    types = {name: _type([cell[name] for cell in cells] if name in cells[0] else [first[name]]) for name in first}
    with whole_file(path.with_suffix(".parquet")) as partial, parquet.ParquetWriter(partial, pa.schema(types)) as file:
        options = csv.ParseOptions(newlines_in_values=True), csv.ConvertOptions(column_types=types)
        for block in csv.open_csv(path, csv.ReadOptions(block_size=2**22), *options) if first else ():
            columns = [_unmarked(column) if column.type == pa.string() else column for column in block.columns]
            file.write_batch(pa.record_batch(columns, schema=block.schema))


def _unmarked(text: Any) -> Any:
    """The mark that keeps a spreadsheet from running text is not part of it."""
    return compute.replace_substring_regex(text, r"^'('*[=+\-@\t\r])", r"\1")


def _type(values: list[Any]) -> Any:
    given = [value for value in values if value not in ("", None) and value == value]  # nor NaN
    if given and all(str(value) in ("True", "False") for value in given):
        return pa.bool_()
    if any(isinstance(value, str) for value in given or values):
        return pa.string()
    return pa.int64() if given and all(isinstance(value, int) for value in given) else pa.float64()
