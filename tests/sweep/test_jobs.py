"""Batch systems. Stand-ins for Slurm's commands run the real job scripts; `benchmarks/slurm.py` uses a real Slurm."""

import os

import pytest
from running import TINY, records, solve_and_aggregate

from stdroute import InputError
from stdroute.sweep.cluster import batch_systems as jobs

SLOW = """\
import os, signal, time
from stdroute.schemes import Delayed
from stdroute.sweep.run import worker

worker.FLUSH_SECONDS = 0
begun = []

class Slow(Delayed):
    def for_departure(self, departure):
        begun.append(self.lag)
        if len(set(begun)) > 2:
            os.killpg(0, signal.SIGKILL)  # the job's walltime
        return self
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(jobs, "QUEUE_SECONDS", 0.1)

    def run(sbatch, squeue, config=TINY, **settings):
        for name, script in {"sbatch": sbatch, "squeue": squeue, "scancel": "echo $1 >> cancelled"}.items():
            (tmp_path / name).write_text(f"#!/bin/bash\ncd {tmp_path}\n{script}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "config.yaml").write_text(config)
        options = {"cores": 1, "memory": "2GB", "interface": "lo", "death_timeout": 10}
        return solve_and_aggregate(
            tmp_path / "config.yaml", cluster={"kind": "slurm", "workers": 1, "options": options, **settings}
        )

    return run


def test_a_sweep_outlives_its_jobs(run, tmp_path):
    (tmp_path / "schemes").mkdir()
    (tmp_path / "schemes/slow.py").write_text(SLOW)
    config = "networks: {nodes: 8, periods: 6, days: 5}\nschemes: {slow: {lag: [1, 2, 3, 4, 5, 6, 7, 8, 9]}}"
    sbatch = 'setsid bash -c "$(cat $1)" >/dev/null 2>&1 &\necho $! | tee -a submitted'
    squeue = "for id in $(cat submitted); do grep -qs 'State:.[RSD]' /proc/$id/status && echo $id RUNNING; done; true"
    assert len(records(run(sbatch, squeue, config).out)) == 11
    assert len((tmp_path / "submitted").read_text().split()) == 5


def test_a_refused_job_stops_the_run_with_the_refusal(run):
    with pytest.raises(InputError, match="sbatch refused the job: sbatch: error: invalid partition specified: gpu"):
        run("echo 'sbatch: error: invalid partition specified: gpu' >&2; exit 1", "true")


def test_a_wait_ends_with_what_the_queue_says(run, tmp_path):
    with pytest.raises(InputError, match=r"no worker for 1 s. squeue says: 71 PENDING \(PartitionTimeLimit\)"):
        run("echo 71", "echo '70 RUNNING n1'; echo '71 PENDING (PartitionTimeLimit)'", wait_seconds=1)
    assert (tmp_path / "cancelled").read_text() == "71\n"


def test_jobs_that_never_start_a_worker_stop_the_run_with_their_log(run):
    with pytest.raises(InputError, match=r"3 jobs in a row ended before .* ends: python: command not found"):
        run("echo 'python: command not found' > results/logs/dask-worker-5.err; echo 5", "true")


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "01:00:00", 3600),
        ("slurm", "30", 1800),
        ("slurm", "2:30", 150),
        ("slurm", "1-12", 129600),
        ("slurm", "1-00:30", 88200),
        ("pbs", 7200, 7200),
        ("lsf", "2:30", 9000),
    ],
)
def test_workers_retire_shortly_before_the_walltime(kind, walltime, seconds):
    lifetime, stagger = (int(word[:-1]) for word in jobs.lifetime_flags(kind, walltime)[1::2])
    assert 0.8 * seconds < lifetime - stagger < lifetime + stagger <= seconds - 14
