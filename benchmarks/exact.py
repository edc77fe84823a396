"""The largest sizes that `certify` and the plain integer program each close within a minute, on one core.

Each size has three trips without information, from departure 0: from the nodes whose expected times
are at the 25th, 50th and 75th percentiles. A method stops at its first trip that is not closed.
"""

import math
import time

import numpy as np
from integer_program import solve_exactly
from timing import announce, one_core

import stdroute
from stdroute.model.generators import RandomNetwork
from stdroute.sweep.study.tasks import seeded

LIMIT = 60
SIZES = [
    (10, 10, 10),
    (10, 25, 30),
    (20, 25, 50),
    (50, 25, 100),
    (50, 25, 300),
    (100, 50, 300),
    (500, 100, 300),
    (2000, 100, 300),
]


def by_search(network: stdroute.Network, origin: int, seconds: float) -> float | None:
    found = stdroute.certify(network, origin, 0, "none", time_limit=seconds)
    return found.upper if found.closed else None


if __name__ == "__main__":
    one_core()
    announce()
    methods = {"search": by_search, "integer program": solve_exactly}
    by_search(RandomNetwork(nodes=10, days=10).draw(seeded(0)), 5, 1)  # compile
    for nodes, periods, days in SIZES:
        network = RandomNetwork(nodes=nodes, periods=periods, days=days).draw(seeded(1))
        ranked = np.argsort(stdroute.solve(network, 0, "none").expected_time[0].values)
        optima: dict[int, float] = {}
        for name, method in list(methods.items()):
            times = []
            for origin in ranked[[nodes // 4, nodes // 2, 3 * nodes // 4]].tolist():
                start = time.perf_counter()
                optimum = method(network, origin, LIMIT)
                if optimum is None:
                    times.append("not closed")
                    del methods[name]
                    break
                times.append(f"{time.perf_counter() - start:.2f} s")
                assert math.isclose(optimum, optima.setdefault(origin, optimum))
            print(f"n={nodes} K={periods} R={days}, {name}: {', '.join(times)}", flush=True)
