"""Sweeps that need several walltimes, on real batch systems. Each must give the tables of a local run.

    python benchmarks/batch_systems.py slurm snakemake sge htcondor

`snakemake` is its Slurm executor. `batch_daemons.py` starts each system; docs/clusters.md lists the packages.
The solves mostly sleep, and a system's cases run side by side.
"""

import csv
import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from batch_daemons import USER, Site, isolate, open_site, start_grid_engine, start_htcondor, start_slurm
from timing import run_command

STUDY = {
    "networks": {"nodes": [7, 8, 9, 10], "periods": 6, "days": 5, "replicates": 5},  # a batch for each size
    "schemes": {"slow": {"lag": [1, 2, 3, 4, 5]}},
}
# Every job notes its node. Those that begin in the first 30 s are too slow to finish the sweep, on any machine.
SLOW = """\
import os, time
from pathlib import Path
from stdroute.schemes import Delayed

JOB = os.getenv("SLURM_JOB_ID") or os.getenv("JOB_ID") or os.getenv("_CONDOR_SCRATCH_DIR")
pause = {}

class Slow(Delayed):
    def for_departure(self, departure):
        if JOB and not pause:
            jobs = Path(os.environ["NOTES"])  # so the job has the user's environment
            (jobs / f"{Path(JOB).name}@{os.getenv('SLURMD_NODENAME')}").touch()
            first = min(path.stat().st_mtime for path in jobs.iterdir())
            pause["seconds"] = 0.5 if time.time() - first < 30 else 0.005
        time.sleep(pause.get("seconds", 0))
        return self
"""
NEVER_RETIRE = {"worker_extra_args": ["--lifetime", "1h"]}
Tables = dict[str, list[dict[str, str]]]


def write_study(folder: Path, cluster: dict[str, object]) -> Path:
    (folder / "schemes").mkdir(parents=True)
    (folder / "schemes/slow.py").write_text(SLOW)
    (folder / "config.yaml").write_text(json.dumps(STUDY | {"cluster": cluster}))
    return folder / "config.yaml"


def tables(results: Path) -> Tables:
    """Each cell as it is written, but for the time that each solve took."""
    rows = {path.name: csv.DictReader(path.read_text().splitlines()) for path in results.glob("*.csv")}
    return {name: [row | {"seconds": ""} for row in table] for name, table in rows.items()}


