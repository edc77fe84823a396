"""The link table that goes with readings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import LONGEST_TIME, Array
from stdroute.readers.options import ReadingOptions
from stdroute.readers.roads.geometry import Places, link_ends, straight_metres
from stdroute.readers.roads.snapping import snap
from stdroute.readers.roads.streets import length_unit
from stdroute.readers.tabular.ids import node_spellings, without_zeros
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.units import Measures, unit_size, units_by_map, usual

_ENDS = ("from_x", "from_y", "to_x", "to_y")
ROLES = ("link", "from", "to", "length", "free_flow", *_ENDS)


@dataclass
class LinkTable:
    table: Table
    ids: list[str]
    tails: list[str]
    heads: list[str]
    lengths: Measures  # NaN where the table gives none
    free_flow: Array  # seconds
    places: Places

    def __post_init__(self) -> None:
        self._positions = {name: at for at, name in enumerate(self.ids)}
        self._loosely = [
            (key, keys if len(keys := {key(name): at for at, name in enumerate(self.ids)}) == len(self.ids) else {})
            for key in (without_zeros, str.casefold)
        ]
        self.unknown: dict[str, None] = {}
        self.straight = straight_metres(*link_ends(self.places, self.tails, self.heads))

    def positions(self, names: list[str]) -> Array:
        """-1 for an unknown id. Unless it would confuse two links, 7 matches 007, and a1 matches A1."""
        return np.array([self._positions[name] if name in self._positions else self._near(name) for name in names], int)

    def _near(self, name: str) -> int:
        for key, positions in self._loosely:
            if key(name) in positions:
                return positions[key(name)]
        if len(self.unknown) < 10_000:
            self.unknown[name] = None
        return -1

    def metres(self, options: ReadingOptions, needed: bool) -> Array:
        """The lengths, or NaN where their unit is not known. Unless `needed`, they serve only as a check."""
        table, bare = self.table, self.lengths.bare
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


def read_links(path: Path, options: ReadingOptions) -> LinkTable:
    table = Table(path, ROLES, options)
    table.require("link")
    if not table.has(*_ENDS):
        table.require("from", "to")
    rows = table.whole(*ROLES)
    ids, codes = table.ids(rows, "link")
    lengths, times, *coordinates = table.measures(rows, "length", "free_flow", *_ENDS)
    ends = [column.values for column in coordinates]
    # NPMRDS lists a segment once for each span of dates; the first row stands.
    first = np.unique(codes, return_index=True)[1]
    if table.has("from", "to"):
        names = table.names(rows, "from") + table.names(rows, "to")
        spelling = node_spellings(names, table.quality)
        tails, heads = np.array([spelling.get(name, name) for name in names]).reshape(2, -1)
        same = (tails == tails[first][codes]) & (heads == heads[first][codes])
        table.check(rows, "link", same, "It is listed again with other ends. Give each link its own id.")
    else:
        for role, values, limit in zip(_ENDS, ends, (180, 90, 180, 90), strict=True):
            table.check(rows, role, np.abs(values) <= limit, "Give degrees, or add from and to columns.")
        tails, heads = snap(np.column_stack(ends), options.snap_metres).T.astype(str)
        table.quality.notes.append(
            f"Link ends within {options.snap_metres:g} m were joined into nodes; --snap-metres sets this."
        )
    places: Places = {}
    for nodes, xs, ys in ((heads, *ends[2:]), (tails, *ends[:2])):
        points = zip(nodes.tolist(), xs.tolist(), ys.tolist(), strict=True)
        places |= {node: (x, y) for node, x, y in points if abs(x) + abs(y) < 1e12}
    table.check(rows, "length", ~(lengths.values > 1e12), "That is too long for a link.")
    table.check(rows, "free_flow", ~(times.values > LONGEST_TIME), "That is too long for a link.")
    unit = table.stated_unit("free_flow") if table.has("free_flow") else None
    free_flow = times.scaled(unit_size("time", unit or options.time_unit or "s"))
    lengths = Measures(lengths.values[first], None if lengths.sizes is None else lengths.sizes[first])
    return LinkTable(table, ids, tails[first].tolist(), heads[first].tolist(), lengths, free_flow[first], places)
