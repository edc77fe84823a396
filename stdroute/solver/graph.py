"""The part of a network that can lead to one destination."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel
from stdroute.model.network import Array, Network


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
    return Graph(destination, *_usable(network.tails, network.heads, network.centroids, destination))


def group_by(keys: Array, count: int) -> tuple[Array, Array]:
    """A stable ordering by key, and where each key's run starts in it."""
    starts = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=starts[1:])
    return np.argsort(keys, kind="stable"), starts


@kernel
def _usable(tails: Array, heads: Array, centroids: Array, destination: int) -> tuple[Array, ...]:
    """Compiled as a whole, since threads that each need many graphs would otherwise queue for the GIL."""
    nodes, wanted = len(centroids), np.empty(len(tails), np.bool_)
    for link in range(len(tails)):
        wanted[link] = tails[link] != destination and (heads[link] == destination or not centroids[heads[link]])
    order, reaches = _search_backwards(destination, tails, *_group_wanted(heads, wanted, nodes))
    for link in range(len(tails)):
        wanted[link] &= reaches[heads[link]]
    links, first_arc = _group_wanted(tails, wanted, nodes)
    tail, head = np.empty(len(links), np.int64), np.empty(len(links), np.int64)
    for arc in range(len(links)):
        tail[arc], head[arc], wanted[arc] = tails[links[arc]], heads[links[arc]], True
    by_head, first_in = _group_wanted(head, wanted, nodes)
    return order, first_arc, links, tail, head, by_head, first_in


@kernel
def _group_wanted(keys: Array, wanted: Array, count: int) -> tuple[Array, Array]:
    """`group_by` for some of the keys."""
    starts = np.zeros(count + 2, np.int64)
    for index in range(len(keys)):
        starts[keys[index] + 2] += wanted[index]
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    ordering = np.empty(starts[-1], np.int64)
    for index in range(len(keys)):
        if wanted[index]:
            ordering[starts[keys[index] + 1]] = index
            starts[keys[index] + 1] += 1
    return ordering, starts[:-1]


@kernel
def _search_backwards(destination: int, tails: Array, by_head: Array, first_in: Array) -> tuple[Array, Array]:
    seen = np.zeros(len(first_in) - 1, np.bool_)
    order = np.empty(len(seen), np.int64)
    order[0], seen[destination] = destination, True
    done, found = 0, 1
    while done < found:
        for link in by_head[first_in[order[done]] : first_in[order[done] + 1]]:
            if not seen[tails[link]]:
                seen[tails[link]] = True
                order[found] = tails[link]
                found += 1
        done += 1
    return order[:found], seen
