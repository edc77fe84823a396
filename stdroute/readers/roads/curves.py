"""The columns that say how a link slows as it fills."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from stdroute.model.network import Array
from stdroute.model.supply import USUAL_B, USUAL_POWER
from stdroute.readers.tabular.table import Chunk, Table

NO_CAPACITY = "Give vehicles an hour, above 0. For a closed road, give a small number or leave the link out."
MOST_IN_A_LANE = 2600  # vehicles an hour
_ENDLESS = "(?i)^(\\+?inf(inity)?|\u221e)$"


class Curves(NamedTuple):
    """An entry for each link or row. Tolls and lengths are in the file's own units, and the factors in minutes each."""

    capacity: Array
    b: Array
    power: Array
    toll: Array
    length: Array
    toll_factor: float = 0
    distance_factor: float = 0
    lanes: Array | None = None  # NaN where the file gives none


def curves_in(table: Table, rows: Chunk) -> Curves:
    if table.has("b") and table.columns["b"] == table.columns["to"]:  # the ends are called a and b
        rows = {role: cells for role, cells in rows.items() if role != "b"}
    endless = pc.match_substring_regex(rows["capacity"], _ENDLESS)
    finite = rows | {"capacity": pc.if_else(endless, "1", rows["capacity"])}
    capacity, b, power, toll, length = table.measures(finite, "capacity", "b", "power", "toll", "length")
    table.check(rows, "capacity", capacity.values > 0, NO_CAPACITY)
    for role, column in (("b", b), ("power", power), ("toll", toll), ("length", length)):
        table.check(rows, role, ~((column.values < 0) | (column.values > 1e15)), "Give a number, 0 or more.")
    for role, column, usual in (("b", b, USUAL_B), ("power", power, USUAL_POWER)):
        if role in rows and (empty := np.isnan(column.values).sum()):
            table.quality.notes.append(f"{table.path.name}: {role} is empty in {empty:,} rows, and taken as {usual:g}.")
    return Curves(
        np.where(np.asarray(endless), np.inf, capacity.values),
        np.nan_to_num(b.values, nan=USUAL_B),
        np.nan_to_num(power.values, nan=USUAL_POWER),
        np.nan_to_num(toll.values),
        length.bare,
    )


def is_per_lane(name: str) -> bool:
    """Whether a column's name, with any unit, says that a capacity is one lane's."""
    return bool(re.search(r"(?i)(?:per|/)[ _]?(?:lane|ln)|lane[ _]?cap|phpl", name))


def for_all_lanes(table: Table, rows: Chunk, curves: Curves) -> Curves:
    """In a table that is not GMNS's, a capacity is the whole road's unless its name says otherwise."""
    if not is_per_lane(table.name("capacity")):
        return curves
    table.require("lanes")
    (lanes,) = table.numbers(rows, "lanes")
    table.check(rows, "lanes", lanes > 0, "Capacities are for each lane. Give 1 or more.")
    return curves._replace(capacity=curves.capacity * lanes, lanes=lanes)
