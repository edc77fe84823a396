"""The seeded fault campaign: `python tests/faults.py CASES [FIRST [STEP]]`. It prints how many of each kind passed.

A case's number is its seed, so `python tests/faults.py 1 437` runs case 437 again. A STEP of 12 keeps to one kind.

A driver, a Dask scheduler and two workers are separate processes, forked from this one so that none loads Numba
afresh. They count their changes to the store together, and the fault strikes at a seeded count.
"""

import asyncio
import csv
import logging
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import distributed
from batch_commands import LASTING, PASSING, stand_ins
from forked_jobs import ForkedJobs
from late_files import LateFiles
from running import REPO, free_port, wait_until

from stdroute.cli.failure import one_line_errors
from stdroute.store import audit, merge, shards
from stdroute.store import files as store_files
from stdroute.store.activity import ACTIVITY_KEY
from stdroute.store.catalogue import Name
from stdroute.store.contents import contents_of, locate
from stdroute.store.files import Folder
from stdroute.store.store import Store
from stdroute.sweep.cluster import batch_systems
from stdroute.sweep.planning import batches as plan
from stdroute.sweep.run import dispatch, watch, worker
from stdroute.sweep.run import driver as solving
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.analysis import SteeredAnalysis
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks
from stdroute.sweep.study.registry import analyses_of

KINDS = (
    *("worker", "walltime", "scheduler", "driver", "full disk", "damaged", "missing", "migration", "merge"),
    *("refused", "frozen", "late files"),
)
TOWN = "networks: {generator: incident, nodes: 6, periods: 6, days: 8, step_seconds: 30, steps_per_period: 2, "
STUDIES = {
    "in-sample": """
networks: {nodes: [6, 9], periods: 5, days: 6, replicates: 2}
schemes: {delayed: {lag: [1, 0.2K]}, radio: {links: random 1, draws: 2}}
objectives: {on_time: {budget: 12}}
keep_networks: whole
""",
    "held-out": TOWN + "replicates: 2}\nschemes: {delayed: {lag: 1}}\nheld_out: {folds: 2, methods: persistence}",
    "certify": "networks: {nodes: 6, periods: 4, days: 5, replicates: 2}\ncertify: {trips: 4}\nlabels: full",
    "placement": TOWN + "replicates: 1}\nplacement: {budget: 2}",
    "equilibrium": f"""
networks: {{generator: roads, file: "{REPO}/config/sample/town", periods: 3, days: 3, replicates: 2}}
trips: {{destinations: 8}}
equilibrium: {{demand: "{REPO}/config/sample/town/demand.csv", shares: [0.3, 1], demand_factors: [1, 1.5]}}
""",
}
FORK = multiprocessing.get_context("fork")
# Without locks, which a killed process could take with it.
CHANGES, GOAL, BLOW, STRUCK, FROZEN, HIDDEN = (FORK.RawValue("q") for _ in range(6))
LAG, PIDS = FORK.RawValue("d"), FORK.RawArray("q", 4)
ONE_FREEZE = FORK.Semaphore(0)  # nobody waits for it
DRIVER, SCHEDULER, WORKERS = 0, 1, (2, 3)
#: What happens at the seeded count.
BLOWS = ("worker", "walltime", "scheduler", "driver", "full disk", "freeze the writer", "freeze either", "end jobs")
WALLTIMES, MOST_LAG = 3, 0.15
ON_STRIKE = []  # what the driver arranges for its jobs' end


