"""Where a study's trips start and end on one cell's networks, and for which nodes results are stored."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.generators import Outline
from stdroute.model.network import Array, index_ids, position_of
from stdroute.sweep.study.study import Cell, Study


def endpoints_of(study: Study, cell: Cell) -> Endpoints:
    """The latest cell's are kept, since they are asked for once for each destination."""
    latest = study.once(Endpoints, list[Endpoints])
    if not latest or latest[0].outline is not cell.outline:
        latest[:] = [Endpoints(study, cell.outline)]
    return latest[0]


def needs_zones(study: Study) -> bool:
    trips = study.config.trips
    return "zones" in (trips.destinations, trips.origins) or bool(study.trip_table and study.trip_table.zoned)


class Endpoints:
    """Arrays here hold positions of nodes."""

    def __init__(self, study: Study, outline: Outline) -> None:
        self.outline, self._trips, self._table = outline, study.config.trips, study.trip_table
        self._between_zones = (self._trips.origins or self._trips.destinations) == "zones"

    @cached_property
    def _index(self) -> dict[str, int]:
        return index_ids(self.outline.node_ids)

    def positions(self, nodes: Iterable[Any]) -> Array:
        return np.array([position_of(node, self._index, "node") for node in nodes], np.int64)

    @cached_property
    def listed(self) -> Array:
        """The node of each name in the trip table."""
        if self._table is None:
            return self.positions(())
        names = self._table.names
        listed = self.positions(map(self._node_of, names) if self._table.zoned else names)
        if len(twice := np.flatnonzero(np.bincount(listed)[listed] > 1)):
            raise InputError(f"{some_of([names[at] for at in twice])} differ only in case. Spell each zone one way.")
        return listed

    def _node_of(self, zone: str) -> str:
        known = self.outline.zones
        if not known:
            return zone
        if zone.lower() not in known:
            raise InputError(f"The network has no zone {zone}. Its zones are {some_of(list(known))}.")
        if len(nodes := known[zone.lower()]) > 1:
            raise InputError(f"Zone {zone} has several nodes: {some_of(nodes)}. Make just one of them a centroid.")
        return nodes[0]

    @cached_property
    def zones(self) -> Array:
        """The network's own, and any other node that the trip table names."""
        # A zone of several nodes is no obstacle where the table says which are meant.
        marked = (zone for zone, nodes in self.outline.zones.items() if len(nodes) == 1 or not self._table)
        zones = np.union1d(self.positions(map(self._node_of, marked)), self.listed)
        if not len(zones):
            raise InputError("The network marks no zones. Name its `centroids`, give trips.weights, or write `all`.")
        return zones

    def _chosen(self, named: Sequence[Any]) -> Array:
        if not isinstance(named, str):
            return self.positions(named)
        if named in self._index:
            raise InputError(f"A node is called {named} too. Write [{named}] for that node, or rename it.")
        return self.zones if named == "zones" else np.arange(len(self._index))

    @cached_property
    def destinations(self) -> list[str]:
        named: Iterable[Any] = self._trips.destinations or self.outline.destinations
        if isinstance(named, str):
            named = (self.outline.node_ids[at] for at in self._chosen(named))
        elif self._table and not self._trips.destinations:
            named = (self.outline.node_ids[at] for at in self._pairs)
        return list(dict.fromkeys(map(str, named)))

    @cached_property
    def origins(self) -> Array:
        named = "zones" if self._between_zones else self._trips.origins or self.outline.origins
        return np.arange(len(self._index)) if named is None else self._chosen(named)

    @cached_property
    def stored(self) -> Array | None:
        """In order, the nodes whose results are stored; None for all."""
        if "zones" not in (self._trips.destinations, self._trips.origins) or self._trips.origins == "all":
            return None
        stored = np.union1d(self.zones, self.origins)
        return stored if len(stored) < len(self._index) else None

    @property
    def width(self) -> int:
        """Of a stored grid, which ends with its last stored node."""
        return len(self.outline.node_ids) if self.stored is None else int(self.stored[-1]) + 1

    @cached_property
    def _pairs(self) -> dict[int, Array]:
        assert self._table
        return dict(zip(self.listed.tolist(), self._table.by_destination(), strict=False))

    def weights(self, destination: str) -> Array:
        """Each node's weight as an origin of trips to `destination`."""
        weights, end = np.zeros(len(self._index)), position_of(destination, self._index, "node")
        weights[self.origins] = 1
        if self._table:
            demand = np.zeros(len(weights))
            if (pairs := self._pairs.get(end)) is not None:
                demand[self.listed[pairs["origin"]]] = pairs["weight"]
            weights *= demand
        weights[end] = 0
        return weights
