"""What a Dask worker does with a batch: list its tasks, solve those not yet stored, store them, and give the sums."""

import json
import pickle
import socket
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
from stdroute.store.encoding import to_json
from stdroute.store.files import PARTIAL, BarredError, eventually
from stdroute.store.networks import network_group
from stdroute.store.records import facts_of
from stdroute.store.store import BATCHES, DamageError, Outcome, Store
from stdroute.store.writer import MOST_BYTES, Writer
from stdroute.sweep.planning.inventory import Inventory
from stdroute.sweep.run.aggregation import encode_outlines, encode_sums
from stdroute.sweep.run.blame import Blame, Notes, OnFailure
from stdroute.sweep.run.messages import (
    COMPILING,
    Answer,
    Barred,
    BatchReply,
    Envelope,
    PublishStep,
    Refusal,
    Scores,
    ScoreTasks,
    SolveBatch,
)
from stdroute.sweep.study.analysis import LongRows, SteeredAnalysis, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context, make_network
from stdroute.sweep.study.expansion import study_from_json
from stdroute.sweep.study.registry import analyses_of, registered
from stdroute.sweep.study.study import Study, identify
from stdroute.sweep.study.tasks import Replicate, Task, catalogue_row, networks_in, number_of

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


def study_key(token: str) -> str:
    return f"{PARTIAL}/{token}.study"


@dataclass
class Session:
    """A run, as the process that does its jobs sees it. The token names the run."""

    store: Store
    token: str
    study: Callable[[], Study]
    announce_compiling: Callable[[], object]
    notes: Notes | None = None  # for a careful job

    def run(self, envelope: Envelope) -> object:
        # What a job reads was written before its round began, so real damage is waited for once a round.
        self.store.patient_until = keep("round", (self.token, envelope.round), time.monotonic) + envelope.patience
        catalogue = keep("catalogue", (self.token, envelope.catalogue), lambda: self._catalogue(envelope))
        cache = BatchCache(self.store, catalogue)
        match envelope.job:
            case PublishStep(step):
                do_step(cache, step)
                return None
            case SolveBatch() as job:
                return _BatchRun(self, cache, job, envelope).reply()
            case ScoreTasks() as job:
                return _score(self, cache, job, envelope)
        raise NotImplementedError(envelope.job)

    def _catalogue(self, envelope: Envelope) -> Catalogue:
        if not eventually(lambda: self.store.catalogue_stamp() == envelope.catalogue, envelope.patience):
            raise _unseen(self.store, "the latest catalogue", envelope.patience)
        return self.store.catalogue() or Catalogue()

    def expect(self, envelope: Envelope) -> None:
        """Before reading what another host may have written during this round."""
        self.store.patient_until = time.monotonic() + envelope.patience

    def watch_kernels(self) -> Callable[[], bool]:
        """Gives a test of whether any has been loaded since. It imports Numba, so call it only with work to do."""
        from stdroute.sweep.run.compiling import KERNELS

        KERNELS.announce, before = self.announce_compiling, KERNELS.loads
        return lambda: KERNELS.loads > before


def serve(location: str, token: str, message: bytes) -> bytes:
    """A Dask worker's way in. Messages are packed, so that the scheduler needs no stdroute."""
    from distributed import get_client, get_worker

    def read_study() -> Study:
        if not eventually(lambda: store.files.read(study_key(token)), envelope.patience):
            raise _unseen(store, "the study", envelope.patience)
        return study_from_json(store.files.read(study_key(token)) or b"")

    store, worker, envelope = Store(location), get_worker(), pickle.loads(message)
    store.files.enter(token, worker.id)
    try:
        session = Session(
            store,
            token,
            lambda: keep("study", token, read_study),
            lambda: worker.log_event(COMPILING, token),
            get_client() if envelope.careful else None,
        )
        reply = session.run(envelope)
    except BarredError:
        return pickle.dumps(Barred(worker.id))
    except InputError as error:
        return pickle.dumps(Refusal(str(error)))
    return pickle.dumps(Answer(reply, {key: size for key, size in store.files.changes.items() if PARTIAL not in key}))


def _unseen(store: Store, what: str, seconds: float) -> InputError:
    return InputError(
        f"After {seconds:g} s, {socket.gethostname()} still does not see {what} in {store.location}. "
        "Check that it shares that folder, and run again."
    )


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


def _stored_network(stored: Inventory, name: str, may_be_plain: bool) -> StoredNetwork | None:
    found = [stored.networks.get(name)]
    if may_be_plain:  # otherwise the shared disk is spared a question for each network
        with suppress(DamageError):
            found.append(plain_network(stored.cache.store, name))
    return max(filter(None, found), key=lambda network: network.facts["whole"], default=None)


