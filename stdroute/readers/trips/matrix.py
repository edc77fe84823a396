"""Trips as a square table: origins down, destinations across."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

from stdroute.errors import InputError, some_of
from stdroute.readers.options import TableOptions
from stdroute.readers.tabular.frames import path_of, table_of
from stdroute.readers.tabular.ids import clean_id, visible
from stdroute.readers.tabular.melted import melted
from stdroute.readers.tabular.sources import open_source
from stdroute.readers.tabular.table import TOTAL, Table
from stdroute.readers.tabular.units import plain

MOST_ZONES = 7_000  # their pairs are about as many as the rows that a table may have
MOST_TRIPS = 1e15
_DESTINATIONS = re.compile(r"(dest|to$|tozone|tonode|dzone|dtaz).*")


def require_few_zones(path: Path, zones: int) -> None:
    if zones > MOST_ZONES:
        raise InputError(f"{path} has over {MOST_ZONES:,} zones. Join some, or list the pairs that have trips.")


def square_table(given: Any, role: str, options: TableOptions) -> Table | None:
    """With the roles from, to and `role`. None unless most of the columns are named as rows are, or the reverse."""
    wide = _opened(given, options)
    first = next((cells for _, cells in islice(wide.source.rows(), 50) if any(map(str.strip, cells))), [])
    corner = next((at for at, cell in enumerate(first) if cell.strip()), len(wide.header))
    across = {at: zone for at, name in enumerate(wide.header) if at > corner and (zone := _zone(name))}
    if not across:
        return None
    wide.columns["from"], down = corner, list[str]()
    for chunk in wide.chunks("from"):
        down += filter(None, map(_zone, chunk["from"][: 2 * MOST_ZONES].to_pylist()))
        if len(down) > MOST_ZONES:
            break
    origins = set(down)
    if all(map(str.isdecimal, origins)):  # then a column such as name is no zone
        across = {at: zone for at, zone in across.items() if zone.isdecimal()}
    destinations = set(across.values())
    if 2 * len(origins & destinations) <= min(len(origins), len(destinations)):
        return None
    require_few_zones(wide.path, max(len(down), len(across)))
    if re.fullmatch(r"[\d.,]+", wide.header[corner]):
        raise InputError(f"{wide.path} seems to lack a header. Name the zones in the first row and the first column.")
    if len(origins) < len(down) or len(destinations) < len(across):
        raise InputError(f"{wide.path} has two rows or two columns for one zone. Give one square table in a file.")
    if _DESTINATIONS.fullmatch(plain(wide.header[corner])):
        raise InputError(f"{wide.path} has its destinations down the first column. Put the origins there.")
    others = [repr(name[:30]) for at, name in enumerate(wide.header) if at > corner and at not in across]
    if others and (lacking := sorted(origins - destinations)):
        raise InputError(
            f"{wide.path} has no column for zone {lacking[0]}, but has {some_of(others)}. Rename or add it."
        )
    if unpaired := sorted(origins ^ destinations):
        wide.quality.warn(f"{wide.path.name} lacks a row or a column for {some_of(unpaired)}. Check that it is whole.")
    return melted(wide, ["from"], list(across), "to", role)


def _opened(given: Any, options: TableOptions) -> Table:
    if path := path_of(given, "demand"):
        # A title above the header has fewer cells; the corner may be empty.
        source = open_source(path, lambda cells: sum(bool(cell.strip()) for cell in cells[1:]), options.encoding)
        return Table(path, (), options, source)
    if not any(given.index.names) and set(map(str, given.index)) == set(map(str, given.columns)):
        given = given.set_axis(list(map(str, given.index))).rename_axis("origin")
    return table_of(given, "demand", (), options)


def _zone(name: str) -> str:
    """Nothing for a row or column of totals."""
    return "" if re.match(TOTAL, name) else visible(clean_id(name))
