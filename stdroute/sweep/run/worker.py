"""What a Dask worker does with a batch: list its tasks, solve those not yet stored, store them, and give the sums."""

import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeVar, cast

from stdroute.errors import InputError
from stdroute.model.generators import Generator
from stdroute.model.network import Network, checksum
from stdroute.store.arrays import do_step
from stdroute.store.batches import BatchCache, BatchDamageError, StoredNetwork, plain_network
from stdroute.store.catalogue import Catalogue, Name, Row
from stdroute.store.files import PARTIAL
from stdroute.store.networks import network_group
from stdroute.store.store import DamageError, Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer
from stdroute.sweep.planning.inventory import Inventory
from stdroute.sweep.run.aggregation import encode_outlines, encode_sums
from stdroute.sweep.run.blame import Blame, OnFailure
from stdroute.sweep.run.messages import COMPILING, BatchReply, Envelope, PublishStep, Refusal, ScoreTasks, SolveBatch
from stdroute.sweep.study.analysis import LongRows, SteeredAnalysis, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context, make_network
from stdroute.sweep.study.expansion import study_from_json
from stdroute.sweep.study.registry import analyses_of, registered
from stdroute.sweep.study.study import Study, identify
from stdroute.sweep.study.tasks import Replicate, Task, catalogue_row, networks_in, number_of

STUDY_KEY = f"{PARTIAL}/study"
#: The most work that a kill or a walltime can cost a worker, besides the solve that it was on.
FLUSH_SECONDS = 10.0
Kept = TypeVar("Kept")
_kept = threading.local()


def keep(name: str, key: object, make: Callable[[], Kept]) -> Kept:
    """The thread's latest value of this name, if it was made for the same key."""
    kept = _kept.__dict__
    if name not in kept or kept[name][0] != key:
        kept.pop(name, None)
        kept[name] = key, make()
    return cast(Kept, kept[name][1])


@dataclass
class Session:
    """A run, as the process that does its jobs sees it. The token names the run."""

    store: Store
    token: str
    study: Callable[[], Study]
    announce_compiling: Callable[[], object]

    def run(self, envelope: Envelope) -> object:
        catalogue = keep("catalogue", (self.token, envelope.round), self.store.catalogue) or Catalogue()
        cache = BatchCache(self.store, catalogue)
        match envelope.job:
            case PublishStep(step):
                do_step(cache, step)
                return None
            case SolveBatch() as job:
                return _BatchRun(self, cache, job, envelope.careful).reply()
            case ScoreTasks() as job:
                return _score(self, cache, job, envelope.careful)
        raise NotImplementedError(envelope.job)

    def watch_kernels(self) -> Callable[[], bool]:
        """Gives a test of whether any has been loaded since. It imports Numba, so call it only with work to do."""
        from stdroute.sweep.run.compiling import KERNELS

        KERNELS.announce, before = self.announce_compiling, KERNELS.loads
        return lambda: KERNELS.loads > before


def serve(location: str, token: str, message: bytes) -> bytes:
    """A Dask worker's way in. Messages are packed, so that the scheduler needs no stdroute."""
    from distributed import get_worker

    def study() -> Study:
        return keep("study", token, lambda: study_from_json(store.files.read(STUDY_KEY) or b""))

    store, worker = Store(location), get_worker()
    try:
        session = Session(store, token, study, lambda: worker.log_event(COMPILING, token))
        return pickle.dumps(session.run(pickle.loads(message)))
    except InputError as error:
        return pickle.dumps(Refusal(str(error)))


def attempt(worker: Worker[Any], tasks: list[Task[Any]], fail: OnFailure) -> Iterator[tuple[Task[Any], Outcome]]:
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


def _distinct(tasks: Sequence[Task[Any]]) -> list[Task[Any]]:
    found: dict[str, Task[Any]] = {}
    for task in tasks:
        found.setdefault(task.id, task)
    return list(found.values())


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _stored_network(stored: Inventory, name: str) -> StoredNetwork | None:
    found = [stored.networks.get(name)]
    with suppress(DamageError):
        found.append(plain_network(stored.cache.store, name))
    return max(filter(None, found), key=lambda network: network.facts["whole"], default=None)


