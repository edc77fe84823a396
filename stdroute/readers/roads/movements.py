"""GMNS's table of movements: the turns that each junction allows, and their penalties."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from stdroute.errors import counted, some_of
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.link_columns import TableRoads
from stdroute.readers.roads.road_file import MOST_LINKS, Turns
from stdroute.readers.roads.uses import UseGroups, open_to_cars
from stdroute.readers.tabular.table import Table
from stdroute.readers.tabular.units import unit_size

_KEYS = ("node", "inbound", "outbound")
_ROLES = (*_KEYS, "penalty", "allowed_uses")
MOST_MOVEMENTS = 2 * MOST_LINKS
LONGEST_PENALTY = 3600  # seconds


def read_movements(path: Path, roads: TableRoads, options: RoadOptions, groups: UseGroups) -> Turns:
    """With `ignore_turns` the file is not opened, so that the flag also gets past one that is refused."""
    if options.ignore_turns:
        roads.quality.unused(path)
        return Turns(path, {})
    table = Table(path, (*_ROLES, "capacity"), options)
    table.require(*_KEYS)
    # Converters write the header alone for a network without movements.
    turns = _turns(table, roads, groups) if next(table.chunks(*_KEYS), None) else Turns(path, {})
    roads.quality.include(table.quality)
    return turns


def _turns(table: Table, roads: TableRoads, groups: UseGroups) -> Turns:
    rows = table.whole(*_ROLES, most=MOST_MOVEMENTS)
    (penalty,) = table.measures(rows, "penalty")
    unit = table.stated_unit("penalty") if table.has("penalty") else None
    seconds = np.nan_to_num(penalty.scaled(unit_size("time", unit or "s")))
    remedy = f"Give seconds, from 0 to {LONGEST_PENALTY:,}. To ban a turn, leave its row out."
    table.check(rows, "penalty", (seconds >= 0) & (seconds <= LONGEST_PENALTY), remedy)
    known, arriving, leaving = _links_by_end(roads)
    allowed, strays = defaultdict[str, dict[tuple[str, str], float]](dict), []
    motor = open_to_cars(table, table.words(rows, "allowed_uses"), [""] * len(seconds), groups, "movement")
    columns = *(table.names(rows, role) for role in _KEYS), seconds.tolist(), motor.tolist()
    driven = {link for link, _ in arriving}
    for node, link_in, link_out, wait, for_motors in zip(*columns, strict=True):
        inbound, outbound = arriving.get((link_in, node)), leaving.get((link_out, node))
        if inbound and outbound:
            penalties = allowed[node]
            if for_motors:  # a turn may have a row for each lane
                penalties[inbound, outbound] = min(wait, penalties.get((inbound, outbound), wait))
        elif not {link_in, link_out} <= known or (for_motors and {link_in, link_out} <= driven):
            strays.append(f"{link_in} to {link_out} at node {node}")
        elif for_motors and inbound:  # closing the one street that it may turn into frees no other
            allowed.setdefault(node, {})
    if strays:
        roads.quality.warn(
            f"{table.path.name}: {counted(len(strays), 'movement')} left out, since {roads.path.name} has no such "
            f"links into and out of the node: {some_of(strays, 3)}. Check the ids and the links' directions."
        )
    if table.has("capacity"):
        if {*table.words(table.whole(*_KEYS, "capacity"), "capacity")} - {"", "0", "nan"}:
            roads.quality.warn(f"{table.path.name}: the capacities of turns are not applied. Only links have them.")
        table.used.discard(table.name("capacity"))
    return Turns(table.path, dict(allowed))


def _links_by_end(roads: TableRoads) -> tuple[set[str], dict[tuple[str, str], str], dict[tuple[str, str], str]]:
    """All the file's link ids; and by such an id and a node, the road that arrives there and the one that leaves.

    A movement names both directions of a two-way link by one id.
    """
    table, names = roads.table, list(map(str, roads.link_ids))
    given = roads.listed_ids
    listed = table.names(table.whole("from", "to", "link"), "link") if table.has("link") else given
    arriving, leaving = (
        {(link, str(node)): name for link, node, name in zip(given, ends, names, strict=True)}
        for ends in (roads.heads, roads.tails)
    )
    return set(listed), arriving, leaving
