"""Keeping a batch system's jobs in the queue for as long as there is work.

Dask's adaptive scaling goes on counting a job that has ended, and only logs a refused submission. So jobs are
submitted, watched and replaced here; dask-jobqueue writes their scripts. That takes a cluster's `new_spec` and a job's
`start` and `close`, which are not documented: no other file uses them, and `tests/sweep/test_jobs.py` holds them.
"""

import asyncio
import getpass
import math
import re
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stdroute.errors import InputError
from stdroute.sweep.config.keys import Cluster


class BatchSystem(NamedTuple):
    cluster: str  # dask-jobqueue's class
    submit: str
    queue: tuple[str, ...]  # lists the user's waiting and running jobs, each line starting with an id


BATCH_SYSTEMS = {
    "slurm": BatchSystem("SLURMCluster", "sbatch", ("squeue", "--noheader", "--format=%i %T %R", "--user")),
    "pbs": BatchSystem("PBSCluster", "qsub", ("qstat", "-u")),
    "sge": BatchSystem("SGECluster", "qsub", ("qstat", "-u")),
    "lsf": BatchSystem("LSFCluster", "bsub", ("bjobs", "-u")),
}
#: A worker that crashes is started again within its job, in less time than this.
RESTART_SECONDS = 20.0
#: Between questions to the queue. It is asked only while some job has no worker.
QUEUE_SECONDS = 5.0
_SUBMITTED_AT_ONCE = 20


def lifetime_flags(kind: str, walltime: object) -> list[str]:
    """Retire workers before the batch system kills them, at times spread out so that they do not all go at once."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", str(walltime))
    if not match:
        return []
    days, parts = int(match[1] or 0), [int(part) for part in match.groups()[1:] if part]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [60, 1] if kind in ("slurm", "lsf") or len(parts) == 2 else [1]
    seconds = 86400 * days + sum(part * unit for part, unit in zip(parts, units, strict=False))
    margin = min(max(15, seconds / 20), 300)
    if seconds < 3 * margin:
        return []
    return ["--lifetime", f"{seconds - 1.25 * margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]


class JobCounts(NamedTuple):
    waiting: int
    running: int


class WorkerPool:
    """The workers of a cluster that looks after them itself."""

    def __init__(self, patience: float) -> None:
        self.patience = patience  # the seconds to go on with no worker

    def tend(self, wanted: int, stored: Callable[[], int]) -> None:
        """There is work for `wanted` workers. `stored` gives a number that changes as results are stored."""

    def note_progress(self) -> None:
        pass

    def account(self) -> str:
        """Why there may be no worker."""
        return ""

    def counts(self) -> JobCounts | None:
        """This run's jobs, as last seen. None without a batch system."""
        return None

    def replace(self, worker: object) -> bool:
        """End the worker of this name, so that another takes its place. False if that is not in our power."""
        return False


@dataclass
class _Job:
    job: Any
    seen: float  # when it last had a worker, or was submitted
    worked: bool = False


