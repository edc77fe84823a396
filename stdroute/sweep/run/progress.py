"""Progress with the time left: a bar on a terminal, a line now and then in a log."""

import math
import sys
import time
from datetime import timedelta
from types import TracebackType
from typing import Any

from stdroute.sweep.planning.inventory import Survey
from stdroute.sweep.run.messages import BatchReply

LINE_SECONDS = 5


class Meter:
    """Time left is judged by work, since solves differ in size a thousandfold.

    Only batches that loaded no kernel set the pace: the first ones can take a hundred times as long.
    """

    def __init__(self, found: Survey, work: float) -> None:
        self._solves, self._work = found.about(found.left), max(work, 1e-9)
        self._solved, self._worked, self._busy, self._warm_work, self._warm_busy = 0, 0.0, 0.0, 0.0, 0.0
        self._start = self._printed = time.monotonic()
        self._first_began, self._bar = math.inf, _bar() if found.left and sys.stdout.isatty() else None

    def __enter__(self) -> "Meter":
        if self._bar:
            self._task = self._bar.add_task(f"0 of {self._solves} solves", total=self._work)
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._bar:
            self._bar.stop()
        if self._solved and kind is None:
            print(f"{self._solved:,} of {self._solved:,} solves in {time.monotonic() - self._start:.1f} s", flush=True)

    def advance(self, reply: BatchReply, work: float) -> None:
        now, is_news = time.monotonic(), not self._solved or (reply.warm and not self._warm_work)
        self._solved += reply.solved
        self._worked += work
        self._busy += reply.seconds
        self._first_began = min(self._first_began, now - reply.seconds)
        if reply.warm:
            self._warm_work += work
            self._warm_busy += reply.seconds
        text = f"{self._solved:,} of {self._solves} solves"
        if self._warm_work:
            workers = self._busy / max(now - self._first_began, 1e-9)
            left = max(self._work - self._worked, 0) * self._warm_busy / self._warm_work / max(workers, 1e-9)
            text += f", {timedelta(seconds=round(left))} left"
        if self._bar:
            self._bar.update(self._task, completed=self._worked, description=text)
        elif reply.solved and (is_news or now - self._printed > max(LINE_SECONDS, (now - self._start) / 20)):
            self._printed = now
            print(text, flush=True)


def _bar() -> Any:
    from rich.progress import BarColumn, Progress, TextColumn

    return Progress(BarColumn(), TextColumn("{task.description}"), transient=True)
