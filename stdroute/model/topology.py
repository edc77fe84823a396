"""Generated road layouts. In each, every node can reach node 0."""

import math
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array


class Topology(NamedTuple):
    tails: Array
    heads: Array
    coordinates: Array | None = None


def most_links(nodes: int, max_degree: int) -> int:
    return nodes * min(max_degree, nodes - 1)


def random_layout(rng: np.random.Generator, nodes: int, links: int, max_degree: int, backbone: str) -> Topology:
    """A random in-tree or cycle through all nodes, plus random links: no loops and no parallels."""
    for _ in range(1000):
        fixed = _in_tree(rng, nodes, max_degree) if backbone == "tree" else _cycle(rng, nodes)
        pairs = _add_links(rng, fixed, nodes, links, max_degree)
        if pairs is not None:
            # Ties go to the lowest link, which must not favour the backbone.
            tails, heads = rng.permutation(np.array(pairs)).T
            return Topology(tails, heads)
    raise InputError(f"No layout of {nodes} nodes and {links} links was found. Lower links or raise max_degree.")


def _in_tree(rng: np.random.Generator, nodes: int, max_degree: int) -> list[tuple[int, int]]:
    pairs, open_nodes, children = [], [0], [0] * nodes
    for node, draw in enumerate(rng.random(nodes - 1).tolist(), start=1):
        at = int(draw * len(open_nodes))
        parent = open_nodes[at]
        pairs.append((node, parent))
        children[parent] += 1
        if children[parent] == max_degree:
            open_nodes[at] = node
        else:
            open_nodes.append(node)
    return pairs


def _cycle(rng: np.random.Generator, nodes: int) -> list[tuple[int, int]]:
    order = rng.permutation(nodes).tolist()
    return list(zip(order, order[1:] + order[:1], strict=True))


def _add_links(
    rng: np.random.Generator, fixed: list[tuple[int, int]], nodes: int, links: int, max_degree: int
) -> list[tuple[int, int]] | None:
    """`fixed` and further links, or None if the draws end with no room for the last few."""
    pairs = dict.fromkeys(fixed)
    cap = min(max_degree, nodes - 1)
    out_room, in_room = ((cap - np.bincount(ends, minlength=nodes)).tolist() for ends in zip(*fixed, strict=True))
    while len(pairs) < links:
        before, draws = len(pairs), links - len(pairs) + 200
        tails, heads = (rng.choice(np.flatnonzero(room), draws).tolist() for room in (out_room, in_room))
        for tail, head in zip(tails, heads, strict=True):
            if len(pairs) < links and tail != head and out_room[tail] and in_room[head] and (tail, head) not in pairs:
                pairs[tail, head] = None
                out_room[tail] -= 1
                in_room[head] -= 1
        if len(pairs) == before:
            return None
    return list(pairs)


def _grid_columns(nodes: int) -> int:
    return math.isqrt(nodes - 1) + 1


def grid_links(nodes: int) -> int:
    columns = _grid_columns(nodes)
    return 2 * (2 * nodes - -(-nodes // columns) - columns)


def grid_layout(nodes: int) -> Topology:
    """Two-way streets on a square lattice, filled row by row from the corner at node 0."""
    columns, node = _grid_columns(nodes), np.arange(nodes)
    across, up = node[node % columns > 0], node[columns:]
    later, earlier = np.concatenate([across, up]), np.concatenate([across - 1, up - columns])
    coordinates = np.column_stack([node % columns, node // columns]).astype(float)
    return Topology(np.concatenate([later, earlier]), np.concatenate([earlier, later]), coordinates)
