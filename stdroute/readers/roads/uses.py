"""Which links cars may use."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from stdroute.errors import counted, some_of
from stdroute.model.network import Array
from stdroute.readers.roads.speed_limits import listed
from stdroute.readers.roads.streets import CLOSED_CLASSES
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.units import plain

UseGroups = Mapping[str, list[str]]
GROUP_ROLES = ("use_group", "uses")
_SHARED_CARS = {"hov", "hov2", "hov3"}
_CARS = {
    *("all", "any", "auto", "autos", "car", "cars", "sov", "vehicle", "motorvehicle", "motorcar", "drive"),
    *("passenger", "a", "c"),  # Path4GMNS writes a for auto, and AequilibraE c for car
}
_OTHERS = {
    *("walk", "ped", "pedestrian", "foot", "bike", "bicycle", "cycle", "bus", "transit", "pt", "rail", "railway"),
    *("train", "tram", "subway", "metro", "ferry", "aeroway", "truck", "hgv", "taxi", "emergency", "none", "closed"),
    *("parking", "shoulder", "t", "w", "b"),
}
_KNOWN = _CARS | _SHARED_CARS | _OTHERS


def read_groups(table: Table) -> UseGroups:
    """GMNS's use_group table, but for groups such as `auto`, which are known to hold cars."""
    table.require(*GROUP_ROLES)
    return {
        plain(name): list(map(plain, listed(uses)))
        for rows in table.chunks(*GROUP_ROLES)
        for name, uses in zip(table.words(rows, "use_group"), table.words(rows, "uses"), strict=True)
        if plain(name) not in _CARS
    }


def open_to_cars(
    table: Table, texts: Sequence[str], classes: Sequence[str], groups: UseGroups, row: str = "link"
) -> Array:
    """`texts` list each row's uses, in lower case. Where one is empty, the class of road decides."""
    # Beside whole words, `coach` is another word, and not five modes of which one is c.
    worded = any(len(word) > 2 and plain(word) in _KNOWN for text in set(texts) for word in listed(text))
    lettered = table.has("modes") and not worded
    uses = {text: _uses(text, groups, lettered) for text in set(texts)}
    allows = {text: not found.isdisjoint(_CARS | _SHARED_CARS) for text, found in uses.items()}
    roads = {kind: not set(listed(kind) or [""]) <= CLOSED_CLASSES for kind in set(classes)}
    pairs = zip(texts, classes, strict=True)
    is_open = np.array([allows[text] if uses[text] else bool(text) or roads[kind] for text, kind in pairs])
    unknown = {text for text, found in uses.items() if found - _KNOWN and not allows[text]}
    if unknown:
        words = some_of(sorted({word[:20] for text in unknown for word in uses[text] - _KNOWN}), 6)
        table.quality.warn(
            f"{table.path.name}: uses that are not known ({words}) closed "
            f"{counted(sum(text in unknown for text in texts), row)} to cars. Add auto to those that cars may use."
        )
    if shared := sum(allows[text] and uses[text].isdisjoint(_CARS) for text in texts):
        table.quality.warn(
            f"{table.path.name}: every car may use the {counted(shared, row)} kept for high-occupancy vehicles. "
            "Leave those out to study drivers who travel alone."
        )
    return is_open


def _uses(text: str, groups: UseGroups, lettered: bool) -> set[str]:
    """A word that is not known may be several words, or a letter for each mode."""
    found, waiting = set[str](), [item for item in listed(text) if plain(item) not in ("", "nan", "na", "null")]
    opened = set[str]()
    while waiting:
        item = waiting.pop()
        word = plain(item)
        if word in groups:
            waiting += [] if word in opened else groups[word]
            opened.add(word)
        elif word in _KNOWN:
            found.add(word)
        elif set(item.split()) <= _KNOWN:
            found.update(item.split())
        elif re.fullmatch("[a-z]+" if lettered else "[ctwb]+", word):
            found.update(letter if letter in "ctwb" else f"mode {letter}" for letter in word)
        else:
            found.add(word)
    return found
