"""Writing and reading the CSV tables of a study."""

import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

Record = dict[str, Any]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# These stay text even where they look like numbers.
_IDS = {"destination", "origin", "zone", "from", "to", "link", "node", "day", "network", "solve"}
TEXT_COLUMNS = _IDS | {"scheme", "parameter", "resolved", "factor", "rival_scheme", "rival_parameter"}


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and _FORMULA.match(value) and not re.fullmatch(r"-\d+", value):
        return "'" + value
    return value


def write_rows(file: TextIO, rows: Iterable[Mapping[str, Any]], header: bool = True) -> None:
    rows, writer = iter(rows), csv.writer(file, lineterminator="\n")
    if (first := next(rows, None)) is None:
        return
    if header:
        writer.writerow(first)
    writer.writerows([_cell(row[key]) for key in first] for row in chain([first], rows))


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A place to write a file that appears only once it is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    with whole_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        write_rows(file, rows)


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """Join tables that have the same columns."""
    with whole_file(path) as partial, partial.open("wb") as file:
        for piece in pieces:
            file.write(piece.partition(b"\n")[2] if file.tell() else piece)


def read_table(path: Path) -> Iterator[Record]:
    """The rows that `write_table` wrote; none if there is no such table."""
    if path.exists():
        with path.open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                yield {key: _value(key, text) for key, text in row.items()}


def _value(key: str, text: str) -> Any:
    if key not in TEXT_COLUMNS:
        for kind in (int, float) if text and "." not in text else (float,):  # a failure is slow
            try:
                return kind(text or "nan")
            except ValueError:
                pass
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
