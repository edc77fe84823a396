"""The link table that goes with readings."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stdroute.model.network import LONGEST_TIME, Array
from stdroute.readers.options import ReadingOptions
from stdroute.readers.quality import Quality
from stdroute.readers.table import Table

_ENDS = ("from_x", "from_y", "to_x", "to_y")
ROLES = ("link", "from", "to", "length", "free_flow", *_ENDS)
_EARTH_METRES = 6_371_000


@dataclass
class LinkTable:
    table: Table
    ids: list[str]
    tails: list[str]
    heads: list[str]
    lengths: Array  # in the table's own unit; NaN where it gives none
    free_flow: Array  # seconds
    places: dict[str, tuple[float, float]]

    def __post_init__(self) -> None:
        keys = [_without_zeros(name) for name in self.ids]
        self._positions = {key: at for at, key in enumerate(keys)} if len(set(keys)) == len(keys) else {}
        self._positions |= {name: at for at, name in enumerate(self.ids)}

    def position(self, name: str) -> int:
        """-1 for an unknown id. Unless it would confuse two links, 007 matches the 7 that a spreadsheet left."""
        return self._positions[name] if name in self._positions else self._positions.get(_without_zeros(name), -1)


def _without_zeros(name: str) -> str:
    return re.sub(r"^0+(?=\d+$)", "", name)


def read_links(path: Path, options: ReadingOptions, quality: Quality) -> LinkTable:
    table = Table(path, ROLES, options)
    table.require("link")
    if not table.has(*_ENDS):
        table.require("from", "to")
    rows = table.whole(*ROLES)
    ids, codes = table.ids(rows, "link")
    lengths, free_flow, *ends = table.numbers(rows, "length", "free_flow", *_ENDS)
    # NPMRDS lists a segment once for each span of dates; the first row stands.
    first = np.unique(codes, return_index=True)[1]
    if table.has("from", "to"):
        tails, heads = np.array(table.names(rows, "from")), np.array(table.names(rows, "to"))
        same = (tails == tails[first][codes]) & (heads == heads[first][codes])
        table.check(rows, "link", same, "It is listed again with other ends. Give each link its own id.")
    else:
        for role, values, limit in zip(_ENDS, ends, (180, 90, 180, 90), strict=True):
            table.check(rows, role, np.abs(values) <= limit, "Give degrees, or add from and to columns.")
        tails, heads = _snap(np.column_stack(ends), options.snap_metres)
        quality.notes.append(
            f"Link ends within {options.snap_metres:g} m were joined into nodes; --snap-metres sets this."
        )
    places: dict[str, tuple[float, float]] = {}
    for nodes, xs, ys in ((heads, *ends[2:]), (tails, *ends[:2])):
        places |= {node: (x, y) for node, x, y in zip(nodes.tolist(), xs, ys, strict=True) if np.isfinite([x, y]).all()}
    if table.has("free_flow"):
        table.check(rows, "free_flow", ~(free_flow > LONGEST_TIME), "That is too long for a link.")
        free_flow = free_flow * table.unit("free_flow", None, options.time_unit or "s")
    quality.notes += table.notes
    return LinkTable(table, ids, tails[first].tolist(), heads[first].tolist(), lengths[first], free_flow[first], places)


def _snap(ends: Array, metres: float) -> tuple[Array, Array]:
    """Node names for link ends: each point joins the first one within `metres` of it."""
    from scipy.spatial import KDTree

    points, codes = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    longitude, latitude = np.radians(points.T)
    space = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    tree, node, count = KDTree(_EARTH_METRES * space), np.full(len(points), -1), 0
    for point in range(len(points)):
        if node[point] < 0:
            near = np.array(tree.query_ball_point(tree.data[point], metres))
            node[near[node[near] < 0]] = count
            count += 1
    names = node[codes.ravel()].astype(str)
    return names[::2], names[1::2]
