"""Readings with a row for each time and a column for each link, as traffic-forecasting data sets have."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.observations.reading_file import ReadingFile, ReadingRows
from stdroute.readers.options import ReadingOptions
from stdroute.readers.tabular.ids import clean_id, visible
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import UNITS, Measures, plain

_INDEX_NAMES = ("", "unnamed0", "index", "indexlevel0")  # as pandas saves an index


def _index_column(table: Table) -> int | None:
    ends = (0, len(table.header) - 1) if len(table.header) > 1 else ()
    return next((at for at in ends if plain(table.header[at]) in _INDEX_NAMES[bool(at) :]), None)


def recognise(file: Candidate) -> bool:
    table = file.table
    other = any(map(table.has, ("link", "node", "travel_time", "speed", "length", "period", "weight")))
    return not other and (table.has(*Timestamps.roles(table)) or _index_column(table) is not None)


def read(path: Path, options: ReadingOptions) -> ReadingFile:
    table = Table(path, ("timestamp", "date", "time"), options)
    if not table.has(*Timestamps.roles(table)):
        table.columns["timestamp"] = _index_column(table) or 0
    times = Timestamps.roles(table)
    roles = {f"column {at}": at for at, name in enumerate(table.header) if name and at not in table.columns.values()}
    table.columns |= roles
    words = re.findall(r"[a-z]+", path.name.lower().partition(".")[0])
    quantity = _quantity(table, words, options)
    table.quantities |= dict.fromkeys(roles, quantity)
    stated = {table.stated_unit(role) for role in roles} - {None}
    stated = stated or {word for word in words[1:] if word in UNITS[quantity] and len(word) > 2}

    def rows(links: LinkTable, timestamps: Timestamps) -> Iterator[ReadingRows]:
        found = links.positions([visible(clean_id(table.name(role))) for role in roles])
        used, link = [role for role, at in zip(roles, found, strict=True) if at >= 0], found[found >= 0]
        if not used:
            raise InputError(
                f"{path} has no link column, and no column named for a link of {links.table.path.name} "
                f"({some_of(links.ids, 4)}). Use those ids, or give --column link=NAME."
            )
        for chunk in table.chunks(*times, numeric=used):
            (stamps, stamp), columns = timestamps.seconds(table, chunk), table.measures(chunk, *used)
            sizes = None
            if any(column.sizes is not None for column in columns):
                sizes = np.concatenate([np.broadcast_to(column.size(np.nan), len(stamp)) for column in columns])
            values = np.concatenate([column.values for column in columns])
            yield ReadingRows(link.repeat(len(stamp)), stamps, np.tile(stamp, len(used)), Measures(values, sizes))

    return ReadingFile(table, quantity, stated.pop() if len(stated) == 1 else None, rows)


def _quantity(table: Table, words: list[str], options: ReadingOptions) -> str:
    """Nothing in such a table says what its cells are, so the flags or the file's name must."""
    speeds = any(word.startswith(("speed", "veloc")) or word in ("kmh", "kph", "mph") for word in words)
    times = any(word.startswith(("travel", "duration", "journey")) or word in ("tt", "times") for word in words)
    # --time-unit may be meant for the link table's free-flow times.
    if options.speed_unit or (speeds and not times and not options.time_unit):
        return "speed"
    if (options.time_unit or times) and not speeds:
        return "time"
    raise InputError(
        f"{table.path} has no link column, so each column is taken for a link. Give --speed-unit if its cells are "
        "speeds, or --time-unit if they are travel times; or else --column link=NAME."
    )


FORMAT = Format(recognise, read, ReadingOptions, name="readings with their table of links")
