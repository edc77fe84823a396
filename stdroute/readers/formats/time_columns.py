"""Readings with a row for each link and a column for each time; or a row for each link and date."""

import re
from pathlib import Path

from stdroute.errors import InputError
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.observations.bare_cells import cell_quantity, units_in_file_name
from stdroute.readers.observations.reading_file import ReadingFile, listed_rows
from stdroute.readers.options import ReadingOptions
from stdroute.readers.tabular.columns import index_column
from stdroute.readers.tabular.melted import melted
from stdroute.readers.tabular.table import Table

_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:\s*[AaPp][Mm])?"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}|\d{4}\b.*[A-Za-z]{3}|[A-Za-z]{3}.*\b\d{4}|\d\d?-[A-Za-z]{3}-\d\d"
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?:\s*[-\u2013]\s*{_CLOCK})?")
_DATED = re.compile(rf"(?:{_DATE})\D{{1,3}}\d\d?:\d\d")


def _time_columns(table: Table) -> tuple[list[int], bool]:
    """Their places, and whether their names hold dates."""
    names = [name[:80] for name in table.header]
    if any(map(_DATED.search, names)):
        # A spreadsheet leaves the time out at midnight.
        return [at for at, name in enumerate(names) if _DATED.search(name) or re.fullmatch(_DATE, name)], True
    return [at for at, name in enumerate(names) if _TIME_OF_DAY.fullmatch(name)], False


def recognise(file: Candidate) -> bool:
    table = file.table
    columns, dated = _time_columns(table)
    if dated:
        return table.has("link") or index_column(table.header) is not None
    lists_links = table.has("from", "to") or table.has("from_x")
    return bool(columns) and table.has("link") and (table.has("date") or not lists_links)


def read(path: Path, options: ReadingOptions) -> ReadingFile:
    wide = Table(path, ("link", "direction", "from", "to", "date"), options)
    columns, dated = _time_columns(wide)
    if not wide.has("link") and (index := index_column(wide.header)) is not None:
        wide.columns["link"] = index
    wide.require("link")
    if not dated and not wide.has("date"):
        raise InputError(
            f"{path} has a column for each time of day, but no date. Add a date column, or name the columns as in "
            "2026-03-02 07:00."
        )
    quantity = cell_quantity(path, options, "a column for each time")
    measure = "speed" if quantity == "speed" else "travel_time"
    keys = [role for role in wide.columns if role != "date" or not dated]
    keys = keys if wide.has("from", "to") else [role for role in keys if role not in ("from", "to")]
    table = melted(wide, keys, columns, "timestamp" if dated else "time", measure)
    stated = units_in_file_name(path, quantity)
    unit = stated.pop() if len(stated) == 1 else None
    return ReadingFile(path, table.quality, quantity, unit, listed_rows(table, measure), table)


FORMAT = Format(recognise, read, ReadingOptions, name="readings with their table of links")
