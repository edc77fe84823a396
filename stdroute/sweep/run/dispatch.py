"""Running jobs on the study's cluster, whatever becomes of its workers."""

import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, cast

from stdroute.errors import InputError, some_of
from stdroute.statistics.tables import Record
from stdroute.store.catalogue import Catalogue, Name
from stdroute.store.files import await_changes
from stdroute.store.records import facts_of
from stdroute.store.store import BATCHES, DamageError, Store
from stdroute.sweep.cluster.batch_systems import WorkerPool
from stdroute.sweep.cluster.connection import connect
from stdroute.sweep.cluster.preflight import TOKEN_KEY, RemoteCall, check_workers, remote_call, unfit_error
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.planning.sizing import planned_workers
from stdroute.sweep.run.directory import Directory
from stdroute.sweep.run.messages import (
    COMPILING,
    Answer,
    Barred,
    Envelope,
    Job,
    PublishStep,
    Refusal,
    Reply,
    ScoreTasks,
    SolveBatch,
)
from stdroute.sweep.run.progress import Pace
from stdroute.sweep.run.watch import Watch
from stdroute.sweep.run.worker import Session, study_key
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate, Task

#: A job that has lost this many workers runs carefully, to find whether one of its solves is to blame.
CAREFUL_AFTER = 3
TEND_SECONDS = 1.0
_MOST_STEERED = 100  # tasks in a job
_MOST_DEATHS_PUBLISHING = 30


class _Connection(NamedTuple):
    client: Any
    pool: WorkerPool
    call: RemoteCall
    watch: Watch


