"""The seeded fault campaign: `python tests/faults.py CASES [FIRST]`. It prints how many of each kind passed.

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
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import distributed
from running import REPO, free_port

from stdroute.cli.failure import one_line_errors
from stdroute.store import audit, merge, shards
from stdroute.store.contents import contents_of, locate
from stdroute.store.files import Folder
from stdroute.store.store import Store
from stdroute.sweep.planning import batches as plan
from stdroute.sweep.run import driver as solving
from stdroute.sweep.run import worker
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.analysis import SteeredAnalysis
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks
from stdroute.sweep.study.registry import analyses_of

KINDS = ("worker", "walltime", "scheduler", "driver", "full disk", "damaged", "missing", "migration", "merge")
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
CHANGES, GOAL, KIND, STRUCK = (FORK.RawValue("q") for _ in range(4))
PIDS = FORK.RawArray("q", 4)
DRIVER, SCHEDULER, WORKERS = 0, 1, (2, 3)
WALLTIMES = 3


def strike(root):
    kind, STRUCK.value = KINDS[KIND.value], STRUCK.value + 1
    again = kind == "walltime" and STRUCK.value < WALLTIMES
    GOAL.value = CHANGES.value + 3 if again else 0
    if kind == "full disk":
        with suppress(OSError), (root.parent.parent / "filler").open("wb", buffering=0) as file:
            while file.write(bytes(2**16)):
                pass
        return
    victims = {"worker": [WORKERS[CHANGES.value % 2]], "walltime": WORKERS, "scheduler": [SCHEDULER]}
    for pid in sorted((PIDS[own] for own in victims.get(kind, [DRIVER])), key=lambda pid: pid == os.getpid()):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def counting(change):
    def counted(self, *args):
        CHANGES.value += 1
        if 0 < GOAL.value <= CHANGES.value:
            strike(self.root)
        return change(self, *args)

    return counted


def run(config, out, address, packed):
    plan.SMALL_STUDY = solving.SMALL_STUDY = 1 if packed else 2000
    study = read_study(config, {"out": str(out), "cluster": {"scheduler": address, "workers": 2}})
    import_networks(study)
    solving.solve_study(study, spool := Spool(out / "work"))
    store, steered = Store(study.store_location), {}
    for analysis in (analysis for analysis in analyses_of(study) if isinstance(analysis, SteeredAnalysis)):
        with store.files.sole_writer(str(out)), Dispatcher(study, store, None, here=not address) as dispatcher:
            steered[analysis.name] = list(analysis.steer(study, partial(dispatcher.score, analysis.name)))
    aggregate(study, spool, steered)


def tables(out):
    found = {path.name: list(csv.DictReader(path.read_text().splitlines())) for path in out.glob("*.csv")}
    return {name: [row | {"seconds": 0} for row in rows] for name, rows in found.items()}


class Cluster:
    def __init__(self, folder):
        self.log, self.members = folder / "log", {}

    def fork(self, role, work, *args):
        def quietly():
            PIDS[role] = os.getpid()
            sys.stdout = sys.stderr = self.log.open("a", buffering=1)
            with one_line_errors():
                work(*args)

        self.members[role] = FORK.Process(target=quietly)
        self.members[role].start()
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

    def drive(self, work, *args):
        """Run a driver to its end, and give its exit code."""
        self.revive()
        self.fork(DRIVER, work, *args)
        driver, end = self.members[DRIVER], time.monotonic() + 120
        while driver.is_alive():
            assert time.monotonic() < end, "it hangs"
            driver.join(0.02)
            self.revive(scheduler=False)
        return driver.exitcode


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

    def case(self, number):
        kind, chance = KINDS[number % len(KINDS)], random.Random(number)
        names = [name for name in self.configs if name.startswith("format-1") == (kind == "migration")]
        name, packed = names[number // len(KINDS) % len(names)], chance.random() < 0.5
        out = self.disk / f"case-{number}"
        if kind == "full disk" and not self.small_disk:
            return "skipped, with no right to mount a small disk", name

        def sweep():
            run(self.configs[name], out, self.cluster.address, packed)

        def join():
            merge.merge([locate(self.folder / own) for own in (name, "released-format-1")], Store(out / "labels.zarr"))

        def migrate():
            solving.migrate(Store(out / "labels.zarr"))

        def attempt(work, goal):
            shutil.rmtree(out, ignore_errors=True)
            if kind == "migration":
                shutil.unpack_archive(self.configs[name].parent / "labels.zarr.tar.gz", out, filter="data")
            CHANGES.value, GOAL.value, KIND.value, STRUCK.value = 0, goal, KINDS.index(kind), 0
            code, GOAL.value = self.cluster.drive(work), 0
            return code

        work = {"merge": join, "migration": migrate}.get(kind, sweep)
        if (key := (name, work.__name__, packed)) not in self.changes:
            assert attempt(work, 0) == 0
            self.changes[key] = CHANGES.value
        if kind in ("damaged", "missing"):
            assert attempt(work, 0) == 0
            damage(out / "labels.zarr", kind, chance)
        else:
            code, STRUCK.value = None, 0
            while not STRUCK.value:  # the count of changes varies a little from run to run
                code = attempt(work, chance.randint(1, self.changes[key]))
            assert code == 0 or kind not in ("worker", "walltime"), "the loss of a worker stopped the run"
            assert code == 0 or not (out / "summary.csv").exists() or kind == "full disk"
            (self.disk / "filler").unlink(missing_ok=True)
        if kind == "merge":
            assert self.cluster.drive(join) == 0
        if kind == "migration":
            assert contents_of(locate(out)).left == 0 < len(contents_of(locate(out)).current)
        if kind not in ("worker", "walltime"):
            assert self.cluster.drive(sweep) == 0
        assert tables(out) == self.tables[name]
        assert audit.verify(locate(out))[1] == []
        assert "Traceback" not in self.cluster.log.read_text() or kind == "scheduler"
        shutil.rmtree(out, ignore_errors=True)
        return kind, name


def damage(store, kind, chance):
    """Half the time a shard, and otherwise any file that holds results."""
    files = sorted(path for path in store.rglob("*") if path.is_file() and path.stat().st_size)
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


def main(cases, first=0):
    # Small shards and frequent flushes give these small studies the many files of a large one.
    shards.SHARD_BYTES, shards._CHUNK_BYTES, plan._SHORTEST, worker.FLUSH_SECONDS = 2**13, 2**11, 0.005, 0.005
    Folder.write, Folder.remove = counting(Folder.write), counting(Folder.remove)
    logging.disable(logging.CRITICAL)
    dask.config.set({"distributed.worker.profile.enabled": False})
    kinds, studies = Counter(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        printed, sys.stdout = sys.stdout, open(os.devnull, "w")  # noqa: SIM115
        campaign = None
        try:
            campaign = Campaign(Path(scratch))
            for number in range(first, first + cases):
                campaign.cluster.log.write_text("")
                try:
                    kind, name = campaign.case(number)
                except Exception as error:
                    error.add_note(f"Case {number}: {KINDS[number % len(KINDS)]}\n{campaign.cluster.log.read_text()}")
                    raise
                kinds[kind] += 1
                studies[name] += 1
        finally:
            if campaign:
                campaign.cluster.stop()
            subprocess.run(["umount", "--lazy", Path(scratch) / "disk"], capture_output=True)
    for name, count in (*kinds.items(), *studies.items()):
        print(f"{name}: {count}", file=printed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
