"""Banned turns and turn penalties, as further nodes and links.

A junction that restricts a turn is closed to through trips, as a centroid is, and still starts and ends them. Through
trips reach one of its *approaches* instead: a node for the links in that share the same turns out. Approaches are
numbered after the user's nodes, and the links that serve them come after the user's links. Neither has an id.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.folding import MOST_COPIES, Folded, fold
from stdroute.model.network import Array, closed_nodes
from stdroute.model.trips import LinkEnds

#: By a junction's position, then by the positions of the links in and out: the penalty in seconds.
Allowed = Mapping[int, Mapping[tuple[int, int], float]]


class Approaches(NamedTuple):
    junction: Array  # for each approach
    arrival: Array  # for each link, the node that its through trips reach: an approach, or else its head
    turn_from: Array  # for each allowed turn, its approach's position among all nodes
    turn_to: Array  # and its link out
    turn_seconds: Array

    @classmethod
    def from_lists(cls, lists: list[list[float]]) -> "Approaches":
        junction, arrival, turn_from, turn_to = (np.array(values, np.int64) for values in lists[:4])
        return cls(junction, arrival, turn_from, turn_to, np.array(lists[4], float))


def approaches_of(links: LinkEnds, allowed: Allowed) -> Approaches | None:
    """None if no turn is banned or has a penalty."""
    nodes, arrival = len(links.centroids), links.heads.copy()
    into, leaving = defaultdict(list), np.bincount(links.tails, minlength=nodes)
    for link, head in enumerate(links.heads.tolist()):
        into[head].append(link)
    junctions, turns = list[int](), list[tuple[int, int, float]]()
    for node, penalties in sorted(allowed.items()):
        is_free = len(penalties) == len(into[node]) * leaving[node] and not any(penalties.values())
        if is_free or links.centroids[node]:
            continue
        exits, alike = defaultdict(list), defaultdict(list)
        for (inbound, outbound), seconds in sorted(penalties.items()):
            exits[inbound].append((outbound, seconds))
        for inbound in into[node]:
            alike[tuple(exits[inbound])].append(inbound)
        for ways_out, inbounds in alike.items():
            arrival[inbounds] = approach = nodes + len(junctions)
            turns += [(approach, outbound, seconds) for outbound, seconds in ways_out]
            junctions.append(node)
    if not junctions:
        return None
    turn_from, turn_to, turn_seconds = np.array(turns).reshape(-1, 3).T
    found = Approaches(np.array(junctions), arrival, turn_from.astype(np.int64), turn_to.astype(np.int64), turn_seconds)
    _require_few(links, found)
    return found


def _require_few(links: LinkEnds, approaches: Approaches) -> None:
    starts = 1 + np.bincount(approaches.turn_to, minlength=len(links.tails))
    copies = int((starts * (1 + (approaches.arrival != links.heads)) - 1).sum())
    if copies > MOST_COPIES:
        raise InputError(
            f"Its turns would take {copies:,} copies of links, and the limit is {MOST_COPIES:,}. "
            "List only the junctions that matter, or give --ignore-turns."
        )


def turn_copies(links: LinkEnds, approaches: Approaches) -> Folded:
    """A copy of each link from every approach that may turn into it, and one of each that leads on to an approach."""
    count = len(links.tails)
    tails, source = np.append(links.tails, approaches.turn_from), np.append(np.arange(count), approaches.turn_to)
    penalty = np.append(np.zeros(count), approaches.turn_seconds)
    onward = np.flatnonzero(approaches.arrival[source] != links.heads[source])
    heads, both = np.append(links.heads[source], approaches.arrival[source[onward]]), np.r_[: len(source), onward]
    return Folded(tails[both], heads, source[both], penalty[both], closed_nodes(links.centroids, approaches.junction))


def folded_roads(links: LinkEnds, instant: Array, approaches: Approaches | None) -> Folded:
    """The links of a single traveller's network, in which a turn cannot be a link since it may take no time."""
    if approaches is None:
        return fold(links.tails, links.heads, instant, links.centroids)
    turned = turn_copies(links, approaches)
    folded = fold(turned.tails, turned.heads, instant[turned.source] & (turned.penalty == 0), turned.closed)
    return folded._replace(source=turned.source[folded.source], penalty=turned.penalty[folded.source])


def turn_links(links: LinkEnds, approaches: Approaches) -> tuple[LinkEnds, Array]:
    """Each road once, so that all of its traffic meets on it, and then links for the turns. And the seconds of those.

    A road out of a junction gets a node of its own to start from.
    """
    closed = closed_nodes(links.centroids, approaches.junction)
    leaving = np.flatnonzero(np.isin(links.tails, approaches.junction))
    entry = links.tails.copy()
    entry[leaving] = len(closed) + np.arange(len(leaving))
    ending = np.arange(len(links.centroids), len(closed))
    tails = np.concatenate([entry, approaches.turn_from, links.tails[leaving], ending])
    heads = np.concatenate([approaches.arrival, entry[approaches.turn_to], entry[leaving], approaches.junction])
    seconds = np.append(approaches.turn_seconds, np.zeros(len(leaving) + len(ending)))
    return LinkEnds(tails, heads, np.append(closed, np.zeros(len(leaving), bool))), seconds


def passable(links: LinkEnds, approaches: Approaches | None) -> LinkEnds:
    """The links over which to ask what can be reached."""
    return links if approaches is None else turn_links(links, approaches)[0]
