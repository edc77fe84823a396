"""The one reader of trips between nodes or zones: TNTP, OMX, GMNS demand, a list of pairs or a square table."""

import re
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.formats.tntp import is_tntp, tntp_lines, tntp_number
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.supply import periods_in
from stdroute.readers.tabular.frames import path_of, table_of
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.trips.matrix import MOST_TRIPS, square_table
from stdroute.readers.trips.omx import is_omx, read_omx

#: Volumes load the roads, so their periods count and days cannot be added up. Weights only weigh the results.
Amount = Literal["volume", "weight"]


class TripFile(NamedTuple):
    """The entries as the file lists them, with repeats and zeros."""

    path: Path
    names: list[str]
    ends: Array  # (origin or destination, entry): places in `names`
    amounts: Array
    periods: Array | None
    zoned: bool | None  # whether the names are those of zones or of nodes; None where the file does not say
    quality: Quality
    error: Callable[[int, int, str], InputError]  # places a problem with one end of one entry


def read_trips(given: object, amount: Amount, options: TableOptions) -> TripFile:
    path = path_of(given, "demand")
    if path and is_omx(path):
        trips = _from_omx(path, amount, options)
    else:
        trips = _from_tntp(path) if path and is_tntp(path) else _from_table(given, amount, options)
    if not trips.amounts[trips.ends[0] != trips.ends[1]].any():
        raise InputError(f"{trips.path} has no {amount} above 0 between two places. Add some.")
    return trips


def _from_table(given: object, amount: Amount, options: TableOptions) -> TripFile:
    other, timing = ("weight", ["period"]) if amount == "volume" else ("volume", [])
    table = table_of(given, "demand", ("from", "to", "from_zone", "to_zone", amount, other, "day", *timing), options)
    zoned = table.has("from_zone", "to_zone") and not table.has("from", "to")
    sides = ("from_zone", "to_zone") if zoned else ("from", "to")
    role = other if table.has(other) and not table.has(amount) else amount
    # Zones called a and b would pass for the ends of a pair.
    listed = table.has(*sides, role) and len(table.name(sides[1])) > 1
    if not listed and (square := square_table(given, role, options)):
        return _from_square(square, role)
    table.require(*sides, role)
    if table.has("day"):
        if amount == "volume":
            raise InputError(f"{table.path} has a day column, but demand is the same on every day. Give one day's.")
        table.quality.warn(f"{table.path.name} has a day column, and all its days are added up. Give one day's trips.")
    rows = table.whole(*sides, role, *timing)
    (amounts,), periods = table.numbers(rows, role), periods_in(table, rows) if table.has("period") else None
    return _entries(table, rows, sides, role, amounts)._replace(periods=periods, zoned=zoned)


def _from_square(table: Table, role: str) -> TripFile:
    """Most cells are 0 or empty, and are let go as they stream past."""
    kept = []
    for chunk in table.chunks("from", "to", role):
        (amounts,) = table.numbers(chunk, role)
        used = (amounts != 0) & ~np.isnan(amounts)
        kept.append({key: cells.filter(used) for key, cells in chunk.items()})
    rows = {key: pa.concat_arrays([chunk[key] for chunk in kept]) for key in kept[0]}
    return _entries(table, rows, ("from", "to"), role, table.numbers(rows, role)[0])


def _entries(table: Table, rows: Chunk, sides: tuple[str, str], role: str, amounts: Array) -> TripFile:
    problem = f"Give a number, 0 or more and below {MOST_TRIPS:g}."
    table.check(rows, role, (amounts >= 0) & (amounts < MOST_TRIPS), problem)
    places: dict[str, int] = {}
    ends = [
        np.array([places.setdefault(name, len(places)) for name in names], np.int64)[codes]
        for names, codes in (table.ids(rows, side) for side in sides)
    ]

    def error(side: int, entry: int, problem: str) -> InputError:
        return table.error(sides[side], rows[sides[side]][entry].as_py(), problem)

    return TripFile(table.path, list(places), np.array(ends), amounts, None, None, table.quality, error)


def _from_omx(path: Path, amount: Amount, options: TableOptions) -> TripFile:
    matrices = options.columns.get(amount) or options.columns.get("volume") or options.columns.get("weight")
    zones, trips, quality = read_omx(path, matrices, options.columns.get("zone"), amount)
    ends = np.array(np.nonzero(trips))
    return TripFile(path, zones, ends, trips[ends[0], ends[1]], None, None, quality, _error_in(path))


def _error_in(path: Path) -> Callable[[int, int, str], InputError]:
    return lambda side, entry, problem: InputError(f"{path}: {problem}")


def _from_tntp(path: Path) -> TripFile:
    """It holds only digits, so its encoding is always found, whatever the options say of the other files."""
    places, ends, flows = dict[str, int](), array("q"), array("d")
    origin = declared = None
    for number, line in tntp_lines(path, TableOptions()):
        if heading := re.fullmatch(r"(?i)origin\s+(\d+)", line):
            origin = heading[1]
        elif total := re.match(r"(?i)<total od flow>\s*(\d+\.?\d*(e[-+]?\d+)?)", line):
            declared = float(total[1])
        elif not line.startswith(("<", "~")):
            for entry in filter(str.strip, line.split(";")):
                destination, colon, flow = entry.partition(":")
                if origin is None or not colon:
                    raise InputError(f"{path}, line {number}: expected `Origin 1`, then entries such as `2 : 100;`.")
                ends.append(places.setdefault(origin, len(places)))
                ends.append(places.setdefault(destination.strip(), len(places)))
                flows.append(tntp_number(path, number, flow.strip(), "the flow"))
    amounts, quality = np.array(flows), Quality()
    if declared is not None and abs(declared - (listed := amounts.sum())) > 1e-3 * listed:
        quality.warn(f"{path.name} declares {declared:,.1f} trips and lists {listed:,.1f}. Check that it is whole.")
    return TripFile(path, list(places), np.array(ends).reshape(-1, 2).T, amounts, None, None, quality, _error_in(path))
