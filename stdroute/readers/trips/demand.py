"""Volumes between nodes or zones, from TNTP trips, GMNS demand or a table."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array, index_ids
from stdroute.model.supply import Demand, Supply
from stdroute.model.trips import Links
from stdroute.readers.formats.tntp import is_tntp
from stdroute.readers.options import TableOptions
from stdroute.readers.roads.supply import SupplyFile, periods_in
from stdroute.readers.tabular.frames import path_of, table_of
from stdroute.readers.trips.weights import tntp_trips, total_doubts

_ROLES = ("from", "to", "from_zone", "to_zone", "volume", "period")
_ORIGINS_AT_ONCE = 64


def read_demand(demand: Any, roads: SupplyFile, options: TableOptions) -> Demand:
    """`demand` is a path or a DataFrame. Repeated pairs add up, and notes join those of the roads."""
    path = path_of(demand, "demand")
    if path and is_tntp(path):
        found = _from_trips_file(path, roads, options)
    else:
        path, found = _from_table(demand, roads, options)
    within = found.origins == found.destinations
    if within.all():
        raise InputError(f"{path} has no volume above 0 between two places. Add some.")
    if within.any():
        roads.quality.notes.append(
            f"{found.volumes[within].sum():,.6g} trips start and end in the same place, and are left out."
        )
    period = np.zeros_like(found.origins) if found.periods is None else found.periods
    shape = len(roads.supply.node_ids), len(roads.supply.node_ids), int(period.max()) + 1
    keys = np.ravel_multi_index((found.origins, found.destinations, period), shape)
    keys, codes = np.unique(keys[~within], return_inverse=True)
    origins, destinations, period = map(np.ascontiguousarray, np.unravel_index(keys, shape))
    found = Demand(
        origins, destinations, np.bincount(codes, found.volumes[~within]), None if found.periods is None else period
    )
    _require_routes(path, roads.supply, found)
    return found


def _from_trips_file(path: Path, roads: SupplyFile, options: TableOptions) -> Demand:
    entries = [entry for entry in tntp_trips(path) if entry[2] > 0]
    volumes = np.array([entry[2] for entry in entries])
    for doubt in total_doubts(path, volumes.sum(), options):
        roads.quality.warn(doubt)

    def positions(side: int) -> Array:
        names = [str(entry[side]) for entry in entries]
        at = _locator(roads, zoned=True)
        try:
            known = {name: at(name) for name in dict.fromkeys(names)}
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return np.array([known[name] for name in names], np.int64)

    return Demand(positions(0), positions(1), volumes)


def _from_table(demand: Any, roads: SupplyFile, options: TableOptions) -> tuple[Path, Demand]:
    table = table_of(demand, "demand", (*_ROLES, "day"), options)
    zoned = table.has("from_zone", "to_zone") and not table.has("from", "to")
    ends = ("from_zone", "to_zone") if zoned else ("from", "to")
    table.require(*ends, "volume")
    if table.has("day"):
        raise InputError(f"{table.path} has a day column, but demand is the same on every day. Give one day's.")
    rows = table.whole(*ends, "volume", "period")
    (volumes,), period = table.numbers(rows, "volume"), periods_in(table, rows)
    table.check(rows, "volume", (volumes >= 0) & (volumes < 1e15), "A volume is a number, 0 or more.")
    used, at = volumes > 0, _locator(roads, zoned)

    def positions(role: str) -> Array:
        names, codes = table.ids(rows, role)
        known = np.zeros(len(names), np.int64)
        for code in np.unique(codes[used]):
            try:
                known[code] = at(names[code])
            except InputError as error:
                table.check(rows, role, codes != code, str(error))
        return np.asarray(known[codes[used]])

    found = Demand(positions(ends[0]), positions(ends[1]), volumes[used], period[used] if table.has("period") else None)
    roads.quality.include(table.quality)
    return table.path, found


def _locator(roads: SupplyFile, zoned: bool) -> Callable[[str], int]:
    """From a name to a node's position. A zone is the node of its name, unless the node table gives zones."""
    nodes, members = index_ids(roads.supply.node_ids.tolist()), defaultdict(list)
    for node, zone in roads.zones.items() if zoned else ():
        if node in nodes:
            members[zone].append(node)

    def locate(name: str) -> int:
        own = members.get(name.lower(), []) if members else [name] * (name in nodes)
        if not own:
            kind, known = "zone" if zoned else "node", some_of(list(members or nodes))
            raise InputError(f"{roads.path} has no {kind} {name}. Its {kind}s are {known}.")
        own = [node for node in own if roads.supply.centroids[nodes[node]]] or own
        if len(own) > 1 and name not in own:
            raise InputError(f"Zone {name} has several nodes: {some_of(own)}. Make just one of them a centroid.")
        return nodes[name if name in own else own[0]]

    return locate


def _require_routes(path: Path, supply: Supply, demand: Demand) -> None:
    links, origins = Links(supply.tails, supply.heads, supply.centroids), np.unique(demand.origins)
    for start in range(0, len(origins), _ORIGINS_AT_ONCE):
        some = origins[start : start + _ORIGINS_AT_ONCE]
        own = slice(*np.searchsorted(demand.origins, [some[0], some[-1] + 1]))
        reached = links.reachable(some)[np.searchsorted(some, demand.origins[own]), demand.destinations[own]]
        if not reached.all():
            origin, destination = (supply.node_ids[ends[own][np.argmin(reached)]] for ends in demand[:2])
            closed = " that avoids other zones' centroids" * bool(supply.centroids.any())
            raise InputError(
                f"{path} has trips from {origin} to {destination}, but there is no route{closed}. "
                "Add the missing link, or leave those trips out."
            )
