"""Keeping a batch system's jobs in the queue for as long as there is work.

Dask's adaptive scaling goes on counting a job that has ended, and only logs a refused submission. So jobs are
submitted, watched and replaced here.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from stdroute.errors import InputError
from stdroute.sweep.cluster.commands import CommandError, Listed, Queue, State
from stdroute.sweep.cluster.job_scripts import JobScripts

#: A worker that crashes is started again within its job, in less time than this.
RESTART_SECONDS = 20.0
#: A job that has run this long without a worker is taken to hang.
START_SECONDS = 900.0
#: The queue is asked only while some job has no worker, or is in doubt. Pauses grow by this much, up to threefold.
QUEUE_SECONDS = 20.0
#: A new job may take this long to show in the queue.
LISTED_SECONDS = 5.0
#: The pause after a refused submission. It doubles with each, up to a minute.
PAUSE_SECONDS = 1.0
#: With no job left, the run ends after this many refusals in a row. Those of a passing kind last ten minutes.
_MOST_REFUSALS = {"passing": 16, "after a success": 7, "lasting": 3}
_SUBMITTED_AT_ONCE = 20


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
    number: str
    seen: float  # when it last had a worker, or was submitted
    worked: bool = False
    started: float | None = None  # when the queue first showed it running
    unwanted: bool = False


class BatchJobs(WorkerPool):
    """A busy batch system takes a minute to answer, so its commands run in a thread, one round at a time."""

    def __init__(
        self, scheduler: Any, queue: Queue, scripts: JobScripts, workers: int, processes: int, patience: float | None
    ) -> None:
        super().__init__(patience or math.inf)
        self._scheduler, self._queue, self._scripts, self._processes = scheduler, queue, scripts, processes
        self._most = math.ceil(workers / processes)
        self._jobs: dict[str, _Job] = {}  # by their workers' name
        self._dropped: set[str] = set()  # the numbers of those that were cancelled
        self._count = self._fruitless = self._stillborn = self._refusals = self._questions = 0
        self._asked, self._paused_until, self._stored, self._refusal = -math.inf, 0.0, -1, ""
        self._listing: dict[str, Listed] | CommandError | None = None
        self._in_doubt = False  # the queue may hold a job of this run that is not in `_jobs`
        self._thread, self._closing = ThreadPoolExecutor(1, "stdroute-jobs"), False
        self._round: Future[None] | None = None

    def tend(self, wanted: int, stored: Callable[[], int]) -> None:
        workers = [str(worker.name) for worker in list(self._scheduler.workers.values())]
        for job in filter(None, map(self._job_of, workers)):
            job.seen, job.worked, self._stillborn = time.monotonic(), True, 0
        if self._round is None or self._round.done():
            if self._round:
                self._round.result()  # raises what ended it
            self._round = self._thread.submit(self._do_round, time.monotonic(), wanted, stored)

    def _job_of(self, worker: str) -> _Job | None:
        return self._jobs.get(worker) or self._jobs.get(worker.rpartition("-")[0])

    def note_progress(self) -> None:
        self._fruitless = 0

    def counts(self) -> JobCounts:
        jobs = list(self._jobs.values())
        running = sum(job.worked or job.started is not None for job in jobs)
        return JobCounts(len(jobs) - running, running)

    def replace(self, worker: object) -> bool:
        if job := self._job_of(str(worker)):
            job.unwanted = True
        return job is not None

    def _do_round(self, now: float, wanted: int, stored: Callable[[], int]) -> None:
        absent = {name: job for name, job in self._jobs.items() if now - job.seen > LISTED_SECONDS}
        ended = {name: "" for name, job in absent.items() if job.worked and now - job.seen > RESTART_SECONDS}
        ended |= {name: "" for name, job in self._jobs.items() if job.unwanted}
        is_due = now - self._asked > QUEUE_SECONDS * min(self._questions, 3)
        if (absent or self._in_doubt) and is_due and (listing := self._ask()) is not None:
            for name, job in absent.items():
                if (reason := self._why_over(job, listing.get(job.number), now)) is not None:
                    ended[name] = reason
            self._in_doubt = False
            self._cancel(self._strays(listing))
        if ended:
            self._end(ended, stored)
        missing = min(self._most, math.ceil(wanted / self._processes)) - len(self._jobs)
        for _ in range(min(missing, _SUBMITTED_AT_ONCE)):
            if not self._closing and time.monotonic() >= self._paused_until:
                self._submit()

    def _ask(self) -> dict[str, Listed] | None:
        self._asked, self._questions = time.monotonic(), self._questions + 1
        try:
            self._listing = listing = self._queue.jobs()
        except CommandError as error:
            self._listing = error
            return None
        return listing

    def _why_over(self, job: _Job, listed: Listed | None, now: float) -> str | None:
        """Of a job with no worker. None if one may yet come; empty if only its log can tell why not."""
        if listed is None or listed.state is State.ENDED:
            return ""
        if listed.state is State.STUCK:
            return self._queue.why_stuck(job.number, listed)
        job.started = (job.started or now) if listed.state is State.RUNNING else None
        return "" if now - (job.started or now) > START_SECONDS else None

    def _strays(self, listing: dict[str, Listed]) -> list[str]:
        """Jobs that were queued although their submission failed, or that outlived their cancelling."""
        known = {job.number for job in self._jobs.values()}
        return [
            number
            for number, (state, line) in listing.items()
            if number not in known
            and state is not State.ENDED
            and (number in self._dropped or self._scripts.mark in line)
        ]

    def _cancel(self, numbers: list[str]) -> bool:
        self._dropped.update(numbers)
        heard = not numbers or self._queue.cancel(numbers)
        self._in_doubt |= not heard
        return heard

    def _end(self, reasons: dict[str, str], stored: Callable[[], int]) -> None:
        jobs = [(self._jobs.pop(name), reason) for name, reason in reasons.items()]
        self._cancel([job.number for job, _ in jobs])
        before, self._stored = self._stored, stored()
        self._fruitless = (self._fruitless + len(jobs)) * (self._stored == before)
        self._stillborn += sum(not job.worked for job, _ in jobs)
        job, reason = max(jobs, key=lambda pair: bool(pair[1]))
        if self._stillborn >= self._most + 2:
            words = reason or self._scripts.last_words(job.number)
            raise InputError(f"{self._stillborn} jobs in a row ended before their workers started. {words}")
        if self._fruitless >= 3 * self._most + 3:
            raise InputError(
                f"{self._fruitless} jobs in a row ended before any solve did. Raise cluster.options.walltime or "
                f"memory. {self._scripts.last_words(job.number)}"
            )
        if reason or not job.worked:
            words = reason or self._scripts.last_words(job.number)
            print(f"Job {job.number} has no worker, and is replaced. {words}", flush=True)

    def _submit(self) -> None:
        name, self._count = f"stdroute-job{self._count}", self._count + 1
        script = self._scripts.write(self._scheduler.contact_address or self._scheduler.address, name)
        try:
            number = self._queue.submit(script)
        except CommandError as error:
            script.unlink()
            self._note_refusal(error)
        else:
            self._jobs[name], self._refusals = _Job(number, time.monotonic()), 0

    def _note_refusal(self, error: CommandError) -> None:
        self._paused_until = time.monotonic() + PAUSE_SECONDS * min(2 ** min(self._refusals, 6), 60)
        self._refusals, self._in_doubt = self._refusals + 1, True
        words = f"{self._queue.system.submit} refused the job: {error}"
        kind = "passing" if error.is_passing else "after a success" if self._dropped or self._jobs else "lasting"
        if not self._jobs and self._refusals >= _MOST_REFUSALS[kind]:
            remedy = f"Tried {self._refusals} times. Run again later." if error.is_passing else "Check cluster.options."
            raise InputError(f"{words} ({remedy})")
        if words != self._refusal and kind != "lasting":
            print(f"{words} (Trying again, with growing pauses.)", flush=True)
        self._refusal = words

    def account(self) -> str:
        numbers, command = [job.number for job in list(self._jobs.values())], self._queue.system.listing[0]
        if self._refusals and not numbers:
            return self._refusal
        if self._listing is None:
            self._ask()
        if not isinstance(listing := self._listing, dict):
            return f"{command} does not answer: {listing}"
        lines = [listing[number].line for number in numbers if number in listing]
        return (
            f"{command} says: {'; '.join(lines[:3])}." if lines else f"Submitted: {', '.join(numbers[:3]) or 'none'}."
        )

    def cancel_all(self) -> None:
        self._closing = True
        # At once, since whoever interrupted the run may not wait for a submission that is under way.
        first = [job.number for job in list(self._jobs.values())]
        unheard = [] if self._cancel(first) else first
        self._thread.shutdown()
        left = unheard + [job.number for job in self._jobs.values() if job.number not in first]
        if self._in_doubt and (listing := self._ask()):
            left += self._strays(listing)
        if not self._cancel(left):
            print(f"Some jobs may still be queued. Try: {self._queue.system.cancel} {' '.join(left)}", flush=True)