class BatchJobs(WorkerPool):
    def __init__(self, cluster: Any, settings: Cluster, workers: int, processes: int) -> None:
        super().__init__(settings.wait_seconds or math.inf)
        self._cluster, self._system, self._processes = cluster, BATCH_SYSTEMS[settings.kind], processes
        self._most = math.ceil(workers / processes)
        self._jobs: dict[str, _Job] = {}
        self._count = self._fruitless = self._stillborn = 0
        self._asked, self._stored = 0.0, -1

    def tend(self, wanted: int, stored: Callable[[], int]) -> None:
        now, workers = time.monotonic(), [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        present = {*workers, *(name.rpartition("-")[0] for name in workers)}
        for name in present & self._jobs.keys():
            self._jobs[name].seen, self._jobs[name].worked, self._stillborn = now, True, 0
        absent = {name: entry for name, entry in self._jobs.items() if name not in present}
        queue = None
        if any(now - entry.seen > 2 for entry in absent.values()) and now - self._asked > QUEUE_SECONDS:
            self._asked, queue = now, self._queue()
        for name, entry in absent.items():
            unlisted = queue is not None and entry.job.job_id not in queue and now - entry.seen > 2
            if unlisted or (entry.worked and now - entry.seen > RESTART_SECONDS):
                self._end(name, stored)
        missing = min(self._most, math.ceil(wanted / self._processes)) - len(self._jobs)
        for _ in range(min(missing, _SUBMITTED_AT_ONCE)):
            if not self._submit():
                break

    def note_progress(self) -> None:
        self._fruitless = 0

    def counts(self) -> JobCounts:
        running = sum(entry.worked for entry in self._jobs.values())
        return JobCounts(len(self._jobs) - running, running)

    def replace(self, worker: object) -> bool:
        entry = self._jobs.pop(str(worker), None) or self._jobs.pop(str(worker).rpartition("-")[0], None)
        if entry:
            self._cluster.sync(entry.job.close)
        return entry is not None

    def _end(self, name: str, stored: Callable[[], int]) -> None:
        entry = self._jobs.pop(name)
        self._cluster.sync(entry.job.close)
        before, self._stored = self._stored, stored()
        self._fruitless = (self._fruitless + 1) * (self._stored == before)
        self._stillborn += not entry.worked
        if self._stillborn >= self._most + 2:
            raise InputError(
                f"{self._stillborn} jobs in a row ended before their workers started. {_log_of(entry.job)}"
            )
        if self._fruitless >= 3 * self._most + 3:
            raise InputError(
                f"{self._fruitless} jobs in a row ended before any solve did. Raise cluster.options.walltime or "
                f"memory. {_log_of(entry.job)}"
            )

    def _submit(self) -> bool:
        spec, name = self._cluster.new_spec, f"stdroute-job{self._count}"
        job = spec["cls"](self._cluster.scheduler_address, name=name, **spec["options"])
        try:
            self._cluster.sync(job.start, callback_timeout=120)
        except (RuntimeError, ValueError, OSError) as error:
            output, _, errors = str(error).rpartition("stdout:")[2].partition("stderr:")
            words = " ".join((errors.strip() or output).split()) or "It gave no answer."
            if self._jobs:
                # The same script was taken before, so this is a limit or a hiccup, and the work goes on.
                self._most = len(self._jobs)
                print(f"{self._system.submit} refused a further job: {words}", flush=True)
                return False
            raise InputError(f"{self._system.submit} refused the job: {words} (Check cluster.options.)") from None
        self._jobs[name], self._count = _Job(job, time.monotonic()), self._count + 1
        return True

    def _queue(self) -> dict[str, str] | None:
        """Each job's line, by id. None if the queue does not answer."""
        with suppress(OSError, KeyError, subprocess.SubprocessError):
            command = [*self._system.queue, getpass.getuser()]
            lines = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.splitlines()
            return {match[1]: " ".join(line.split()) for line in lines if (match := re.match(r"\s*(\d+)", line))}
        return None

    def account(self) -> str:
        queue, command = self._queue(), self._system.queue[0]
        if queue is None:
            return f"{command} does not answer."
        lines = [queue[entry.job.job_id] for entry in self._jobs.values() if entry.job.job_id in queue]
        return f"{command} says: {'; '.join(lines[:3]) or 'no job of this run is queued'}."

    def cancel_all(self) -> None:
        async def cancel() -> None:
            await asyncio.gather(*(entry.job.close() for entry in self._jobs.values()), return_exceptions=True)

        with suppress(Exception):  # the scheduler's loop may be gone already
            self._cluster.sync(cancel, callback_timeout=30)


def _log_of(job: Any) -> str:
    folder = Path(job.log_directory or ".")
    for path in sorted(folder.glob(f"*{job.job_id}*"), key=lambda path: ".e" not in path.name):
        with suppress(OSError):
            if lines := path.read_text(errors="replace").strip().splitlines():
                return f"{path} ends: {' '.join(lines[-2:])[-300:]}"
    return f"See the jobs' logs in {folder}."
