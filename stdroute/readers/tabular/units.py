"""Units of time, length and speed: their names, and which of them a road could be measured in."""

import re
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array

# The first word of each is its usual name.
_SIZES = {
    "time": {
        "s sec secs second seconds": 1,
        "ms milliseconds": 1e-3,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
    },
    "length": {
        "m meter meters metre metres": 1,
        "km kilometer kilometers kilometre kilometres": 1000,
        "mi mile miles": 1609.344,
        "ft foot feet": 0.3048,
    },
    "speed": {"km/h kph kmph km/hr": 1 / 3.6, "mph mi/h": 0.44704, "m/s mps": 1},
}
_EXAMPLES = {"time": "s, min or h", "length": "m, km, mi or ft", "speed": "km/h, mph or m/s"}
TIME_UNITS, LENGTH_UNITS = ("s", "min", "h"), ("m", "km", "mi", "ft")
KMH = 1 / 3.6

# What the usual link of a road network can be like, in seconds, metres and metres a second.
USUAL_SECONDS, USUAL_METRES, FREE_SPEED = (1, 3600), (10, 100_000), (10 * KMH, 150 * KMH)
DETOUR = 0.9, 1.5  # its length, over the straight line between its ends


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


UNITS = {
    quantity: {plain(word): size for words, size in table.items() for word in words.split()}
    for quantity, table in _SIZES.items()
}


def unit_size(quantity: str, unit: str) -> float:
    """A unit in seconds, metres or metres a second."""
    if plain(unit) not in UNITS[quantity]:
        raise InputError(f"{unit} is no unit of {quantity}. Use {_EXAMPLES[quantity]}.")
    return UNITS[quantity][plain(unit)]


def unit_name(quantity: str, unit: str) -> str:
    return next(words.split()[0] for words, size in _SIZES[quantity].items() if size == unit_size(quantity, unit))


class Measures(NamedTuple):
    """A column's numbers, with the size of the unit typed in each cell: NaN where there is none."""

    values: Array
    sizes: Array | None = None

    @property
    def bare(self) -> Array:
        """The numbers whose unit is the column's; NaN for the others."""
        return self.values if self.sizes is None else np.where(np.isnan(self.sizes), self.values, np.nan)

    def size(self, unit: float) -> Array | float:
        return unit if self.sizes is None else np.where(np.isnan(self.sizes), unit, self.sizes)

    def scaled(self, unit: float) -> Array:
        return self.values * self.size(unit)

    def replaced(self, where: Array, other: "Measures") -> "Measures":
        sizes = np.where(where, other.size(np.nan), self.size(np.nan))
        return Measures(np.where(where, other.values, self.values), None if np.isnan(sizes).all() else sizes)


def usual(values: Array) -> float:
    """The median of the finite values above 0, or NaN."""
    kept = values[np.isfinite(values) & (values > 0)]
    return float(np.median(kept)) if len(kept) else np.nan


def usual_ratio(above: Array, below: Array) -> float:
    with np.errstate(all="ignore"):
        return usual(above / below)


def within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


def units_by_map(lengths: Array, straight: Array) -> list[str]:
    """The units in which lengths agree with the metres between the links' ends."""
    ratio = usual_ratio(lengths, straight)
    return [unit for unit in LENGTH_UNITS if within(ratio * unit_size("length", unit), DETOUR)]


def duration(seconds: float) -> str:
    size, name = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 600 else (1, "s")
    return f"{seconds / size:.3g} {name}"


def distance(metres: float) -> str:
    return f"{metres / 1000:,.4g} km" if metres >= 999.5 else f"{metres:.3g} m"
