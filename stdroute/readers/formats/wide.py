"""Readings with a row for each time and a column for each link, as traffic-forecasting data sets have."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.observations.bare_cells import cell_quantity, units_in_file_name
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.observations.reading_file import ReadingFile, ReadingRows
from stdroute.readers.options import ReadingOptions
from stdroute.readers.tabular.columns import index_column
from stdroute.readers.tabular.ids import clean_id, visible
from stdroute.readers.tabular.table import Table, distinct
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import Measures


def _has_times_as_index(table: Table) -> bool:
    """Any table that pandas saved has an unnamed column, but only readings have times in it."""
    if (index := index_column(table.header)) is None:
        return False
    return any(re.fullmatch(r"[ -~]{0,30}(\d{4}|\d:\d\d|\d/\d)[ -~]{0,60}", cell) for cell in table.first_cells(index))


def recognise(file: Candidate) -> bool:
    table = file.table
    other = any(map(table.has, ("link", "node", "travel_time", "speed", "length", "period", "weight")))
    return not other and (table.has(*Timestamps.roles(table)) or _has_times_as_index(table))


def read(path: Path, options: ReadingOptions) -> ReadingFile:
    table = Table(path, ("timestamp", "date", "time", "direction"), options)
    if not table.has(*Timestamps.roles(table)):
        table.columns["timestamp"] = index_column(table.header) or 0
    times = Timestamps.roles(table)
    roles = {f"column {at}": at for at, name in enumerate(table.header) if name and at not in table.columns.values()}
    table.columns |= roles
    layout = "no link column, so each column is taken for a link"
    quantity = cell_quantity(path, options, layout, "; or else --column link=NAME")
    table.quantities |= dict.fromkeys(roles, quantity)
    stated = {table.stated_unit(role) for role in roles} - {None}
    stated = stated or {*units_in_file_name(path, quantity)}

    def rows(links: LinkTable, timestamps: Timestamps) -> Iterator[ReadingRows]:
        names = {role: visible(clean_id(table.name(role))) for role in roles}
        used = [role for role, name in names.items() if links.lists(name)]
        if not used:
            raise InputError(
                f"{path} has no link column, and no column named for a link of {links.path.name} "
                f"({some_of(links.ids, 4)}). Use those ids, or give --column link=NAME."
            )
        ids = [names[role] for role in used]
        for chunk in table.chunks(*times, "direction", numeric=used):
            (stamps, stamp), columns = timestamps.seconds(table, chunk), table.measures(chunk, *used)
            sizes = None
            if any(column.sizes is not None for column in columns):
                sizes = np.concatenate([np.broadcast_to(column.size(np.nan), len(stamp)) for column in columns])
            values = np.concatenate([column.values for column in columns])
            sides, side = distinct(chunk["direction"]) if table.has("direction") else ([""], np.zeros_like(stamp))
            link = np.full((len(ids), len(stamp)), -1)
            for at, text in enumerate(sides):
                # A one-way link has empty cells in the rows of the other direction.
                read = np.flatnonzero(~np.isnan(values.reshape(link.shape)[:, side == at]).all(axis=1) | (not text))
                found = links.positions([ids[column] for column in read], path, [text] * len(read))
                link[np.ix_(read, side == at)] = found[:, None]
            yield ReadingRows(link.ravel(), stamps, np.tile(stamp, len(used)), Measures(values, sizes))

    return ReadingFile(path, table.quality, quantity, stated.pop() if len(stated) == 1 else None, rows, table)


FORMAT = Format(recognise, read, ReadingOptions, name="readings with their table of links")
