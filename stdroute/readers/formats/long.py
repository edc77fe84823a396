"""Readings with a row each: link, timestamp, and travel time or speed."""

from pathlib import Path

from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.observations.reading_file import ReadingFile, listed_rows
from stdroute.readers.options import ReadingOptions
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import plain

ROLES = ("link", "timestamp", "date", "time", "travel_time", "speed", "direction", "from", "to")


def recognise(file: Candidate) -> bool:
    table = file.table
    timed = table.has(*Timestamps.roles(table)) and not table.has("period", "day")
    return timed and table.has("link") and (table.has("travel_time") or table.has("speed"))


def read(path: Path, options: ReadingOptions) -> ReadingFile:
    table = Table(path, ROLES, options)
    by_speed = table.has("speed") and (not table.has("travel_time") or "speed" in options.columns)
    measure = "speed" if by_speed else "travel_time"
    table.require("link", *Timestamps.roles(table), measure)
    npmrds = by_speed and plain(table.name("link")) == "tmccode"
    unit = table.stated_unit(measure) or ("mph" if npmrds else None)
    return ReadingFile(path, table.quality, table.quantities[measure], unit, listed_rows(table, measure), table)


FORMAT = Format(recognise, read, ReadingOptions, name="readings with their table of links")
