"""The link table that goes with readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.network import LONGEST_TIME, Array
from stdroute.readers.observations.directions import are_opposite, direction_of, sided_id, two_sided
from stdroute.readers.options import ReadingOptions
from stdroute.readers.quality import Quality
from stdroute.readers.roads.geometry import Places, link_ends, straight_metres
from stdroute.readers.roads.road_file import Roads
from stdroute.readers.roads.snapping import named_after_links, snap
from stdroute.readers.roads.streets import length_unit
from stdroute.readers.tabular.ids import node_spellings, without_zeros
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import Measures, unit_size, units_by_map, usual

_ENDS = ("from_x", "from_y", "to_x", "to_y")
ROLES = ("link", "from", "to", "length", "free_flow", "direction", "directed", *_ENDS)
_BOTH_WAYS = ("both", "b", "both ways", "two-way", "two way", "twoway", "bidirectional")


@dataclass
class LinkTable:
    path: Path
    quality: Quality
    ids: list[str]
    tails: list[str]
    heads: list[str]
    lengths: Measures  # NaN where the table gives none
    free_flow: Array  # seconds
    places: Places
    #: None for a road network, whose lengths and times have their units settled.
    table: Table | None = None
    #: Each link's id in the file, and its direction or nothing. Links that share an id differ in direction.
    sides: list[tuple[str, str]] = field(default_factory=list)
    snapped: bool = False
    roads: Roads | None = None

    def __post_init__(self) -> None:
        self._sides: dict[str, dict[str, int]] = {}
        for at, (name, direction) in enumerate(self.sides or [(name, "") for name in self.ids]):
            self._sides.setdefault(name, {})[direction] = at
        self._sides |= {name: {self.sides[at][1]: at} for at, name in enumerate(self.ids) if name not in self._sides}
        self._loosely = [
            (key, keys if len(keys := {key(name): name for name in self._sides}) == len(self._sides) else {})
            for key in (without_zeros, str.casefold)
        ]
        self._found: dict[tuple[str, str], int] = {}
        self._read_as: dict[int, str] = {}
        self.unknown: dict[str, None] = {}
        self.straight = straight_metres(*link_ends(self.places, self.tails, self.heads))

    def lists(self, name: str) -> bool:
        return bool(self._sides_of(name))

    def positions(self, names: Sequence[str], readings: Path, directions: Sequence[str] = ()) -> Array:
        """-1 for an unknown id. Unless it would confuse two links, 7 matches 007, and a1 matches A1."""
        keys, found = zip(names, directions or [""] * len(names), strict=True), self._found
        return np.array([found[key] if key in found else self._position(*key, readings) for key in keys], int)

    def _sides_of(self, name: str) -> dict[str, int]:
        if name in self._sides:
            return self._sides[name]
        for key, names in self._loosely:
            if key(name) in names:
                return self._sides[names[key(name)]]
        self.name_unknown(name)
        return {}

    def name_unknown(self, name: str) -> None:
        if len(self.unknown) < 10_000:
            self.unknown[name] = None

    def _position(self, name: str, text: str, readings: Path) -> int:
        sides, direction = self._sides_of(name), direction_of(text)
        if not sides:
            return -1
        if len(sides) > 1 and not direction:
            raise InputError(
                f"{readings}: link {name} has a reading with no direction, and {self.path.name} lists "
                f"{some_of(list(sides))}. Give each reading its direction, or give --column direction=NAME."
            )
        listed, at = next(iter(sides.items()))
        if direction not in sides and (len(sides) > 1 or are_opposite(listed, direction)):
            self.name_unknown(sided_id(name, direction))
            return -1
        at = sides.get(direction, at)
        if direction and self._read_as.setdefault(at, direction) != direction:
            raise InputError(
                f"{readings}: link {name} has readings in two directions, {self._read_as[at]} and {direction}. Give "
                f"{self.path.name} a direction column and a row for each, with its own ends."
            )
        self._found[name, text] = at
        return at

    def metres(self, options: ReadingOptions, needed: bool) -> Array:
        """The lengths, or NaN where their unit is not known. Unless `needed`, they serve only as a check."""
        table, bare = self.table, self.lengths.bare
        if table is None:
            return bare
        if needed:
            table.require("length")
        if not usual(bare) > 0:
            return self.lengths.scaled(1)
        stated = table.stated_unit("length")
        if not needed:
            unit = options.length_unit or stated or next(iter(units_by_map(bare, self.straight)), None)
            return self.lengths.scaled(unit_size("length", unit) if unit else np.nan)
        words = [stated] if stated else []
        unit, why = length_unit(table.path, bare, self.straight, options.length_unit, words, table.quality)
        if unit is None:
            raise InputError(f"{table.path}: column {table.name('length')} does not say its unit. Give --length-unit.")
        table.quality.notes.append(f"Units: lengths in {unit}, {why}.")
        return self.lengths.scaled(unit_size("length", unit))


def links_of(roads: Roads) -> LinkTable:
    ids, tails, heads = (list(map(str, names)) for names in (roads.link_ids, roads.tails, roads.heads))
    links = ids, tails, heads, Measures(roads.metres), roads.seconds, roads.places
    return LinkTable(roads.path, roads.quality, *links, roads=roads)


def read_links(path: Path, options: ReadingOptions) -> LinkTable:
    table = Table(path, ROLES, options)
    table.require("link")
    if not table.has(*_ENDS):
        table.require("from", "to")
    rows = table.whole(*ROLES)
    lengths, times, *coordinates = table.measures(rows, "length", "free_flow", *_ENDS)
    ends, snapped = [column.values for column in coordinates], not table.has("from", "to")
    if snapped:
        for role, values, limit in zip(_ENDS, ends, (180, 90, 180, 90), strict=True):
            table.check(rows, role, np.abs(values) <= limit, "Give degrees, or add from and to columns.")
        tails, heads = snap(np.column_stack(ends), options.snap_metres).T.astype(str)
    else:
        names = table.names(rows, "from") + table.names(rows, "to")
        spelling = node_spellings(names, table.quality)
        tails, heads = np.array([spelling.get(name, name) for name in names]).reshape(2, -1)
    ids, codes, sides = _ids(table, rows, list(zip(tails.tolist(), heads.tolist(), strict=True)))
    # NPMRDS lists a segment once for each span of dates; the first row stands.
    first = np.unique(codes, return_index=True)[1]
    same = (tails == tails[first][codes]) & (heads == heads[first][codes])
    if snapped:
        course = np.column_stack([ends[2] - ends[0], ends[3] - ends[1]])
        if moved := np.count_nonzero(~same):
            table.quality.count("further rows of the link table that move a link's ends, left out", moved)
        same |= (course * course[first][codes]).sum(axis=1) > 0
        tails, heads = _node_names(np.column_stack([tails, heads]), [ids[at] for at in codes], options, table.quality)
    remedy = "Give each link its own id, or tell them apart with --column direction=NAME."
    table.check(rows, "link", same, f"It is listed again with other ends. {remedy}")
    places: Places = {}
    for nodes, xs, ys in ((heads, *ends[2:]), (tails, *ends[:2])):
        points = zip(nodes.tolist(), xs.tolist(), ys.tolist(), strict=True)
        places |= {node: (x, y) for node, x, y in points if abs(x) + abs(y) < 1e12}
    table.check(rows, "length", ~(lengths.values > 1e12), "That is too long for a link.")
    table.check(rows, "free_flow", ~(times.values > LONGEST_TIME), "That is too long for a link.")
    unit = table.stated_unit("free_flow") if table.has("free_flow") else None
    free_flow = times.scaled(unit_size("time", unit or options.time_unit or "s"))
    lengths = Measures(lengths.values[first], None if lengths.sizes is None else lengths.sizes[first])
    links = ids, tails[first].tolist(), heads[first].tolist(), lengths, free_flow[first], places
    return LinkTable(path, table.quality, *links, table, [sides[row] for row in first], snapped)


def _ids(table: Table, rows: Chunk, ends: list[tuple[str, str]]) -> tuple[list[str], Array, list[tuple[str, str]]]:
    """The links' ids; and for each row its link, and its id and direction in the file."""
    names, words = table.names(rows, "link"), table.words(rows, "direction")
    spelling = {word: direction_of(word) for word in set(words)}
    directions = [spelling[word] for word in words]
    shared = two_sided(names, directions, ends) if table.has("direction") else set()
    sides = list(zip(names, directions, strict=True))
    keys = [(name, direction if name in shared else "") for name, direction in sides]
    places = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    ids = [sided_id(name, direction) if direction else name for name, direction in places]
    if len({*ids, *shared}) < len(ids) + len(shared):
        raise InputError(f"{table.path}: one link's id is another's with its direction, as in 7-east. Rename it.")
    if shared:
        made = [name for name, (_, direction) in zip(ids, places, strict=True) if direction]
        table.quality.notes.append(f"An id with several directions became a link for each: {some_of(made, 4)}.")
    # Planners' tables write 0 for both ways, and -1 for the reverse.
    doubtful = [
        name
        for (name, direction), flag in zip(sides, table.words(rows, "directed"), strict=True)
        if name not in shared and (direction in (*_BOTH_WAYS, "0", "-1") or flag in ("0", "false", "no"))
    ]
    if doubtful:
        table.quality.warn(
            f"{table.path.name} may mark links as two-way or reversed ({some_of(doubtful, 4)}). Each was read one way, "
            "from its start to its end. Give each direction that has readings a row of its own."
        )
    return ids, np.array([places[key] for key in keys]), sides


def _node_names(nodes: Array, ids: list[str], options: ReadingOptions, quality: Quality) -> tuple[Array, Array]:
    """Numbers are the default because configs and stored solves name them."""
    tails, heads = np.array(named_after_links(nodes, ids)) if options.node_names == "links" else nodes.T
    examples = some_of([f"{ids[at]} runs from {tails[at]} to {heads[at]}" for at in range(min(len(ids), 3))])
    numbered = f" They are numbered from west to east; --node-names links calls them start-of-{ids[0]} and so on."
    quality.notes.append(
        f"Link ends within {options.snap_metres:g} m were joined into nodes; --snap-metres sets this."
        f"{numbered * (options.node_names == 'numbers')} Link {examples}."
    )
    return tails, heads
