"""Which trips a layout of links allows, and their least times while nothing varies."""

from typing import Any, NamedTuple

import numpy as np

from stdroute.model.network import Array


class LinkEnds(NamedTuple):
    """End nodes by position. `centroids` has an entry for each node."""

    tails: Array
    heads: Array
    centroids: Array

    def least_times(self, times: Array, origins: Array) -> Array:
        """(origin, node), and infinity where there is no route."""
        from scipy.sparse.csgraph import dijkstra

        # Links leave a centroid from a twin that no link enters.
        nodes = len(self.centroids)
        exits = np.where(self.centroids, nodes + np.cumsum(self.centroids) - 1, np.arange(nodes))
        graph = _graph(exits[self.tails], self.heads, times, nodes + int(self.centroids.sum()))
        least: Array = dijkstra(graph, indices=exits[origins])[:, :nodes]
        least[np.arange(len(origins)), origins] = 0
        return least

    def reversed(self) -> "LinkEnds":
        return LinkEnds(self.heads, self.tails, self.centroids)

    def reachable(self, origins: Array) -> Array:
        return np.asarray(np.isfinite(self.least_times(np.ones(len(self.tails)), origins)))

    def parts(self) -> Array:
        """Each node's strongly connected part. A centroid joins the largest if it can, or else stands alone."""
        from scipy.sparse.csgraph import connected_components

        tails, heads, centroids = self
        through = ~centroids[tails] & ~centroids[heads]
        graph = _graph(tails[through], heads[through], np.ones(through.sum()), len(centroids))
        part: Array = connected_components(graph, connection="strong")[1]
        hub = np.argmax(np.bincount(part)[part] * ~centroids, keepdims=True)
        part[self.reachable(hub)[0] & self.reversed().reachable(hub)[0]] = part[hub]
        return part


def _graph(tails: Array, heads: Array, times: Array, nodes: int) -> Any:
    """Built row by row, since SciPy's other ways add up parallel links."""
    from scipy.sparse import csr_array

    order = np.lexsort((times, tails * nodes + heads))
    order = order[np.diff((tails * nodes + heads)[order], prepend=-1) > 0]
    starts = np.searchsorted(tails[order], np.arange(nodes + 1)).astype(np.int32)
    return csr_array((times[order].astype(float), heads[order].astype(np.int32), starts), (nodes, nodes))


def scattered_sample(count: int, most: int) -> Array:
    """Up to `most` positions below `count`, the same on every machine, and in step with no pattern in the ids."""
    scattered = np.arange(count, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.sort(np.argsort(scattered)[:most])
