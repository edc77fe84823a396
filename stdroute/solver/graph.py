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
    tails, heads = network.tails, network.heads
    links = np.flatnonzero((tails != destination) & (~network.centroids[heads] | (heads == destination)))
    by_head, first_in = group_by(heads[links], network.nodes)
    order = _search_backwards(destination, tails[links][by_head], first_in)
    links = links[np.isin(heads[links], order)]
    by_tail, first_arc = group_by(tails[links], network.nodes)
    links = links[by_tail]
    return Graph(
        destination,
        order,
        first_arc,
        links,
        tails[links],
        heads[links],
        *group_by(heads[links], network.nodes),
    )


def group_by(keys: Array, count: int) -> tuple[Array, Array]:
    """A stable ordering by key, and where each key's run starts in it."""
    starts = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=starts[1:])
    return np.argsort(keys, kind="stable"), starts


@kernel
def _search_backwards(destination: int, tails: Array, first_in: Array) -> Array:
    seen = np.zeros(len(first_in) - 1, np.bool_)
    order = np.empty(len(seen), np.int64)
    order[0], seen[destination] = destination, True
    done, found = 0, 1
    while done < found:
        for arc in range(first_in[order[done]], first_in[order[done] + 1]):
            if not seen[tails[arc]]:
                seen[tails[arc]] = True
                order[found] = tails[arc]
                found += 1
        done += 1
    return order[:found]
