"""GMNS's time-of-day rules for links. A network is steady, so a link takes what holds for most of the window."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stdroute.errors import counted, some_of
from stdroute.model.network import Array
from stdroute.readers.options import RoadOptions, weekday_numbers, window_seconds
from stdroute.readers.quality import Quality
from stdroute.readers.roads.directions import NO, YES
from stdroute.readers.roads.road_file import MOST_LINKS
from stdroute.readers.tabular.table import Chunk, Table
from stdroute.readers.tabular.units import Measures

_NUMBERS = ("free_speed", "capacity", "lanes", "toll")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
RULE_ROLES = ("link", "time_day", "time_set", "allowed_uses", *_NUMBERS)
TIME_SET_ROLES = ("time_set", *_DAYS, "opens", "closes")
_DAY = 24 * 60
_CLOCK = r"([01]?\d|2[0-4]):?([0-5]\d)(?::00)?"


@dataclass
class Rules:
    """What holds in the window in place of a link's own values, by the link's id."""

    uses: dict[str, str] = field(default_factory=dict)
    #: By role too: the number, and the size of any unit that is typed with it.
    numbers: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)

    def column(self, role: str, ids: Sequence[str]) -> Measures:
        """NaN where no rule holds."""
        if not (ruled := self.numbers.get(role)):
            return Measures(np.full(len(ids), np.nan))
        values, sizes = np.array([ruled.get(name, (np.nan, np.nan)) for name in ids]).T
        return Measures(values, None if np.isnan(sizes).all() else sizes)

    def closes(self, ids: Sequence[str]) -> Array:
        return np.any([self.column(role, ids).values == 0 for role in ("free_speed", "capacity", "lanes")], axis=0)


def note_no_rules(path: Path, quality: Quality, options: RoadOptions) -> None:
    if options.window or options.weekdays:
        quality.warn(
            f"{path.name} has no link_tod.csv of GMNS, so --window and --weekdays change nothing. Leave them out."
        )


def rules_in_force(table: Table, time_sets: Table | None, links: set[str], options: RoadOptions) -> Rules:
    table.require("link", "time_set" if table.has("time_set") else "time_day")
    if not any(table.chunks("link")):
        return Rules()
    rows, quality, name = table.whole(*RULE_ROLES, most=4 * MOST_LINKS), table.quality, table.path.name
    window, weekdays = options.window or "00:00-24:00", options.weekdays or "mon-fri"
    start, length = window_seconds(window)
    shares = _shares(table, rows, time_sets, _week(weekday_numbers(weekdays), start // 60, length // 60))
    ids, rules = table.names(rows, "link"), Rules()
    if strays := sorted(set(ids) - links):
        quality.warn(f"{name} has rules for links that the network lacks: {some_of(strays, 6)}. Check their ids.")
    partial: set[str] = set()
    uses = table.words(rows, "allowed_uses")
    rules.uses = {link: uses[at] for link, at in _prevailing(ids, uses, shares, partial).items()}
    for role, column in zip(_NUMBERS, table.measures(rows, *_NUMBERS), strict=True):
        table.check(rows, role, ~((column.values < 0) | (column.values > 1e12)), "Give a number, 0 or more.")
        sizes = np.broadcast_to(column.size(np.nan), len(ids))
        texts = ["" if np.isnan(value) else f"{value} {size}" for value, size in zip(column.values, sizes, strict=True)]
        found = _prevailing(ids, texts, shares, partial)
        rules.numbers[role] = {link: (column.values[at], sizes[at]) for link, at in found.items()}
    ruled = links & set(rules.uses).union(*rules.numbers.values())
    quality.notes.append(
        f"Time of day: {name} sets {counted(len(ruled), 'link')} for {window} on {weekdays}"
        f"{' (--weekdays sets the days)' * (not options.weekdays)}."
    )
    if partial := partial & links:
        quality.warn(
            f"{name}: the rules change within the window, or overlap, for {counted(len(partial), 'link')} "
            f"({some_of(sorted(partial), 6)}). Each has what holds longest. Narrow --window or --weekdays."
        )
    return rules


def _prevailing(ids: list[str], values: list[str], shares: Array, partial: set[str]) -> dict[str, int]:
    """For each link, a row with the value that holds longest, unless the link's own does. It adds to `partial`."""
    held: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    row_of = {}
    for at in np.flatnonzero(shares).tolist():
        if values[at]:
            held[ids[at]][values[at]] += shares[at]
            row_of[ids[at], values[at]] = at
    found = {}
    for link, by_value in held.items():
        ((value, share),) = Counter(by_value).most_common(1)
        if share + sum(by_value.values()) > 1 - 1e-9:
            found[link] = row_of[link, value]
        if share < 1 - 1e-9 or len(by_value) > 1:
            partial.add(link)
    return found


def _week(days: Sequence[int], start: int, length: int) -> Array:
    """True for each minute of the week, from Monday's first, that lies in the span on one of these days."""
    week = np.zeros(7 * _DAY, bool)
    for day in days:
        week[(day * _DAY + start + np.arange(length)) % len(week)] = True
    return week


def _span(days: Sequence[int], opens: str, closes: str) -> Array | None:
    first, last = (re.fullmatch(_CLOCK, text) for text in (opens, closes))
    if not (first and last):
        return None
    start, end = (int(match[1]) * 60 + int(match[2]) for match in (first, last))
    return _week(days, start, (end + (end == _DAY - 1) - start) % _DAY or _DAY)  # 23:59 stands for midnight


def _shares(table: Table, rows: Chunk, time_sets: Table | None, window: Array) -> Array:
    """The share of the window in which each rule holds."""
    named = _named_shares(time_sets, window) if time_sets else {}
    times = list(zip(table.words(rows, "time_day"), table.words(rows, "time_set"), strict=True))
    shares = {}
    for text, name in dict.fromkeys(times):
        if text or not table.has("time_set"):
            match = re.fullmatch(r"([01]{7})[01]?_([^_]+)_([^_]+)", text)
            # The days run from Sunday, and an eighth digit stands for holidays.
            week = match and _span([day for day in range(7) if match[1][(day + 1) % 7] == "1"], match[2], match[3])
            if week is None:
                cell = rows["time_day"][times.index((text, name))].as_py()
                raise table.error("time_day", cell, "Write days from Sunday and times, as in 01111100_0700_0930.")
            shares[text, name] = week[window].mean()
        elif name in named:
            shares[text, name] = named[name]
        else:
            cell = rows["time_set"][times.index((text, name))].as_py()
            raise table.error("time_set", cell, "Define it in time_set_definitions.csv, or give a time_day.")
    return np.array([shares[time] for time in times])


def _named_shares(table: Table, window: Array) -> dict[str, float]:
    table.require(*TIME_SET_ROLES)
    shares = {}
    for rows in table.chunks(*TIME_SET_ROLES):
        for day in _DAYS:
            table.check(rows, day, [word in (*YES, *NO) for word in table.words(rows, day)], "Give true or false.")
        for role in ("opens", "closes"):
            good = [bool(re.fullmatch(_CLOCK, word)) for word in table.words(rows, role)]
            table.check(rows, role, good, "Give a time such as 07:30.")
        for name, *flags, opens, closes in zip(*(table.words(rows, role) for role in TIME_SET_ROLES), strict=True):
            week = _span([day for day, flag in enumerate(flags) if flag in YES], opens, closes)
            shares[name] = float(np.asarray(week)[window].mean())
    return shares
