"""What a Dask worker does with a batch: list its tasks, solve those not yet stored, store them, and give the sums."""

from __future__ import annotations

import json
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import Generator
from stdroute.model.network import Network, checksum
from stdroute.store.arrays import do_step
from stdroute.store.batches import BatchCache, BatchDamageError, StoredNetwork, plain_network
from stdroute.store.catalogue import Catalogue, Name
from stdroute.store.files import PARTIAL
from stdroute.store.networks import network_group
from stdroute.store.store import DamageError, Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer
from stdroute.sweep.planning.batches import Batch
from stdroute.sweep.planning.inventory import Stored
from stdroute.sweep.run.aggregation import Sums, encode_sums
from stdroute.sweep.run.blame import Blame
from stdroute.sweep.study.analysis import analysis_of, registered
from stdroute.sweep.study.context import Context, make_network
from stdroute.sweep.study.study import Study, identify
from stdroute.sweep.study.tasks import Replicate, Task, catalogue_row, network_of

STUDY_KEY = f"{PARTIAL}/study"
#: The most work that a kill or a walltime can cost a worker, besides the solve that it was on.
FLUSH_SECONDS = 10.0
_kept = threading.local()


def keep(name: str, key: object, make: Callable[[], Any]) -> Any:
    """The thread's latest value of this name, if it was made for the same key."""
    kept = _kept.__dict__
    if name not in kept or kept[name][0] != key:
        kept.pop(name, None)
        kept[name] = key, make()
    return kept[name][1]


def run_job(location: str, token: str, message: str, study: Study | None = None) -> dict[str, Any]:
    """A job is a batch, some tasks of an analysis that steers, or a step of publishing. The token names the run."""
    job, store = json.loads(message), Store(location)
    try:
        catalogue = keep("catalogue", (token, job["round"]), store.catalogue) or Catalogue()
        if "step" in job:
            do_step(BatchCache(store, catalogue), job["step"])
            return {}
        study = study or keep("study", token, lambda: Study.from_json(store.files.read(STUDY_KEY) or b""))
        assert study
        if "batch" in job:
            return _BatchRun(study, BatchCache(store, catalogue), token, job).answer()
        return _run_steered(study, BatchCache(store, catalogue), token, job)
    except InputError as error:
        return {"error": str(error)}


def attempt(
    worker: Any, tasks: list[Task], fail: Callable[[Task, BaseException], None]
) -> Iterator[tuple[Task, Outcome]]:
    """Tasks share work. If they fail together, each runs alone, so that only the one to blame is lost."""
    left = {task.id: task for task in tasks}
    try:
        for task, outcome in worker.run(tasks):
            del left[task.id]
            yield task, outcome
    except (Exception, SystemExit) as error:  # a scheme is the user's code
        if len(tasks) == 1:
            fail(tasks[0], error)
            return
    else:
        return
    for task in left.values():
        yield from attempt(worker, [task], fail)


def _distinct(tasks: Sequence[Task]) -> list[Task]:
    found: dict[str, Task] = {}
    for task in tasks:
        found.setdefault(task.id, task)
    return list(found.values())


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _stored_network(stored: Stored, name: str) -> StoredNetwork | None:
    found = [stored.networks.get(name)]
    with suppress(DamageError):
        found.append(plain_network(stored.cache.store, name))
    return max(filter(None, found), key=lambda own: own.facts["whole"], default=None)