def strike(root):
    blow, writer = BLOWS[BLOW.value], os.getpid()
    if blow in ("freeze the writer", "end jobs") and writer == PIDS[DRIVER]:
        return  # the next change by a worker
    if blow.startswith("freeze") and not ONE_FREEZE.acquire(block=False):
        return  # both workers reached the count at once
    STRUCK.value += 1
    GOAL.value = CHANGES.value + 3 if blow == "walltime" and STRUCK.value < WALLTIMES else 0
    if blow == "full disk":
        with suppress(OSError), (root.parent.parent / "filler").open("wb", buffering=0) as file:
            while file.write(bytes(2**16)):
                pass
    elif blow.startswith("freeze"):
        FROZEN.value = writer if blow == "freeze the writer" else PIDS[WORKERS[CHANGES.value % 2]]
        os.kill(FROZEN.value, signal.SIGSTOP)
    elif blow == "end jobs":
        ON_STRIKE[0]()
    else:
        victims = {"worker": [WORKERS[CHANGES.value % 2]], "walltime": WORKERS, "scheduler": [SCHEDULER]}
        for pid in sorted((PIDS[role] for role in victims.get(blow, [DRIVER])), key=lambda pid: pid == writer):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def counting(change):
    def counted(self, key, *args):
        if key != ACTIVITY_KEY:  # it is renewed by the clock
            CHANGES.value += 1
            if 0 < GOAL.value <= CHANGES.value:
                strike(self.root)
        return change(self, key, *args)

    return counted


def run(config, out, cluster, packed):
    """With no cluster, the scores are worked out in this process."""
    plan.SMALL_STUDY = solving.SMALL_STUDY = 1 if packed else 2000
    study = read_study(config, {"out": str(out), "cluster": {"workers": 2, **(cluster or {})}})
    import_networks(study)
    solving.solve_study(study, spool := Spool(out / "work"))
    store, steered = Store(study.store_location), {}
    for analysis in (analysis for analysis in analyses_of(study) if isinstance(analysis, SteeredAnalysis)):
        with store.files.sole_writer(str(out)), Dispatcher(study, store, None, here=not cluster) as dispatcher:
            steered[analysis.name] = list(analysis.steer(study, partial(dispatcher.score, analysis.name)))
    aggregate(study, spool, steered)


def tables(out):
    found = {path.name: list(csv.DictReader(path.read_text().splitlines())) for path in out.glob("*.csv")}
    return {name: [row | {"seconds": 0} for row in rows] for name, rows in found.items()}


class Cluster:
    def __init__(self, folder):
        self.log, self.members = folder / "log", {}
        self.late = LateFiles(folder / "changes")
        self.late.lag, self.late.hidden = lambda: LAG.value, lambda: setattr(HIDDEN, "value", HIDDEN.value + 1)
        self.jobs = ForkedJobs(folder, lambda work, *args: self.start("job", work, *args))

    def start(self, role, work, *args):
        def quietly():
            if role != "job":
                PIDS[role] = os.getpid()
            self.late.host = "login node" if role == DRIVER else os.getpid()
            sys.stdout = sys.stderr = self.log.open("a", buffering=1)
            with one_line_errors():
                work(*args)

        (process := FORK.Process(target=quietly)).start()
        return process

    def fork(self, role, work, *args):
        self.members[role] = self.start(role, work, *args)
        PIDS[role] = self.members[role].pid

    def serve(self, role):
        async def main():
            place = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
            own = (
                distributed.Scheduler(port=self.port, **place)
                if role == SCHEDULER
                else distributed.Worker(self.address, nthreads=1, memory_limit=0, **place)
            )
            await (await own).finished()

        asyncio.run(main())

    def revive(self, scheduler=True):
        if scheduler and (SCHEDULER not in self.members or not self.members[SCHEDULER].is_alive()):
            self.stop()
            self.port = free_port()
            self.address = f"tcp://127.0.0.1:{self.port}"
            self.fork(SCHEDULER, self.serve, SCHEDULER)
        for role in WORKERS if self.members[SCHEDULER].is_alive() else ():
            if role not in self.members or not self.members[role].is_alive():
                self.fork(role, self.serve, role)

    def stop(self):
        for member in self.members.values():
            member.kill()
            member.join()
        self.jobs.stop()

    def drive(self, work, meanwhile=lambda: None):
        """Run a driver to its end, and give its exit code."""
        self.revive()
        self.fork(DRIVER, work)
        driver, end = self.members[DRIVER], time.monotonic() + 120
        while driver.is_alive():
            assert time.monotonic() < end, "it hangs"
            driver.join(0.02)
            self.revive(scheduler=False)
            self.jobs.tend()
            meanwhile()
        return driver.exitcode

    def thaw(self):
        """The frozen worker goes on from where it was, in the middle of a change if that is where it stopped."""
        if FROZEN.value:
            os.kill(FROZEN.value, signal.SIGCONT)
            FROZEN.value = 0


