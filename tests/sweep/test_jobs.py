"""Batch systems, through stand-ins for their commands. `benchmarks/batch_systems.py` uses real ones."""

import gc
import itertools
import os
import re
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from batch_commands import COMMANDS, LASTING, PASSING, stand_ins
from hypothesis import given, settings
from hypothesis import strategies as st
from running import TINY, records, solve_and_aggregate, wait_until

from stdroute import InputError
from stdroute.sweep.cluster import batch_systems as jobs
from stdroute.sweep.cluster import commands
from stdroute.sweep.cluster.connection import connect
from stdroute.sweep.cluster.job_scripts import JobScripts, job_options
from stdroute.sweep.cluster.requests import lifetime_flags, walltime_seconds, with_requests
from stdroute.sweep.cluster.security import cluster_security
from stdroute.sweep.config.keys import Cluster

KINDS = list(COMMANDS)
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
def system(tmp_path, monkeypatch):
    """Puts a kind's stand-ins on the path."""
    with ExitStack() as stack:

        def system(kind):
            queue = stack.enter_context(stand_ins(tmp_path, kind))
            monkeypatch.setenv("PATH", queue.environment["PATH"])
            return queue

        yield system


@pytest.fixture
def run(tmp_path, monkeypatch):
    for name in ("QUEUE_SECONDS", "LISTED_SECONDS", "PAUSE_SECONDS"):
        monkeypatch.setattr(jobs, name, 0.05)

    def run(queue, config=TINY, options={}, **settings):  # noqa: B006
        (tmp_path / "config.yaml").write_text(config)
        cluster = queue.cluster | {"workers": 1, "options": queue.cluster["options"] | options, **settings}
        return solve_and_aggregate(tmp_path / "config.yaml", cluster=cluster)

    return run


def scripts_for(kind, folder, **options):
    options = job_options(Cluster(kind=kind, options={"cores": 1, "memory": "2GB", **options}))
    return JobScripts(kind, options, folder, folder, cluster_security(), {})


class Pool:
    """The real pool and commands, on a clock that the test turns. Jobs never start: the test plays the workers."""

    def __init__(self, queue, workers, monkeypatch):
        self.queue, self.now, self.workers = queue, 0.0, {}
        queue.hold("waiting")
        monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=lambda: self.now))
        scheduler = SimpleNamespace(workers=self.workers, contact_address=None, address="tls://127.0.0.1:1")
        scripts = scripts_for(queue.kind, queue.folder)
        self.jobs = jobs.BatchJobs(scheduler, commands.Queue(queue.kind, {}), scripts, workers, 1, None)

    def wait(self, seconds, wanted=99):
        for _ in range(seconds):
            self.jobs.tend(wanted, int)
            self.jobs._round.result()
            self.now += 1

    def start_worker(self, number):
        name = re.search(r"--name (\S+)", self.queue.script(number))[1]
        self.workers[number] = SimpleNamespace(name=name)
        return name


@pytest.fixture
def pool(system, monkeypatch):
    return lambda kind, workers=1: Pool(system(kind), workers, monkeypatch)


def test_a_sweep_outlives_its_jobs(system, run, tmp_path):
    (tmp_path / "schemes").mkdir()
    (tmp_path / "schemes/slow.py").write_text(SLOW)
    config = "networks: {nodes: 8, periods: 6, days: 5}\nschemes: {slow: {lag: [1, 2, 3, 4, 5]}}"
    (queue := system("slurm")).refuse(2)
    assert len(records(run(queue, config).out)) == 7
    assert len(queue.submitted()) == 3
    assert not queue.running()


@pytest.mark.parametrize("kind", ["pbs", "htcondor"])
def test_a_jobs_worker_has_a_local_ones_settings_and_environment(kind, system, tmp_path, monkeypatch):
    queue, secret = system(kind), "a 'pass'\nword $HOME"
    monkeypatch.setenv("A_USERS_OWN", secret)
    for name in ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)

    def probe():
        import dask

        names = ("worker.memory.pause", "worker.memory.spill", "worker.profile.enabled", "worker.http.routes")
        variables = ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_", "OPENBLAS_NUM_THREADS", "A_USERS_OWN")
        return [dask.config.get(f"distributed.{name}") for name in names], [os.getenv(name) for name in variables]

    with connect(Cluster(**queue.cluster), 1, tmp_path, tmp_path / "Ann's $logs") as (client, pool):
        wait_until(lambda: pool.tend(1, int) or client.nthreads())
        assert client.submit(probe).result() == ([False, False, False, []], [str(2**27), str(2**25), "1", secret])
        assert client.submit(gc.get_threshold).result()[0] == gc.get_threshold()[0]
        assert client.submit(os.getcwd).result() == os.getcwd()
    assert "word" not in queue.script("101").replace(str(tmp_path), "")


