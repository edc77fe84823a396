"""The links that lie within some hops of a node."""

import numpy as np

from stdroute.machine import require_memory
from stdroute.model.network import Array, Network

#: For each pair of a node and a link, while they are listed.
PAIR_BYTES = 100
FEWER_HOPS = "Use fewer hops, or fewer signs."
_SAMPLE = 64  # nodes


def pairs_within(network: Network, nodes: Array, hops: int) -> int:
    """About how many `links_within` would give, from a sample of the nodes."""
    sample = nodes[:: len(nodes) // _SAMPLE + 1]
    return len(_pairs(network, sample, hops)[0]) * len(nodes) // max(len(sample), 1)


def links_within(network: Network, nodes: Array, hops: int) -> tuple[Array, Array]:
    """Each pair of one of `nodes` and a link that leaves it, or a node up to `hops` - 1 links on. Pairs go by node.

    Hops follow the roads, whatever turns are banned.
    """
    if len(nodes) * len(network.link_ids) * PAIR_BYTES > 1e9:
        _require_room(pairs_within(network, nodes, hops), hops)
    return _pairs(network, nodes, hops)


def _require_room(pairs: int, hops: int) -> None:
    require_memory(PAIR_BYTES * pairs, f"Listing the links within {hops} hops", FEWER_HOPS)


def _pairs(network: Network, nodes: Array, hops: int) -> tuple[Array, Array]:
    roads, junctions = len(network.link_ids), len(network.node_ids)
    tails, heads = network.tails[:roads], network.heads[:roads]
    if network.expansion:
        tails, heads = network.expansion.node_of[tails], network.expansion.node_of[heads]
    by_tail, degree = np.argsort(tails, kind="stable"), np.bincount(tails, minlength=junctions)
    first = np.cumsum(degree) - degree
    reached = front = np.sort(nodes * junctions + nodes)  # a pair of nodes, as one number
    found, pairs = [np.empty((2, 0), np.int64)], 0
    while len(front) and len(found) <= hops:
        start, end = np.divmod(front, junctions)
        counts = degree[end]
        pairs += int(counts.sum())
        _require_room(pairs, hops)
        links = by_tail[np.repeat(first[end] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]
        found.append(np.array([np.repeat(start, counts), links]))
        if len(found) <= hops:
            ends = np.sort(found[-1][0] * junctions + heads[links])
            known = reached[np.minimum(np.searchsorted(reached, ends), len(reached) - 1)] == ends
            front = ends[~known & (np.diff(ends, prepend=-1) > 0)]
            reached = np.sort(np.concatenate([reached, front]), kind="stable")  # which only merges the two
    at, links = np.concatenate(found, axis=1)
    order = np.argsort(at, kind="stable")
    return at[order], links[order]
