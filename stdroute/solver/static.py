"""DOT-PART's first step: labels and policy from the last decision period on."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import leaf
from stdroute.model.network import Array, Network, equally_likely, longest_time
from stdroute.solver.graph import Graph
from stdroute.solver.partition import Partition

#: With unequal probabilities, weighted sums this close, relatively, count as tied.
TIE_TOLERANCE = 1e-12


class StaticStep(NamedTuple):
    labels: Array  # (node, day); 0 where the destination is out of reach
    policy: Array | None  # (node, day) link positions; -1 at the destination and out of reach


def static_step(network: Network, graph: Graph, partition: Partition, with_policy: bool) -> StaticStep:
    """Follow, on each day, the shortest paths on its collection's mean times in the last period."""
    shape, longest_path = (network.nodes, network.days), network.nodes * longest_time(network)
    if partition.all_alone and not with_policy:
        # Ties cannot change a label here, and 32-bit lanes are twice as fast.
        labels, stale = np.zeros(shape, np.int32 if longest_path < 2**30 else np.int64), np.zeros(shape[0], np.bool_)
        _shortest_paths(graph, network.travel_time[-1], labels, labels.dtype.type(longest_path), stale)
        return StaticStep(labels, None)
    labels, policy = np.zeros(shape, np.int64), np.full(shape, -1, np.int32)
    MeanTimes(network, *partition.collections).follow(graph, labels, policy)
    return StaticStep(labels, policy)


class MeanTimes:
    """Some collections' weighted sums of the last period's times. They serve any destination."""

    def __init__(self, network: Network, days: Array, starts: Array) -> None:
        exact = equally_likely(network)
        weight = np.ones(network.days, np.int64) if exact else np.array(network.probability)
        self._times, self._collections = network.travel_time[-1], (days, starts)
        self._tolerance = 0.0 if exact else TIE_TOLERANCE
        self._beyond = weight.dtype.type(network.nodes * longest_time(network) * network.days)
        self._lengths = np.zeros((network.links, len(starts) - 1), weight.dtype)
        _weighted_sums(self._times, weight, days, starts, self._lengths)

    def follow(self, graph: Graph, labels: Array, policy: Array) -> None:
        """Set both (node, day) on the collections' days. The destination's labels must be 0."""
        nodes, lengths = len(labels), self._lengths
        distance, scratch = np.zeros((nodes, lengths.shape[1]), lengths.dtype), np.full((3, nodes), -1)
        _shortest_paths(graph, lengths, distance, self._beyond, np.zeros(nodes, np.bool_))
        _follow(graph, self._times, lengths, distance, self._tolerance, *self._collections, labels, policy, scratch)


@leaf
def _weighted_sums(times: Array, weight: Array, days: Array, starts: Array, sums: Array) -> None:
    for link in range(len(times)):
        for collection in range(len(starts) - 1):
            value = sums[link, collection]
            for index in range(starts[collection], starts[collection + 1]):
                value += weight[days[index]] * times[link, days[index]]
            sums[link, collection] = value


@leaf
def _shortest_paths(graph: Graph, lengths: Array, distance: Array, beyond: np.number, stale: Array) -> None:
    """Bellman-Ford on every column of `lengths` at once, outwards from the destination."""
    for index in range(1, len(graph.order)):
        unknown = distance[graph.order[index]]
        for column in range(len(unknown)):
            unknown[column] = beyond
    stale[graph.destination] = unsettled = True
    while unsettled:
        unsettled = False
        for head in graph.order:
            if not stale[head]:
                continue
            stale[head] = False
            onward = distance[head]
            for index in range(graph.first_in[head], graph.first_in[head + 1]):
                arc = graph.by_head[index]
                least, length = distance[graph.tail[arc]], lengths[graph.link[arc]]
                improved = False
                for column in range(len(least)):
                    candidate = least.dtype.type(onward[column] + length[column])
                    improved |= candidate < least[column]
                    least[column] = min(least[column], candidate)
                if improved:
                    stale[graph.tail[arc]] = unsettled = True


@leaf
def _follow(
    graph: Graph,
    times: Array,
    lengths: Array,
    distance: Array,
    tolerance: float,
    days: Array,
    starts: Array,
    labels: Array,
    policy: Array,
    scratch: Array,
) -> None:
    chosen, trail, done_for = scratch[0], scratch[1], scratch[2]
    for collection in range(len(starts) - 1):
        done_for[graph.destination] = collection
        for node in graph.order:
            # Walk to a node that has its labels, then fill them in on the way back.
            depth = 0
            while done_for[node] != collection:
                to_go = distance[node, collection]
                for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                    onward = distance[graph.head[arc], collection]
                    if onward < to_go and lengths[graph.link[arc], collection] + onward - to_go <= tolerance * to_go:
                        chosen[node] = arc
                        break
                trail[depth] = node
                depth += 1
                node = graph.head[chosen[node]]
            for back in range(depth - 1, -1, -1):
                tail = trail[back]
                link, head = graph.link[chosen[tail]], graph.head[chosen[tail]]
                for index in range(starts[collection], starts[collection + 1]):
                    day = days[index]
                    labels[tail, day] = times[link, day] + labels[head, day]
                    policy[tail, day] = link
                done_for[tail] = collection
