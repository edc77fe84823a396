"""Event collections: the days that a traveller cannot yet tell apart."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from stdroute.compiled import leaf
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, known_since, revelations
from stdroute.schemes.builtin import Delayed, NoInformation, Perfect, Predictive, Radio, Snapshot
from stdroute.solver.graph import group_by

_SAME_ON_EVERY_NETWORK = {NoInformation, Perfect, Delayed, Predictive, Radio, Snapshot}


class Partition:
    """Each day's collection, named by its `leader`: the lowest day in it."""

    def __init__(self, leader: Array) -> None:
        self.leader = leader
        self.count = int(np.count_nonzero(leader == np.arange(len(leader))))

    @property
    def all_alone(self) -> bool:
        return self.count == len(self.leader)

    @cached_property
    def collections(self) -> tuple[Array, Array]:
        """The days sorted by collection, and where each collection starts among them."""
        return group_by(np.unique(self.leader, return_inverse=True)[1], self.count)

    @cached_property
    def shared(self) -> tuple[Array, Array]:
        """As `collections`, without the days that stand alone."""
        days, starts = self.collections
        sizes = np.diff(starts)
        return days[np.repeat(sizes > 1, sizes)], np.concatenate([[0], np.cumsum(sizes[sizes > 1])])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Partition) and np.array_equal(self.leader, other.leader)

    def __hash__(self) -> int:
        return hash(self.leader.tobytes())


def _partition_of(leader: Array) -> Partition:
    """Few days have few partitions, and a sweep of small networks meets each many times."""
    return _remembered(leader.tobytes()) if len(leader) <= 16 else Partition(leader)


@lru_cache(maxsize=8192)
def _remembered(leader: bytes) -> Partition:
    return Partition(np.frombuffer(leader, np.int64).copy())


_NEWS: dict[tuple[object, ...], tuple[int, list[tuple[int, Array]]]] = {}


def _news(scheme: Scheme, network: Network, first: int) -> tuple[int, Iterable[tuple[int, Array]]]:
    """`known_since` and `revelations`. Those of a small network cost more than its solve, so they are kept."""
    periods = network.periods + getattr(scheme, "lag", 0) if type(scheme) in _SAME_ON_EVERY_NETWORK else math.inf
    if periods * network.links > 2000 or network.link_ids.dtype.kind != "i" or network.expansion:
        return known_since(scheme, network), revelations(scheme, network, first)
    key = scheme, network.periods, first, network.link_ids.tobytes()
    if (news := _NEWS.get(key)) is None:
        if len(_NEWS) >= 1000:
            _NEWS.clear()
        news = _NEWS[key] = known_since(scheme, network), list(revelations(scheme, network, first))
    return news


#: The periods in which the partition changes, each with the partition from then on.
Timeline = tuple[tuple[int, Partition], ...]


class Partitioner:
    """Partitions of one network's days. Each starts from the last, where it knows at least as much."""

    def __init__(self, readings: Array) -> None:
        self._readings = readings
        self._blank = np.zeros(readings.shape[1], np.int64), _partition_of(np.zeros(readings.shape[2], np.int64))
        self._latest = self._blank

    def partition(self, known: Array, since: int = 0) -> Partition:
        """The partition when each link has revealed the periods from `since` up to `known[link]`."""
        if since:
            return Partitioner(self._readings[since:]).partition(np.maximum(known - since, 0))
        before, partition = self._latest if (known >= self._latest[0]).all() else self._blank
        if not partition.all_alone:
            leader = partition.leader.copy()
            if _refine(self._readings, before, known, leader, np.empty((2, len(leader)), np.int64)):
                partition = _partition_of(leader)
        self._latest = known, partition
        return partition

    def tells_apart(self, links: Array) -> bool:
        """Whether any reading of these links differs between days."""
        links = np.unique(links)
        return any((period[links] != period[links, :1]).any() for period in self._readings)

    def timeline(self, scheme: Scheme, network: Network, first: int = 0) -> Timeline:
        """The partitions from period `first` on. The first entry is dated 0, so equal futures compare equal."""
        changes: list[tuple[int, Partition]] = []
        since, news = _news(scheme, network, first)
        for period, known in news:
            partition = self.partition(known, since)
            if not changes or partition.count > changes[-1][1].count:
                changes.append((period if changes else 0, partition))
            if partition.all_alone:
                break
        return tuple(changes)


@leaf
def _refine(readings: Array, before: Array, after: Array, leader: Array, scratch: Array) -> bool:
    """Split collections on each newly revealed (link, period). Values are compared, never hashed."""
    days = len(leader)
    # Only days that are not leaders can leave a collection.
    followers, left = scratch[0], 0
    sibling = scratch[1]  # chains the collections split from one by the present reading
    for day in range(days):
        sibling[day] = -1
        if leader[day] != day:
            followers[left] = day
            left += 1
    at_start = left
    first, last = readings.shape[0], 0
    for link in range(len(after)):
        if after[link] > before[link]:
            first, last = min(first, before[link]), max(last, after[link])
    for period in range(first, last):
        for link in range(len(after)):
            if left == 0:
                return left < at_start
            if not before[link] <= period < after[link]:
                continue
            row = readings[period, link]
            varies = False
            for day in range(days):
                varies |= row[day] != row[0]
            if not varies:
                continue
            kept = 0
            for index in range(left):
                day = followers[index]
                match = leader[day]
                while row[match] != row[day] and sibling[match] >= 0:
                    match = sibling[match]
                if row[match] == row[day]:
                    leader[day] = match
                    followers[kept] = day
                    kept += 1
                else:
                    sibling[match] = leader[day] = day
            for day in range(days if kept < left else 0):
                sibling[day] = -1
            left = kept
    return left < at_start
