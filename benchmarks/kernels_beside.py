"""Each kind of kernel beside another checkout's, through public functions, in processor time.

kernels_beside.py PYTHON [CASE ...]     PYTHON has the other checkout installed

A ratio above 1 means that this checkout is slower. Compiling is left out, but lengthens a first run.
"""

import os
import subprocess
import sys
import time
import timeit
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import stdroute

ROUNDS, REPEATS = 5, 3


def cases() -> dict[str, Callable[[], object]]:
    rng, side = np.random.default_rng(0), 10
    grid = np.arange(side * side).reshape(side, side)
    near, far = np.append(grid[:, :-1], grid[:-1]), np.append(grid[:, 1:], grid[1:])
    tails, heads = np.append(near, far), np.append(far, near)

    def town(periods: int, days: int, longest: int) -> stdroute.Network:
        slow = rng.random((periods, len(tails), days)) < 0.02
        return stdroute.Network.from_arrays(tails, heads, rng.integers(1, longest, (len(tails), 1)) * (1 + 2 * slow))

    many, long, few = town(40, 200, 4), town(60, 12, 60), town(12, 8, 3)
    train, test = many.select_days(range(40)), many.select_days(range(40, 80))
    roads = pd.DataFrame({"from": tails, "to": heads, "free_flow": rng.uniform(1, 3, len(tails)), "capacity": 900})
    demand = pd.DataFrame([(a, b, 60) for a in grid[0] for b in grid[-1]], columns=["from", "to", "volume"])
    return {
        "solve": lambda: [stdroute.solve(many, 0, scheme) for scheme in ("none", "delayed:lag=5", "perfect")],
        "policy": lambda: [stdroute.solve(many, 0, scheme, labels="full") for scheme in ("none", "delayed:lag=5")],
        "city": lambda: stdroute.expected_times(long, range(32), "delayed:lag=5"),
        "held-out": lambda: stdroute.evaluate(train, test, 0, "delayed:lag=2"),
        "certify": lambda: stdroute.certify(few, 33, 0, "delayed:lag=2"),
        "static": lambda: stdroute.equilibrate(roads, demand, {"none": 1}, gap=1e-8),
        "queue": lambda: stdroute.equilibrate(roads, demand, {"none": 1}, "queue", max_iterations=10),
    }


def serve() -> None:
    warnings.simplefilter("ignore")  # the queues stop before they converge
    known = cases()
    for name in sys.stdin:
        print(min(timeit.repeat(known[name.strip()], timer=time.process_time, number=1, repeat=REPEATS)), flush=True)


def compare(other: str, names: list[str]) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, which counts as processor time
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    sides = [subprocess.Popen([python, "-P", __file__, "--serve"], **pipes) for python in (sys.executable, other)]

    def ask(side: subprocess.Popen, name: str) -> float:
        print(name, file=side.stdin, flush=True)
        return float(side.stdout.readline())

    for name in names or cases():
        here, there = np.min([[ask(side, name) for side in sides] for _ in range(ROUNDS)], axis=0)
        print(f"{name}: {1000 * here:.3g} ms here, {1000 * there:.3g} ms there, ratio {here / there:.2f}", flush=True)
    for side in sides:
        side.communicate()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    serve() if sys.argv[1] == "--serve" else compare(sys.argv[1], sys.argv[2:])