ONE_DESCRIPTION = {
    "slurm": [
        "#SBATCH --cpus-per-task=4",
        "#SBATCH -n 1",
        "#SBATCH --mem=8G",
        "#SBATCH -t 25:30:00",
        "#SBATCH -p long",
    ],
    "pbs": ["#PBS -l select=1:ncpus=4:mem=8192MB", "#PBS -l walltime=25:30:00", "#PBS -q long"],
    "sge": ["#$ -pe shared 4", "#$ -l h_vmem=2048M", "#$ -l h_rt=25:30:00", "#$ -q long", "#$ -S /bin/bash"],
    "lsf": [
        *("#BSUB -n 4", '#BSUB -R "span[hosts=1]"', "#BSUB -M 8192MB", '#BSUB -R "rusage[mem=8192MB]"'),
        *("#BSUB -W 25:30", "#BSUB -q long"),
    ],
    "htcondor": [
        *("MY.DaskWorkerCores = 4", f"MY.DaskWorkerMemory = {2**33}"),
        "periodic_remove = JobStatus == 2 && time() - EnteredCurrentStatus > 91800",
    ],
}


@pytest.mark.parametrize("kind", KINDS)
def test_one_description_asks_each_system_for_the_same_job(kind, system, tmp_path):
    system(kind)
    scripts = scripts_for(kind, tmp_path, cores=4, memory="8GiB", walltime="1-01:30:00", queue="long")
    text = scripts.text("tls://127.0.0.1:1", "job")
    assert set(ONE_DESCRIPTION[kind]) <= set(text.splitlines())
    assert text.count("#BSUB -M") <= 1
    assert "--nthreads 1" in text and "--nworkers 4" in text and "--lifetime 91425s" in text


