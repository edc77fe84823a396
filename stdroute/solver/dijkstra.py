"""Shortest routes on real-valued times, which may be 0."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import leaf
from stdroute.model.network import Array
from stdroute.solver.graph import group_by


class Star(NamedTuple):
    """The links at each node are `links[first[node]:first[node + 1]]`, and lead to those of `ends`."""

    first: Array
    links: Array
    ends: Array
    closed: Array


class Tree(NamedTuple):
    """The result of a search, with room for its heap. `order` lists the nodes reached, nearest first."""

    distance: Array
    via: Array
    order: Array
    keys: Array
    waiting: Array


def star_of(starts: Array, ends: Array, closed: Array) -> Star:
    links, first = group_by(starts, len(closed))
    return Star(first.astype(np.uint32), links.astype(np.uint32), ends[links].astype(np.uint32), closed.copy())


def empty_tree(star: Star) -> Tree:
    nodes, room = len(star.closed), len(star.links) + 2
    via, order, waiting = (np.zeros(size, np.uint32) for size in (nodes, nodes, room))
    return Tree(np.empty(nodes), via, order, np.empty(room), waiting)


@leaf
def search(star: Star, cost: Array, root: int, tree: Tree) -> int:
    """Dijkstra's search, which passes through no closed node. Returns the number of nodes reached."""
    distance, via, order, keys, waiting = tree
    distance[:] = np.inf
    distance[root], keys[1], waiting[1] = 0.0, 0.0, root
    size, reached = 1, 0
    while size:
        key, node = keys[1], waiting[1]
        last_key, last = keys[size], waiting[size]
        keys[size] = np.inf  # so that a lone child needs no test
        size -= 1
        at = 1
        while 2 * at <= size:
            child = 2 * at + (keys[2 * at + 1] < keys[2 * at])
            if keys[child] >= last_key:
                break
            keys[at], waiting[at] = keys[child], waiting[child]
            at = child
        keys[at], waiting[at] = last_key, last
        if key > distance[node]:
            continue
        order[reached] = node
        reached += 1
        if star.closed[node] and node != root:
            continue
        for place in range(star.first[node], star.first[node + 1]):
            link, end = star.links[place], star.ends[place]
            through = key + cost[link]
            if through < distance[end]:
                distance[end], via[end] = through, link
                size += 1
                at = size
                while at > 1 and keys[at >> 1] > through:
                    keys[at], waiting[at] = keys[at >> 1], waiting[at >> 1]
                    at >>= 1
                keys[at], waiting[at] = through, end
    return reached
