"""Trips as the demand that loads a network's roads."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array, index_ids
from stdroute.model.supply import Demand, Supply
from stdroute.model.trips import LinkEnds
from stdroute.model.turns import passable
from stdroute.readers.options import TableOptions
from stdroute.readers.roads.supply import SupplyFile
from stdroute.readers.trips.trip_file import TripFile, read_trips

_ORIGINS_AT_ONCE = 64


def read_demand(given: object, roads: SupplyFile, options: TableOptions) -> Demand:
    """`given` is a path or a DataFrame. Repeated pairs add up, and notes join those of the roads."""
    trips = read_trips(given, "volume", options)
    roads.quality.include(trips.quality)
    roads.quality.unused(trips.path)
    used = trips.amounts > 0
    (origins, destinations), volumes = _positions(trips, used, roads), trips.amounts[used]
    within = origins == destinations
    if within.all():
        raise InputError(f"{trips.path} has no volume above 0 between two nodes. Add some.")
    if within.any():
        roads.quality.notes.append(
            f"{volumes[within].sum():,.6g} trips start and end in the same place, and are left out."
        )
    period = np.zeros_like(origins) if trips.periods is None else trips.periods[used]
    shape = len(roads.supply.node_ids), len(roads.supply.node_ids), int(period.max()) + 1
    keys, codes = np.unique(np.ravel_multi_index((origins, destinations, period), shape)[~within], return_inverse=True)
    origins, destinations, period = map(np.ascontiguousarray, np.unravel_index(keys, shape))
    volumes = np.bincount(codes, volumes[~within])
    demand = Demand(origins, destinations, volumes, None if trips.periods is None else period)
    _require_routes(trips.path, roads.supply, demand)
    return demand


def _positions(trips: TripFile, used: Array, roads: SupplyFile) -> Array:
    """The nodes at the ends of the `used` entries. The numbers of a TNTP file are taken for zones.

    A zone is the node of its name, unless the node table gives zones. Then only a centroid in none of them is.
    """
    nodes, members, zoned = index_ids(roads.supply.node_ids.tolist()), defaultdict(list), trips.zoned is not False
    for node, zone in roads.zones.items() if zoned else ():
        if node in nodes:
            members[zone].append(node)
    for node in map(str, roads.supply.node_ids[roads.supply.centroids].tolist()) if members else ():
        if node not in roads.zones:
            members.setdefault(node.lower(), [node])

    def locate(name: str) -> int:
        found = members.get(name.lower(), []) if members else [name] * (name in nodes)
        if not found:
            kind, known = "zone" if zoned else "node", some_of(list(members or nodes))
            raise InputError(f"{roads.path} has no {kind} {name}. Its {kind}s are {known}.")
        found = [node for node in found if roads.supply.centroids[nodes[node]]] or found
        if len(found) > 1 and name not in found:
            raise InputError(f"Zone {name} has several nodes: {some_of(found)}. Make just one of them a centroid.")
        return nodes[name if name in found else found[0]]

    positions = np.zeros(len(trips.names), np.int64)
    for place in np.unique(trips.ends[:, used]):
        try:
            positions[place] = locate(trips.names[place])
        except InputError as error:
            side, entry = np.argwhere((trips.ends == place) & used)[0].tolist()
            raise trips.error(side, entry, str(error)) from None
    return np.asarray(positions[trips.ends[:, used]])


def _require_routes(path: Path, supply: Supply, demand: Demand) -> None:
    roads, origins = LinkEnds(supply.tails, supply.heads, supply.centroids), np.unique(demand.origins)
    links = passable(roads, supply.approaches)
    for start in range(0, len(origins), _ORIGINS_AT_ONCE):
        some = origins[start : start + _ORIGINS_AT_ONCE]
        pairs = slice(*np.searchsorted(demand.origins, [some[0], some[-1] + 1]))
        reached = links.reachable(some)[np.searchsorted(some, demand.origins[pairs]), demand.destinations[pairs]]
        if not reached.all():
            first, last = (ends[pairs][np.argmin(reached)] for ends in demand[:2])
            origin, destination = supply.node_ids[[first, last]]
            if roads.reachable(np.array([first]))[0, last]:
                raise InputError(
                    f"{path} has trips from {origin} to {destination}, but every route has a banned turn. "
                    "List the missing turn, or give --ignore-turns."
                )
            closed = " that avoids other zones' centroids" * bool(supply.centroids.any())
            raise InputError(
                f"{path} has trips from {origin} to {destination}, but there is no route{closed}. "
                "Add the missing link, or leave those trips out."
            )
