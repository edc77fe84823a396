"""How many trips run between each pair of places."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from stdroute.model.network import Array

_PAIR = np.dtype([("origin", "<i4"), ("destination", "<i4"), ("weight", "<f8")])


class PackedTrips(TypedDict):
    """A TripTable as JSON holds it."""

    names: list[str]
    pairs: str
    zoned: bool
    within: float
    doubts: list[str]


class TripTable(NamedTuple):
    """A region has millions of pairs, so they are held in one array."""

    names: list[str]
    #: Each pair once, sorted by destination. Its ends are places in `names`, where the destinations come first.
    pairs: Array
    zoned: bool  # the names are those of zones, and not of nodes
    within: float  # the weight of the trips that end where they start, which have no pair
    doubts: list[str]  # what to check in the file, such as that its total is one day's trips

    @classmethod
    def of(
        cls, names: Sequence[str], origins: Array, destinations: Array, weights: Array, zoned: bool, doubts: list[str]
    ) -> TripTable:
        """The ends are places in `names`. Repeated pairs add up, and destinations keep their order of appearance."""
        used = (weights > 0) & (origins != destinations)
        ends = np.concatenate([destinations[used], origins[used]])
        seen = np.full(len(names), len(ends))
        np.minimum.at(seen, ends, np.arange(len(ends)))
        first = np.sort(seen[seen < len(ends)])
        destination, origin = np.searchsorted(first, seen)[ends].reshape(2, -1)
        keys = destination * len(first) + origin
        if len(first) ** 2 <= 4 * len(keys):  # a matrix is added up without sorting
            totals = np.bincount(keys, weights[used])
            totals = totals[keys := np.flatnonzero(totals)]
        else:
            keys, pair = np.unique(keys, return_inverse=True)
            totals = np.bincount(pair, weights[used])
        pairs = np.empty(len(keys), _PAIR)
        pairs["destination"], pairs["origin"] = np.divmod(keys, len(first))
        pairs["weight"] = totals
        return cls([names[at] for at in ends[first]], pairs, zoned, float(weights[~used].sum()), doubts)

    def packed(self) -> PackedTrips:
        pairs = base64.b64encode(self.pairs.tobytes()).decode()
        return PackedTrips(names=self.names, pairs=pairs, zoned=self.zoned, within=self.within, doubts=self.doubts)

    @classmethod
    def unpacked(cls, saved: PackedTrips) -> TripTable:
        pairs = np.frombuffer(base64.b64decode(saved["pairs"]), _PAIR)
        return cls(saved["names"], pairs, saved["zoned"], saved["within"], saved["doubts"])

    def by_destination(self) -> list[Array]:
        """The pairs of each of the first names."""
        return np.split(self.pairs, np.flatnonzero(np.diff(self.pairs["destination"])) + 1)