def _made_network(study: Study, stored: Inventory, replicate: Replicate, may_be_plain: bool = True) -> Network:
    """One from the user's files was stored before the run began, though perhaps on another host."""
    store = stored.cache.store
    if not isinstance(study.cells[replicate.cell].recipe, Generator):
        with suppress(DamageError):
            store.patiently(lambda: plain_network(store, replicate.id))
    return store.patiently(lambda: make_network(study, replicate, _stored_network(stored, replicate.id, may_be_plain)))


class _BatchRun:
    def __init__(self, session: Session, cache: BatchCache, job: SolveBatch, envelope: Envelope) -> None:
        study, batch, analysis = session.study(), job.batch, registered()[job.batch.analysis]
        assert isinstance(analysis, SweptAnalysis)
        self.session, self.study, self.store, self.catalogue = session, study, cache.store, cache.catalogue
        self.analysis, self.batch, self.plain = analysis, batch, job.plain
        self.networks = networks_in(study, batch.spans)
        self.tasks = [self._tasks(network) for network in self.networks]
        self.name = identify(batch)
        self.blame = Blame(session.notes, session.token, self.name)
        self.envelope, self.names = envelope, set(map(str, envelope.stored))
        self.journal = f"{PARTIAL}/{session.token}.{envelope.round}.{self.name}"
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
        self._resume()
        while True:
            try:
                return self._reply()
            except BatchDamageError as error:
                self.store.withdraw(error.batch, error.finding)
                if withdrawn.count(error.batch) > 1:  # the disk does not keep what is written
                    raise
                withdrawn.append(error.batch)
                self.names.discard(error.batch)
                self.names.update(self.writer.flush())

    def _resume(self) -> None:
        """Take over what a lost worker stored of this batch. If this host cannot see that yet, it is solved again."""
        if journal := self.store.files.read(self.journal):
            self.store.files.changes |= (changes := json.loads(journal))
            records = (key for key, size in changes.items() if size and key.startswith(f"{BATCHES}/"))
            self.names.update(key.removeprefix(f"{BATCHES}/") for key in records)
            self.session.expect(self.envelope)

    def _reply(self) -> BatchReply:
        start = time.monotonic()
        batch, study, cache = self.batch, self.study, BatchCache(self.store, self.catalogue)
        self.stored = Inventory(cache).find(study, map(Name.parse, self.names), batch.spans, self.analysis.kinds)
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
                    if self.store.files.changes:
                        self.store.files.write(self.journal, json.dumps(self.store.files.changes).encode())

    def _network(self, replicate: Replicate, needed: bool) -> Network | None:
        """The first analysis's whole batch also stores it, so that no two workers do."""
        study, recipe = self.study, self.study.cells[replicate.cell].recipe
        may_be_plain = self.plain or self.envelope.plain_networks or not isinstance(recipe, Generator)
        stored, whole = _stored_network(self.stored, replicate.id, may_be_plain), study.config.keep_networks == "whole"
        in_charge = self.batch.parts == 1 and self.analysis is analyses_of(study)[0] and isinstance(recipe, Generator)
        saving = in_charge and (stored is None or whole > stored.facts["whole"])
        if not (needed or saving):
            return None
        self.blame.require(f"network {replicate.id}")
        if stored and not stored.batch:
            self.session.expect(self.envelope)
        try:
            network = keep(
                "network",
                (self.session.token, replicate.id),
                lambda: _made_network(study, self.stored, replicate, may_be_plain),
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
        self.names.update(written := self.writer.flush())
        self.stored.add(written)
        self.flushed = time.monotonic()


def _score(session: Session, cache: BatchCache, job: ScoreTasks, envelope: Envelope) -> Scores:
    """Each outcome is a small record of its own. The driver chooses the next tasks by the copy in the reply."""
    study, store, network, scores = session.study(), cache.store, job.network, Scores({}, [])

    def fail(task: Task[Any], error: BaseException) -> None:
        scores.failures.append(_reason(error))

    def make_worker() -> Worker[Any]:
        analysis = registered()[job.analysis]
        assert isinstance(analysis, SteeredAnalysis)
        stored = Inventory(cache).find(study, envelope.stored, [network.span], ())
        return analysis.worker(Context(study, network, _made_network(study, stored, network)))

    blame = Blame(session.notes, session.token, identify([task.id for task in job.tasks]))
    blame.require(f"network {network.id}")
    session.watch_kernels()
    worker = keep("worker", (session.token, job.analysis, network.id), make_worker)
    for task in job.tasks:
        with suppress(DamageError):  # a lost worker may have stored it
            scores.facts[task.id] = facts_of(store.record("scores", task.id))
    for group in blame.groups([task for task in job.tasks if task.id not in scores.facts], fail):
        for task, outcome in attempt(worker, group, fail):
            store.commit("scores", task.id, **outcome.facts)
            scores.facts[task.id] = json.loads(to_json(outcome.facts))  # as a later run will read them
    return scores
