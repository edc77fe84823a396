"""Readings (link, timestamp, travel time or speed) as a network with one day for each date."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError, counted, some_of
from stdroute.model.days import fill_gaps
from stdroute.model.network import LONGEST_TIME, Array, Expansion, Network, assemble, index_ids, narrowest, with_turns
from stdroute.model.steps import StepTrial, divides
from stdroute.model.trips import LinkEnds, scattered_sample
from stdroute.model.turns import Approaches, folded_roads
from stdroute.readers.account import note_step, note_usual_link
from stdroute.readers.formats import format_of, long, sumo
from stdroute.readers.formats.base import Candidate
from stdroute.readers.observations.link_table import LinkTable, links_of, read_links
from stdroute.readers.observations.reading_file import ReadingFile
from stdroute.readers.observations.reading_units import ReadingUnits
from stdroute.readers.observations.runs import require_run_options, run_names
from stdroute.readers.observations.spacing import SHORTEST_PERIOD, is_usual_spacing, usual_period
from stdroute.readers.observations.stuck import stuck_readings
from stdroute.readers.observations.totals import ReadingTotals, TooLargeError
from stdroute.readers.options import DAY_SECONDS, ReadingOptions, RoadOptions, weekday_numbers, window_seconds
from stdroute.readers.quality import Imported, Quality
from stdroute.readers.roads.geometry import map_of
from stdroute.readers.roads.junctions import expanded_junctions
from stdroute.readers.tabular.ids import typed_ids
from stdroute.readers.tabular.timestamps import Timestamps
from stdroute.readers.tabular.units import plain

LONGEST_READING = DAY_SECONDS
_MOMENTS = 24  # the (period, day) pairs on which units and the step are tried


class _Kept(NamedTuple):
    """Usable readings. `stamp` is a position in `date` and `second`, which counts from the window's start."""

    date: Array
    second: Array
    stamp: Array
    link: Array
    seconds: Array


class _Grid(NamedTuple):
    milliseconds: Array  # (period, link, day), 0 for a gap
    days: list[str]
    first: int  # the first period, from the window's start
    period: int


def read_readings(paths: Sequence[Path], link_table: Path, options: ReadingOptions) -> Imported:
    simulated = sumo.recognise(Candidate(link_table, options))
    links = links_of(sumo.read_links(link_table, RoadOptions())) if simulated else read_links(link_table, options)
    files = [(format_of(Candidate(path, options), ReadingOptions) or long.FORMAT).read(path, options) for path in paths]
    tables = [table for table in (links.table, *(file.table for file in files)) if table]
    for role, name in options.columns.items():
        if not any(table.has(role) and plain(table.name(role)) == plain(name) for table in tables):
            raise InputError(f"{paths[0]} and its link table have no column {name} to use as {role}. Check --column.")
    reader = _Reader(files, links, options)
    network = reader.network(reader.grid())
    for quality in (links.quality, *(file.quality for file in files)):
        reader.quality.include(quality)
    return Imported(network, reader.quality)


