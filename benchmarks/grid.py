"""The report's grid from command to report, beside the plain transcription on one core.

The plain side solves one of the ten networks of each cell, and is scaled by ten; `--all` solves
them all. It is spared the drawing of networks, and solves pre-trip for departure 0 alone.
"""

import sys
import tempfile
import time

from timing import announce, one_core, run_command

from stdroute.schemes.parsing import as_scheme
from stdroute.shipped import shipped_configs
from stdroute.solver.plain import float_times, solve_plainly
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.tasks import list_networks, seeded


def plain_seconds(replicates: int) -> float:
    study, seconds = read_study(shipped_configs()["paper"]), 0.0
    for index, entry in enumerate(n for n in list_networks(study) if n.replicate < replicates):
        network = study.cells[entry.cell].recipe.draw(seeded(entry.seed))
        floats = float_times(network)
        if index == 0:
            solve_plainly(network, 0, as_scheme("none", network), floats)  # compile
        for task in study.analyses[0].tasks(study, [entry]):
            scheme, start = as_scheme(task.resolved, network), time.perf_counter()
            solve_plainly(network, 0, scheme, floats, departures=1 if scheme.name == "pretrip" else None)
            seconds += time.perf_counter() - start
    return seconds * 10 / replicates


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as folder:
        runs = [run_command("run", "paper", "--out", f"{folder}/{index}", "--workers", 2) for index in range(2)]
    run = min(runs)
    one_core()
    plain = plain_seconds(10 if "--all" in sys.argv else 1)
    print(f"stdroute run: {run.seconds:.1f} s, peak {run.worker_bytes / 1e6:.0f} MB in a worker")
    print(f"plain, one core: {plain:.0f} s ({plain / run.seconds:.1f}x)")
