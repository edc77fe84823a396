"""Where a block's labels are kept while a pass needs them, and what is kept of them after."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.solver.city.lanes import TILE
from stdroute.solver.city.layout import BlockLayout


class Rings(NamedTuple):
    """Each node has a ring of rows, as deep as its longest incoming arc. Step t is in its row t % depth.

    No route passes a centroid, so arcs into one read a constant row. Its own labels go in the next row.
    """

    read: Array  # (node,) its first row, for arcs that end there
    write: Array  # (node,) its first row, for its own labels
    depth: Array
    rows: int
    tile: int  # the steps that are set together


def shared_rings(layout: BlockLayout, last: int) -> Rings:
    """For all days."""
    is_centroid = np.arange(len(layout.position)) >= layout.through
    depth = np.where(is_centroid, 1, np.minimum(layout.reach.max(axis=0), last) + 1)
    write = np.cumsum(depth + is_centroid) - depth
    return Rings(write - is_centroid, write, depth, int(write[-1] + depth[-1]), 1)


def lone_rings(layout: BlockLayout, day: int, last: int) -> Rings:
    """For a day that stands alone. Each holds whole tiles, and has room for one more after it."""
    tile = layout.tile
    depth = -(-np.minimum(layout.reach[day], last) // tile) * tile + tile
    depth[layout.through :] = tile
    ends = np.cumsum(depth + TILE)
    read = ends - depth - TILE
    return Rings(read, read, depth, int(ends[-1]), tile)


class Block(NamedTuple):
    """Some destinations, and their labels at each departure."""

    masks: Array  # tiles with all bits set, except in the lanes that have one node as their destination
    mask_at: Array  # (node,) where its tile starts in `masks`
    origins: int  # the nodes whose labels are kept
    kept_at: Array  # (node,) its number among those, or -1
    per_day: Array  # (departure, origin, day, lane), flattened; empty if their sums are enough
    totals: Array  # (departure, origin, lane), flattened: those sums