class Case:
    """Each kind of fault is a method. It leaves the study finished in `out`."""

    def __init__(self, campaign, number):
        self.campaign, self.cluster, self.chance = campaign, campaign.cluster, random.Random(number)
        self.kind, self.out = KINDS[number % len(KINDS)], campaign.disk / f"case-{number}"
        names = [name for name in campaign.configs if name.startswith("format-1") == (self.kind == "migration")]
        self.name, self.packed = names[number // len(KINDS) % len(names)], self.chance.random() < 0.5
        self.config, self.workers = campaign.configs[self.name], None

    def run(self):
        getattr(self, {"missing": "damaged", "walltime": "worker"}.get(self.kind, self.kind).replace(" ", "_"))()
        assert tables(self.out) == self.campaign.tables[self.name]
        assert audit.verify(locate(self.out))[1] == []
        assert "Traceback" not in self.said() or self.kind == "scheduler"
        shutil.rmtree(self.out, ignore_errors=True)

    def said(self):
        return self.cluster.log.read_text()

    def sweep(self):
        run(self.config, self.out, self.workers or {"scheduler": self.cluster.address}, self.packed)

    def attempt(self, work, blow="driver", goal=0, **options):
        shutil.rmtree(self.out, ignore_errors=True)
        if self.kind == "migration":
            shutil.unpack_archive(self.config.parent / "labels.zarr.tar.gz", self.out, filter="data")
        CHANGES.value, GOAL.value, BLOW.value, STRUCK.value = 0, goal, BLOWS.index(blow), 0
        ONE_FREEZE.acquire(block=False)
        ONE_FREEZE.release()
        code, GOAL.value = self.cluster.drive(work, **options), 0
        return code

    def changes(self, work):
        """How many an undisturbed run makes."""
        if (key := (self.name, work.__name__, self.packed)) not in self.campaign.changes:
            assert self.attempt(work) == 0
            self.campaign.changes[key] = CHANGES.value
        return self.campaign.changes[key]

    def struck(self, blow, work=None, changes=None, **options):
        """The exit code of a run that met the blow."""
        changes = changes or self.changes(work or self.sweep)
        while True:  # the count of changes varies a little from run to run
            code = self.attempt(work or self.sweep, blow, goal := self.chance.randint(1, changes), **options)
            if STRUCK.value:
                assert code == 0 or not (self.out / "summary.csv").exists() or blow == "full disk"
                return code
            assert code == 0
            changes = max(goal - 1, 1)

    def finish(self):
        assert self.cluster.drive(self.sweep) == 0

    def worker(self):
        assert self.struck(self.kind) == 0, "the loss of a worker stopped the run"

    def scheduler(self):
        self.struck(self.kind)
        if self.kind == "scheduler":  # a run that it left at the very end may be over before it is
            self.cluster.members[SCHEDULER].join()
        (self.campaign.disk / "filler").unlink(missing_ok=True)
        self.finish()

    driver = full_disk = scheduler

    def damaged(self):
        assert self.attempt(self.sweep) == 0
        damage(self.out / "labels.zarr", self.kind, self.chance)
        self.finish()

    def migration(self):
        def migrate():
            solving.migrate(Store(self.out / "labels.zarr"))

        self.struck("driver", migrate)
        assert contents_of(locate(self.out)).left == 0 < len(contents_of(locate(self.out)).current)
        self.finish()

    def merge(self):
        def join():
            sources = [locate(self.campaign.folder / name) for name in (self.name, "released-format-1")]
            merge.merge(sources, Store(self.out / "labels.zarr"))

        self.struck("driver", join)
        assert self.cluster.drive(join) == 0
        self.finish()

    def refused(self):
        """A batch system refuses the first jobs, or those that replace jobs that it ended, or all for a time."""
        changes, system = self.changes(self.sweep), self.chance.choice(sorted(PASSING))
        when, count = self.chance.choice(["first", "first", "later", "lasting"]), self.chance.randint(1, 6)
        accepted = self.chance.random() < 0.3  # the job is queued, though its submission timed out

        def sweep():
            os.environ.update(queue.environment)
            self.sweep()

        def end_jobs():
            queue.refuse(count, accepted=accepted)
            for group in queue.running().values():
                with suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGKILL)
            os.kill(os.getpid(), signal.SIGKILL)

        with tempfile.TemporaryDirectory(dir=self.campaign.folder) as folder, stand_ins(folder, system) as queue:
            self.workers = queue.cluster | {"options": queue.cluster["options"] | self.cluster.jobs.options}
            ON_STRIKE[:] = [end_jobs]
            if when == "lasting":
                queue.refuse(lasting=True)
                assert self.attempt(sweep) == 1 and LASTING[system] in self.said()
                queue.refuse(0)
                assert self.cluster.drive(sweep) == 0
            elif when == "first":
                queue.refuse(count, accepted=accepted)
                assert self.attempt(sweep) == 0 and PASSING[system] in self.said()
            else:
                assert self.struck("end jobs", sweep, changes) == 0
            with suppress(AssertionError):
                wait_until(lambda: not queue.running(), 5)
            assert not queue.running(), "a job outlived the run"
        self.cluster.jobs.stop()

    def frozen(self):
        """The worker wakes as soon as it is dropped, or only when the run is over."""
        blow = self.chance.choice(["freeze the writer", "freeze the writer", "freeze either"])
        changes, early = self.changes(self.sweep), self.chance.random() < 0.5

        def sweep():
            watch.LOOK_SECONDS, watch.SILENT_SECONDS = 0.05, 0.8
            self.sweep()

        def wake():
            if early and "It is dropped" in self.said():
                self.cluster.thaw()

        assert self.struck(blow, sweep, changes, meanwhile=wake) == 0, "a frozen worker stopped the run"
        assert "has been silent" in self.said() or blow == "freeze either"  # which may have had no more to do
        before = stored_bytes(self.out)
        if FROZEN.value:
            self.cluster.thaw()
            time.sleep(0.2)
        changed = {path for path, _ in stored_bytes(self.out).items() ^ before.items()}
        assert not changed, f"a dropped worker changed {changed}"
        self.cluster.stop()

    def late_files(self):
        """Each process is a host of its own. In half of the cases, one is killed too."""
        blow, changes = self.chance.choice([None, None, None, "worker", "walltime", "driver"]), self.changes(self.sweep)
        LAG.value, HIDDEN.value = self.chance.choice([0.02, 0.05, MOST_LAG]), 0
        for _ in range(20):  # on a busy machine, every change may have arrived by the time that it is looked for
            code = self.struck(blow, changes=changes) if blow else self.attempt(self.sweep)
            if blow == "driver":
                self.finish()
            assert code == 0 or blow == "driver", "a late file stopped the run"
            if HIDDEN.value:
                break
            LAG.value = MOST_LAG
        LAG.value = 0
        assert HIDDEN.value, "no file was late"
        assert not locate(self.out).ids("damaged"), "a late file was taken for a damaged one"
        held = sum(Name.parse(batch).solves for batch in locate(self.out).batches())
        assert held == len(contents_of(locate(self.out)).solves) or blow == "driver", "a solve is stored twice"


