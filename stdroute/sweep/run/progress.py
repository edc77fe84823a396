"""Progress with the time left: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections import deque
from datetime import timedelta
from types import TracebackType
from typing import Any, NamedTuple

from stdroute.sweep.planning.inventory import Survey
from stdroute.sweep.run.messages import BatchReply

LINE_SECONDS = 5
#: Workers come and go, so the pace is that of about this long, or of the last few batches if they took longer.
RECENT_SECONDS, _FEWEST_RECENT = 300, 20


class _Totals(NamedTuple):
    time: float
    solved: int
    busy: float  # the workers' seconds


class Pace:
    """Time left is judged by work, since solves differ in size a thousandfold.

    Only batches that loaded no kernel tell what work costs: the first ones can take a hundred times as long.
    """

    def __init__(self) -> None:
        self.work_left = self.warm_work = self._warm_busy = 0.0
        self._recent: deque[_Totals] = deque()

    def advance(self, reply: BatchReply, work: float) -> None:
        now, recent = time.monotonic(), self._recent
        if not recent:
            recent.append(_Totals(now - reply.seconds, 0, 0))
        recent.append(_Totals(now, recent[-1].solved + reply.solved, recent[-1].busy + reply.seconds))
        while len(recent) > _FEWEST_RECENT and now - recent[1].time > RECENT_SECONDS:
            recent.popleft()
        self.work_left -= work
        if reply.warm:
            self._warm_busy += reply.seconds
            self.warm_work += work

    def _lately(self) -> _Totals:
        first, last = self._recent[0], self._recent[-1]
        return _Totals(max(time.monotonic() - first.time, 1e-9), last.solved - first.solved, last.busy - first.busy)

    def rate(self) -> float | None:
        """Solves a second."""
        return (lately := self._lately()).solved / lately.time if self._recent else None

    def seconds_left(self) -> float | None:
        if not self.warm_work:
            return None
        workers = (lately := self._lately()).busy / lately.time
        return max(self.work_left, 0) * self._warm_busy / self.warm_work / max(workers, 1e-9)


class Meter:
    def __init__(self, found: Survey, work: float, pace: Pace | None = None) -> None:
        self._solves, self._work, self._solved = found.about(found.left), max(work, 1e-9), 0
        self._pace = pace or Pace()
        self._pace.work_left = self._work
        self._start = self._printed = time.monotonic()
        self._bar = _bar() if found.left and sys.stdout.isatty() else None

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
        now, is_news = time.monotonic(), not self._solved or (reply.warm and not self._pace.warm_work)
        self._solved += reply.solved
        self._pace.advance(reply, work)
        text = f"{self._solved:,} of {self._solves} solves"
        if (left := self._pace.seconds_left()) is not None:
            text += f", {timedelta(seconds=round(left))} left"
        if self._bar:
            self._bar.update(self._task, completed=self._work - self._pace.work_left, description=text)
        elif reply.solved and (is_news or now - self._printed > max(LINE_SECONDS, (now - self._start) / 20)):
            self._printed = now
            print(text, flush=True)


def _bar() -> Any:
    from rich.progress import BarColumn, Progress, TextColumn

    return Progress(BarColumn(), TextColumn("{task.description}"), transient=True)
