"""The processor time of one worker on one sweep: started locally, and as a job of a real Slurm. It needs root.

    python benchmarks/batch_worker.py [REPLICATES [ROUNDS]]

A worker's time includes its start. Its nanny, which restarts it, is a process of its own only in a job.
"""

import json
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
from batch_daemons import Site, isolate, open_site, start_slurm
from timing import announce, run_command

JOB = {"cores": 1, "memory": "4GB", "interface": "lo"}
BARE = ["unset MALLOC_TRIM_THRESHOLD_ MALLOC_MMAP_THRESHOLD_ $(compgen -e DASK_DISTRIBUTED__WORKER)"]
CLUSTERS = {
    "local": {},
    "in a job": {"kind": "slurm", "options": JOB},
    "in a job, with Dask's own settings": {"kind": "slurm", "options": JOB | {"job_script_prologue": BARE}},
}


def study(replicates: int, cluster: dict[str, object]) -> str:
    networks = {"nodes": 100, "periods": 50, "days": 100, "replicates": replicates}
    schemes = {"delayed": {"lag": [1, 2, 5, 10, 20]}, "radio": {"links": ["random 1", "random 10"], "draws": 5}}
    return json.dumps({"networks": networks, "schemes": schemes, "cluster": cluster | {"workers": 1}})


def processor_seconds(site: Site, config: str) -> Counter[str]:
    """Of the worker and the nanny, as last seen before they ended."""
    shutil.rmtree(site.home / "results", ignore_errors=True)
    site.write("home/config.yaml", config)
    seen: dict[tuple[str, int], float] = {}
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(site.run, site.python, "-m", "stdroute", "run")
        while not run.done():
            for process in psutil.process_iter():
                with suppress(psutil.Error):
                    words = " ".join(process.cmdline())
                    role = "worker" if "spawn_main" in words else "nanny" if "dask_worker" in words else None
                    # The report's figures are drawn by processes that start as workers do.
                    if role and "stages report" not in " ".join(process.parent().cmdline()):
                        seen[role, process.pid] = sum(process.cpu_times()[:2])
            time.sleep(0.1)
    if run.result().returncode:
        raise SystemExit(run.result().stdout)
    return sum((Counter({role: seconds}) for (role, _), seconds in seen.items()), Counter())


if __name__ == "__main__":
    replicates, rounds = [*map(int, sys.argv[1:]), *(300, 3)[len(sys.argv) - 1 :]]
    isolate()
    announce()
    with tempfile.TemporaryDirectory() as scratch:  # compiles the kernels
        (config := Path(scratch, "config.yaml")).write_text(study(1, {}))
        run_command("run", config, "--out", Path(scratch, "results"))
    times: dict[str, list[Counter[str]]] = {name: [] for name in CLUSTERS}
    with open_site() as site:
        print(start_slurm(site), flush=True)
        for _ in range(rounds):
            for name, cluster in CLUSTERS.items():
                times[name].append(processor_seconds(site, study(replicates, cluster)))
    local = min(run["worker"] for run in times["local"])
    for name, runs in times.items():
        best, each = min(runs, key=Counter.total), ", ".join(f"{run['worker']:.1f}" for run in runs)
        print(f"{name}: {each} s. Best {best['worker'] / local:.2f}x, or {best.total() / local:.2f}x with the nanny")
