"""Equilibrium on published networks, on one core. FOLDER holds their TNTP files.

equilibrium.py cities FOLDER               one day to a gap of 1e-10, against the best-known flows
equilibrium.py race FOLDER PYTHON          Chicago Sketch against AequilibraE, which PYTHON has installed
equilibrium.py queues FOLDER [CITY [GAP [STEP_MINUTES]]]
                                           queues on six days with two classes; by default SiouxFalls to 1e-4

Times leave out compiling and the reading of files, except where they say otherwise.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from timing import announce, one_core

from stdroute.analyses.equilibrium.convergence import Loaded
from stdroute.analyses.equilibrium.incidents import with_incidents
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import Method
from stdroute.model.incidents import IncidentModel
from stdroute.model.network import Array
from stdroute.model.supply import Demand, Supply
from stdroute.readers.roads.supply import SupplyOptions, read_supply
from stdroute.readers.trips.demand import read_demand
from stdroute.sweep.study.tasks import seeded

FACTORS = {"ChicagoSketch": {"toll_factor": 0.02, "distance_factor": 0.04}}  # as its publishers give them
NO_NEWS, TWO_CLASSES = {"none": 1.0}, {"none": 0.7, "perfect": 0.3}


def read(folder: str, city: str) -> tuple[Supply, Demand]:
    options = SupplyOptions(**FACTORS.get(city, {}))
    roads = read_supply(Path(folder, f"{city}_net.tntp"), options)
    return roads.supply, read_demand(Path(folder, f"{city}_trips.tntp"), roads, options)


def solve(supply: Supply, demand: Demand, shares: dict[str, float], **method: Any) -> tuple[Loaded, Array]:
    """The result, and its seconds by the clock and of the processor."""
    start = np.array([time.perf_counter(), time.process_time()])
    problem = Problem(supply, demand, Method(**method))
    loaded = problem.solve(problem.classes(list(map(problem.scheme, shares))), np.array(list(shares.values())))
    return loaded, np.array([time.perf_counter(), time.process_time()]) - start


def shown(seconds: Array) -> str:
    return f"{seconds[0]:.3g} s ({seconds[1]:.3g} s of CPU)"


def beckmann(supply: Supply, flow: Array) -> float:
    free_flow, capacity, b, power = (
        own[0, :, 0] for own in (supply.free_flow, supply.capacity, supply.b, supply.power)
    )
    return float(flow @ (free_flow * (1 + b * (flow / capacity) ** power / (power + 1)) + supply.charge))


def cities(folder: str) -> None:
    for file in sorted(Path(folder).glob("*_flow.tntp")):
        supply, demand = read(folder, city := file.name.removesuffix("_flow.tntp"))
        runs = [solve(supply, demand, NO_NEWS, gap=1e-10) for _ in range(4)]
        loaded, known = runs[0][0], np.loadtxt(file, skiprows=1, usecols=2)
        objective = beckmann(supply, loaded.flow[:, 0])
        print(
            f"{city}: gap {loaded.gaps.max():.1e} in {loaded.iterations} iterations, "
            f"{shown(np.min([seconds for _, seconds in runs], axis=0))}; objective {objective:,.3f}, "
            f"{objective / beckmann(supply, known) - 1:.1e} from that of the best-known flows; "
            f"flows within {np.abs(loaded.flow[:, 0] - known).max():.2g} vehicles an hour",
            flush=True,
        )


def race(folder: str, python: str, rounds: int = 3) -> None:
    start = time.perf_counter()
    supply, demand = read(folder, "ChicagoSketch")
    print(f"Reading the files: {time.perf_counter() - start:.2f} s")
    solve(supply, demand, NO_NEWS, max_iterations=2)
    curves = {name: getattr(supply, name)[0, :, 0] for name in ("free_flow", "capacity", "b", "power")}
    nodes = {
        "a_node": supply.tails,
        "b_node": supply.heads,
        "origins": demand.origins,
        "destinations": demand.destinations,
    }
    nodes = {name: supply.node_ids[positions] for name, positions in nodes.items()}
    runs: dict[str, list[tuple[Array, float, Array]]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        problem, answer = Path(scratch, "problem.npz"), Path(scratch, "answer.npz")
        np.savez(
            problem, **curves, **nodes, volumes=demand.volumes, charge=supply.charge, closed=supply.centroids.any()
        )
        command = [python, Path(__file__).with_name("frank_wolfe.py"), problem, answer, "1e-4"]
        for _ in range(int(rounds)):  # they take turns, so that a noisy spell hits them all
            subprocess.run(command, check=True, env=os.environ | {"AEQ_SHOW_PROGRESS": "FALSE"})
            with np.load(answer) as found:
                runs.setdefault("AequilibraE to 1e-4", []).append(
                    (found["seconds"], float(found["gap"]), found["flow"])
                )
            for name, gap in (("stdroute to 1e-4", 1e-4), ("stdroute to 1e-10", 1e-10)):
                loaded, seconds = solve(supply, demand, NO_NEWS, gap=gap)
                runs.setdefault(name, []).append((seconds, loaded.gaps.max(), loaded.flow[:, 0]))
    best = {name: np.min([own[0] for own in found], axis=0) for name, found in runs.items()}
    for name, ((_, gap, flow), *_) in runs.items():
        ratio = best["AequilibraE to 1e-4"] / best[name]
        print(
            f"{name}: {shown(best[name])}, {ratio[0]:.1f}x ({ratio[1]:.1f}x by CPU); "
            f"gap {gap:.1e}, objective {beckmann(supply, flow):,.1f}"
        )


def queues(folder: str, city: str = "SiouxFalls", gap: str = "1e-4", step: str | None = None) -> None:
    """An hour of the published demand. Each day has an incident on one link in twenty, which halves its capacity."""
    supply, demand = read(folder, city)
    model = IncidentModel(days=6, periods=60, incidents=round(len(supply.link_ids) / 20))
    days = with_incidents(supply, model, 0.5, seeded(0), static=False)
    solve(days, Demand(*(own[:1] for own in demand[:3])), TWO_CLASSES, loading="queue", max_iterations=2)  # compile
    loaded, seconds = solve(days, demand, TWO_CLASSES, loading="queue", gap=float(gap), step_minutes=step)
    times = (
        f"{name} {own:.4f} +- {error:.1g}"
        for name, own, error in zip(TWO_CLASSES, loaded.expected_time, loaded.error, strict=True)
    )
    print(
        f"{city}: gap {loaded.gaps.max():.2e}{'' if loaded.gaps.max() <= float(gap) else ', NOT CONVERGED,'} "
        f"in {loaded.iterations} iterations, {shown(seconds)}; minutes: {', '.join(times)}"
    )


if __name__ == "__main__":
    commands: dict[str, Any] = {"cities": cities, "race": race, "queues": queues}
    if len(sys.argv) < 3 or sys.argv[1] not in commands:
        raise SystemExit(__doc__)
    one_core()
    announce()
    commands[sys.argv[1]](*sys.argv[2:])
