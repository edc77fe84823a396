"""DOT-PART's first step: labels and policy from the last decision period on."""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import leaf
from stdroute.model.network import Array, Network, equally_likely, longest_time, narrowest
from stdroute.solver.graph import Graph
from stdroute.solver.partition import Partition
from stdroute.solver.simd import prefetch

#: With unequal probabilities, weighted sums this close, relatively, count as tied.
TIE_TOLERANCE = 1e-12


class StaticStep(NamedTuple):
    labels: Array  # (node, day); 0 where the destination is out of reach
    policy: Array | None  # (node, day) link positions; -1 at the destination and out of reach


def static_step(network: Network, graph: Graph, partition: Partition, with_policy: bool) -> StaticStep:
    """Follow, on each day, the shortest paths on its collection's mean times in the last period."""
    shape, longest, times = (network.nodes, network.days), longest_time(network), network.travel_time[-1]
    if partition.all_alone and not with_policy:
        # Ties cannot change a label here. None exceeds that on each link's worst time, which allows narrow lanes.
        worst, stale = np.zeros((shape[0], 1), np.int64), np.zeros(shape[0], np.bool_)
        _shortest_paths(graph, times.max(axis=1, keepdims=True).astype(np.int64), worst, np.int64(2**62), stale)
        beyond = int(worst.max()) + 1
        labels = np.zeros(shape, narrowest(beyond + longest))
        _shortest_paths(graph, times, labels, labels.dtype.type(beyond), stale)
        return StaticStep(labels, None)
    labels = np.zeros(shape, np.int32 if shape[0] * longest < 2**31 else np.int64)
    policy = np.full(shape if with_policy else (0, 0), -1, np.int32)
    MeanTimes(network, *partition.collections).follow(graph, labels, policy)
    return StaticStep(labels, policy if with_policy else None)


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
        """Set both (node, day) on the collections' days. The destination's labels must be 0; `policy` may be empty."""
        nodes, lengths = len(labels), self._lengths
        distance, scratch = np.zeros((nodes, lengths.shape[1]), lengths.dtype), np.full((3, nodes), -1)
        _shortest_paths(graph, lengths, distance, self._beyond, np.zeros(nodes, np.bool_))
        _follow(graph, self._times, lengths, distance, self._tolerance, *self._collections, labels, policy, scratch)


@leaf
def _weighted_sums(times: Array, weight: Array, days: Array, starts: Array, sums: Array) -> None:
    for link in range(len(times)):
        for collection in range(len(starts) - 1):
            value = sums[link, collection]
            members, row = days[starts[collection] : starts[collection + 1]], times[link]
            if len(members) == len(row):  # all days, in order: the compiler can use vectors
                for day in range(len(row)):
                    value += weight[day] * row[day]
            else:
                for day in members:
                    value += weight[day] * row[day]
            sums[link, collection] = value


@leaf
def _shortest_paths(graph: Graph, lengths: Array, distance: Array, beyond: np.number, stale: Array) -> None:
    """Bellman-Ford on every column of `lengths` at once, outwards from the destination."""
    for index in range(1, len(graph.order)):
        unknown = distance[graph.order[index]]
        for column in range(len(unknown)):
            unknown[column] = beyond
    columns = distance.shape[1]
    stale[graph.destination] = unsettled = True
    while unsettled:
        unsettled = False
        for at, head in enumerate(graph.order):
            soon = graph.order[min(at + 3, len(graph.order) - 1)]  # a large network's rows are not in the cache
            for index in range(graph.first_in[soon], graph.first_in[soon + 1] if stale[soon] and columns > 1 else 0):
                arc = graph.by_head[index]
                for column in range(0, columns, 64 // distance.itemsize):
                    prefetch(lengths, graph.link[arc] * columns + column)
                    prefetch(distance, graph.tail[arc] * columns + column)
                    prefetch(distance, soon * columns + column)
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
                members, own, row, rest = (
                    days[starts[collection] : starts[collection + 1]],
                    labels[tail],
                    times[link],
                    labels[head],
                )
                if len(members) == len(row):
                    for day in range(len(row)):
                        own[day] = row[day] + rest[day]
                else:
                    for day in members:
                        own[day] = row[day] + rest[day]
                for day in members[: len(members) if len(policy) else 0]:
                    policy[tail, day] = link
                done_for[tail] = collection
