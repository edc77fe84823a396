"""The note that a run keeps of its pace and its workers, so that `stdroute status` needs nothing but the store."""

import json
from dataclasses import asdict, dataclass
from datetime import timedelta
from typing import Self

from stdroute.errors import counted
from stdroute.store.store import Store

ACTIVITY_KEY = "records/activity.json"
#: A run renews its note every few seconds, but another host may see that late.
_STALE_SECONDS = 120


@dataclass
class Activity:
    noted: float = 0  # seconds since 1970
    running: bool = False
    rate: float | None = None  # solves a second, of late
    seconds_left: float | None = None
    workers: int = 0
    jobs: tuple[int, int] | None = None  # of a batch system: waiting, and running
    core_seconds: float = 0  # for which workers were connected, over all runs

    @classmethod
    def read(cls, store: Store) -> Self:
        try:
            return cls(**json.loads(store.files.read(ACTIVITY_KEY) or b"{}"))
        except (ValueError, TypeError):  # no result rests on it
            return cls()

    def write(self, store: Store) -> None:
        store.files.write(ACTIVITY_KEY, json.dumps(asdict(self)).encode())

    def lines(self, now: float) -> list[str]:
        age, lines = max(now - self.noted, 0), []
        if self.running and age > _STALE_SECONDS:
            lines.append(f"The last run has given no sign for {_span(age)}. If it was killed, run it again.")
        elif self.running:
            pace = "no rate yet" if self.rate is None else _rate(self.rate)
            left = "time left not known" if self.seconds_left is None else f"about {_span(self.seconds_left)} left"
            jobs = "; jobs: {:,} waiting, {:,} running".format(*self.jobs) if self.jobs else ""
            lines += [f"Running, as of {age:.0f} s ago: {pace}, {left}", counted(self.workers, "worker") + jobs]
        if self.core_seconds:
            hours = self.core_seconds / 3600
            lines.append(f"{_figure(hours)} processor hours used by the workers of all runs on this store")
        return lines


def _span(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 1 or not value else f"{value:.2g}"


def _rate(rate: float) -> str:
    return f"{_figure(rate)} solves a second" if rate >= 1 else f"{_figure(3600 * rate)} solves an hour"
