"""DOT-PART's first step: labels and policy from the last decision period on."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel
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
    times = network.travel_time[-1]
    longest_path = network.nodes * longest_time(network)
    if partition.all_alone and not with_policy:
        # Ties cannot change a label here, and 32-bit lanes are twice as fast.
        fits = longest_path < 2**30
        labels = np.zeros((network.nodes, network.days), np.int32 if fits else np.int64)
        _shortest_paths(graph, times, labels, labels.dtype.type(longest_path))
        return StaticStep(labels, None)
    days, starts = partition.collections
    exact = equally_likely(network)
    weight = np.ones(network.days, np.int64) if exact else np.array(network.probability)
    lengths = _weighted_sums(times, weight, days, starts)
    distance = np.zeros((network.nodes, partition.count), weight.dtype)
    _shortest_paths(graph, lengths, distance, weight.dtype.type(longest_path * network.days))
    labels = np.zeros((network.nodes, network.days), np.int64)
    policy = np.full(labels.shape, -1, np.int32)
    _follow(graph, times, lengths, distance, 0.0 if exact else TIE_TOLERANCE, days, starts, labels, policy)
    return StaticStep(labels, policy)


@kernel
def _weighted_sums(times: Array, weight: Array, days: Array, starts: Array) -> Array:
    sums = np.zeros((len(times), len(starts) - 1), weight.dtype)
    for link in range(len(times)):
        for collection in range(len(starts) - 1):
            value = sums[link, collection]
            for index in range(starts[collection], starts[collection + 1]):
                value += weight[days[index]] * times[link, days[index]]
            sums[link, collection] = value
    return sums


@kernel
def _shortest_paths(graph: Graph, lengths: Array, distance: Array, beyond: np.number) -> None:
    """Bellman-Ford on every column of `lengths` at once, outwards from the destination."""
    stale = np.zeros(len(distance), np.bool_)
    for node in graph.order[1:]:
        distance[node] = beyond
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
                own, length = distance[graph.tail[arc]], lengths[graph.link[arc]]
                improved = False
                for column in range(len(own)):
                    candidate = own.dtype.type(onward[column] + length[column])
                    improved |= candidate < own[column]
                    own[column] = min(own[column], candidate)
                if improved:
                    stale[graph.tail[arc]] = unsettled = True


@kernel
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
) -> None:
    chosen = np.empty(len(labels), np.int64)
    trail = np.empty(len(labels), np.int64)
    done_for = np.full(len(labels), -1)
    for collection in range(len(starts) - 1):
        done_for[graph.destination] = collection
        for node in graph.order:
            # Walk to a node that has its labels, then fill them in on the way back.
            depth = 0
            while done_for[node] != collection:
                own = distance[node, collection]
                for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                    onward = distance[graph.head[arc], collection]
                    if onward < own and lengths[graph.link[arc], collection] + onward - own <= tolerance * own:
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