class Dispatcher(ExitStack):
    """Its cluster starts when first needed, and stops with the `with` block. With `here`, none is needed."""

    def __init__(self, study: Study, store: Store, cores: int | None, here: bool = False) -> None:
        super().__init__()
        self.study, self.store, self.settings, self._here = study, store, study.config.cluster, here
        self._memory, self._token, self._round = check_study(study).memory, uuid.uuid4().hex, 0
        self.workers = planned_workers(self.settings, cores, self._memory, study.config.timing)
        self._connection: _Connection | None = None
        self._announced, self.pace = False, Pace()
        self._patience = 0.0  # until workers on other hosts take part
        self._directory, self._stamp, self._plain_networks = Directory(study, ()), "", False
        self._scores: dict[str, Record] = {}

    def map(self, jobs: Sequence[Job[Reply]], here: bool = False) -> Iterator[tuple[int, Reply]]:
        """Each job's index and reply, as they come. By the end, this host sees the batches and shards written."""
        if not jobs:
            return
        self._round += 1
        if not (self._stamp and isinstance(jobs[0], ScoreTasks)):  # scores change neither
            self._directory, self._stamp = Directory(self.study, self.store.batches()), self.store.catalogue_stamp()
            self._plain_networks = bool(self.store.ids("networks"))
        for index, reply in self._run_here(jobs) if here or self._here else self._drain(jobs):
            yield index, cast(Reply, reply)

    def score(self, analysis: str, network: Replicate, tasks: Sequence[Task[Any]]) -> list[Record]:
        """The facts of each task's outcome. Those that are not stored yet are worked out."""
        missing = list({task.id: task for task in tasks if not self._is_scored(task.id)}.values())
        size = max(1, min(_MOST_STEERED, -(-len(missing) // (2 * self.workers))))
        jobs = [ScoreTasks(analysis, network, missing[at : at + size]) for at in range(0, len(missing), size)]
        replies = [reply for _, reply in self.map(jobs)]
        if failures := [reason for reply in replies for reason in reply.failures]:
            raise InputError(f"A score for {analysis} failed: {failures[0]}. Other scores are stored.")
        self._scores |= {name: facts for reply in replies for name, facts in reply.facts.items()}
        return [self._scores[task.id] for task in tasks]

    def _is_scored(self, name: str) -> bool:
        if name not in self._scores:
            with suppress(DamageError):  # a worker replaces it
                self._scores[name] = facts_of(self.store.record("scores", name))
        return name in self._scores

    def _envelope(self, job: Job[Any], careful: bool = False) -> Envelope:
        match job:
            case SolveBatch(batch):
                stored = self._directory.near(batch.spans)
            case ScoreTasks(_, network):
                stored = self._directory.near([network.span])
            case _:
                stored = []
        return Envelope(job, self._round, self._stamp, stored, self._plain_networks, careful, self._patience)

    def _announce_compiling(self, *event: object) -> None:
        if not self._announced:
            self._announced = True
            print("Compiling the solver for this machine. Later runs reuse it.", flush=True)

    def _run_here(self, jobs: Sequence[Job[Any]]) -> Iterator[tuple[int, object]]:
        session = Session(Store(self.store.location), self._token, lambda: self.study, self._announce_compiling)
        for index, job in enumerate(jobs):
            yield index, session.run(self._envelope(job))

    def _connect(self, jobs: Sequence[Job[Any]]) -> _Connection:
        if self._connection is None:
            if self.settings.scheduler or self.settings.kind != "local":
                self._patience = self.store.files.latency
            self.enter_context(self.store.files.hosting(self._token))
            self.store.files.write(study_key(self._token), self.study.to_json())
            self.store.files.write(TOKEN_KEY, self._token.encode())
            self.callback(self._remove, TOKEN_KEY)
            call = remote_call(self.store.location, self._token, self._memory, Session.__module__, self._patience)
            may_grow = not isinstance(jobs[0], SolveBatch) or self.study.seeks_precision
            workers = self.workers if may_grow else min(self.workers, len(jobs))
            client, pool = self.enter_context(
                connect(self.settings, workers, self.study.folder, self.study.out / "logs")
            )
            watch = self.enter_context(Watch(client, pool, self.store, self._token, self.pace))
            self._wait_for_worker(client, pool, watch, len(jobs))
            check_workers(client, call, watch.silence / 4)
            client.subscribe_topic(COMPILING, self._announce_compiling)
            self._connection = _Connection(client, pool, call, watch)
        return self._connection

    def _remove(self, key: str) -> None:
        with suppress(OSError):
            self.store.files.remove(key)

    def _wait_for_worker(self, client: Any, pool: WorkerPool, watch: Watch, jobs: int) -> None:
        start, spoken = time.monotonic(), 0.0
        while True:
            try:
                if client.status != "running":
                    raise OSError
                cores = sum(client.nthreads().values())
            except (OSError, RuntimeError, AttributeError):
                raise _scheduler_lost() from None
            pool.tend(jobs, lambda: len(self.store.batches()) + len(self.store.ids("scores")))
            watch.tend(cores)
            if cores:
                return
            waited = time.monotonic() - start
            if waited > pool.patience:
                words = pool.account() or "Start some and run again."
                raise InputError(f"The cluster has had no worker for {pool.patience:g} s. {words}")
            if waited > (min(max(2 * spoken, 60), spoken + 1800) if spoken else 10):
                spoken = waited
                print(f"Waiting for a worker, {waited:.0f} s so far. {pool.account()}".strip(), flush=True)
            time.sleep(0.05)

    def _drain(self, jobs: Sequence[Job[Any]]) -> Iterator[tuple[int, object]]:
        changed: dict[str, set[int | None]] = {}  # two jobs may write one file, and either may come last
        for index, answer in self._answers(jobs):
            for key, size in answer.changes.items():
                changed.setdefault(key, set()).add(size)
            yield index, answer.reply
        if self._patience and not isinstance(jobs[0], ScoreTasks):
            self._await(changed)
        if isinstance(jobs[0], SolveBatch):
            self._drop_unclaimed(changed.keys())

    def _await(self, changed: Mapping[str, set[int | None]]) -> None:
        unseen = await_changes(self.store.files, changed, self._patience)
        if unseen := [key for key in unseen if None not in changed[key]]:
            raise InputError(
                f"After {self._patience:g} s, this host still does not see {some_of(unseen, 2)} in "
                f"{self.store.location} as a worker left it. Check the shared disk, and run again."
            )

    def _drop_unclaimed(self, changed: Collection[str]) -> None:
        """A batch that a lost worker stored, and that its successor did not take over, is now stored twice."""
        new = self.store.batches() - self._directory.names
        if unclaimed := {name for name in new if f"{BATCHES}/{name}" not in changed and Name.parse(name).solves}:
            for name in unclaimed.difference((self.store.catalogue() or Catalogue()).rows):
                self.store.files.remove(f"{BATCHES}/{name}")

    def _answers(self, jobs: Sequence[Job[Any]]) -> Iterator[tuple[int, Answer]]:
        from distributed import KilledWorker

        client, pool, call, watch = self._connect(jobs)
        waiting, running, deaths = deque(range(len(jobs))), dict[Any, int](), Counter[int]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        tended, window = time.monotonic(), max(2000, 4 * self.workers)
        while waiting or running:
            if waiting and len(running) <= window // 2:
                chosen = [waiting.popleft() for _ in range(min(len(waiting), window // 2))]
                messages = [pickle.dumps(self._envelope(jobs[at], deaths[at] >= CAREFUL_AFTER)) for at in chosen]
                # Keys in order make Dask start them in order.
                keys = [f"stdroute-{self._round:06}{index:09}.{uuid.uuid4().hex[:8]}{self._token}" for index in chosen]
                for index, future in zip(chosen, client.map(call, messages, key=keys), strict=True):
                    running[future] = index
                    future.add_done_callback(finished.put)
            if time.monotonic() - tended > TEND_SECONDS:
                self._wait_for_worker(client, pool, watch, len(waiting) + len(running))
                tended = time.monotonic()
            try:
                future = finished.get(timeout=TEND_SECONDS / 2)
            except queue.Empty:
                continue
            index = running.pop(future)
            try:
                if future.cancelled() or client.status != "running":
                    raise _scheduler_lost()
                answer = future.result(timeout=5)
            except KilledWorker:
                deaths[index] += 1
                if isinstance(jobs[index], PublishStep) and deaths[index] > _MOST_DEATHS_PUBLISHING:
                    raise InputError(
                        "Workers die whenever they write the store's arrays. Give them more memory."
                    ) from None
                waiting.appendleft(index)
                continue
            except Exception as error:
                if future.status == "error" and client.status == "running":
                    raise
                if not isinstance(error, TimeoutError):
                    raise _scheduler_lost() from None
                # Its worker went before the answer was fetched, and Dask is running it again.
                running[future] = index
                future.add_done_callback(finished.put)
                continue
            future.release()
            if isinstance(answer := _unpacked(answer), Answer):
                pool.note_progress()
                yield index, answer
            elif answer.worker in watch.barred:
                waiting.appendleft(index)
            else:
                raise InputError(f"{self.store.location}: its working files were removed during the run. Run again.")


def _unpacked(answer: bytes | str) -> Answer | Barred:
    if isinstance(answer, str):
        raise unfit_error([answer])
    if isinstance(reply := pickle.loads(answer), Refusal):
        raise InputError(reply.message)
    return cast(Answer | Barred, reply)


def _scheduler_lost() -> InputError:
    return InputError("The scheduler was lost. Finished solves are stored; run the same command again.")
