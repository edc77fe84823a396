"""Lists and speed limits as OpenStreetMap's converters leave them in a cell."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow.compute as pc

from stdroute.readers.tabular.table import Chunk, Table, distinct
from stdroute.readers.tabular.units import KMH, UNITS, Measures

_NO_NUMBER = r"(?i)^[\[({]|[;|]|^[a-z]{2}(-[a-z]+)?:|^(signals|variable|walk)$"
# Limits that OpenStreetMap gives by name, as in DE:urban, in km/h. They vary a little by country.
_NAMED_LIMITS = {
    "de:rural": 100,
    "at:rural": 100,
    "fr:rural": 80,
    "nl:rural": 80,
    "ch:rural": 80,
    "dk:rural": 80,
    "ru:urban": 60,
    "by:urban": 60,
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "motorway": 120,
    "living_street": 10,
    "walk": 7,
    "nsl_restricted": 48,
    "nsl_single": 97,
    "nsl_dual": 113,
}


def listed(value: Any) -> list[str]:
    """A tag's values. Where OSMnx joined several ways, it is a list such as ['30', '50']."""
    return [item for text in re.split(r"[,;|]", str(value).lower()) if (item := text.strip("[](){}'\" "))]


@lru_cache(maxsize=4096)
def speed_limit(text: str, bare_unit: float) -> float:
    """The mean of the limits in metres a second, as OSMnx takes it. NaN for `none`, `signals` and the like."""
    speeds = []
    for item in listed(re.sub(r"(\d),(\d)(?!\d)", r"\1.\2", text)):
        if match := re.fullmatch(r"(?:[a-z-]+:zone:?)?(\d{1,3}(?:\.\d+)?)\s*(mph|km/?h|kph)?", item):
            speeds.append(float(match[1]) * (UNITS["speed"][match[2].replace("/", "")] if match[2] else bare_unit))
        else:
            speeds.append(KMH * _NAMED_LIMITS.get(item, _NAMED_LIMITS.get(item.rpartition(":")[2], 0)))
    known = [speed for speed in speeds if speed > 0]
    return sum(known) / len(known) if known else math.nan


def measures_or_lists(table: Table, rows: Chunk, role: str, *others: str) -> list[Measures]:
    """As `Table.measures`, but `role` may hold lists: speeds give their mean, and lanes the fewest."""
    odd = pc.match_substring_regex(rows[role], _NO_NUMBER) if role in rows else None
    if odd is None or not odd.true_count:
        return table.measures(rows, role, *others)
    column, *rest = table.measures(rows | {role: pc.if_else(odd, "", rows[role])}, role, *others)
    values, sizes = column.values.copy(), np.broadcast_to(column.size(np.nan), len(odd)).copy()
    texts, codes = distinct(rows[role].filter(odd))
    found = np.array([_fewest(text) if role == "lanes" else _mean_speed(text) for text in texts])
    values[np.asarray(odd)], sizes[np.asarray(odd)] = found[codes].T
    table.quality.count(f"lists or words in {table.name(role)}, read as OpenStreetMap's", odd.true_count)
    return [Measures(values, None if np.isnan(sizes).all() else sizes), *rest]


def _mean_speed(text: str) -> tuple[float, float]:
    """The number and the size of its unit. Bare numbers are in the column's unit, but beside others in km/h."""
    return (speed_limit(text, KMH), 1) if re.search(r"(?i)\d\s*[km]|:|walk", text) else (speed_limit(text, 1), math.nan)


def _fewest(text: str) -> tuple[float, float]:
    return min((int(item) for item in listed(text) if re.fullmatch("[0-9]{1,2}", item)), default=math.nan), math.nan