def test_a_users_own_directives_stand_alone(system, tmp_path):
    system("sge")
    own = {"cores": 4, "resource_spec": "m_mem_free=3G", "job_extra_directives": ["-pe mine 4"]}
    text = scripts_for("sge", tmp_path, **own).text("tls://127.0.0.1:1", "job")
    assert re.findall(r"#\$ (-pe .*|-l .*mem.*)", text) == ["-l m_mem_free=3G", "-pe mine 4"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("slurm", {"partition": "long"}, "slurm takes no `partition`"),
        ("slurm", {"cores": None}, "needs whole `cores`"),
        ("pbs", {"job_script_prologue": "module load python"}, "job_script_prologue must be a list"),
        ("htcondor", {"job_extra_directives": ["a = b"]}, "must be a mapping"),
        ("htcondor", {"walltime": "soon"}, "walltime is soon"),
    ],
)
def test_a_wrong_description_is_named(kind, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        scripts_for(kind, tmp_path, **options)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from(["slurm", "pbs", "lsf"]), st.integers(1, 10**6))
def test_a_walltime_is_never_shortened_on_its_way_to_the_system(kind, seconds):
    written = with_requests(kind, {"walltime": f"{seconds}s", "memory": "1GB"})["walltime"]
    assert 0 <= walltime_seconds(kind, written) - seconds < (60 if kind == "lsf" else 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_passing_refusal_costs_no_job(kind, pool, capsys):
    pool = pool(kind, 3)
    pool.wait(1, wanted=1)
    pool.queue.refuse(2)
    pool.wait(5)
    assert pool.jobs.counts() == (3, 0)
    assert capsys.readouterr().out.count(PASSING[kind]) == 1
    pool.jobs.cancel_all()
    assert pool.queue.cancelled() == pool.queue.submitted()


def test_pauses_grow_and_an_error_that_never_passes_is_quoted(pool):
    pool, tries = pool("slurm"), []
    pool.queue.refuse(99)
    with pytest.raises(InputError, match=r"Socket timed out .*Tried 16 times"):
        for second in range(1000):
            pool.wait(1)
            tries += [second] * (len(pool.queue.calls("sbatch")) - len(tries))
    assert [later - sooner for sooner, later in itertools.pairwise(tries)][:8] == [1, 2, 4, 8, 16, 32, 60, 60]


@pytest.mark.parametrize("kind", KINDS)
def test_a_lasting_refusal_stops_the_run_with_its_words(kind, pool):
    pool = pool(kind)
    pool.queue.refuse(lasting=True)
    with pytest.raises(InputError, match=re.escape(f"{COMMANDS[kind][0]} refused the job: {LASTING[kind]}")):
        pool.wait(5)


def test_a_limit_on_jobs_holds_only_while_it_lasts(pool):
    pool = pool("slurm", 2)
    pool.wait(1, wanted=1)
    pool.start_worker("101")
    pool.queue.refuse(9, words="sbatch: error: a limit of this site's own")
    pool.wait(310)
    assert pool.jobs.counts() == (1, 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_job_that_was_queued_despite_an_error_is_cancelled(kind, pool):
    pool = pool(kind)
    pool.queue.refuse(1, accepted=True)
    pool.wait(3)
    assert (pool.queue.submitted(), pool.queue.cancelled()) == (["101", "102"], ["101"])


def test_a_command_that_hangs_is_a_passing_error(monkeypatch):
    monkeypatch.setattr(commands, "COMMAND_SECONDS", 0.05)
    with pytest.raises(commands.CommandError) as error:
        commands.run(["sleep", "9"])
    assert error.value.is_passing


@pytest.mark.parametrize("kind", KINDS)
def test_a_waiting_job_is_kept_and_the_queue_is_seldom_asked(kind, pool, monkeypatch):
    pool = pool(kind)
    pool.wait(200)
    assert len(pool.queue.calls(COMMANDS[kind][1])) == 5
    assert (pool.queue.submitted(), pool.queue.cancelled(), pool.jobs.counts()) == (["101"], [], (1, 0))
    pool.start_worker("101")
    pool.wait(200)
    assert len(pool.queue.calls(COMMANDS[kind][1])) == 5
    assert pool.jobs.counts() == (0, 1)


@pytest.mark.parametrize(
    ("kind", "reason"),
    {
        "slurm": "launch failed",
        "pbs": "too many failed attempts",
        "sge": "can't chdir to /absent",
        "lsf": "UNKWN",
        "htcondor": "Failed to open",
    }.items(),
)
def test_jobs_that_can_never_start_stop_the_run_with_the_reason(kind, reason, pool):
    pool = pool(kind)
    pool.queue.hold("stuck")
    with pytest.raises(InputError, match=f"3 jobs in a row ended before their workers started.*{reason}"):
        pool.wait(100)
    assert pool.queue.cancelled() == pool.queue.submitted()


def test_a_queue_that_does_not_answer_costs_no_job(pool):
    pool = pool("slurm")
    (pool.queue.folder / "squeue").write_text("#!/bin/sh\necho 'slurm_load_jobs error: Socket timed out' >&2; exit 1")
    pool.wait(100)
    assert pool.queue.cancelled() == []
    assert "squeue does not answer: slurm_load_jobs error" in pool.jobs.account()


def test_a_silent_workers_job_is_replaced(pool):
    pool = pool("lsf", 2)
    pool.wait(1)
    assert pool.jobs.replace(pool.start_worker("102") + "-3")  # one of the job's several processes
    assert not pool.jobs.replace("a stranger")
    pool.wait(1)
    assert (pool.queue.submitted(), pool.queue.cancelled()) == (["101", "102", "103"], ["102"])


def test_a_frozen_local_worker_is_replaced(tmp_path):
    with connect(Cluster(), 1, tmp_path, tmp_path) as (client, pool):
        os.kill(frozen := client.submit(os.getpid, pure=False).result(), signal.SIGSTOP)
        assert pool.replace(0)
        wait_until(lambda: not os.path.exists(f"/proc/{frozen}"))
        wait_until(lambda: client.submit(os.getpid, pure=False).exception() is None)


def test_a_wait_ends_with_what_the_queue_says(system, run):
    (queue := system("slurm")).hold("waiting")
    with pytest.raises(InputError, match=r"no worker for 1 s. squeue says: 101 PENDING \(Priority\)"):
        run(queue, wait_seconds=1)
    assert queue.cancelled() == ["101"]


@pytest.mark.parametrize("kind", ["sge", "lsf"])
def test_jobs_that_never_start_a_worker_stop_the_run_with_their_log(kind, system, run):
    with pytest.raises(InputError, match=r"3 jobs in a row ended before .* ends: .*python9: command not found"):
        run(system(kind), options={"python": "python9"})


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
        ("htcondor", "1.5h", 5400),
    ],
)
def test_workers_retire_shortly_before_the_walltime(kind, walltime, seconds):
    lifetime, stagger = (int(word[:-1]) for word in lifetime_flags(kind, walltime)[1::2])
    assert 0.8 * seconds < lifetime - stagger < lifetime + stagger <= seconds - 14