class _Reader:
    def __init__(self, files: list[ReadingFile], links: LinkTable, options: ReadingOptions) -> None:
        self.files, self.links, self.options = files, links, options
        self.name = some_of([file.path for file in files], 2)
        self.timestamps = Timestamps([file.table for file in files if file.table], options)
        self.units = ReadingUnits(files, links, options)
        self.start, self.length = window_seconds(options.window) if options.window else (0, DAY_SECONDS)
        self.runs: list[str] = []
        if runs := {file.path: file for file in files if file.run_interval}:
            if len(runs) < len(files):
                raise InputError(f"{self.name}: simulated runs and dated readings are mixed. Give one kind.")
            require_run_options(files[0].path, options)
            named = run_names(list(runs))
            self.runs, self.files = list(named), [runs[path] for path in named.values()]

    def grid(self) -> _Grid:
        if period := self.options.period_seconds or max(file.run_interval or 0 for file in self.files):
            return self._grid_of(period)
        if grid := self._regular_grid():
            return grid
        readings = ((kept.link, (kept.date * DAY_SECONDS + kept.second)[kept.stamp]) for kept in self._kept())
        period, shift = usual_period(readings)
        grid = self._grid_of(period, shift)
        self.quality.notes.append(
            f"The readings usually come about {period} s apart, which was taken as the period"
            f"{', and each goes to the nearest start of one' if shift else ''}; --period-seconds sets another."
        )
        return grid

    def _regular_grid(self) -> _Grid | None:
        """On the longest period that all timestamps are whole multiples apart in, if that is their usual spacing."""
        period, anchor = 3600, None
        try:
            while True:
                totals = ReadingTotals(self.name, len(self.links.ids), period)
                for kept in self._kept():
                    anchor = kept.second[0] if anchor is None else anchor
                    before, period = period, math.gcd(period, int(np.gcd.reduce(kept.second - anchor)))
                    if period < SHORTEST_PERIOD:
                        return None
                    if period < before and totals.rows:
                        break
                    totals.period = period
                    totals.add(kept.date, kept.second, kept.stamp, kept.link, kept.seconds)
                else:
                    grid = self._means(totals, period)
                    return grid if is_usual_spacing(grid.milliseconds > 0) else None
        except TooLargeError:
            return None

    def _grid_of(self, period: int, shift: int = 0) -> _Grid:
        totals = ReadingTotals(self.name, len(self.links.ids), period)
        for kept in self._kept(shift):
            totals.add(kept.date, kept.second, kept.stamp, kept.link, kept.seconds)
        return self._means(totals, period)

    def _means(self, totals: ReadingTotals, period: int) -> _Grid:
        if not totals.rows:
            counts = ", ".join(f"{count:,} {what}" for what, count in self.quality.counts.items() if count)
            raise InputError(
                f"{self.name}: no usable reading is left ({counts or 'no rows'}). "
                "Check the ids, units, window and weekdays."
            )
        periods = -(-self.length // period) if self.options.window else None
        if doubled := [self.links.ids[at] for at in totals.doubled()]:
            self.quality.warn(
                f"Links that mostly have several readings at one timestamp got their mean: {some_of(doubled, 4)}. "
                "If they are a road's two directions, give --column direction=NAME."
            )
        grid = _Grid(*totals.means(periods, self.options.min_day_coverage, self.quality, self._day_ids), period)
        return self._shared_periods(grid) if self.runs and not self.options.window else grid

    def _shared_periods(self, grid: _Grid) -> _Grid:
        """A run ends when its last vehicle arrives, so runs differ in length."""
        shared = np.flatnonzero(grid.milliseconds.max(axis=1).min(axis=1))
        if not len(shared) or not (lost := len(grid.milliseconds) - int(shared[-1] + 1 - shared[0])):
            return grid
        self.quality.notes.append(f"Left out: {counted(lost, 'period')} that some runs lack; --window sets the span.")
        return grid._replace(
            milliseconds=grid.milliseconds[shared[0] : shared[-1] + 1], first=grid.first + int(shared[0])
        )

    def _day_ids(self, dates: Array) -> list[str]:
        return [self.runs[run] for run in dates] if self.runs else list(map(str, dates.astype("datetime64[D]")))

    def _kept(self, shift: int = 0) -> Iterator[_Kept]:
        """One pass over the files, which starts the counts afresh."""
        self.quality = Quality()
        wanted = np.isin(np.arange(7), weekday_numbers(self.options.weekdays or "mon-sun"))
        for run, file in enumerate(self.files):
            for link, stamps, stamp, measures in file.rows(self.links, self.timestamps):
                seconds = self.units.seconds(file, link, measures)
                date, second = np.divmod(stamps + shift - self.start, DAY_SECONDS)
                date += run if self.runs else 0
                outside = (second >= self.length) | ~wanted[(date + 3) % 7]
                self.quality.count("rows read", len(link))
                keep = np.ones(len(link), bool)
                for reason, drop in (
                    ("rows outside the window or the weekdays", outside.take(stamp) if outside.any() else ~keep),
                    ("rows of links not in the link table", link < 0),
                    ("rows with no value", np.isnan(seconds)),
                    ("rows with zero or less, taken as gaps", seconds <= 0),
                    ("rows with over 24 hours, taken as gaps", seconds > LONGEST_READING),
                ):
                    self.quality.count(reason, np.count_nonzero(drop & keep))
                    keep &= ~drop
                if keep.all():
                    yield _Kept(date, second, stamp, link, seconds)
                elif keep.any():
                    used = np.bincount(stamp[keep], minlength=len(stamps)) > 0
                    yield _Kept(date[used], second[used], (np.cumsum(used) - 1)[stamp[keep]], link[keep], seconds[keep])

    def network(self, grid: _Grid) -> Network:
        quality, table, milliseconds = self.quality, self.links, grid.milliseconds
        if table.unknown:
            quality.notes.append(f"Not in the link table: {some_of([name[:30] for name in table.unknown], 6)}.")
        measured = milliseconds > 0
        # A simulation has no sensors to stick, and its empty edges repeat their free-flow times.
        if (stuck := stuck_readings(milliseconds, self.options.stuck_run, Quality() if self.runs else quality)).any():
            measured &= ~stuck
        del stuck
        seen = np.count_nonzero(measured.any(axis=0), axis=1) > 0
        moments = _moments(milliseconds, seen)
        usual = np.median(moments, axis=0)
        note_usual_link(quality, usual, self.units.check(self.name, usual, quality))
        self._require_read(measured, seen, grid.period)

        free, lengths = table.free_flow > 0, table.lengths.values
        instant = ~seen & ~free & ((lengths == 0) | ((table.free_flow == 0) & ~(lengths > 0)))
        constant, kept = ~seen & (free | instant), np.flatnonzero(seen | free | instant)
        moments[:, constant] = np.where(free, table.free_flow, 0)[constant]
        quality.count("links never read, kept at their free-flow time", np.count_nonzero(~seen & free))
        quality.count("links never read, of no length or time, folded into their neighbours", instant.sum())
        quality.count("links never read, dropped", len(table.ids) - len(kept))

        ends = typed_ids([table.tails[at] for at in kept] + [table.heads[at] for at in kept])
        nodes = sorted(set(ends))
        positions = index_ids(nodes)
        tails, heads = np.array([positions[str(node)] for node in ends]).reshape(2, -1)
        links = LinkEnds(tails, heads, np.zeros(len(nodes), bool))
        approaches = self._approaches(complete=bool(measured.all()))
        folded = folded_roads(links, instant[kept], approaches)
        step = self._step(StepTrial(links, folded, moments[:, kept]), grid.period)

        steps = _rounded(milliseconds, step, moments[0], constant, quality)
        measured[:, constant] = True
        if len(kept) < len(table.ids):
            steps, measured = steps[:, kept], measured[:, kept]
        gaps, leading = measured.size - np.count_nonzero(measured), _leading_gaps(measured)
        quality.count("gaps filled with that day's latest reading", gaps - leading)
        quality.count("gaps before a day's first reading, filled from other days", leading)
        begins = (self.start + grid.first * grid.period) % DAY_SECONDS
        quality.notes.insert(0, f"Period 0 starts at {begins // 3600:02}:{begins // 60 % 60:02}.")
        steps *= measured
        times, ids = fill_gaps(steps, measured, steps, measured), typed_ids([table.ids[at] for at in kept])
        copied = folded.copy_times(times, folded.penalty_steps(step, instant[kept]))
        # Copies made by folding are links with ids; those that turns need are not.
        ends_of = links if approaches else folded
        network = assemble(
            np.array(nodes)[ends_of.tails],
            np.array(nodes)[ends_of.heads],
            times if approaches else copied,
            None,
            round(grid.period / step),
            node_ids=nodes,
            link_ids=ids if approaches else folded.ids(ids, nodes),
            day_ids=grid.days,
            coordinates=map_of(table.places, nodes, tails, heads),
            step_seconds=step,
            measured=measured[:, folded.source] if instant.any() else measured,
        )
        if approaches is None:
            return network
        expansion = Expansion(np.append(np.arange(len(nodes)), approaches.junction), folded.source)
        return with_turns(network, folded.tails, folded.heads, copied, expansion)

    def _approaches(self, complete: bool) -> Approaches | None:
        """Only `complete` readings take turns: gaps are drawn again for each link, and copies would come to differ."""
        roads = self.links.roads
        if not roads or not roads.turns:
            return None
        if complete or self.options.ignore_turns:
            return expanded_junctions(roads, RoadOptions(ignore_turns=self.options.ignore_turns))
        self.quality.warn(
            f"The readings have gaps, so the banned turns of {roads.path.name} and its times to cross junctions are "
            "not applied. Give a --window and a --period-seconds in which every link has a reading on every day."
        )
        return None

    def _require_read(self, measured: Array, seen: Array, period: int) -> None:
        filled = 1 - np.count_nonzero(measured) / (measured.size * seen.mean())
        if filled > self.options.max_filled + 1e-12:
            raise InputError(
                f"{self.name}: in {len(measured):,} periods of {period} s, {filled:.0%} of the travel times would be "
                "filled, not read. Give a longer --period-seconds or a --window that the readings cover; or raise "
                "--max-filled."
            )
        self.quality.notes.append(f"Filled: {max(filled, 0):.1%} of the travel times of the links that were read.")

    def _step(self, trial: StepTrial, period: int) -> float:
        given = self.options.step_seconds
        if given and not divides(given, period):
            raise InputError(
                f"{self.name}: a step of {given:g} s does not divide the period of {period} s. Change --step-seconds."
            )
        rounding = trial.at(given) if given else trial.choose(period)
        note_step(self.quality, rounding, period, "--step-seconds" if given else None)
        return rounding.step


def _moments(milliseconds: Array, seen: Array) -> Array:
    """Seconds (moment, link) at a sample of periods and days. A gap has the link's median; an unread link, NaN."""
    periods, _, days = milliseconds.shape
    period, day = np.divmod(scattered_sample(periods * days, _MOMENTS), days)
    sample = milliseconds[period, :, day]
    count = np.count_nonzero(sample, axis=0)
    middle = np.sort(sample, axis=0)[len(sample) - 1 - count // 2, np.arange(len(seen))].astype(float)
    for link in np.flatnonzero(seen & (count == 0)).tolist():
        middle[link] = np.median(milliseconds[:, link][milliseconds[:, link] > 0])
    return np.where(sample > 0, sample, np.where(seen, middle, np.nan)) / 1000


def _rounded(milliseconds: Array, step: float, seconds: Array, constant: Array, quality: Quality) -> Array:
    """Whole steps, from 1. The `constant` links take their `seconds` throughout."""
    fixed = np.clip(np.floor(seconds[constant] / step + 0.5), 1, LONGEST_TIME)
    longest = max(int(milliseconds.max()) / (1000 * step) + 1, fixed.max(initial=0))
    steps, short = np.empty(milliseconds.shape, narrowest(int(longest))), 0
    for period, layer in enumerate(milliseconds):
        exact = layer / (1000.0 * step)
        short += int(np.count_nonzero(exact < 1) - np.count_nonzero(layer == 0))
        exact += 0.5
        steps[period] = np.maximum(exact, 1, out=exact)
    steps[:, constant] = fixed[:, None]
    quality.count("times below one step, raised to one", short)
    return steps


def _leading_gaps(measured: Array) -> int:
    unread, count = np.ones(measured.shape[1:], bool), 0
    for layer in measured:
        unread &= ~layer
        count += int(np.count_nonzero(unread))
    return count
