"""Event collections: the days that a traveller cannot yet tell apart."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stdroute.compiled import kernel
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, known_since, revelations
from stdroute.solver.graph import group_by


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


#: The periods in which the partition changes, each with the partition from then on.
Timeline = tuple[tuple[int, Partition], ...]


class Partitioner:
    """Partitions of one network's days. Each starts from the last, where it knows at least as much."""

    def __init__(self, readings: Array) -> None:
        self._readings = readings
        self._blank = np.zeros(readings.shape[1], np.int64), Partition(np.zeros(readings.shape[2], np.int64))
        self._latest = self._blank

    def partition(self, known: Array, since: int = 0) -> Partition:
        """The partition when each link has revealed the periods from `since` up to `known[link]`."""
        if since:
            return Partitioner(self._readings[since:]).partition(np.maximum(known - since, 0))
        before, partition = self._latest if (known >= self._latest[0]).all() else self._blank
        if not partition.all_alone:
            leader = partition.leader.copy()
            if _refine(self._readings, before, known, leader):
                partition = Partition(leader)
        self._latest = known, partition
        return partition

    def timeline(self, scheme: Scheme, network: Network, first: int = 0) -> Timeline:
        """The partitions from period `first` on. The first entry is dated 0, so equal futures compare equal."""
        changes: list[tuple[int, Partition]] = []
        for period, known in revelations(scheme, network, first):
            partition = self.partition(known, known_since(scheme, network))
            if not changes or partition.count > changes[-1][1].count:
                changes.append((period if changes else 0, partition))
            if partition.all_alone:
                break
        return tuple(changes)


@kernel
def _refine(readings: Array, before: Array, after: Array, leader: Array) -> bool:
    """Split collections on each newly revealed (link, period). Values are compared, never hashed."""
    days = len(leader)
    # Only days that are not leaders can leave a collection.
    followers = np.empty(days, np.int64)
    left = 0
    for day in range(days):
        if leader[day] != day:
            followers[left] = day
            left += 1
    at_start = left
    sibling = np.full(days, -1)  # chains the collections split from one by the present reading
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
            if kept < left:
                sibling[:] = -1
            left = kept
    return left < at_start
