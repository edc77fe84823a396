"""Watching a run's workers from a thread of its own: dropping those that fall silent, and noting the run's state."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from stdroute.store.activity import Activity
from stdroute.store.store import Store
from stdroute.sweep.cluster.batch_systems import WorkerPool
from stdroute.sweep.run.progress import Pace

LOOK_SECONDS = 5.0
#: A worker reports to the scheduler every few seconds, even while it solves.
SILENT_SECONDS = 40.0


class _Silent(NamedTuple):
    address: str
    name: object
    id: str
    seconds: float
    jobs: list[str]


class Watch:
    """`run` ends the key of each of the run's jobs, and the key's part before any dot names the job."""

    def __init__(self, client: Any, pool: WorkerPool, store: Store, run: str, pace: Pace) -> None:
        self._client, self._pool, self._store, self._run, self._pace = client, pool, store, run, pace
        self.barred: set[str] = set()
        self.silence = SILENT_SECONDS  # the least that any job is allowed
        self._to_replace: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._suspected: dict[str, float] = {}
        self._present = set[str]()
        self._spared: dict[str, float] = {}  # for how long each has been silent
        self._silences = Counter[str]()
        self._activity, self._cores = Activity(core_seconds=Activity.read(store).core_seconds), 0
        self._jobs, self._looked, self._ended = pool.counts(), time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._keep_looking, daemon=True)

    def __enter__(self) -> "Watch":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        self._thread.join(LOOK_SECONDS)
        self._note(running=False)

    def tend(self, cores: int) -> None:
        """The part for the thread that tends the pool. The workers have this many cores now."""
        while not self._to_replace.empty():
            self._pool.replace(self._to_replace.get())
        self._jobs, self._cores = self._pool.counts(), cores

    def _keep_looking(self) -> None:
        self._note(running=True)
        while not self._ended.wait(LOOK_SECONDS):
            with suppress(Exception):  # the dispatcher reports a lost scheduler
                self._look()
            self._note(running=not self._ended.is_set())

    def _note(self, running: bool) -> None:
        now, note = time.monotonic(), self._activity
        note.core_seconds += self._cores * (now - self._looked)
        self._looked, note.noted, note.running = now, time.time(), running
        note.workers, note.jobs = self._cores, self._jobs
        note.rate, note.seconds_left = self._pace.rate(), self._pace.seconds_left() if self._cores else None
        with suppress(OSError):  # and a full disk
            note.write(self._store)

    def _look(self) -> None:
        """A worker must be silent at two looks, since all seem so to a driver that was itself suspended."""
        present, found = self._on_scheduler(_find_silent(self._run, 0.75 * SILENT_SECONDS))
        for gone in self._present.difference(present, self.barred):  # it may only have lost its connection
            self._bar(gone)
        self._present = set(present)
        silent, now = [_Silent(*entry) for entry in found], time.monotonic()
        for back in (self._spared.keys() & self._present) - self.barred - {worker.id for worker in silent}:
            self.silence = max(self.silence, 2 * self._spared.pop(back))
        self._suspected = {worker.id: self._suspected.get(worker.id, now) for worker in silent}
        for worker in silent:
            if now - self._suspected[worker.id] < SILENT_SECONDS / 4 or worker.seconds < SILENT_SECONDS:
                continue
            # One long call into a library can silence a sound worker. So a job gets twice as long each time.
            allowed = max(self.silence, SILENT_SECONDS * 2 ** max(self._silences[job] for job in worker.jobs))
            label = worker.address if worker.name == worker.address else f"{worker.name} ({worker.address})"
            news = f"Worker {label} has been silent for {worker.seconds:.0f} s."
            if worker.seconds >= allowed:
                self._drop(worker)
                print(f"{news} It is dropped, and its work goes to another.", flush=True)
                continue
            if worker.id not in self._spared:
                print(f"{news} This run has met silence before, so it has until {allowed:.0f} s.", flush=True)
            self._spared[worker.id] = worker.seconds

    def _bar(self, worker: str) -> None:
        self.barred.add(worker)
        self._store.files.bar(self._run, worker)

    def _drop(self, worker: _Silent) -> None:
        self._bar(worker.id)
        self._silences.update(worker.jobs)
        self._on_scheduler(_remove(worker.address))
        self._to_replace.put(worker.name)

    def _on_scheduler(self, function: Callable[..., Any]) -> Any:
        return self._client.run_on_scheduler(function, callback_timeout=SILENT_SECONDS)


# Nested functions are sent as code, so the scheduler needs no stdroute.
def _find_silent(run: str, seconds: float) -> Callable[..., Any]:
    def find_silent(dask_scheduler: Any) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Every worker's id, and the silent that have work of this run: a scheduler may serve others too."""
        from distributed.metrics import time as clock

        found, now = [], clock()
        for worker in dask_scheduler.workers.values():
            if now - worker.last_seen > seconds:
                keys = (str(task.key) for task in (*worker.processing, *worker.has_what))
                if jobs := [key.partition(".")[0] for key in keys if key.endswith(run)]:
                    found.append((worker.address, worker.name, worker.server_id, now - worker.last_seen, jobs))
        return [worker.server_id for worker in dask_scheduler.workers.values()], found

    return find_silent


def _remove(address: str) -> Callable[..., Any]:
    async def remove_silent(dask_scheduler: Any) -> None:
        await dask_scheduler.remove_worker(address, stimulus_id="stdroute-silent")

    return remove_silent
