"""Event collections at each node with a view: the days that look alike from there."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, inner, leaf
from stdroute.model.network import Array
from stdroute.schemes.views import Views
from stdroute.solver.partition import Partition, Timeline

# A few roads often tell nearly all days apart, and then the others need not be hashed.
_FIRST_ROADS = 6
_LAST_STAMP = 2**31 - 1


class Alike(NamedTuple):
    """By junction, the collections of more than one day. Number i is `days[j, starts[j, i] : starts[j, i + 1]]`."""

    days: Array
    starts: Array
    counts: Array


class Sights:
    """A scheme's views of one network's days. `timeline` holds the partitions of what is known everywhere."""

    def __init__(self, views: Views, readings: Array, timeline: Timeline) -> None:
        self.views, self._timeline, self._period = views, timeline, -1
        self._readings = readings.view(np.uint64) if readings.dtype.kind == "f" else readings
        junctions, days = len(views.starts) - 1, readings.shape[2]
        rows = (np.zeros((junctions, width), np.uint32) for width in (days, days // 2 + 1))
        self._alike = Alike(next(rows), next(rows), np.zeros(junctions, np.int64))
        table = np.empty(1 << (8 * days).bit_length(), np.int32)
        self._scratch = np.full(readings.shape[:2], -1, np.int8), np.empty((3, days), np.uint32), table

    def everywhere(self, period: int) -> Partition:
        return next(partition for first, partition in reversed(self._timeline) if first <= period)

    def alike(self, period: int) -> Alike:
        """It lasts until the next period is asked for."""
        if period != self._period:
            self._period, leader = period, self.everywhere(period).leader
            _find_alike(self.views, self._readings, period, leader, *self._scratch, self._alike)
        return self._alike

    def collections(self, nodes: Array, period: int) -> tuple[Array, Array, Array]:
        """Those of `alike`, in one list: each member's day and place in `nodes`, and where each collection starts."""
        days, starts, counts = (part[self.views.junction_of[nodes]] for part in self.alike(period))
        sizes = np.diff(starts.astype(np.int64))[np.arange(starts.shape[1] - 1) < counts[:, None]]
        places, members = np.nonzero(np.arange(days.shape[1]) < np.take_along_axis(starts, counts[:, None], 1))
        return days[places, members], places, np.append(0, sizes.cumsum())

    def at(self, node: int, period: int) -> Partition:
        if self.views.starts[junction := self.views.junction_of[node]] == self.views.starts[junction + 1]:
            return self.everywhere(period)
        days, starts, count = (part[junction] for part in self.alike(period))
        leader, starts = np.arange(len(days)), starts[: count + 1].astype(np.int64)
        leader[days[: starts[-1]]] = days[starts[:-1]].repeat(np.diff(starts))
        return Partition(leader)


@leaf
def _find_alike(
    views: Views, readings: Array, period: int, leader: Array, varies: Array, scratch: Array, table: Array, out: Alike
) -> None:
    """Split the collections of `leader` by what each junction shows. A hash only proposes a match; values decide it.

    `varies` (period, link) starts at -1, and `table` has a power of two of places, more than there are days.
    """
    codes, first, size, days = scratch[0], scratch[1], scratch[2], len(leader)
    stamp = _LAST_STAMP
    for junction in range(len(out.counts)):
        at, stop = views.starts[junction], views.starts[junction + 1]
        if at == stop:
            continue
        for day in range(days):
            codes[day] = leader[day]
        followers, wanted = days, _FIRST_ROADS
        while at < stop and (followers == days or 16 * followers > days):
            while at < stop and wanted:
                read, road = min(period - views.lags[at], len(readings) - 1), views.roads[at]
                if read >= 0 and _varies(readings, read, road, varies):
                    _mix(readings[read, road], codes)
                    wanted -= 1
                at += 1
            if stamp + 2 * days > _LAST_STAMP:
                stamp = 0
                for place in range(len(table)):
                    table[place] = 0
            stamp, wanted = stamp + days, stop - at
            followers = _match(codes, table, stamp, first)
        out.counts[junction] = out.starts[junction, 0] = 0
        if followers:
            if 16 * followers <= days or _any_differs(views, readings, period, leader, varies, junction, first):
                _confirm(views, readings, period, leader, junction, codes, first)
            _collect(first, size, out, junction)


@inlined
def _mix(row: Array, codes: Array) -> None:
    for day in range(len(codes)):
        value = np.uint64(row[day])
        mixed = np.uint32(codes[day] ^ np.uint32(value ^ (value >> np.uint64(32))))
        codes[day] = np.uint32(np.uint32(mixed ^ (mixed >> np.uint32(15))) * np.uint32(0x9E3779B1))


@inlined
def _match(codes: Array, table: Array, stamp: int, first: Array) -> int:
    """Find the first day with each day's code, and count those that follow one. Entries below `stamp` are stale."""
    followers, mask = 0, np.uint64(len(table) - 1)
    for day in range(len(codes)):
        slot = (np.uint64(codes[day]) * np.uint64(len(table))) >> np.uint64(32)
        while table[slot] >= stamp and codes[np.uint64(table[slot] - stamp)] != codes[day]:
            slot = (slot + np.uint64(1)) & mask
        if table[slot] < stamp:
            table[slot], first[day] = stamp + day, day
        else:
            first[day], followers = table[slot] - stamp, followers + 1
    return followers


@inlined
def _varies(readings: Array, period: int, road: int, varies: Array) -> bool:
    if varies[period, road] < 0:
        row, differs = readings[period, road], False
        for day in range(len(row)):
            differs |= row[day] != row[0]
        varies[period, road] = differs
    return bool(varies[period, road])


@inner
def _any_differs(
    views: Views, readings: Array, period: int, leader: Array, varies: Array, junction: int, first: Array
) -> bool:
    """From the day that it was matched with. Going by road is the quicker way to ask, where many days look alike."""
    differs = False
    for day in range(len(first)):
        differs |= leader[day] != leader[first[day]]
    for at in range(views.starts[junction], views.starts[junction + 1]):
        read = min(period - views.lags[at], len(readings) - 1)
        if read >= 0 and _varies(readings, read, views.roads[at], varies):
            row = readings[read, views.roads[at]]
            for day in range(len(first)):
                differs |= row[day] != row[first[day]]
    return differs


@inner
def _confirm(
    views: Views, readings: Array, period: int, leader: Array, junction: int, codes: Array, first: Array
) -> None:
    """Among the days that share its code, match each to the first that truly looks the same."""
    for day in range(len(first)):
        other = np.int64(first[day])
        while other < day:
            same = codes[other] == codes[day] and leader[other] == leader[day]
            at = views.starts[junction]
            while same and at < views.starts[junction + 1]:
                read, road = min(period - views.lags[at], len(readings) - 1), np.uint64(views.roads[at])
                same, at = read < 0 or readings[read, road, day] == readings[read, road, np.uint64(other)], at + 1
            if same:
                break
            other += 1
        first[day] = other


@inlined
def _collect(first: Array, size: Array, out: Alike, junction: int) -> None:
    days, starts, count, filled = out.days[junction], out.starts[junction], 0, 0
    for day in range(len(first)):
        size[day] = 0
        size[first[day]] += 1
    for day in range(len(first)):
        if first[day] == day and size[day] > 1:  # from here on, `size` is where its next member goes, plus 2
            starts[count], count = filled, count + 1
            size[day], filled = filled + 2, filled + size[day]
        if size[first[day]] > 1:
            days[size[first[day]] - 2] = day
            size[first[day]] += 1
    starts[count], out.counts[junction] = filled, count
