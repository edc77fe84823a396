"""Ranges in a config, such as `severity: {from: 2, to: 12}`, and their values at the points of a design."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from stdroute.errors import ParameterError, suggest
from stdroute.model.network import Array
from stdroute.schemes.base import Links

MOST_FACTORS = 32
_KEYS = ("from", "to", "scale")
_END = re.compile(r"(random\s+)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%|K)?")
_LARGEST = 1e15  # whole numbers are exact up to here
_DIGITS = 6


@dataclass(frozen=True)
class Factor:
    """A key that is given as a range. Its values are numbers, which `written` puts into the key's own words."""

    name: str
    scheme: str  # empty for a generator's
    low: float
    high: float
    log: bool
    whole: bool
    unit: str = ""  # % of the links, or K for a share of the day
    draws_links: bool = False

    @property
    def column(self) -> str:
        """Its name in the tables."""
        return f"{self.scheme}_{self.name}" if self.scheme else self.name

    def __str__(self) -> str:
        span = "..".join(f"{_plain(end)}{self.unit}" for end in (self.low, self.high))
        return "random " * self.draws_links + span

    def written(self, value: float) -> float | str:
        if self.unit or self.draws_links:
            return "random " * self.draws_links + _plain(value) + self.unit
        return int(value) if self.whole else value

    @property
    def _scaled_ends(self) -> Array:
        """A whole number has the stretch from itself to the next."""
        return self._scaled(np.array([self.low, self.high + self.whole]))

    def _scaled(self, values: Array) -> Array:
        return np.log(values) if self.log else values

    def values(self, shares: Array) -> list[float]:
        """At these shares of its length. They are rounded, so that they read well and agree between machines."""
        start, end = self._scaled_ends
        scaled = start + shares * (end - start)
        found = np.exp(scaled) if self.log else scaled
        if self.whole:
            return list(np.clip(np.floor(found), self.low, self.high).astype(np.int64).tolist())
        digits = _DIGITS - math.floor(math.log10(end - start))
        rounded = (
            float(f"{value:.{max(digits, _DIGITS)}g}") if self.log else round(value, digits) for value in found.tolist()
        )
        return [min(max(value, self.low), self.high) for value in rounded]

    def share(self, values: Array | Sequence[float]) -> Array:
        """The reverse of `values`. A whole number stands in the middle of its stretch."""
        (start, end), given = self._scaled_ends, np.asarray(values, float)
        middle = (self._scaled(given) + self._scaled(given + self.whole)) / 2
        return np.asarray((middle - start) / (end - start))


def _plain(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _members(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if annotation == Links:
        yield Links
    elif origin is Annotated:
        yield from _members(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _members(member)
    elif annotation is not NoneType:
        yield annotation


def is_range(value: object, annotation: Any, has_design: bool) -> bool:
    """The key's type decides, since some keys hold a table with `from` and `to` of their own."""
    if not isinstance(value, dict):
        return False
    kinds = list(_members(annotation))
    if Any in kinds or object in kinds:
        return has_design and {"from", "to"} <= value.keys() <= {*_KEYS}
    return all(kind in (int, float, Links) for kind in kinds)


def read_range(name: str, scheme: str, value: dict[str, Any], annotation: Any) -> Factor:
    for key in value.keys() - {*_KEYS}:
        raise ParameterError(name, f"has the key {key}, which a range does not. {suggest(key, _KEYS)}")
    for key in ("from", "to"):
        if value.get(key) is None:
            raise ParameterError(name, f"is a range with no `{key}`. Write both ends, as in {{from: 2, to: 12}}.")
    if (scale := value.get("scale", "linear")) not in ("linear", "log"):
        raise ParameterError(name, f"has scale: {scale}. Write log, or leave it out for an even spread.")
    kinds, shown = list(_members(annotation)), f"runs from {value['from']} to {value['to']}"
    (low, wording), (high, other) = (_end(name, value[key]) for key in ("from", "to"))
    draws_links, unit = wording if low else other  # 0 needs no unit
    if low and wording != other:
        raise ParameterError(name, f"{shown}. Write both ends in the same unit.")
    if Links in kinds and not (draws_links and unit != "K"):
        raise ParameterError(name, f"{shown}. Give a range of links as {{from: random 5%, to: random 50%}}.")
    if Links not in kinds and (draws_links or unit not in (("", "K") if scheme and annotation is int else ("",))):
        raise ParameterError(name, f"{shown}. Give plain numbers.")
    if low == high:
        raise ParameterError(name, f"{shown}, an empty range. Widen it, or give the one value.")
    if low > high:
        raise ParameterError(name, f"{shown}, which is reversed. Swap `from` and `to`.")
    if scale == "log" and low <= 0:
        raise ParameterError(name, f"{shown}, and a log scale cannot reach 0. Start above 0, or remove `scale: log`.")
    is_untyped = not {*kinds} & {int, float, Links}
    whole = type(value["from"]) is type(value["to"]) is int if is_untyped else float not in kinds and not unit
    if whole and not (low.is_integer() and high.is_integer()):
        raise ParameterError(name, f"{shown}, but takes whole numbers. Give whole ends.")
    return Factor(name, scheme, low, high, scale == "log", whole, unit, draws_links)


def _end(name: str, value: object) -> tuple[float, tuple[bool, str]]:
    match = _END.fullmatch(str(value))
    if not match or abs(float(match[2])) > _LARGEST:
        raise ParameterError(name, f"has {str(value)[:60]} as an end of its range. Give a number, up to 1e15.")
    return float(match[2]), (bool(match[1]), match[3] or "")


def sample(factors: Sequence[Factor], points: int, seed: int) -> dict[str, list[float]]:
    """By column, each factor's values at the first points of a scrambled Sobol sequence.

    The sequence follows from the seed alone, and the generators' factors take its first dimensions. So more points,
    another order of keys, or a further range of a scheme leave the networks as they were.
    """
    from scipy.stats import qmc

    shares = qmc.Sobol(MOST_FACTORS, seed=seed).random_base2((points - 1).bit_length())[:points]
    ordered = sorted(factors, key=lambda factor: (factor.scheme, factor.name))
    return {factor.column: factor.values(shares[:, at]) for at, factor in enumerate(ordered)}
