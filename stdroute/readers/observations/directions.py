"""Directions of travel, where one id stands for both sides of a road."""

from collections import defaultdict
from collections.abc import Sequence

from stdroute.readers.tabular.ids import visible
from stdroute.readers.tabular.units import plain

_COMPASS = {"n": "north", "e": "east", "s": "south", "w": "west"}
_COMPASS |= {first + second: _COMPASS[first] + _COMPASS[second] for first in "ns" for second in "ew"}
_SPELLINGS = {
    spelling: name for short, name in _COMPASS.items() for spelling in (short, f"{short}b", name, f"{name}bound")
}
_OPPOSITE = {name: _COMPASS[short.translate(str.maketrans("nesw", "swne"))] for short, name in _COMPASS.items()}


def direction_of(text: str) -> str:
    """One spelling for E, EB, east and Eastbound. Signs stay, since + and - may be all that there is."""
    return _SPELLINGS.get(plain(visible(text))) or visible(text).casefold()


def are_opposite(one: str, other: str) -> bool:
    return _OPPOSITE.get(one) == other


def sided_id(name: str, direction: str) -> str:
    return f"{name}-{direction}"


def two_sided(names: Sequence[str], directions: Sequence[str], ends: Sequence[object]) -> set[str]:
    """The ids whose rows differ both in direction and in their ends."""
    rows = defaultdict(set)
    for name, direction, end in zip(names, directions, ends, strict=True):
        rows[name].add((direction, end))
    return {
        name
        for name, listed in rows.items()
        if all(direction for direction, _ in listed) and all(len(set(part)) > 1 for part in zip(*listed, strict=True))
    }
