"""Links of no time. A network cannot hold them, so they are folded into the links that they touch."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import LONGEST_TIME, Array, allocate_times, index_ids

MOST_COPIES = 4_000_000


class Folded(NamedTuple):
    """The given links in their own order, and then the copies. Each takes the times of its `source`."""

    tails: Array
    heads: Array
    source: Array
    penalty: Array  # the seconds of the turn into it
    closed: Array  # for each node, whether no route passes through it

    def ids(self, link_ids: list[Any], node_ids: list[Any]) -> list[Any]:
        """Link 7, copied to run from node 1 to node 5, is `7@1>5`."""
        copies = zip(*(values[len(link_ids) :].tolist() for values in self[:3]), strict=True)
        return link_ids + [f"{link_ids[link]}@{node_ids[tail]}>{node_ids[head]}" for tail, head, link in copies]

    def penalty_steps(self, step: float, instant: Array) -> Array:
        """What each link takes beyond its source. The one step that an `instant` source is given counts towards it."""
        return np.asarray(np.maximum(np.floor(self.penalty / step + 0.5) - instant[self.source], 0), np.int64)

    def copy_times(self, times: Array, added: Array | None = None) -> Array:
        """(period, link, day) of the given links, extended to the copies, which take `added` steps more."""
        if len(self.source) == times.shape[1]:
            return times
        added = np.zeros_like(self.source) if added is None else added
        longest = int((times.max(axis=0).max(axis=1)[self.source] + added).max())
        if longest > LONGEST_TIME:
            raise InputError(f"Travel times could exceed {LONGEST_TIME:,} steps. Use longer clock steps.")
        copied = allocate_times((len(times), len(self.source), times.shape[2]), longest)
        for period, layer in enumerate(times):
            copied[period] = layer[self.source]
        copied += added.astype(copied.dtype)[:, None]
        return copied


def roads_of(link_ids: Sequence[Any]) -> Array:
    """For each link, the position of the link that it is a copy of, or else its own."""
    roads = np.arange(len(link_ids))
    if isinstance(link_ids[-1], str) and "@" in link_ids[-1]:  # copies come last
        positions = index_ids(link_ids)
        for at, name in enumerate(link_ids):
            if copy := re.fullmatch(r"(.+?)@.+>.+", name):
                roads[at] = positions.get(copy[1], at)
    return roads


def with_copies(links: Iterable[int], roads: Array) -> list[int]:
    """These positions in order, and the other links of their roads: a sensor reads a road, not one copy of it."""
    return list(np.flatnonzero(np.isin(roads, roads[list(links)])).tolist())


def fold(tails: Array, heads: Array, instant: Array, centroids: Array) -> Folded:
    """Copy each link to start wherever `instant` links lead to its tail, and end wherever they lead from its head.

    No node is lost. The instant links stay too, at one step, for the trips that use no other link.
    """
    before = _closures(heads[instant], tails[instant], centroids)
    after = _closures(tails[instant], heads[instant], centroids)
    touched = np.flatnonzero(~instant & (np.isin(tails, list(before)) | np.isin(heads, list(after))))
    ends = [
        (link, before.get(tail, [tail]), after.get(head, [head]))
        for link, tail, head in zip(touched.tolist(), tails[touched].tolist(), heads[touched].tolist(), strict=True)
    ]
    _require_few(sum(len(starts) * len(stops) for _, starts, stops in ends))
    copies = [
        (start, stop, link)
        for link, starts, stops in ends
        for start in starts
        for stop in stops
        if start != stop and (start, stop) != (starts[0], stops[0])
    ]
    given = np.stack([tails, heads, np.arange(len(tails))])
    tails, heads, source = np.hstack([given, np.array(copies, np.int64).reshape(-1, 3).T])
    return Folded(tails, heads, source, np.zeros(len(source)), centroids)


def _closures(tails: Array, heads: Array, centroids: Array) -> dict[int, list[int]]:
    """For each node that trips may pass: itself, then all that these links lead to without passing a centroid."""
    onward = defaultdict(list)
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        if not centroids[tail]:
            onward[tail].append(head)
    closures, total = {}, 0
    for start in onward:
        found, seen = [start], {start}
        for node in found:
            fresh = [head for head in dict.fromkeys(onward.get(node, ())) if head not in seen]
            found += fresh
            seen.update(fresh)
        closures[start], total = found, total + len(found)
        _require_few(total)
    return closures


def _require_few(copies: int) -> None:
    if copies > MOST_COPIES:
        raise InputError(
            f"Folding the links of no time would make over {MOST_COPIES:,} links. "
            "Give them their times, or name the zones that they join with --centroids."
        )