def stored_bytes(out):
    return {path: path.read_bytes() for path in (out / "labels.zarr").rglob("*") if path.is_file()}


class Campaign:
    def __init__(self, folder):
        self.folder, self.disk, self.cluster = folder, folder / "disk", Cluster(folder)
        self.configs, self.tables, self.changes = {}, {}, {}
        self.disk.mkdir()
        mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", self.disk]
        self.small_disk = not subprocess.run(mount, capture_output=True).returncode
        for name, text in STUDIES.items():
            self.configs[name] = folder / f"{name}.yaml"
            self.configs[name].write_text(text)
        for name in ("format-1", "format-1-held-out"):
            self.configs[name] = REPO / "tests/data" / name / "config.yaml"
            for place in (name, f"released-{name}"):
                shutil.unpack_archive(self.configs[name].parent / "labels.zarr.tar.gz", folder / place, filter="data")
        in_workers, Dispatcher._drain = Dispatcher._drain, Dispatcher._run_here  # which also loads the kernels
        for name, config in self.configs.items():
            run(config, folder / name, None, False)
            self.tables[name] = tables(folder / name)
        Dispatcher._drain = in_workers

    def recover(self):
        """So that one case's failure is not the next one's."""
        self.cluster.stop()
        GOAL.value = FROZEN.value = LAG.value = 0
        (self.disk / "filler").unlink(missing_ok=True)
        for folder in self.disk.iterdir():
            shutil.rmtree(folder, ignore_errors=True)


