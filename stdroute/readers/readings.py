"""Readings (link, timestamp, travel time or speed) as a network with one day for each date."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.machine import require_memory
from stdroute.model.days import fill_gaps
from stdroute.model.network import LONGEST_TIME, Array, assemble
from stdroute.readers.columns import plain
from stdroute.readers.links import LinkTable, read_links
from stdroute.readers.options import DAY_SECONDS, ReadingOptions, weekday_numbers, window_seconds
from stdroute.readers.quality import Imported, Quality
from stdroute.readers.stuck import stuck_readings
from stdroute.readers.table import Table, typed_ids
from stdroute.readers.timestamps import Clock

ROLES = ("link", "timestamp", "date", "time", "travel_time", "speed")
MOST_VALUES = 500_000_000  # periods x links x days
LONGEST_READING = DAY_SECONDS
_BLOCK_SLOTS = 64


class _Sums:
    """Totals and counts for each (slot, link), where a slot is one period of one date.

    Totals are whole milliseconds, so the order of rows and files cannot change them.
    """

    def __init__(self, links: int) -> None:
        self.links = links
        self.rows: dict[int, int] = {}
        self.totals, self.counts = np.zeros((0, links), np.int64), np.zeros((0, links), np.int32)

    def add(self, slots: Array, slot: Array, links: Array, seconds: Array) -> None:
        distinct, codes = np.unique(slots, return_inverse=True)
        rows = np.array([self.rows.setdefault(slot, len(self.rows)) for slot in distinct.tolist()], np.int64)
        if len(self.rows) > len(self.totals):
            _require_size(len(self.rows) * self.links)
            for values in (self.totals, self.counts):
                values.resize((len(self.rows) + _BLOCK_SLOTS, self.links), refcheck=False)
        cells = (rows[codes] * self.links)[slot] + links
        np.add.at(self.totals.reshape(-1), cells, np.round(1000 * seconds).astype(np.int64))
        np.add.at(self.counts.reshape(-1), cells, np.int32(1))


def _require_size(values: int) -> None:
    remedy = "Give a shorter --window, a longer --period-seconds, or fewer links."
    if values > MOST_VALUES:
        raise InputError(f"The readings make over {MOST_VALUES:,} (period, link, day) values. {remedy}")
    require_memory(40 * values, "Importing these readings", remedy)


class _FinerSpacingError(Exception):
    """A timestamp falls between the periods assumed so far."""


def read_readings(paths: Sequence[Path], link_table: Path, options: ReadingOptions) -> Imported:
    link_quality = Quality()
    links = read_links(link_table, options, link_quality)
    tables = [Table(path, ROLES, options) for path in paths]
    for role, name in options.columns.items():
        if not any(t.has(role) and plain(t.header[t.columns[role]]) == plain(name) for t in (*tables, links.table)):
            raise InputError(f"{paths[0]} and its link table have no column {name} to use as {role}. Check --column.")
    reader = _Reader(tables, links, options)
    while True:
        try:
            reader.read()
            break
        except _FinerSpacingError:
            continue
    reader.quality.notes += link_quality.notes + [note for table in tables for note in table.notes]
    return reader.finish()


class _Reader:
    def __init__(self, tables: list[Table], links: LinkTable, options: ReadingOptions) -> None:
        self.tables, self.links, self.options = tables, links, options
        self.name = some_of([table.path for table in tables], 2)
        self.clock = Clock(tables, options)
        self.start, self.length = window_seconds(options.window) if options.window else (0, DAY_SECONDS)
        self.period = options.period_seconds or 0
        self._anchor: int | None = None

    def read(self) -> None:
        self.quality, self.sums = Quality(), _Sums(len(self.links.ids))
        weekdays = weekday_numbers(self.options.weekdays or "mon-sun")
        for link, stamps, stamp, seconds in self._rows():
            date, second = np.divmod(stamps - self.start, DAY_SECONDS)
            outside = (second >= self.length) | ~np.isin((date + 3) % 7, weekdays)
            keep = np.ones(len(link), bool)
            self.quality.count("rows read", len(link))
            for reason, drop in (
                ("rows outside the window or the weekdays", outside[stamp]),
                ("rows of links not in the link table", link < 0),
                ("rows with no value", np.isnan(seconds)),
                ("rows with zero or less, taken as gaps", seconds <= 0),
                ("rows with over 24 hours, taken as gaps", seconds > LONGEST_READING),
            ):
                self.quality.count(reason, np.count_nonzero(drop & keep))
                keep &= ~drop
            if not keep.all():
                link, stamp, seconds = link[keep], stamp[keep], seconds[keep]
            if len(link):
                used = np.bincount(stamp, minlength=len(stamps)) > 0
                self._follow_spacing(second[used])
                slots = date[used] * DAY_SECONDS + second[used] // self.period
                self.sums.add(slots, (np.cumsum(used) - 1)[stamp], link, seconds)

    def _rows(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Each chunk's link positions, distinct timestamps with each row's place among them, and travel times."""
        for table in self.tables:
            by_speed = table.has("speed") and (not table.has("travel_time") or "speed" in self.options.columns)
            measure = "speed" if by_speed else "travel_time"
            table.require("link", *Clock.roles(table), measure)
            if by_speed:
                self.links.table.require("length")
                metres = self.links.lengths * self.links.table.unit("length", self.options.length_unit)
                npmrds = plain(table.header[table.columns["link"]]) == "tmccode"
                unit = table.unit("speed", self.options.speed_unit, "mph" if npmrds else None)
            else:
                unit = table.unit("travel_time", self.options.time_unit, "s")
            for chunk in table.chunks("link", *Clock.roles(table), measure):
                names, codes = table.ids(chunk, "link")
                link = np.array([self.links.position(name) for name in names])[codes]
                with np.errstate(all="ignore"):
                    values = table.numbers(chunk, measure)[0] * unit
                    seconds = np.where(values > 0, metres[link] / values, values) if by_speed else values
                yield link, *self.clock.seconds(table, chunk), seconds

    def _follow_spacing(self, seconds: Array) -> None:
        """Without a given period, use the longest that all timestamps are whole multiples apart in."""
        if self.options.period_seconds:
            return
        self._anchor = int(seconds[0]) if self._anchor is None else self._anchor
        spacing = math.gcd(self.period or 3600, int(np.gcd.reduce(np.unique(seconds) - self._anchor)))
        if spacing < 30:
            raise InputError(f"{self.name}: the timestamps are not evenly spaced. Give --period-seconds, such as 300.")
        restart, self.period = self.period not in (0, spacing), spacing
        if restart:
            raise _FinerSpacingError

    def finish(self) -> Imported:
        quality, links = self.quality, self.links
        if not self.sums.rows:
            counts = ", ".join(f"{count:,} {what}" for what, count in quality.counts.items() if count) or "no rows"
            raise InputError(f"{self.name}: no usable reading is left ({counts}). Check the ids, window and weekdays.")
        step = self.options.step_seconds or math.gcd(10, self.period)
        steps_per_period = round(self.period / step)
        if abs(steps_per_period * step - self.period) > 1e-9:
            raise InputError(
                f"A step of {step:g} s does not divide the period of {self.period} s. Change --step-seconds."
            )
        steps, dates, first = self._days(step)

        seen, free = (steps > 0).any(axis=(0, 2)), links.free_flow > 0
        constant = np.flatnonzero(~seen & free)
        steps[:, constant] = np.clip(np.floor(links.free_flow[constant] / step + 0.5), 1, LONGEST_TIME)[:, None]
        quality.count("links never read, kept at their free-flow time", len(constant))
        quality.count("links never read, dropped", np.count_nonzero(~seen & ~free))
        kept = np.flatnonzero(seen | free)
        steps = steps[:, kept] if len(kept) < len(links.ids) else steps
        measured = steps > 0
        leading = np.count_nonzero(~np.logical_or.accumulate(measured))
        quality.count("gaps filled with that day's latest reading", np.count_nonzero(~measured) - leading)
        quality.count("gaps before a day's first reading, filled from other days", leading)

        ends = typed_ids([links.tails[at] for at in kept] + [links.heads[at] for at in kept])
        nodes = sorted(set(ends))
        places = [links.places.get(str(node)) for node in nodes]
        begins = (self.start + first * self.period) % DAY_SECONDS
        quality.notes.insert(
            0,
            f"Period 0 starts at {begins // 3600:02}:{begins // 60 % 60:02}; "
            f"a period is {self.period} s and a step {step:g} s.",
        )
        network = assemble(
            ends[: len(kept)],
            ends[len(kept) :],
            fill_gaps(steps, measured, steps, measured),
            None,
            steps_per_period,
            node_ids=nodes,
            link_ids=typed_ids([links.ids[at] for at in kept]),
            day_ids=dates.astype("datetime64[D]").astype(str),
            coordinates=np.array(places) if all(places) else None,
            step_seconds=step,
            measured=measured,
        )
        return Imported(network, quality)

    def _days(self, step: float) -> tuple[Array, Array, int]:
        """Steps (period, link, day) with 0 for a gap, the dates kept, and the first period."""
        sums, quality = self.sums, self.quality
        date, period = np.divmod(np.array(list(sums.rows)), DAY_SECONDS)
        filled = np.count_nonzero(sums.counts[: len(date)], axis=1)
        quality.count("further rows for one link and period, averaged", sums.counts.sum() - filled.sum())
        dates, day = np.unique(date, return_inverse=True)
        coverage = np.bincount(day, filled)
        # The upper quartile, so that many stray dates cannot make a nearly empty day the usual one.
        full = coverage >= self.options.min_day_coverage * np.quantile(coverage, 0.75, method="higher")
        quality.count("nearly empty days, dropped", np.count_nonzero(~full))
        if not full.all():
            quality.notes.append(f"Days dropped: {some_of(dates[~full].astype('datetime64[D]').astype(str).tolist())}.")
        rows, place = np.flatnonzero(full[day]), np.cumsum(full) - 1
        first, end = (
            (0, -(-self.length // self.period)) if self.options.window else (period[rows].min(), period[rows].max() + 1)
        )
        shape = int(end - first), sums.links, int(full.sum())
        _require_size(math.prod(shape))
        steps, milliseconds = np.zeros(shape, np.uint32), np.zeros(shape, np.uint32)
        for start in range(0, len(rows), _BLOCK_SLOTS):
            block = rows[start : start + _BLOCK_SLOTS]
            counts = sums.counts[block]
            exact = sums.totals[block] / (np.maximum(counts, 1) * (1000.0 * step))
            quality.count("times below one step, raised to one", np.count_nonzero((exact < 1) & (counts > 0)))
            steps[period[block] - first, :, place[day[block]]] = np.maximum(np.floor(exact + 0.5), counts > 0)
            milliseconds[period[block] - first, :, place[day[block]]] = sums.totals[block] // np.maximum(counts, 1)
        del self.sums
        steps[stuck_readings(milliseconds, self.options.stuck_run, quality)] = 0
        return steps, dates[full], int(first)