class _BatchRun:
    def __init__(self, session: Session, cache: BatchCache, job: SolveBatch, careful: bool) -> None:
        study, batch, analysis = session.study(), job.batch, registered()[job.batch.analysis]
        assert isinstance(analysis, SweptAnalysis)
        self.session, self.study, self.store, self.catalogue = session, study, cache.store, cache.catalogue
        self.analysis, self.batch, self.plain = analysis, batch, job.plain
        self.networks = networks_in(study, batch.spans)
        self.tasks = [self._tasks(network) for network in self.networks]
        self.name = identify(batch)
        self.blame = Blame(self.store, self.name, careful)
        numbers = {network.id: number_of(study, network.cell, network.replicate) for network in self.networks}
        self.writer, self.flushed, self.solved = Writer(self.store, numbers), time.monotonic(), 0
        self.failures: dict[str, str] = {}
        self.traceback = ""
        self.loaded_kernels: Callable[[], bool] | None = None

    def _tasks(self, network: Replicate) -> list[Task[Any]]:
        tasks = list(self.analysis.tasks(self.study, network))
        parts = self.batch.parts
        return tasks if parts == 1 else self.analysis.parts(_distinct(tasks), parts)[self.batch.part]

    def reply(self) -> BatchReply:
        """Damage that turns up on the way is mended there and then."""
        withdrawn: list[str] = []
        while True:
            try:
                return self._reply()
            except BatchDamageError as error:
                self.store.withdraw(error.batch, error.finding)
                if withdrawn.count(error.batch) > 1:  # the disk does not keep what is written
                    raise
                withdrawn.append(error.batch)
                self.writer.flush()

    def _reply(self) -> BatchReply:
        start = time.monotonic()
        batch, study, cache = self.batch, self.study, BatchCache(self.store, self.catalogue)
        names = map(Name.parse, self.store.batches())
        self.stored = Inventory(cache).find(study, names, batch.spans, self.analysis.kinds)
        for network, tasks in zip(self.networks, self.tasks, strict=True):
            self._solve(network, tasks)
        self._flush()
        failures = list(self.failures.values())
        listing = self.stored.listing(study, chain.from_iterable(self.tasks))
        reply = BatchReply(self.solved, len(failures), failures[:3], listing)
        if failures:
            self.store.commit("failed", self.name, solves=failures, traceback=self.traceback)
        elif batch.parts == 1:
            reply.pieces = encode_sums(map(self._sums, self.networks, self.tasks)) | encode_outlines(study, batch.spans)
        reply.seconds = time.monotonic() - start
        reply.warm = self.loaded_kernels is not None and not self.loaded_kernels()
        return reply

    def _sums(self, network: Replicate, tasks: list[Task[Any]]) -> tuple[object, LongRows]:
        self.blame.require(f"sums of network {network.id}")
        return self.analysis.sums(self.study, network, [(task, self.stored.solves[task.id]) for task in tasks])

    def _row(self, network: Replicate, task: Task[Any]) -> Row:
        return catalogue_row(self.study, network, task, self.analysis.basis(task))

    def _solve(self, network: Replicate, tasks: list[Task[Any]]) -> None:
        def fail(task: Task[Any], error: BaseException) -> None:
            self.failures[task.id] = f"{self._row(network, task).describe()}: {_reason(error)}"
            self.traceback = self.traceback or "".join(traceback.format_exception(error))

        distinct = _distinct(tasks)
        left = [task for task in distinct if task.id not in self.stored.solves and task.id not in self.failures]
        try:
            made = self._network(network, bool(left))
            if not (made and left):
                return
            self.loaded_kernels = self.loaded_kernels or self.session.watch_kernels()
            worker = self.analysis.worker(Context(self.study, network, made))
        except BatchDamageError:
            raise
        except (InputError, MemoryError) as error:
            for task in left:
                fail(task, error)
            if left:
                return
            raise
        for group in self.blame.groups(sorted(left, key=lambda task: task.destination), fail):
            for task, outcome in attempt(worker, group, fail):
                self.writer.add(self._row(network, task), outcome, self.plain)
                self.solved += 1
                if self.writer.size > MOST_BYTES or time.monotonic() - self.flushed > FLUSH_SECONDS:
                    self._flush()

    def _network(self, replicate: Replicate, needed: bool) -> Network | None:
        """The first analysis's whole batch also stores it, so that no two workers do."""
        study, recipe = self.study, self.study.cells[replicate.cell].recipe
        stored, whole = _stored_network(self.stored, replicate.id), study.config.keep_networks == "whole"
        in_charge = self.batch.parts == 1 and self.analysis is analyses_of(study)[0] and isinstance(recipe, Generator)
        saving = in_charge and (stored is None or whole > stored.facts["whole"])
        if not (needed or saving):
            return None
        self.blame.require(f"network {replicate.id}")
        try:
            network = keep(
                "network", (self.session.token, replicate.id), lambda: make_network(study, replicate, stored)
            )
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


def _score(session: Session, cache: BatchCache, job: ScoreTasks, careful: bool) -> list[str]:
    """Each outcome is a small record of its own, since the driver reads it to choose the next tasks."""
    study, store, network, failures = session.study(), cache.store, job.network, list[str]()

    def fail(task: Task[Any], error: BaseException) -> None:
        failures.append(_reason(error))

    def make_worker() -> Worker[Any]:
        analysis = registered()[job.analysis]
        assert isinstance(analysis, SteeredAnalysis)
        stored = Inventory(cache).find(study, map(Name.parse, store.batches()), [network.span], ())
        made = make_network(study, network, _stored_network(stored, network.id))
        return analysis.worker(Context(study, network, made))

    blame = Blame(store, identify([task.id for task in job.tasks]), careful)
    blame.require(f"network {network.id}")
    session.watch_kernels()
    worker = keep("worker", (session.token, job.analysis, network.id), make_worker)
    for group in blame.groups([task for task in job.tasks if not store.has("scores", task.id)], fail):
        for task, outcome in attempt(worker, group, fail):
            store.commit("scores", task.id, **outcome.facts)
    return failures
