"""Readings added up by period and link as they stream past."""

import math
from collections.abc import Callable

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.machine import require_memory
from stdroute.model.network import Array
from stdroute.readers.options import DAY_SECONDS
from stdroute.readers.quality import Quality

MOST_VALUES = 500_000_000  # periods x links x days
_BLOCK_SLOTS = 64


class TooLargeError(InputError):
    pass


class ReadingTotals:
    """Totals and counts for each (slot, link), where a slot is one period of one date.

    Totals are whole milliseconds, so the order of rows and files cannot change them.
    """

    def __init__(self, name: str, links: int, period: int) -> None:
        self.name, self.links, self.period = name, links, period
        self._stamps: list[Array] = []
        self.rows: dict[int, int] = {}
        self.totals, self.counts = np.zeros((0, links), np.int64), np.zeros((0, links), np.int32)

    def add(self, dates: Array, times: Array, slot: Array, links: Array, seconds: Array) -> None:
        """Each reading's `slot` is a position in `dates` and `times`, which are seconds."""
        self._stamps.append(dates * DAY_SECONDS + times)
        if sum(map(len, self._stamps)) > 2 * len(self._stamps[0]):
            self._stamps = [np.unique(np.concatenate(self._stamps))]
        distinct, codes = np.unique(dates * DAY_SECONDS + times // self.period, return_inverse=True)
        rows = np.array([self.rows.setdefault(slot, len(self.rows)) for slot in distinct.tolist()], np.int64)
        if len(self.rows) > len(self.totals):
            self._require_size(len(self.rows) * self.links)
            for values in (self.totals, self.counts):
                values.resize((len(self.rows) + _BLOCK_SLOTS, self.links), refcheck=False)
        cells = (rows[codes] * self.links).take(slot)
        cells += links
        np.add.at(self.totals.reshape(-1), cells, np.rint(1000 * seconds).astype(np.int64))
        np.add.at(self.counts.reshape(-1), cells, np.int32(1))

    def _require_size(self, values: int) -> None:
        remedy = "Give a shorter --window, a longer --period-seconds, or fewer links."
        if values > MOST_VALUES:
            raise TooLargeError(f"{self.name} would make over {MOST_VALUES:,} (period, link, day) values. {remedy}")
        require_memory(40 * values, f"Importing {self.name}", remedy)

    def doubled(self) -> Array:
        """The links that have more readings than there are timestamps, in most of the periods that they are read in."""
        dates, times = np.divmod(np.unique(np.concatenate(self._stamps)), DAY_SECONDS)
        slots, stamps = np.unique(dates * DAY_SECONDS + times // self.period, return_counts=True)
        over = np.zeros(self.links, np.int64)
        for slot, most in zip(slots.tolist(), stamps.tolist(), strict=True):
            counts = self.counts[self.rows[slot]]
            over += 2 * (counts > most) - (counts > 0)
        return np.flatnonzero(over > 0)

    def means(
        self, periods: int | None, least_coverage: float, quality: Quality, day_ids: Callable[[Array], list[str]]
    ) -> tuple[Array, list[str], int]:
        """Milliseconds (period, link, day) with 0 for a gap, the days kept, and the first period.

        Without a number of `periods`, they span the readings. The totals are used up.
        """
        date, period = np.divmod(np.array(list(self.rows)), DAY_SECONDS)
        filled = np.array([np.count_nonzero(row) for row in self.counts[: len(date)]])
        repeated = self.counts.sum() - filled.sum()
        quality.count("further rows for one link and period, averaged", repeated)
        dates, day = np.unique(date, return_inverse=True)
        coverage = np.bincount(day, filled)
        # The upper quartile, so that many stray dates cannot make a nearly empty day the usual one.
        full = coverage >= least_coverage * np.quantile(coverage, 0.75, method="higher")
        quality.count("nearly empty days, dropped", np.count_nonzero(~full))
        if not full.all():
            quality.notes.append(f"Days dropped: {some_of(day_ids(dates[~full]))}.")
        rows, place = np.flatnonzero(full[day]), np.cumsum(full) - 1
        first, end = (0, periods) if periods else (period[rows].min(), period[rows].max() + 1)
        shape = int(end - first), self.links, int(full.sum())
        self._require_size(math.prod(shape))
        means = np.zeros(shape, np.uint32)
        rows = rows[np.argsort(period[rows], kind="stable")]
        for slots in np.split(rows, np.flatnonzero(np.diff(period[rows])) + 1):
            totals, counts = self.totals[slots], self.counts[slots]
            layer = np.zeros(shape[:0:-1], np.uint32)
            layer[place[day[slots]]] = np.maximum(totals // np.maximum(counts, 1) if repeated else totals, counts > 0)
            means[period[slots[0]] - first] = layer.T
        del self.totals, self.counts
        return means, day_ids(dates[full]), int(first)
