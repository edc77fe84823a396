"""Running jobs on the study's cluster, whatever becomes of its workers."""

from __future__ import annotations

import json
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from stdroute.errors import InputError
from stdroute.store.store import Store
from stdroute.sweep.cluster import connection as cluster
from stdroute.sweep.cluster.preflight import TOKEN_KEY, check_workers, remote_call, unfit_error
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.run.worker import STUDY_KEY, run_job
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate, Task

Job = dict[str, Any]
#: A job that has lost this many workers runs carefully, to find whether one of its solves is to blame.
CAREFUL_AFTER = 3
_MOST_STEERED = 100  # tasks in a job
_MOST_DEATHS_PUBLISHING = 30


class Dispatcher(ExitStack):
    """Its cluster starts when first needed, and stops with the `with` block. With `here`, none is needed."""

    def __init__(self, study: Study, store: Store, cores: int | None, here: bool = False) -> None:
        super().__init__()
        self.study, self.store, self.settings, self._here = study, store, study.config.cluster, here
        self._memory, self._token, self._round = check_study(study).memory, uuid.uuid4().hex, 0
        self.workers = cluster.planned_workers(self.settings, cores, self._memory, study.config.timing)
        self._connection: tuple[Any, cluster.WorkerPool, Callable[[str], Any]] | None = None

    def map(self, jobs: Sequence[Job], here: bool = False) -> Iterator[tuple[int, Job]]:
        """Each job's index and answer, as they come."""
        self._round += 1  # the catalogue may have changed
        for index, answer in self._run_here(jobs) if here or self._here or not jobs else self._drain(jobs):
            if "unfit" in answer:
                raise unfit_error([answer["unfit"]])
            if "error" in answer:
                raise InputError(answer["error"])
            yield index, answer

    def steer(self, network: Replicate, tasks: list[Task], extras: Job) -> list[str]:
        """Store the outcome of each task as a score, and give the reasons of those that failed."""
        size = max(1, min(_MOST_STEERED, -(-len(tasks) // (2 * self.workers))))
        jobs = [
            {"network": network, "tasks": tasks[at : at + size], "extras": extras} for at in range(0, len(tasks), size)
        ]
        return [reason for _, answer in self.map(jobs) for reason in answer["examples"]]

    def _message(self, job: Job, deaths: int = 0) -> str:
        return json.dumps(job | {"round": self._round, "careful": deaths >= CAREFUL_AFTER})

    def _run_here(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Job]]:
        for index, job in enumerate(jobs):
            yield index, run_job(self.store.location, self._token, self._message(job), self.study)

    def _connect(self, jobs: Sequence[Job]) -> tuple[Any, cluster.WorkerPool, Callable[[str], Any]]:
        if self._connection is None:
            for key, content in ((STUDY_KEY, self.study.to_json()), (TOKEN_KEY, self._token.encode())):
                self.store.files.write(key, content)
                self.callback(self._remove, key)
            call = remote_call(self.store.location, self._token, self._memory)
            workers = min(self.workers, len(jobs)) if "batch" in jobs[0] else self.workers  # steering grows
            client, pool = self.enter_context(
                cluster.connect(self.settings, workers, self.study.folder, self.study.out / "logs")
            )
            self._wait_for_worker(client, pool, len(jobs))
            check_workers(client, call)
            self._connection = client, pool, call
        return self._connection

    def _remove(self, key: str) -> None:
        with suppress(OSError):
            self.store.files.remove(key)

    def _wait_for_worker(self, client: Any, pool: cluster.WorkerPool, jobs: int) -> None:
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

    def _drain(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Job]]:
        from distributed import KilledWorker

        client, pool, call = self._connect(jobs)
        waiting, running, deaths = deque(range(len(jobs))), dict[Any, int](), Counter[int]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        tended, window = time.monotonic(), max(2000, 4 * self.workers)
        while waiting or running:
            if waiting and len(running) <= window // 2:
                chosen = [waiting.popleft() for _ in range(min(len(waiting), window // 2))]
                messages = [self._message(jobs[index], deaths[index]) for index in chosen]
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
                if "step" in jobs[index] and deaths[index] > _MOST_DEATHS_PUBLISHING:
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
            yield index, answer


def _scheduler_lost() -> InputError:
    return InputError("The scheduler was lost. Finished solves are stored; run the same command again.")
