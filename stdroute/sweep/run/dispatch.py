"""Running jobs on the study's cluster, whatever becomes of its workers."""

import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, cast

from stdroute.errors import InputError
from stdroute.statistics.tables import Record
from stdroute.store.store import DamageError, Store
from stdroute.sweep.cluster.batch_systems import WorkerPool
from stdroute.sweep.cluster.connection import connect
from stdroute.sweep.cluster.preflight import TOKEN_KEY, RemoteCall, check_workers, remote_call, unfit_error
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.planning.sizing import planned_workers
from stdroute.sweep.run.messages import COMPILING, Envelope, Job, PublishStep, Refusal, Reply, ScoreTasks, SolveBatch
from stdroute.sweep.run.worker import STUDY_KEY, Session
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate, Task

#: A job that has lost this many workers runs carefully, to find whether one of its solves is to blame.
CAREFUL_AFTER = 3
_MOST_STEERED = 100  # tasks in a job
_MOST_DEATHS_PUBLISHING = 30


class _Connection(NamedTuple):
    client: Any
    pool: WorkerPool
    call: RemoteCall


class Dispatcher(ExitStack):
    """Its cluster starts when first needed, and stops with the `with` block. With `here`, none is needed."""

    def __init__(self, study: Study, store: Store, cores: int | None, here: bool = False) -> None:
        super().__init__()
        self.study, self.store, self.settings, self._here = study, store, study.config.cluster, here
        self._memory, self._token, self._round = check_study(study).memory, uuid.uuid4().hex, 0
        self.workers = planned_workers(self.settings, cores, self._memory, study.config.timing)
        self._connection: _Connection | None = None
        self._announced = False

    def map(self, jobs: Sequence[Job[Reply]], here: bool = False) -> Iterator[tuple[int, Reply]]:
        """Each job's index and reply, as they come."""
        self._round += 1
        for index, reply in self._run_here(jobs) if here or self._here or not jobs else self._drain(jobs):
            yield index, cast(Reply, reply)

    def score(self, analysis: str, network: Replicate, tasks: Sequence[Task[Any]]) -> list[Record]:
        """The facts of each task's outcome. Those that are not stored yet are worked out."""
        missing = list({task.id: task for task in tasks if not self._is_scored(task.id)}.values())
        size = max(1, min(_MOST_STEERED, -(-len(missing) // (2 * self.workers))))
        jobs = [ScoreTasks(analysis, network, missing[at : at + size]) for at in range(0, len(missing), size)]
        if failures := [reason for _, reasons in self.map(jobs) for reason in reasons]:
            raise InputError(f"A score for {analysis} failed: {failures[0]}. Other scores are stored.")
        return [self.store.record("scores", task.id) for task in tasks]

    def _is_scored(self, name: str) -> bool:
        with suppress(DamageError):
            return bool(self.store.record("scores", name))
        self.store.forget("scores", name)
        return False

    def _announce_compiling(self, *event: object) -> None:
        if not self._announced:
            self._announced = True
            print("Compiling the solver for this machine. Later runs reuse it.", flush=True)

    def _run_here(self, jobs: Sequence[Job[Any]]) -> Iterator[tuple[int, object]]:
        session = Session(self.store, self._token, lambda: self.study, self._announce_compiling)
        for index, job in enumerate(jobs):
            yield index, session.run(Envelope(job, self._round, False))

    def _connect(self, jobs: Sequence[Job[Any]]) -> _Connection:
        if self._connection is None:
            for key, content in ((STUDY_KEY, self.study.to_json()), (TOKEN_KEY, self._token.encode())):
                self.store.files.write(key, content)
                self.callback(self._remove, key)
            call = remote_call(self.store.location, self._token, self._memory, Session.__module__)
            may_grow = not isinstance(jobs[0], SolveBatch) or self.study.seeks_precision
            workers = self.workers if may_grow else min(self.workers, len(jobs))
            client, pool = self.enter_context(
                connect(self.settings, workers, self.study.folder, self.study.out / "logs")
            )
            self._wait_for_worker(client, pool, len(jobs))
            check_workers(client, call)
            client.subscribe_topic(COMPILING, self._announce_compiling)
            self._connection = _Connection(client, pool, call)
        return self._connection

    def _remove(self, key: str) -> None:
        with suppress(OSError):
            self.store.files.remove(key)

    def _wait_for_worker(self, client: Any, pool: WorkerPool, jobs: int) -> None:
        start, spoken = time.monotonic(), 0.0
        while True:
            try:
                if client.status != "running":
                    raise OSError
                present = bool(client.nthreads())
            except (OSError, RuntimeError, AttributeError):
                raise _scheduler_lost() from None
            pool.tend(jobs, lambda: len(self.store.batches()) + len(self.store.ids("scores")))
            if present:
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
        from distributed import KilledWorker

        client, pool, call = self._connect(jobs)
        waiting, running, deaths = deque(range(len(jobs))), dict[Any, int](), Counter[int]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        tended, window = time.monotonic(), max(2000, 4 * self.workers)
        while waiting or running:
            if waiting and len(running) <= window // 2:
                chosen = [waiting.popleft() for _ in range(min(len(waiting), window // 2))]
                messages = [pickle.dumps(Envelope(jobs[at], self._round, deaths[at] >= CAREFUL_AFTER)) for at in chosen]
                # Keys in order make Dask start them in order.
                keys = [f"stdroute-{index:09}{uuid.uuid4().hex}" for index in chosen]
                for index, future in zip(chosen, client.map(call, messages, key=keys), strict=True):
                    running[future] = index
                    future.add_done_callback(finished.put)
            if time.monotonic() - tended > 1:
                self._wait_for_worker(client, pool, len(waiting) + len(running))
                tended = time.monotonic()
            try:
                future = finished.get(timeout=0.5)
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
            pool.note_progress()
            yield index, _unpacked(answer)


def _unpacked(answer: bytes | str) -> object:
    if isinstance(answer, str):
        raise unfit_error([answer])
    if isinstance(reply := pickle.loads(answer), Refusal):
        raise InputError(reply.message)
    return reply


def _scheduler_lost() -> InputError:
    return InputError("The scheduler was lost. Finished solves are stored; run the same command again.")
