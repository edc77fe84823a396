"""One whole `solve` call on one core, beside the simplest good loop for that case and SciPy's Dijkstra."""

import time

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from simple_loops import by_collection, by_day, on_means
from timing import announce, one_core, race

import stdroute
from stdroute.model.generators import Generator, IncidentNetwork, RandomNetwork
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.plain import float_times, solve_plainly
from stdroute.sweep.study.tasks import seeded

CASES = {
    "n=500 m=1500 K=100 R=300, times 1 to 10": RandomNetwork(nodes=500, periods=100),
    "the same, times 1 to 500": RandomNetwork(nodes=500, periods=100, max_time=500),
    "incidents, n=144 m=528 K=36 x 30 steps R=41, times in the hundreds": IncidentNetwork(
        nodes=144,
        periods=36,
        days=41,
        steps_per_period=30,
        step_seconds=1,
        incidents=40,
        free_flow_seconds=150,
    ),
}


def by_dijkstra(network: stdroute.Network) -> tuple[np.ndarray, float]:
    """Clairvoyant expected times, and the seconds spent inside Dijkstra: building the graphs is not counted."""
    periods, nodes = network.periods, network.nodes
    period = np.arange(periods)[:, None]
    total, seconds = np.zeros(periods * nodes), 0.0
    for day in range(network.days):
        times = network.travel_time[:, :, day].astype(np.int64)
        leave, arrive = (
            period * nodes + network.tails,
            np.minimum(period + times, periods - 1) * nodes + network.heads,
        )
        reverse = csr_array((times.ravel().astype(float), (arrive.ravel(), leave.ravel())), shape=(len(total),) * 2)
        start = time.perf_counter()
        total += dijkstra(reverse, indices=np.arange(periods) * nodes, min_only=True)
        seconds += time.perf_counter() - start
    return total.reshape(periods, nodes) / network.days, seconds


def compare(recipe: Generator) -> None:
    network = recipe.draw(seeded(1))
    floats, scipy_seconds = float_times(network), None
    if network.steps_per_period == 1:
        expected, scipy_seconds = min((by_dijkstra(network) for _ in range(2)), key=lambda run: run[1])
        assert np.array_equal(expected, stdroute.solve(network, 0, "perfect").expected_time)
    for name in ("perfect", "none"):
        scheme = as_scheme(name, network)
        ways = {
            "tuned": lambda name=name: stdroute.solve(network, 0, name).expected_time,
            "plain": lambda scheme=scheme: solve_plainly(network, 0, scheme, floats).expected,
        }
        # Where one period tells the days apart, or nothing does, no event collections are needed.
        told_apart = len(stdroute.event_collections(network, name, 0)) == network.days
        loop = on_means if name == "none" else by_day if told_apart else by_collection
        arrays = network.nodes, network.tails, network.heads, network.travel_time, network.steps_per_period
        ways["simple"] = lambda loop=loop, arrays=arrays: loop(*arrays)
        assert all(np.array_equal(ways["tuned"](), way()) for way in ways.values())
        times = race(ways, rounds=3, repeats=2)
        tuned = times.pop("tuned")
        scipy = f", SciPy {scipy_seconds:.2f} s ({scipy_seconds / tuned:.0f}x)" if scipy_seconds else ""
        others = "".join(f", {way} {seconds:.2f} s ({seconds / tuned:.1f}x)" for way, seconds in times.items())
        print(f"  {name:8} tuned {1e3 * tuned:.1f} ms{others}{scipy}", flush=True)


if __name__ == "__main__":
    one_core()
    announce()
    for title, case in CASES.items():
        print(title)
        compare(case)
