"""Nodes for links that are given only by the places of their ends."""

from collections.abc import Sequence

import numpy as np

from stdroute.model.network import Array
from stdroute.readers.roads.geometry import EARTH_METRES


def snap(ends: Array, within: float, degrees: bool = True) -> Array:
    """From finite (link, x y x y), the numbers of the nodes (link, tail or head), which count from west to east.

    Each point joins the first one `within` that distance: metres if the points are `degrees`, else their own unit.
    """
    from scipy.spatial import KDTree

    points, codes = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    if degrees:
        longitude, latitude = np.radians(points.T)
        points = EARTH_METRES * np.column_stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        )
    tree, node, count = KDTree(points), np.full(len(points), -1), 0
    for point in range(len(points)):
        if node[point] < 0:
            near = np.array(tree.query_ball_point(tree.data[point], within))
            node[near[node[near] < 0]] = count
            count += 1
    return node[codes.ravel()].reshape(-1, 2)


def named_after_links(nodes: Array, link_ids: Sequence[object]) -> tuple[list[str], list[str]]:
    """Tails and heads for `snap`'s nodes: `start-of-7` by the first link that leaves each, or else `end-of-7`."""
    names: dict[int, str] = {}
    tails, heads = nodes.T.tolist()
    for side, numbers in (("start", tails), ("end", heads)):
        for node, link in zip(numbers, link_ids, strict=True):
            names.setdefault(node, f"{side}-of-{link}")
    return [names[node] for node in tails], [names[node] for node in heads]
