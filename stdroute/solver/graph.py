"""The part of a network that can lead to one destination."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import leaf
from stdroute.model.network import Array, Network, nodes_at


class Graph(NamedTuple):
    """The usable links, here called arcs, sorted by tail and then by link index.

    A link is usable if its head can reach the destination. Dropping the others keeps infinity out
    of the kernels.
    """

    destination: int
    order: Array  # the nodes that reach the destination, itself first, by number of links from it
    first_arc: Array  # node j owns arcs first_arc[j] to first_arc[j + 1] - 1
    link: Array
    tail: Array
    head: Array
    by_head: Array  # the arcs again, sorted by head
    first_in: Array  # as first_arc, into by_head


def graph_to(network: Network, destination: int) -> Graph:
    nodes, links = network.nodes, network.links
    order, reaches = np.empty(nodes, np.int64), np.zeros(nodes, np.bool_)
    starts, arcs = np.empty((2, nodes + 2), np.int64), np.empty((4, links), np.int64)
    closed = network.centroids
    if network.expansion:  # a trip ends on reaching its junction, even if it would rather arrive later
        closed = closed.copy()
        closed[nodes_at(network, destination)] = True
        closed.flags.writeable = False  # as the network's own is, which spares compiling
    found, usable = _usable(network.tails, network.heads, closed, destination, order, reaches, starts, arcs)
    arcs = arcs[:, :usable]
    return Graph(destination, order[:found], starts[0, :-1], arcs[0], arcs[1], arcs[2], arcs[3], starts[1, :-1])


def group_by(keys: Array, count: int) -> tuple[Array, Array]:
    """A stable ordering by key, and where each key's run starts in it."""
    ordering, starts = np.empty(len(keys), np.int64), np.empty(count + 2, np.int64)
    _sort(keys.astype(np.int64), ordering, starts)
    return ordering, starts[:-1]


@leaf
def _sort(keys: Array, ordering: Array, starts: Array) -> None:
    """A counting sort that leaves out negative keys. `starts` has one spare place."""
    for key in range(len(starts)):
        starts[key] = 0
    for index in range(len(keys)):
        starts[keys[index] + 2] += keys[index] >= 0
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(keys)):
        if keys[index] >= 0:
            ordering[starts[keys[index] + 1]] = index
            starts[keys[index] + 1] += 1


@leaf
def _usable(
    tails: Array, heads: Array, closed: Array, destination: int, order: Array, seen: Array, starts: Array, arcs: Array
) -> tuple[int, int]:
    """Fill a graph's arrays, and count its nodes and arcs. It is one kernel, or threads would queue for the GIL."""
    first_arc, first_in, link, tail, head, by_head = starts[0], starts[1], arcs[0], arcs[1], arcs[2], arcs[3]
    for at in range(len(tails)):
        wanted = tails[at] != destination and (heads[at] == destination or not closed[heads[at]])
        head[at], tail[at] = heads[at] if wanted else -1, -1
    _sort(head, by_head, first_in)
    order[0], seen[destination] = destination, True
    done, found = 0, 1
    while done < found:
        for index in range(first_in[order[done]], first_in[order[done] + 1]):
            node = tail[by_head[index]] = tails[by_head[index]]
            if not seen[node]:
                seen[node], order[found] = True, node
                found += 1
        done += 1
    _sort(tail, link, first_arc)
    usable = first_arc[len(closed)]
    for arc in range(usable):
        tail[arc], head[arc] = tails[link[arc]], heads[link[arc]]
    _sort(head[:usable], by_head, first_in)
    return found, usable