class Trial:
    def __init__(self, site: Site, expected: Tables, kind: str, listing: list[str]) -> None:
        self.site, self._expected, self._kind, self._listing = site, expected, kind, listing

    def _study(self, name: str, cluster: dict[str, object]) -> Path:
        write_study(folder := self.site.home / name, cluster)
        (folder / "jobs").mkdir()
        self.site.give(folder)
        return folder

    def _python(self, folder: Path, *words: object) -> subprocess.CompletedProcess[str]:
        return self.site.run("env", f"NOTES={folder / 'jobs'}", self.site.python, "-m", *words, cwd=folder)

    def _run(self, name: str, workers: int, options: dict[str, object]) -> subprocess.CompletedProcess[str]:
        job = {"cores": 1, "memory": "2GB", "walltime": "00:01:00", "interface": "lo"} | options
        folder = self._study(name, {"kind": self._kind, "workers": workers, "options": job})
        return self._python(folder, "stdroute", "run")

    def _judge(self, name: str, done: subprocess.CompletedProcess[str], at_once: int, nodes: int = 1) -> str:
        results = self.site.home / name / "results"
        jobs = [path.name.split("@") for path in (self.site.home / name / "jobs").iterdir()]
        used = len({node for _, node in jobs})
        assert not done.returncode, done.stdout
        assert tables(results) == self._expected, "The tables differ from those of a local run."
        assert len(jobs) > at_once and used >= nodes, f"The sweep used only {jobs}."
        assert not list(results.glob("logs/.private-*")), "The run's key was left behind."
        return f"{len(self._expected)} equal tables from {len(jobs)} jobs, {at_once} at a time, on {used} node(s)"

    def sweep(self, name: str, workers: int = 1, nodes: int = 1, says: str = "", **options: object) -> str:
        done = self._run(name, workers, options)
        verdict = self._judge(name, done, workers // options.get("cores", 1), nodes)
        assert says in done.stdout and "has no worker" not in done.stdout, done.stdout
        logs = (self.site.home / name / "results/logs").glob("*[0-9]*")
        retired = any("worker-lifetime-reached" in path.read_text() for path in logs)
        assert retired == ("worker_extra_args" not in options), f"Workers retired: {retired}."
        return verdict

    def refusal(self, name: str, says: str, **options: object) -> str:
        done = self._run(name, 1, options)
        assert done.returncode and says in done.stdout and "Traceback" not in done.stdout, done.stdout
        return done.stdout.strip().splitlines()[-1]

    def executor(self, name: str) -> str:
        """The solve stage is itself the job, and Snakemake submits it again when Slurm has killed it."""
        folder = self._study(name, {"workers": 1})
        done = self._python(
            folder,
            *("snakemake", "--executor", "slurm", "--jobs", 1, "--retries", 3, "--latency-wait", 90),
            *("--snakefile", self.site.home / "checkout/workflow/Snakefile", "--configfile", "config.yaml"),
            *("--default-resources", "mem_mb=2000", "runtime=5", "--set-resources", "solve:runtime=1"),
            # This Slurm keeps no accounts.
            *("--slurm-no-account", "--slurm-status-command", "squeue"),
            *("--slurm-init-seconds-before-status-checks", 3, "--seconds-between-status-checks", 3),
        )
        verdict = self._judge(name, done, 1)
        assert "TIMEOUT" in done.stdout, done.stdout
        return verdict

    def all_of(self, cases: dict[str, Callable[[str], str]]) -> bool:
        def passes(name: str) -> bool:
            start = time.monotonic()
            try:
                verdict, passed = cases[name](name), True
            except AssertionError as error:
                verdict, passed = f"FAILED. {error}", False
            print(f"  {name} ({time.monotonic() - start:.0f} s): {verdict}", flush=True)
            return passed

        with ThreadPoolExecutor(len(cases)) as threads:
            passed = all(list(threads.map(passes, cases)))
        self.site.wait_for("an empty queue", lambda: not self.site.run(*self._listing).stdout.strip())
        return passed


def slurm(site: Site, expected: Tables) -> bool:
    print(start_slurm(site), flush=True)
    trial = Trial(site, expected, "slurm", ["squeue", "--all", "--noheader"])

    awake = threading.Event()

    def wake_controller(name: str) -> str:
        """It is frozen until `sbatch` has timed out. It may then queue the jobs that it seemed to refuse."""
        scripts = partial(site.home.glob, "retiring-*/results/logs/.private-*/*job1.sh")
        site.wait_for("a second try", lambda: list(scripts()))
        site.signal("slurmctld", signal.SIGCONT)
        awake.set()
        return "awake after a submission timed out"

    def meet_frozen_job(name: str) -> str:
        awake.wait(120)  # or the job to be frozen could be one that timed out, which the run cancels anyway
        return trial.sweep(name, says="has been silent", walltime="00:30:00", **NEVER_RETIRE)

    def freeze_job(name: str) -> str:
        notes = partial(site.home.glob, "frozen-job/jobs/*")
        site.wait_for("a job at work", lambda: list(notes()))
        site.administer("scontrol", "suspend", next(notes()).name.partition("@")[0])
        return "has suspended a job"

    site.signal("slurmctld", signal.SIGSTOP)
    return trial.all_of(
        {
            "controller": wake_controller,
            "retiring-in-a-hidden-partition": partial(
                trial.sweep, workers=2, nodes=2, queue="hidden", says="Socket timed out"
            ),
            "killed-at-the-walltime": partial(trial.sweep, **NEVER_RETIRE),
            "administrator": freeze_job,
            "frozen-job": meet_frozen_job,
            "wrong-partition": partial(trial.refusal, says="invalid partition", queue="absent"),
        }
    )


def snakemake(site: Site, expected: Tables) -> bool:
    print(f"Snakemake's executor on {start_slurm(site)}", flush=True)
    trial = Trial(site, expected, "slurm", ["squeue", "--all", "--noheader"])
    return trial.all_of({"executor": trial.executor})


def sge(site: Site, expected: Tables) -> bool:
    print(start_grid_engine(site), flush=True)
    trial = Trial(site, expected, "sge", ["qstat", "-u", USER])
    return trial.all_of(
        {
            "retiring-with-two-cores": partial(trial.sweep, workers=2, cores=2, memory="4GB", queue="all.q"),
            "killed-at-the-walltime": partial(trial.sweep, **NEVER_RETIRE),
            "wrong-queue": partial(trial.refusal, says="unknown queue", queue="absent"),
            "jobs-in-Eqw": partial(trial.refusal, says="can't chdir", job_extra_directives=["-wd /absent"]),
        }
    )


def htcondor(site: Site, expected: Tables) -> bool:
    print(start_htcondor(site), flush=True)
    trial = Trial(site, expected, "htcondor", ["condor_q", "-af", "ClusterId"])
    return trial.all_of(
        {
            "retiring-with-two-cores": partial(trial.sweep, workers=2, cores=2, memory="4GB"),
            "killed-at-the-walltime": partial(trial.sweep, **NEVER_RETIRE),
            "wrong-directive": partial(trial.refusal, says="absent", job_extra_directives={"universe": "absent"}),
            "held-jobs": partial(
                trial.refusal, says="/absent", job_extra_directives={"input": "/absent", "skip_filechecks": True}
            ),
        }
    )


SYSTEMS = {system.__name__: system for system in (slurm, snakemake, sge, htcondor)}

if __name__ == "__main__":
    if not (names := sys.argv[1:]) or set(names) - set(SYSTEMS):
        raise SystemExit(__doc__)
    isolate()
    with tempfile.TemporaryDirectory() as scratch:
        run_command("run", write_study(Path(scratch), {"workers": 1}), "--out", Path(scratch, "results"))
        local = tables(Path(scratch, "results"))
    assert local["summary.csv"]
    failed = []
    for name in names:
        with open_site() as site:
            if not SYSTEMS[name](site, local):
                failed.append(name)
    raise SystemExit(f"Failed: {', '.join(failed)}" if failed else 0)
