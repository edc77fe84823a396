"""Origin-destination weights, from a table, GMNS demand or a TNTP trips file."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.trip_table import TripTable
from stdroute.readers.formats.tntp import is_tntp, tntp_lines, tntp_number
from stdroute.readers.options import TableOptions, UnitOptions
from stdroute.readers.tabular.table import Table


def read_weights(path: Path) -> TripTable:
    trips = _from_trips_file(path) if is_tntp(path) else _from_table(path)
    if not len(trips.pairs):
        raise InputError(f"{path} has no trip with a weight above 0. Add some.")
    return trips


def _from_table(path: Path) -> TripTable:
    table = Table(path, ("from", "to", "from_zone", "to_zone", "weight", "day"), UnitOptions())
    zoned = table.has("from_zone", "to_zone") and not table.has("from", "to")
    ends = ("from_zone", "to_zone") if zoned else ("from", "to")
    table.require(*ends, "weight")
    rows = table.whole(*ends, "weight")
    (weight,) = table.numbers(rows, "weight")
    table.check(rows, "weight", (weight >= 0) & (weight < 1e15), "A weight is a number, 0 or more.")
    places: dict[str, int] = {}
    origins, destinations = (
        np.array([places.setdefault(name, len(places)) for name in names], np.int64)[codes]
        for names, codes in (table.ids(rows, role) for role in ends)
    )
    doubts = [f"{path.name} has a day column, and all its days are added up. Give one day's trips."] * table.has("day")
    return TripTable.of(list(places), origins, destinations, weight, zoned, doubts)


def _from_trips_file(path: Path) -> TripTable:
    places, ends, flows = dict[str, int](), array("q"), array("d")
    for origin, destination, flow in tntp_trips(path):
        ends.extend((places.setdefault(origin, len(places)), places.setdefault(destination, len(places))))
        flows.append(flow)
    (origins, destinations), weights = np.array(ends).reshape(-1, 2).T, np.array(flows)
    doubts = list(total_doubts(path, weights.sum(), UnitOptions()))
    return TripTable.of(list(places), origins, destinations, weights, False, doubts)


def total_doubts(path: Path, listed: float, options: TableOptions) -> Iterator[str]:
    """A warning if a TNTP trips file declares another total than it lists."""
    for _, line in islice(tntp_lines(path, options), 20):
        declared = re.match(r"(?i)<total od flow>\s*(\d+\.?\d*(e[-+]?\d+)?)", line)
        if declared and abs(float(declared[1]) - listed) > 1e-3 * listed:
            counts = f"declares {float(declared[1]):,.1f} trips and lists {listed:,.1f}"
            yield f"{path.name} {counts}. Check that it is whole."


def tntp_trips(path: Path) -> Iterator[tuple[str, str, float]]:
    origin = None
    for number, line in tntp_lines(path, UnitOptions()):
        if heading := re.fullmatch(r"(?i)origin\s+(\d+)", line):
            origin = heading[1]
        elif not line.startswith(("<", "~")):
            for entry in filter(str.strip, line.split(";")):
                destination, colon, flow = entry.partition(":")
                if origin is None or not colon:
                    raise InputError(f"{path}, line {number}: expected `Origin 1`, then entries such as `2 : 100;`.")
                yield origin, destination.strip(), tntp_number(path, number, flow.strip(), "the flow")
