"""Timestamps in the spellings that people use, as seconds on the local wall clock."""

import datetime
import re
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.readers.options import DAY_SECONDS, ReadingOptions
from stdroute.readers.tabular.table import Chunk, Table, distinct

_TIME = r"\d{1,2}(?::\d\d(?::\d\d(?:[.,]\d+)?)?|\.\d\d(?:\.\d\d)?|\d\d(?:\d\d)?)(?:\s*[AaPp]\.?[Mm]\.?)?"
_PARTS = rf"^(?P<date>.+?)(?:,?\s+|T|_)(?P<time>{_TIME})\s*(?P<offset>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?$"
_CLOCK = r"\d:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[AaPp][Mm])?"
# [start,end), start/end, start - end, and 07:00-07:05 without a date; after a date, -07:05 is an offset.
_INTERVAL = (
    rf"^[\[(]\s*\"?(.*?{_CLOCK}[^,;\"]*?)\"?\s*[,;].*[\])\[]$"
    rf"|^(.*?{_CLOCK}(?:Z|[-+]\d\d:?\d\d)?)(?:\s*(?:/|--|~|\x{{2013}})\s*|\s+(?:-|to)\s+)(?:.*{_CLOCK}.*|PT\w+)$"
    rf"|^(\d?{_CLOCK})-\d?{_CLOCK}$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.date(1970, 1, 1)
_EXCEL_EPOCH = 25569  # 1970-01-01 as Excel counts days
_ADVICE = "Write a date and time such as 2014-08-01 07:50."
_NAIVE = 10**6  # in place of an offset


class Timestamps:
    """Reads the timestamps of a set of tables, which must agree on the order of day and month."""

    def __init__(self, tables: list[Table], options: ReadingOptions) -> None:
        self._tables, self._options = tables, options
        self._order: str | None = options.date_order

    @staticmethod
    def roles(table: Table) -> tuple[str, ...]:
        if not table.has("timestamp") and table.has("date", "time"):
            return "date", "time"
        return (next((role for role in ("timestamp", "time", "date") if table.has(role)), "timestamp"),)

    def seconds(self, table: Table, chunk: Chunk) -> tuple[Array, Array]:
        """The distinct timestamps as seconds since 1970 on the wall clock, and each row's place among them."""
        roles = self.roles(table)
        coded = chunk[roles[0]].dictionary_encode()
        if len(roles) == 1 and (stamps := _iso_seconds(coded.dictionary)) is not None:
            return self._local(stamps, np.full(len(stamps), _NAIVE)), np.asarray(coded.indices)
        texts, codes = _joined(chunk, roles)
        return self._local(*self._parse(table, chunk, roles, texts)), codes

    def _parse(self, table: Table, chunk: Chunk, roles: tuple[str, ...], texts: pa.Array) -> tuple[Array, Array]:
        if pc.all(pc.match_substring_regex(texts, r"^(\d{5}([.,]\d+)?|\d{9,10}(\.\d+)?|1\d{12})$")).as_py():
            values = np.asarray(pc.replace_substring(texts, ",", ".").cast(pa.float64()))
            serial = values < 10**5  # Excel's days; otherwise Unix time, in seconds or milliseconds
            stamps = np.where(
                serial, (values - _EXCEL_EPOCH) * DAY_SECONDS, np.where(values > 1e11, values / 1e3, values)
            )
            return np.round(stamps).astype(np.int64), np.where(serial, _NAIVE, 0)
        parts = _split(texts)

        def failure(row: int, column: int, advice: str) -> InputError:
            at = int(np.argmax(_joined(chunk, roles)[1] == row))
            role = roles[min(column, len(roles) - 1)]
            return table.error(role, chunk[role][at].as_py(), advice)

        if parts[0].null_count:
            raise failure(pc.index(parts[0].is_null(), True).as_py(), 1, _ADVICE)

        def each(column: int, convert: Callable[[str], int]) -> Array:
            spellings, codes = distinct(parts[column])
            values = []
            for text in spellings:
                try:
                    values.append(convert(text))
                except InputError:
                    raise
                except (ValueError, OverflowError) as error:
                    advice = str(error) if isinstance(error, _AmbiguousError) else _ADVICE
                    raise failure(pc.index(parts[column], text).as_py(), column, advice) from None
            return np.asarray(np.array(values)[codes])

        return each(0, self._day) * DAY_SECONDS + each(1, _second), each(2, _offset)

    def _day(self, text: str) -> int:
        readings = _readings(text)
        if not readings:
            raise ValueError
        if "any" not in readings:
            self._order = self._order or self._find_order()
            if self._order is None:
                raise _AmbiguousError("It could be day/month or month/day throughout. Give --date-order dmy or mdy.")
            if self._order not in readings:
                raise _AmbiguousError(f"It is no date in the order {self._order}. Write all dates one way.")
        return (readings.get("any") or readings[str(self._order)]).toordinal() - _EPOCH.toordinal()

    def _find_order(self) -> str | None:
        """The order of the first date that reads only one way, such as 25/03/2014."""
        for text in self._dates():
            readings = _readings(text)
            if len(readings) == 1 and "any" not in readings:
                return next(iter(readings))
        return None

    def _dates(self) -> Iterator[str]:
        for table in self._tables:
            for chunk in table.chunks(*self.roles(table)):
                yield from _split(_joined(chunk, self.roles(table))[0])[0].drop_null().unique().to_pylist()

    def _local(self, stamps: Array, offsets: Array) -> Array:
        zone, written_in = self._options.timezone, self._options.file_timezone
        if zone is None:
            return stamps
        import pandas as pd

        def converted(seconds: Array, source: str) -> Array:
            naive = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
            aware = naive.tz_localize(source, ambiguous=np.ones(len(naive), bool), nonexistent="shift_forward")
            return np.asarray(aware.tz_convert(zone).tz_localize(None).as_unit("s").astype(np.int64))

        local, marked = stamps.copy(), offsets != _NAIVE
        local[marked] = converted((stamps - offsets)[marked], "UTC")
        if written_in:
            local[~marked] = converted(stamps[~marked], written_in)
        return local


class _AmbiguousError(ValueError):
    pass


def _iso_seconds(texts: pa.Array) -> Array | None:
    """The quick way, for timestamps such as 2014-08-01 07:50."""
    if pc.match_substring_regex(texts, r"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?$").false_count:
        return None
    try:
        return np.asarray(texts.cast(pa.timestamp("s")).cast(pa.int64()))
    except pa.ArrowInvalid:
        return None


def _joined(chunk: Chunk, roles: tuple[str, ...]) -> tuple[pa.Array, Array]:
    """The distinct timestamps as text, and each row's place among them. An interval stands for its start."""
    coded = [chunk[role].dictionary_encode() for role in roles]
    texts = [pc.replace_substring_regex(column.dictionary, _INTERVAL, r"\1\2\3") for column in coded]
    codes = [np.asarray(column.indices) for column in coded]
    if len(roles) == 1 or not pc.match_substring_regex(texts[1], r"^(19|20)\d\d[-/]\d\d?[-/]").false_count:
        return texts[-1], codes[-1]  # the times may carry their dates
    pairs = pa.array(codes[0].astype(np.int64) * len(texts[1]) + codes[1]).dictionary_encode()
    date, time = np.divmod(np.asarray(pairs.dictionary), len(texts[1]))
    dates = pc.replace_substring_regex(texts[0], r"[T ]00:00(:00)?$", "")  # a workbook's dates have a time
    return pc.binary_join_element_wise(dates.take(date), texts[1].take(time), " "), np.asarray(pairs.indices)


def _split(texts: pa.Array) -> list[pa.Array]:
    texts = pc.replace_substring_regex(texts, r"^(\d{8})(\d{4}|\d{6})$", r"\1 \2")
    texts = pc.replace_substring_regex(texts, "[\u00a0\u202f]", " ")
    # A spreadsheet leaves the time out at midnight.
    texts = pc.replace_substring_regex(texts, r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})$", r"\1 00:00")
    return list(pc.extract_regex(texts, _PARTS).flatten())


