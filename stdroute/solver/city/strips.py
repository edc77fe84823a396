"""Cutting a network into strips, so that a pass can take many steps in one part while that is in the cache.

An arc joins nodes of one strip or of neighbouring ones, and a short arc stays within its strip. A centroid
comes with the later strip of the two that its arcs may reach. Arcs into one can be anywhere: they read constants.
"""

from typing import Any

import numpy as np

from stdroute.model.network import Array, Network

#: A strip of fewer nodes would spend too much of its time on starting and stopping.
NARROWEST = 48


def cut_into_strips(network: Network, tile: int) -> tuple[Array, Array]:
    """The nodes by strip, centroids last. And (2, strip + 1): where each strip's other nodes and centroids start."""
    from scipy.sparse.csgraph import connected_components

    nodes, centroids = network.nodes, network.centroids
    inward = ~centroids[network.heads]
    tails, heads = network.tails[inward], network.heads[inward]
    short = (network.travel_time.min(axis=0).min(axis=1)[inward] < tile) & ~centroids[tails]
    count, cluster = connected_components(_graph(tails[short], heads[short], nodes), directed=False)
    order = np.lexsort([_ranks(tails, heads, nodes), _ranks(cluster[tails], cluster[heads], count)[cluster], centroids])
    through, number = nodes - int(centroids.sum()), np.argsort(order)

    # The span of each arc between other nodes, and of each centroid's arcs.
    tail, head, lowest, highest = number[tails], number[heads], np.full(nodes, nodes), np.zeros(nodes, np.int64)
    np.minimum.at(lowest, tail, head)
    np.maximum.at(highest, tail, head)
    low, high = np.minimum(tail, head), np.maximum(tail, head)
    low, high = np.where(tail < through, low, lowest[tail]), np.where(tail < through, high, highest[tail])
    beyond = np.zeros(nodes + 1, np.int64)  # by cut: the least that the next one can be
    np.maximum.at(beyond, low + 1, high + 1)
    beyond = np.maximum.accumulate(beyond)
    between, cuts = np.append(np.flatnonzero(np.diff(cluster[order[:through]])) + 1, through), [0]
    while len(cuts) < 2 or cuts[-1] < through:
        cuts.append(between[np.searchsorted(between, min(max(beyond[cuts[-1]], cuts[-1] + NARROWEST), through))])

    strip = np.searchsorted(cuts[1:-1], highest[through:], side="right")
    order[through:] = order[through:][np.argsort(strip, kind="stable")]
    return order, np.array([cuts, through + np.searchsorted(np.sort(strip), np.arange(len(cuts)))], np.int64)


def _graph(tails: Array, heads: Array, nodes: int) -> Any:
    from scipy.sparse import csr_array

    ends = np.r_[tails, heads].astype(np.int32), np.r_[heads, tails].astype(np.int32)
    return csr_array((np.ones(len(ends[0])), ends), (nodes, nodes))


def _ranks(tails: Array, heads: Array, nodes: int) -> Array:
    """Numbers for the nodes that keep neighbours close."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.argsort(reverse_cuthill_mckee(_graph(tails, heads, nodes), symmetric_mode=True))
