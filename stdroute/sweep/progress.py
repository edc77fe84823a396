"""Progress with the time left: a bar on a terminal, a line now and then in a log."""

import time
from datetime import timedelta
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

LINE_SECONDS = 5


class Meter:
    """Time left is judged by work, since solves differ in size a thousandfold."""

    def __init__(self, solves: int, work: float, quiet: bool = False) -> None:
        self._quiet = quiet
        self._solves, self._work = solves, max(work, 1)
        self._solved, self._worked = 0, 0.0
        self._start = self._printed = time.monotonic()
        console = Console()
        self._bar = Progress(
            BarColumn(), TextColumn("{task.description}"), console=console, disable=quiet or not console.is_terminal
        )
        self._task = self._bar.add_task(f"0 of {solves:,} solves", total=self._work)

    def __enter__(self) -> "Meter":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self, solves: int, work: float) -> None:
        first = not self._solved
        self._solved, self._worked, now = self._solved + solves, self._worked + work, time.monotonic()
        spent, finished = now - self._start, self._solved >= self._solves
        left = timedelta(seconds=round(spent * max(self._work / max(self._worked, 1) - 1, 0)))
        text = f"{self._solved:,} of {self._solves:,} solves" + (f" in {spent:.1f} s" if finished else f", {left} left")
        self._bar.update(self._task, completed=self._worked, description=text)
        if (
            self._bar.disable
            and solves
            and not self._quiet
            and (first or finished or now - self._printed > max(LINE_SECONDS, spent / 20))
        ):
            self._printed = now
            print(text, flush=True)