def damage(store, kind, chance):
    """Half the time a shard, and otherwise any file that holds results."""
    files = sorted(path for path in store.rglob("*") if path.is_file() and path.stat().st_size)
    files = [path for path in files if path != store / ACTIVITY_KEY]
    of_grids = chance.random() < 0.5
    path = chance.choice([path for path in files if path.match("expected_time/c.*")] if of_grids else files)
    content = bytearray(path.read_bytes())
    if kind == "missing":
        path.unlink()
    elif chance.random() < 0.5:
        path.write_bytes(content[: chance.randrange(len(content))])
    else:
        content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
        path.write_bytes(content)
    # A run finds by itself what is wrong with the numbers that it sums. The rest is for `verify`.
    if not (of_grids and kind == "missing"):
        audit.verify(locate(store))


def main(cases, first=0, step=1):
    # Small shards and frequent flushes give these small studies the many files of a large one.
    shards.SHARD_BYTES, shards._CHUNK_BYTES, plan._SHORTEST, worker.FLUSH_SECONDS = 2**13, 2**11, 0.005, 0.005
    # Waits that are sized for a cluster are cut to this scale too.
    store_files.LATENCY_SECONDS, dispatch.TEND_SECONDS, batch_systems.PAUSE_SECONDS = 3 * MOST_LAG, 0.1, 0.005
    batch_systems.RESTART_SECONDS = batch_systems.LISTED_SECONDS = batch_systems.QUEUE_SECONDS = 0.2
    logging.disable(logging.CRITICAL)
    dask.config.set({"distributed.worker.profile.enabled": False})
    kinds, studies, failed, start = Counter(), Counter(), [], time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        printed, sys.stdout = sys.stdout, open(os.devnull, "w")  # noqa: SIM115
        campaign = None
        try:
            campaign = Campaign(Path(scratch))
            Folder.write, Folder.remove = counting(Folder.write), counting(Folder.remove)
            for done, number in enumerate(range(first, first + cases * step, step), 1):
                case = Case(campaign, number)
                campaign.cluster.log.write_text("")
                if case.kind == "full disk" and not campaign.small_disk:
                    kinds["skipped, with no right to mount a small disk"] += 1
                    continue
                try:
                    case.run()
                    kinds[case.kind] += 1
                    studies[case.name] += 1
                except Exception:
                    failed.append(number)
                    print(f"Case {number} failed: {case.kind}, {case.name}", file=sys.stderr)
                    print(traceback.format_exc(), case.said()[-5000:], file=sys.stderr)
                    campaign.recover()
                if done % 24 == 0:
                    seconds = time.monotonic() - start
                    print(f"{done} of {cases} in {seconds:.0f} s, {len(failed)} failed", file=sys.stderr, flush=True)
        finally:
            if campaign:
                campaign.cluster.stop()
            subprocess.run(["umount", "--lazy", Path(scratch) / "disk"], capture_output=True)
    for name, count in (*kinds.items(), *studies.items(), ("passed", f"{studies.total()} of {cases}")):
        print(f"{name}: {count}", file=printed, flush=True)
    return f"These cases failed: {failed}" if failed else None


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
