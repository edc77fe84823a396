"""What `city.py` races against. Each runs in an environment of its own, and building its input is not timed."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Case:
    """Times are wanted from every node and departure to the first `count` nodes."""

    def __init__(self, path: str) -> None:
        with np.load(path) as given:
            self.tails, self.heads, self.centroids = given["tails"], given["heads"], given["centroids"]
            self.times, self.steps, self.count = (
                given["travel_time"],
                int(given["steps_per_period"]),
                int(given["count"]),
            )
        (self.periods, _, self.days), self.nodes = self.times.shape, len(self.centroids)
        self.found, self.seconds = np.zeros((self.count, self.periods, self.nodes)), 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start

    def expanded(self, day: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tails, heads and times of the graph whose node `step * nodes + node` is a node at a step."""
        last = (self.periods - 1) * self.steps
        step = np.arange(last + 1)[:, None]
        times = self.times[step[:, 0] // self.steps, :, day].astype(np.int64)
        tails, heads = step * self.nodes + self.tails, np.minimum(step + times, last) * self.nodes + self.heads
        return quickest(tails.ravel(), heads.ravel(), times.ravel())


def quickest(tails: np.ndarray, heads: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of parallel links, only the quickest."""
    order = np.argsort(times, kind="stable")
    kept = order[np.unique((tails * (heads.max() + 1) + heads)[order], return_index=True)[1]]
    return tails[kept], heads[kept], times[kept]


def released(case: Case, scheme: str) -> None:
    import stdroute

    assert not hasattr(stdroute, "expected_times")
    one_by_one(case, scheme)


def one_by_one(case: Case, scheme: str) -> None:
    import stdroute

    ids = {"node_ids": range(case.nodes), "centroids": np.flatnonzero(case.centroids).tolist()}
    network = stdroute.Network.from_arrays(case.tails, case.heads, case.times, None, case.steps, **ids)
    stdroute.solve(network, 0, scheme)
    with case.timed():
        for destination in range(case.count):
            case.found[destination] = stdroute.solve(network, destination, scheme).expected_time


def scipy_expanded(case: Case) -> None:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    layers = (case.periods - 1) * case.steps + 1
    for day in range(case.days):
        tails, heads, times = case.expanded(day)
        ends = heads.astype(np.int32), tails.astype(np.int32)
        reverse = csr_array((times.astype(float), ends), shape=(layers * case.nodes,) * 2)
        for destination in range(case.count):
            with case.timed():
                labels = dijkstra(reverse, indices=np.arange(layers) * case.nodes + destination, min_only=True)
            case.found[destination] += labels.reshape(layers, -1)[:: case.steps] / case.days


def pandana_frozen(case: Case) -> None:
    import pandana
    import pandas as pd

    places = pd.Series(np.arange(case.nodes, dtype=float))
    destinations, origins = np.indices((case.count, case.nodes)).reshape(2, -1)
    case.found[:, :-1] = np.nan
    for day in range(case.days):
        tails, heads, times = map(pd.Series, quickest(case.tails, case.heads, case.times[-1, :, day]))
        with case.timed():
            network = pandana.Network(places, places, tails, heads, times.astype(float).to_frame("time"), twoway=False)
            lengths = network.shortest_path_lengths(origins, destinations)
        case.found[:, -1] += np.rint(lengths).reshape(case.count, -1) / case.days


def routingkit_frozen(case: Case) -> None:
    import routingkit_cch as kit

    ends, origins = (case.tails.tolist(), case.heads.tolist()), list(range(case.nodes))
    hierarchy = kit.CCH(_least_degree_first(case), *ends, False)  # not timed, as it serves all days
    for period, day in np.ndindex(case.periods, case.days):
        times = case.times[period, :, day].tolist()
        with case.timed():
            query = kit.CCHManyToOne(kit.CCHMetric(hierarchy, times), origins)
            lengths = [query.distances_to(destination) for destination in range(case.count)]
        case.found[:, period] += np.array(lengths, float) / case.days


def _least_degree_first(case: Case) -> list[int]:
    """An order of elimination with few shortcuts. The package's own needs a map, or ignores them."""
    near, order = {node: set[int]() for node in range(case.nodes)}, []
    for tail, head in zip(case.tails.tolist(), case.heads.tolist(), strict=True):
        near[tail] |= {head} - {tail}
        near[head] |= {tail} - {head}
    while near:
        order.append(node := min(near, key=lambda own: len(near[own])))
        for other in (others := near.pop(node)):
            near[other] = (near[other] | others) - {node, other}
    return order


if __name__ == "__main__":
    name, *arguments, folder = sys.argv[1:]
    given = Case(f"{folder}/in.npz")
    assert name == "released" or not given.centroids.any(), "the peers know no centroids"
    globals()[name](given, *arguments)
    np.savez(f"{folder}/out.npz", times=given.found, seconds=given.seconds)