class _BatchRun:
    def __init__(self, study: Study, cache: BatchCache, token: str, job: dict[str, Any]) -> None:
        self.study, self.store, self.token, self.plain = study, cache.store, token, job["plain"]
        self.catalogue = cache.catalogue
        self.batch = batch = Batch(*job["batch"])
        self.analysis = next(own for own in registered() if own.name == batch.analysis)
        self.networks = [network_of(study, batch.cell, number) for number in range(batch.first, batch.stop)]
        self.tasks = [self._tasks(network) for network in self.networks]
        self.name = identify(batch)
        self.blame = Blame(self.store, self.name, job["careful"])
        self.writer, self.flushed, self.solved = Writer(self.store), time.monotonic(), 0
        self.failures: dict[str, str] = {}
        self.traceback = ""

    def _tasks(self, network: Replicate) -> list[Task]:
        tasks = list(self.analysis.tasks(self.study, [network]))
        if self.batch.parts == 1:
            return tasks
        distinct = _distinct(tasks)
        return self.analysis.parts(distinct, self.batch.parts)[self.batch.part]

    def answer(self) -> dict[str, Any]:
        """Damage that turns up on the way is mended there and then."""
        withdrawn: list[str] = []
        while True:
            try:
                return self._answer()
            except BatchDamageError as error:
                self.store.withdraw(error.batch, error.finding)
                if withdrawn.count(error.batch) > 1:  # the disk does not keep what is written
                    raise
                withdrawn.append(error.batch)
                self.writer.flush()

    def _answer(self) -> dict[str, Any]:
        batch, study, cache = self.batch, self.study, BatchCache(self.store, self.catalogue)
        names, replicates = map(Name.parse, self.store.batches()), range(batch.first, batch.stop)
        self.stored = Stored(cache).find(study, names, batch.cell, replicates, self.analysis.kinds)
        for network, tasks in zip(self.networks, self.tasks, strict=True):
            self._solve(network, tasks)
        self._flush()
        answer = {
            "solved": self.solved,
            "failed": len(self.failures),
            "examples": list(self.failures.values())[:3],
            "listing": list(self.stored.listing(study, (task for own in self.tasks for task in own))),
        }
        if self.failures:
            self.store.commit("failed", self.name, solves=list(self.failures.values()), traceback=self.traceback)
        elif batch.parts == 1:
            answer["pieces"] = encode_sums(map(self._sums, self.networks, self.tasks))
        return answer

    def _sums(self, network: Replicate, tasks: list[Task]) -> Sums:
        self.blame.require(f"sums of network {network.id}")
        solved = [(task, self.stored.solves[task.id]) for task in tasks]
        sums: Sums = self.analysis.part("tables").sums(self.study, network, solved)
        return sums

    def _solve(self, network: Replicate, tasks: list[Task]) -> None:
        def fail(task: Task, error: BaseException) -> None:
            self.failures[task.id] = f"{catalogue_row(self.study, network, task).describe()}: {_reason(error)}"
            self.traceback = self.traceback or "".join(traceback.format_exception(error))

        distinct = _distinct(tasks)
        left = [task for task in distinct if task.id not in self.stored.solves and task.id not in self.failures]
        try:
            made = self._network(network, bool(left))
            worker = made and left and self.analysis.part("work").Worker(Context(self.study, network, made))
        except BatchDamageError:
            raise
        except (InputError, MemoryError) as error:
            for task in left:
                fail(task, error)
            if left:
                return
            raise
        for own in self.blame.groups(sorted(left, key=lambda task: task.destination), fail) if left else ():
            for task, outcome in attempt(worker, own, fail):
                self.writer.add(catalogue_row(self.study, network, task), outcome, self.plain)
                self.solved += 1
                if self.writer.size > MOST_BYTES or time.monotonic() - self.flushed > FLUSH_SECONDS:
                    self._flush()

    def _network(self, replicate: Replicate, needed: bool) -> Network | None:
        """The first analysis's whole batch also stores it, so that no two workers do."""
        study, recipe = self.study, self.study.cells[replicate.cell].recipe
        stored, whole = _stored_network(self.stored, replicate.id), study.config.keep_networks == "whole"
        in_charge = self.batch.parts == 1 and self.analysis is study.analyses[0] and isinstance(recipe, Generator)
        saving = in_charge and (stored is None or whole > stored.facts["whole"])
        if not (needed or saving):
            return None
        self.blame.require(f"network {replicate.id}")
        try:
            key = self.token, replicate.id
            network: Network = keep("network", key, lambda: make_network(study, replicate, stored))
        except BatchDamageError:
            raise
        except DamageError as error:
            self.store.condemn("networks", replicate.id, error)
            return self._network(replicate, needed)
        facts = {"generator": recipe.name, "parameters": recipe.model_dump(mode="json"), "seed": replicate.seed}
        if saving and self.plain:
            self.store.save_network(replicate.id, network, whole, **facts)
        elif saving:
            facts |= {"checksum": checksum(network), "whole": whole}
            self.writer.add_network(replicate.id, replicate.replicate, *network_group(network, whole), facts)
        return network

    def _flush(self) -> None:
        self.stored.add(self.writer.flush())
        self.flushed = time.monotonic()


def _run_steered(study: Study, cache: BatchCache, token: str, job: dict[str, Any]) -> dict[str, Any]:
    """Each outcome is a small record of its own, since the driver reads it to choose the next tasks."""
    store, network, tasks = cache.store, Replicate(*job["network"]), [Task(*task) for task in job["tasks"]]
    failures: list[str] = []

    def fail(task: Task, error: BaseException) -> None:
        failures.append(_reason(error))

    def make_worker() -> Any:
        replicates = range(network.replicate, network.replicate + 1)
        stored = Stored(cache).find(study, map(Name.parse, store.batches()), network.cell, replicates, ())
        made = make_network(study, network, _stored_network(stored, network.id))
        return analysis_of(tasks[0].kind).part("work").Worker(Context(study, network, made, job["extras"]))

    blame = Blame(store, identify([task.id for task in tasks]), job["careful"])
    blame.require(f"network {network.id}")
    worker = keep("worker", (token, network.id, identify(job["extras"])), make_worker)
    left = [task for task in tasks if not store.has("scores", task.id)]
    for own in blame.groups(left, fail):
        for task, outcome in attempt(worker, own, fail):
            store.commit("scores", task.id, **outcome.facts)
    return {"solved": len(tasks), "examples": failures}
