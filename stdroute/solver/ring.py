"""The layers of labels that a backward pass still needs."""

from typing import NamedTuple

import numpy as np

from stdroute.machine import require_memory
from stdroute.model.network import Array, Network, longest_time, narrowest
from stdroute.solver.simd import VECTOR_BYTES

# Listing a link's distinct times pays in periods of this many steps, and blending beats looking up for this many times.
_LONG_PERIOD, _MOST_DISTINCT = 8, 32


class Ring(NamedTuple):
    """The label of node j at step t on day r is `flat[layer_at[t] + j * node_stride + r]`."""

    flat: Array
    layer_at: Array  # one entry for each step up to the last decision step
    node_stride: int
    candidates: Array  # (arc + 1, width), flattened: this step's time + onward label, then a row of scratch
    is_day: Array  # (width,) all bits set in real days' lanes, none in the padding after them
    highest: Array  # (1,) the largest label so far
    #: By arc, in the order of heads: a count, or 0 if there are too many, and then its distinct times in one period.
    distinct: Array
    listed: Array  # (1,) that period


def make_ring(
    network: Network, arcs: int, highest: int, last: int, keep_layers: bool, reach: int = 0
) -> tuple[Ring, Array]:
    """A ring with room for the next labels, and a view of it as (slot, node, day). Step t is in slot t % slots."""
    nodes, days, longest = network.nodes, network.days, longest_time(network)
    dtype = narrowest(highest + longest + 1)
    lanes = VECTOR_BYTES // dtype.itemsize
    width = -(-days // lanes) * lanes
    row = width if days >= lanes else days
    depth = (last if keep_layers else min(last, max(longest, reach))) + 1
    require_memory(
        (depth * nodes * row + arcs * width) * dtype.itemsize,
        f"Solving with {depth:,} layers of labels",
        "Use longer clock steps, or fewer nodes or days.",
    )
    flat, is_day = aligned_zeros(depth * nodes * row + lanes, dtype), np.zeros(width, dtype)
    is_day[:days] = np.iinfo(dtype).max
    layer_at = np.arange(last + 1) % depth * row * nodes
    candidates = aligned_zeros((arcs + 1) * width, dtype)
    distinct = np.zeros((arcs if network.steps_per_period >= _LONG_PERIOD else 0, _MOST_DISTINCT + 1), np.int64)
    ring = Ring(flat, layer_at, row, candidates, is_day, np.array([highest]), distinct, np.array([-1]))
    return ring, flat[:-lanes].reshape(depth, nodes, row)[:, :, :days]


def aligned_zeros(size: int, dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size * dtype.itemsize + VECTOR_BYTES, np.uint8)
    start = -spare.ctypes.data % VECTOR_BYTES
    return spare[start : start + size * dtype.itemsize].view(dtype)
