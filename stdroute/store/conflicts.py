"""Whether stores agree on what they both hold."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.store.contents import AnySolve, contents_of, networks_of
from stdroute.store.encoding import to_json
from stdroute.store.platforms import Platform, why_different
from stdroute.store.records import facts_of
from stdroute.store.store import Store

#: Processors round differently. Two arrays agree if their mean difference is within this share of their mean size.
TOLERANCE = 1e-9
#: The same, where a fitted forecast or an iteration chooses routes, so that rounding can tip a choice between two.
CHOICE_TOLERANCE = 1e-4
_CHOOSING = ("evaluate", "equilibrium")


class _Item(NamedTuple):
    what: str
    values: Callable[[], Mapping[str, Any]]
    tolerance: float
    platform: Platform


def refuse_conflicts(stores: Sequence[Store]) -> int:
    """Read all that they hold. Give the number of items that agree only within their tolerance."""
    seen: dict[str, tuple[bytes, Store, _Item]] = {}
    close = set()
    for store in stores:
        for item in _items(store):
            hashed = hashlib.sha256()
            for name, value in sorted((values := item.values()).items()):
                content = np.ascontiguousarray(value).tobytes() if isinstance(value, np.ndarray) else to_json(value)
                hashed.update(name.encode() + str(getattr(value, "shape", "")).encode() + content)
            digest, other, first = seen.setdefault(item.what, (hashed.digest()[:12], store, item))
            if digest == hashed.digest()[:12]:
                continue
            if (apart := _apart(first.values(), values)) > item.tolerance:
                size = f" They are {apart:.1e} of their size apart, and {item.tolerance:.0e} is allowed."
                raise InputError(
                    f"{other.location} and {store.location} hold different values for {item.what}, so nothing was "
                    f"merged.{size * math.isfinite(apart)} {why_different(first.platform, item.platform)}"
                )
            close.add(item.what)
    return len(close)


def _items(store: Store) -> Iterator[_Item]:
    for name, network in networks_of(store).items():
        network.group.decode()
        yield _Item(f"network {name}", {"checksum": network.facts["checksum"]}.copy, 0, network.platform)
    for name, solve in contents_of(store).solves.items():
        tolerance = CHOICE_TOLERANCE if solve.row.kind in _CHOOSING else TOLERANCE
        yield _Item(f"solve {name}", partial(_arrays, solve), tolerance, solve.platform)
    for name in store.ids("scores"):
        for fact, value in facts_of(record := store.record("scores", name)).items():
            values = {fact: value}.copy
            yield _Item(f"the {fact} of score {name}", values, CHOICE_TOLERANCE, record.get("platform", {}))


def _arrays(solve: AnySolve) -> dict[str, Any]:
    details = {f"details/{name}": array.values for name, array in solve.details().items()}
    return {grid: solve.grid(grid) for grid in solve.grids} | details


def _apart(one: Mapping[str, Any], other: Mapping[str, Any]) -> float:
    """The largest, over the arrays, of the mean difference as a share of the mean size. Only floats can be near."""
    if one.keys() != other.keys():
        return math.inf
    shares = [0.0]
    for name in one:
        try:
            first, second = np.asarray(one[name]), np.asarray(other[name])
        except ValueError:  # a ragged fact
            return math.inf
        if first.shape != second.shape or first.dtype.kind != second.dtype.kind:
            return math.inf
        finite = np.isfinite(first) & np.isfinite(second) if first.dtype.kind == "f" else np.zeros(first.shape, bool)
        if not np.array_equal(first[~finite], second[~finite], equal_nan=first.dtype.kind == "f"):
            return math.inf
        if finite.any() and (difference := np.abs(first[finite] - second[finite]).sum(dtype=float)):
            shares.append(difference / max(np.abs(side[finite]).sum(dtype=float) for side in (first, second)))
    return float(max(shares))