def _readings(text: str) -> dict[str, datetime.date]:
    """The dates that a text can mean, by order; under "any" where the order is plain."""
    words = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text.lower()))
    numbers = [word for word in words if word.isdigit()]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(months) == 1 and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        options = {"any": (year, str(months[0]), day)}
    elif len(numbers) != 3 or months:
        options = {}
    elif len(numbers[0]) == 4:
        options = {"any": (numbers[0], numbers[1], numbers[2])}
    elif "." in text or numbers[0] == numbers[1]:  # 03.04.2014 is day first wherever it is written
        options = {"any": (numbers[2], numbers[1], numbers[0])}
    else:
        options = {"dmy": (numbers[2], numbers[1], numbers[0]), "mdy": (numbers[2], numbers[0], numbers[1])}
    dates = {}
    for order, (year, month, day) in options.items():
        try:
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            if 1900 <= full_year <= 2200:
                dates[order] = datetime.date(full_year, int(month), int(day))
        except (ValueError, OverflowError):
            pass
    return dates


@lru_cache(maxsize=DAY_SECONDS)
def _second(text: str) -> int:
    half = re.search(r"[ap]", text.lower())
    digits = re.sub(r"^(\d{1,2}?)(\d\d)(\d\d)?\b", r"\1:\2:\3", text) if text[:3].isdigit() else text
    hour, minute, second, *_ = [*map(int, re.findall(r"\d+", digits)), 0]
    if minute > 59 or second > 60 or hour > (12 if half else 24):
        raise ValueError
    return (hour % 12 + 12 * (half[0] == "p") if half else hour) * 3600 + minute * 60 + second


def _offset(text: str) -> int:
    match = re.search(r"([-+])(\d\d):?(\d\d)?", text)
    if not match:
        return 0 if text else _NAIVE
    return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
