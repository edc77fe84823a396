"""The processor time of one worker on one sweep: started locally, and as a job of a real Slurm. It needs root.

    python benchmarks/batch_worker.py [REPLICATES [ROUNDS]]

"At work" leaves out starting and ending, which would flatter a job.
A job's time includes that of its nanny, the process that restarts a worker.
"""

import json
import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from batch_daemons import Site, isolate, open_site, start_slurm
from timing import announce, run_command

from stdroute.store.store import BATCHES

JOB = {"cores": 1, "memory": "4GB", "interface": "lo"}
BARE = ["unset MALLOC_TRIM_THRESHOLD_ MALLOC_MMAP_THRESHOLD_ $(compgen -e DASK_ | grep -E 'WORKER|TICK')"]
CLUSTERS = {
    "local": {},
    "in a job": {"kind": "slurm", "options": JOB},
    "in a job, with Dask's own settings": {"kind": "slurm", "options": JOB | {"job_script_prologue": BARE}},
}


def study(replicates: int, cluster: dict[str, object]) -> str:
    networks = {"nodes": 100, "periods": 50, "days": 100, "replicates": replicates}
    schemes = {"delayed": {"lag": [1, 2, 5, 10, 20]}, "radio": {"links": ["random 1", "random 10"], "draws": 5}}
    return json.dumps({"networks": networks, "schemes": schemes, "cluster": cluster | {"workers": 1}})


class Seconds(NamedTuple):
    at_work: float  # from the first stored batch to the last
    whole: float


def processor_seconds(site: Site, config: str) -> Seconds:
    shutil.rmtree(site.home / "results", ignore_errors=True)
    site.write("home/config.yaml", config)
    used, when_stored = dict[int, float](), dict[int, float]()
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(site.run, site.python, "-m", "stdroute", "run")
        while not run.done():
            for process in psutil.process_iter():
                with suppress(psutil.Error):
                    # The report's figures are drawn by processes that start as workers do.
                    is_worker = re.search("spawn_main|dask_worker", " ".join(process.cmdline()))
                    if is_worker and "stages report" not in " ".join(process.parent().cmdline()):
                        used[process.pid] = sum(process.cpu_times()[:2])
            if stored := len(list((site.home / "results/labels.zarr" / BATCHES).glob("*"))):
                when_stored.setdefault(stored, sum(used.values()))
            time.sleep(0.1)
    if run.result().returncode:
        raise SystemExit(run.result().stdout)
    return Seconds(max(when_stored.values()) - min(when_stored.values()), sum(used.values()))


if __name__ == "__main__":
    replicates, rounds = [*map(int, sys.argv[1:]), *(300, 3)[len(sys.argv) - 1 :]]
    isolate()
    announce()
    with tempfile.TemporaryDirectory() as scratch:  # compiles the kernels
        (config := Path(scratch, "config.yaml")).write_text(study(1, {}))
        run_command("run", config, "--out", Path(scratch, "results"))
    times: dict[str, list[Seconds]] = {name: [] for name in CLUSTERS}
    with open_site() as site:
        print(start_slurm(site), flush=True)
        for _ in range(rounds):
            for name, cluster in CLUSTERS.items():
                times[name].append(processor_seconds(site, study(replicates, cluster)))
    for name, runs in times.items():
        for measure in Seconds._fields:
            own, local = ([getattr(run, measure) for run in side] for side in (runs, times["local"]))
            each = ", ".join(f"{seconds:.1f}" for seconds in own)
            print(f"{name}, {measure.replace('_', ' ')}: {each} s, best {min(own) / min(local):.2f}x")
