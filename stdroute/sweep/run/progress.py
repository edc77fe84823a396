"""Progress with the time left: a bar on a terminal, a line now and then in a log."""

import time
from datetime import timedelta
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from stdroute.sweep.planning.inventory import Survey

LINE_SECONDS = 5


class Meter:
    """Time left is judged by work, since solves differ in size a thousandfold."""

    def __init__(self, found: Survey, work: float) -> None:
        self._solves, self._work = found.about(found.left), max(work, 1e-9)
        self._solved, self._worked = 0, 0.0
        self._start = self._printed = time.monotonic()
        console = Console()
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            disable=not found.left or not console.is_terminal,
        )
        self._task = self._bar.add_task(f"0 of {self._solves} solves", total=self._work)

    def __enter__(self) -> "Meter":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._solved and kind is None:
            print(f"{self._solved:,} of {self._solved:,} solves in {time.monotonic() - self._start:.1f} s", flush=True)

    def advance(self, solves: int, work: float) -> None:
        first = not self._solved
        self._solved, self._worked, now = self._solved + solves, self._worked + work, time.monotonic()
        spent = now - self._start
        left = timedelta(seconds=round(spent * max(self._work / max(self._worked, 1e-9) - 1, 0)))
        text = f"{self._solved:,} of {self._solves} solves, {left} left"
        self._bar.update(self._task, completed=self._worked, description=text)
        if self._bar.disable and solves and (first or now - self._printed > max(LINE_SECONDS, spent / 20)):
            self._printed = now
            print(text, flush=True)
