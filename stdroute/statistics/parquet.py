"""A long table as Parquet, beside its CSV file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute, csv, parquet

from stdroute.statistics.tables import Record, read_table, whole_file


def write_parquet(path: Path, cells: Sequence[Record]) -> None:
    """Block by block. `cells` holds every value of the columns whose type the first row does not settle."""
    first = next(read_table(path), {})
    types = {name: _type([cell[name] for cell in cells] if name in cells[0] else [own]) for name, own in first.items()}
    with whole_file(path.with_suffix(".parquet")) as partial, parquet.ParquetWriter(partial, pa.schema(types)) as file:
        options = csv.ParseOptions(newlines_in_values=True), csv.ConvertOptions(column_types=types)
        for block in csv.open_csv(path, csv.ReadOptions(block_size=2**22), *options) if first else ():
            # The mark that keeps a spreadsheet from running text is not part of it.
            columns = [
                compute.replace_substring_regex(own, r"^'('*[=+\-@\t\r])", r"\1") if own.type == pa.string() else own
                for own in block.columns
            ]
            file.write_batch(pa.record_batch(columns, schema=block.schema))


def _type(values: list[Any]) -> Any:
    given = [own for own in values if own not in ("", None) and not (isinstance(own, float) and math.isnan(own))]
    if given and all(str(own) in ("True", "False") for own in given):
        return pa.bool_()
    if any(isinstance(own, str) for own in given or values):
        return pa.string()
    return pa.int64() if given and all(isinstance(own, int) for own in given) else pa.float64()
