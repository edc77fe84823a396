"""Which ways traffic runs along each row of a table of links, and the ids of the links that result."""

import numpy as np

from stdroute.errors import InputError, counted, some_of
from stdroute.model.network import Array
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import plain

BOTH, LISTED, REVERSE = 0, 1, -1
YES, NO = ("1", "1.0", "true", "yes", "t", "y"), ("0", "0.0", "false", "no", "f", "n")
_CODES = {
    **dict.fromkeys(("", "1", "+1", "ab", "ft", "forward", "oneway", "one-way", "one_way"), LISTED),
    **dict.fromkeys(("0", "b", "both", "twoway", "two-way", "two_way"), BOTH),
    **dict.fromkeys(("-1", "\u22121", "ba", "tf", "backward", "reverse"), REVERSE),
}
# In OpenStreetMap a street is two-way unless it is marked.
_ONE_WAY = _CODES | {"yes": LISTED, "true": LISTED, "no": BOTH, "false": BOTH, "": BOTH}
_BEARINGS = {
    point + ending
    for point in ("n", "s", "e", "w", "ne", "nw", "se", "sw", "north", "south", "east", "west", "in", "out")
    for ending in ("", "b", "bound")
}


def ways_of(table: Table, rows: Chunk, tails: list[str], heads: list[str]) -> Array:
    """BOTH, LISTED or REVERSE for each row. GMNS's `directed` comes before any other column."""
    flags = table.words(rows, "directed")
    table.check(rows, "directed", [flag in ("", *YES, *NO) for flag in flags], "Give true or false.")
    ways = np.array([BOTH if flag in NO else LISTED for flag in flags])
    unsaid = np.array([not flag for flag in flags])
    role, *others = [role for role in ("direction", "one_way", "dir_flag") if table.has(role)] or [""]
    followed = False
    if role and (coded := _coded_ways(table, rows, role, tails, heads)) is not None:
        if role == "direction" and role in table.options.columns:
            ways, followed = coded, True
        elif role == "dir_flag" and (table.has("directed") or "geometryid" in map(plain, table.header)):
            # In GMNS itself it says which way the geometry runs, and 0 may mean only that there is none.
            _warn_of(table, role, unsaid & (coded == BOTH if table.has("directed") else coded != LISTED))
        else:
            _warn_of(table, role, ~unsaid & (coded != ways))
            ways, followed = np.where(unsaid, coded, ways), bool(unsaid.any())
    table.used.difference_update(map(table.name, others))
    if role and followed:
        table.used.add(table.name(role))
    elif role:
        table.used.discard(table.name(role))
    table.quality.count("undirected links, made into two", np.count_nonzero(ways == BOTH))
    table.quality.count("links with `directed` empty, taken as one-way", 0 if followed else unsaid.sum())
    if turned := np.count_nonzero(ways == REVERSE):
        table.quality.count("links that run against the order of their ends, turned round", turned)
    return ways


def _warn_of(table: Table, role: str, overruled: Array) -> None:
    if overruled.any():
        name = table.name(role)
        table.quality.warn(
            f"{table.path.name}: {name} would give {counted(int(overruled.sum()), 'link')} another direction, and was "
            f"not followed. If it is the direction of traffic, give --column direction={name}."
        )


def _coded_ways(table: Table, rows: Chunk, role: str, tails: list[str], heads: list[str]) -> Array | None:
    """None if the column does not say which way traffic runs."""
    words, about = (
        [word.removesuffix(".0") for word in table.words(rows, role)],
        f"{table.path.name}: {table.name(role)}",
    )
    codes = _ONE_WAY if role == "one_way" or plain(table.name(role)) == "oneway" else _CODES
    if "b" in words:  # Geofabrik's shapefiles
        codes = codes | {"f": LISTED, "t": REVERSE}
    if unknown := sorted(set(words) - set(codes)):
        if role == "direction" and set(map(plain, unknown)) <= _BEARINGS:
            table.quality.notes.append(f"{about} holds bearings, which change nothing.")
            return None
        advice = "Give 1 for as listed, -1 for the reverse, or 0 for both ways."
        if set(words) & set(codes) - {""} and not table.has("directed"):
            table.check(rows, role, [word in codes for word in words], advice)
        shown = some_of([repr(word[:20]) for word in unknown], 4)
        table.quality.warn(f"{about} holds {shown}, and was not followed. {advice}")
        return None
    ways = np.array([codes[word] for word in words])
    if role != "direction":
        # Converters keep these flags on a street that they have already split into a row for each way.
        pairs = set(zip(tails, heads, strict=True))
        flagged = [(heads[at], tails[at]) in pairs for at in np.flatnonzero(ways != LISTED).tolist()]
        if flagged and np.mean(flagged) > 0.5:
            table.quality.notes.append(f"{about} was not followed, since each way has a row of its own.")
            return None
    return ways


def directed_ids(table: Table, ids: list[str], tails: list[str], heads: list[str]) -> list[str]:
    """An id that serves both ways of a street gets `-back` the second time. The lists have an entry for each way."""
    first: dict[str, int] = {}
    named = []
    for at, name in enumerate(ids):
        twin = first.setdefault(name, at)
        if twin != at and (twin < 0 or (tails[twin], heads[twin]) != (heads[at], tails[at])):
            raise table.error("link", name, "It is listed twice. Give each link its own id.")
        if twin != at:
            first[name] = -1
        named.append(name if twin == at else f"{name}-back")
    if len(set(named)) < len(named):
        raise InputError(f"{table.path}: an id ends in -back, which is kept for a link's other way. Rename that link.")
    return named
