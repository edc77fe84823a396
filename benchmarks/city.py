"""`expected_times` on cities: beside release 1.0.0's loop of `solve`, on two threads, by size, and beside peers.

    python benchmarks/city.py speed|single|threads|nodes
    python benchmarks/city.py peers PYTHON

TNTP_DATA names the folder of Anaheim_net.tntp and ChicagoSketch_net.tntp, if it is not ../shared/data/tntp.
PYTHON is the interpreter of another environment, with `pip install scipy pandana routingkit-cch`.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numba import njit
from timing import announce, first_release, one_core, race

import stdroute
from stdroute.model.generators import IncidentNetwork, RandomNetwork
from stdroute.solver.ring import aligned_zeros
from stdroute.sweep.study.tasks import seeded

DATA = Path(os.environ.get("TNTP_DATA", Path(__file__).parent.parent.parent / "shared/data/tntp"))
RIVALS = Path(__file__).parent / "city_rivals.py"
SCHEMES = "perfect", "delayed:lag=5", "none"
#: Hierarchies know only times that never change. So they get each period's times, frozen: an easier problem.
PEERS = {
    "scipy_expanded": "SciPy's Dijkstra on the time-expanded graph. It is exact, but only for a day known in full.",
    "routingkit_frozen": "RoutingKit's customisable contraction hierarchy. Its times cannot change during a trip.",
    "pandana_frozen": "pandana, likewise. It contracts each set of times afresh, so it gets only the last departure.",
}


def city(name: str, **options: int) -> stdroute.Network:
    network = stdroute.read_network(DATA / f"{name}_net.tntp", **options)
    print(f"{name}: {network}, {network.steps_per_period} steps in a period", flush=True)
    return network


def rival(command: list[str], network: stdroute.Network, count: int, env: dict[str, str]) -> tuple[np.ndarray, float]:
    """Its times (destination, departure, node) to the first `count` nodes, and the seconds that it counts."""
    arrays = {
        name: getattr(network, name) for name in ("tails", "heads", "travel_time", "centroids", "steps_per_period")
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/in.npz", **arrays, count=count)
        subprocess.run([*command, folder], env=env, check=True, stdout=subprocess.DEVNULL)
        with np.load(f"{folder}/out.npz") as found:
            return found["times"], float(found["seconds"])


@njit
def _add_and_minimum(labels: np.ndarray, onward: np.ndarray, rounds: int) -> None:
    for time in range(rounds):
        for lane in range(len(labels)):
            labels[lane] = min(labels[lane], np.uint16(onward[lane] + np.uint16(time)))


def bare_rate(size: int) -> float:
    """Relaxations a second, on 16-bit labels that take `size` bytes in all."""
    labels, onward = (aligned_zeros(size // 4, np.dtype(np.uint16)) for _ in range(2))
    onward[:], rounds = 1, 10**9 // len(labels)
    return rounds * len(labels) / race({"bare": lambda: _add_and_minimum(labels, onward, rounds)}, 4)["bare"]


def speed(count: int = 96) -> None:
    one_core()
    for size in (2**14, 2**21, 2**28):
        print(f"A bare add and minimum over {size // 1024:,} KiB: {bare_rate(size) / 1e9:.1f} G relaxations a second")
    for name in ("Anaheim", "ChicagoSketch"):
        network = city(name)
        # Those of DOT-PART as written. Working on sums, the kernel does not carry all of them out.
        relaxations = count * network.links * network.days * (network.periods - 1) * network.steps_per_period
        for scheme in SCHEMES:
            command = [sys.executable, "-P", str(RIVALS), "released", scheme]
            expected, before = rival(command, network, count, first_release())
            call = partial(stdroute.expected_times, network, network.node_ids[:count], scheme)
            assert np.array_equal(call(), expected)
            now = statistics.median(timeit.repeat(call, number=1, repeat=3))
            print(
                f"  {scheme}, {count} destinations: {now:.2f} s against {before:.1f} s, {before / now:.1f}x; "
                f"{relaxations / now / 1e9:.1f} G relaxations a second; equal times",
                flush=True,
            )


def single(count: int = 20) -> None:
    """`solve` for one destination at a time, on the report's largest network. Each release runs in a new process."""
    one_core()
    network = RandomNetwork(nodes=500, periods=100).draw(seeded(1))
    for scheme in ("perfect", "none"):
        command = [sys.executable, "-P", str(RIVALS), "one_by_one", scheme]
        runs = [rival(command, network, count, env) for _ in range(3) for env in (first_release(), dict(os.environ))]
        assert np.array_equal(runs[0][0], runs[1][0])
        before, now = (min(1e3 * seconds / count for _, seconds in runs[side::2]) for side in (0, 1))
        print(f"  {scheme}: {now:.1f} ms against {before:.1f} ms, {before / now:.2f}x; equal times", flush=True)


def threads(count: int = 384) -> None:
    network, cores = city("ChicagoSketch"), sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise SystemExit("This needs two cores.")

    def on(granted: int, scheme: str, destinations: int = count) -> None:
        os.sched_setaffinity(0, cores[:granted])
        stdroute.expected_times(network, network.node_ids[:destinations], scheme)

    for scheme in SCHEMES:
        on(1, scheme, 32)
        one, two = race({"one": partial(on, 1, scheme), "two": partial(on, 2, scheme)}, rounds=3).values()
        print(f"  {scheme}, {count} zones: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f}x", flush=True)


def nodes(count: int = 96) -> None:
    one_core()
    for sizes in ((100, 1000), (400, 4000)):
        grids = [IncidentNetwork(nodes=size, steps_per_period=6, step_seconds=10).draw(seeded(1)) for size in sizes]
        print(" and ".join(map(str, grids)), flush=True)
        for scheme in SCHEMES:
            calls = {
                str(grid): partial(stdroute.expected_times, grid, grid.node_ids[:: grid.nodes // count][:count], scheme)
                for grid in grids
            }
            calls[str(grids[0])]()
            small, large = (1e3 * seconds / count for seconds in race(calls, rounds=3).values())
            print(f"  {scheme}: {small:.2f} and {large:.1f} ms for each destination, {large / small:.1f}x", flush=True)


def peers(python: str, count: int = 32, days: int = 2) -> None:
    one_core()
    network = city("ChicagoSketch", days=days)
    times = network.travel_time.copy()
    times[0, 0] = times[0, 0].max() + np.arange(days)  # so the days differ from the start
    network = replace(network, travel_time=times)
    call = partial(stdroute.expected_times, network, network.node_ids[:count], "perfect")
    expected, own = call().values, race({"own": call})["own"]
    print(f"From every node and departure to {count} zones, stdroute takes {own:.3f} s.")
    for name, description in PEERS.items():
        print(description, flush=True)
        found, seconds = rival([python, str(RIVALS), name], network, count, dict(os.environ))
        exact = slice(None) if name.endswith("expanded") else -1  # the last period's times do hold for ever
        assert np.array_equal(found[:, exact], expected[:, exact])
        given = ~np.isnan(found)
        print(
            f"  {seconds:.2f} s, {seconds / own:.1f}x as long, for {given.mean():.1%} of the times; "
            f"{np.mean(found[given] != expected[given]):.0%} of those differ"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, single, threads, nodes, peers)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or len(sys.argv) != 2 + (sys.argv[1] == "peers"):
        raise SystemExit(__doc__)
    announce()
    parts[sys.argv[1]](*sys.argv[2:])
