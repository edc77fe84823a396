"""A user's table, read by the roles of its columns, with errors that give the line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array
from stdroute.readers.options import TableOptions
from stdroute.readers.quality import Fields
from stdroute.readers.tabular import numbers
from stdroute.readers.tabular.columns import (
    KEYS,
    QUANTITIES,
    ROLES,
    find_column,
    find_near_column,
    known_names,
    unit_in_name,
)
from stdroute.readers.tabular.ids import clean_id, visible
from stdroute.readers.tabular.sources import Shortcut, Source, open_source
from stdroute.readers.tabular.units import UNITS, Measures, plain

MOST_ROWS = 50_000_000  # of a table that is read whole; readings stream
Chunk = dict[str, pa.Array]
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"
TOTAL = r"(?i)^((grand |sub)?totals?|sum|summe|gesamt|average|mean|合计|总计|合計|итого|всего):?$|^```"
_NO_UNIT = re.compile(r"(?i)\W*(id|text|name|units?|none|n/a|utc|date|time|[ymdhs]{2,4}([-/.: T][ymdhs]{2,4})+)?\W*")
_COUNTED = dict.fromkeys(("trip", "trips", "veh", "vehicles", "vehh", "vph", "vehday", "pcu"), 1.0)
_ANY_UNIT = {*_COUNTED, *(unit for units in UNITS.values() for unit in units), "deg", "degrees", "steps"}


class Table:
    def __init__(self, path: Path, roles: Sequence[str], options: TableOptions, source: Source | None = None) -> None:
        self.path, self.options = path, options
        self._source = source or open_source(path, lambda cells: len(self._match(roles, cells)), options.encoding)
        self.header, self.quality = self._source.header, self._source.quality
        self.columns = self._match(roles, self.header)
        #: The names of the columns that were read. The account lists the others.
        self.used: set[str] = set()
        #: By a column's name, the warning to give if it is never read.
        self.doubts: dict[str, str] = {}
        self.quality.fields.append(Fields(path, "columns", self.header, self.used, self.doubts))
        #: The quantity that each role measures. A reader may add roles of its own, here and in `columns`.
        self.quantities = dict(QUANTITIES)
        self._decimal: str | None = None
        self._match_nearly(roles)
        self._units_row = self._take_units_row()

    def _match(self, roles: Sequence[str], header: list[str]) -> dict[str, int]:
        names = [plain(name) for name in header]
        found: dict[str, int] = {}
        for role in roles if self.options.columns or not known_names().isdisjoint(names) else ():
            given = plain(self.options.columns.get(role, ""))
            at = names.index(given) if given and given in names else find_column(role, names)
            if at is not None:
                found[role] = at
        return found

    def _match_nearly(self, roles: Sequence[str]) -> None:
        for role in roles:
            at = None if role in self.columns else find_near_column(role, self.header)
            if at is not None and at not in self.columns.values():
                self.columns[role] = at
                self.quality.notes.append(
                    f"{self.path.name}: column {self.header[at]} was taken for {role}. Rename it if it is not."
                )

    def _take_units_row(self) -> dict[int, str]:
        """Pass over a row of units under the header, and give its cells."""
        keys = [self.columns[role] for role in KEYS if role in self.columns]
        rows = islice(self._source.rows(), 5) if self._source.header_row and (keys or not self.columns) else ()
        try:
            number, cells = next((row for row in rows if "".join(row[1]).strip()), (0, []))
        except InputError:  # it is raised again if the rows are ever read
            return {}
        for at, cell in enumerate(cells):
            is_unit = at not in keys and (plain(cell) in _ANY_UNIT or at not in self.columns.values())
            if re.search(r"\d", cell) or not (is_unit or _NO_UNIT.fullmatch(cell[:40])):
                return {}
        self._source.header_row = number or self._source.header_row
        return dict(enumerate(cells))

    @property
    def source(self) -> Source:
        return self._source

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def name(self, role: str) -> str:
        return self.header[self.columns[role]]

    def require(self, *roles: str) -> None:
        if not self.header:
            raise InputError(f"{self.path} is empty. Give a table with a header row.")
        uses = Counter(self.header)
        for role in roles:
            if role not in self.columns:
                names = some_of([repr(name[:30]) for name in self.header], 12)
                remedy = f"Rename the column, or where there are flags, give --column {role}=NAME."
                raise InputError(f"{self.path} has no {role} column among {names}. {remedy}")
            if uses[self.name(role)] > 1:
                raise InputError(f"{self.path} has two columns named {self.name(role)}. Keep one.")

    def stated_unit(self, role: str) -> str | None:
        """The unit in the column's name, or in a row of units under it."""
        named = unit_in_name(role, self.name(role)) if role in ROLES else None
        below = plain(self._units_row.get(self.columns[role], ""))
        return named or (below if below in UNITS[self.quantities[role]] else None)

    def chunks(self, *roles: str, numeric: Sequence[str] = ()) -> Iterator[Chunk]:
        """Trimmed text for those of `roles` that the table has, without empty rows, repeated headers and totals.

        With `numeric` roles, a chunk that needs no cleaning may hold those as floats and the rest as dictionaries.
        """
        roles = tuple(role for role in (*roles, *numeric) if role in self.columns)
        self.require(*roles)
        self.used.update(map(self.name, roles))
        columns, quick = [self.columns[role] for role in roles], {self.columns[role] for role in numeric}
        unmarked = self._source.delimiter != ";" and not self.options.decimal and len(set(columns)) == len(columns)
        for arrays in self._source.chunks(columns, Shortcut(quick, self._is_clean) if quick and unmarked else None):
            chunk = dict(zip(roles, arrays, strict=True))
            chunk = self._cleaned(chunk) if pa.types.is_string(arrays[0].type) else chunk
            if len(chunk[roles[0]]):
                yield chunk

    def _is_clean(self, arrays: list[pa.Array]) -> bool:
        return self._decimal != "," and not any(
            any(map(_needs_cleaning, array.dictionary.to_pylist()))
            if pa.types.is_dictionary(array.type)
            else np.isinf(np.asarray(array)).any()
            for array in arrays
        )

    def _cleaned(self, chunk: Chunk) -> Chunk:
        chunk = {role: pc.utf8_trim(array, _PADDING) for role, array in chunk.items()}
        first = next(iter(chunk))
        drop = np.zeros(len(chunk[first]), bool)
        for text in (lambda role: "", self.name):
            if pc.equal(chunk[first], text(first)).true_count:
                drop |= np.all([np.asarray(pc.equal(array, text(role))) for role, array in chunk.items()], axis=0)
        # A node may be called Total, but then its row has the other keys too.
        keys = [array for role, array in chunk.items() if role in KEYS]
        lacking = np.any([np.asarray(pc.equal(array, "")) for array in keys], axis=0) | (len(keys) == 1)
        if lacking.any():
            totals = lacking & np.any([np.asarray(pc.match_substring_regex(array, TOTAL)) for array in keys], axis=0)
            if totals.any():
                self.quality.notes.append(f"{self.path.name}: a closing row, such as one of totals, was left out.")
                drop |= totals
        return {role: array.filter(~drop) for role, array in chunk.items()} if drop.any() else chunk

    def whole(self, *roles: str, most: int = MOST_ROWS) -> Chunk:
        chunks, rows = [], 0
        for chunk in self.chunks(*roles):
            chunks.append(chunk)
            rows += len(next(iter(chunk.values())))
            if rows > most:
                raise InputError(f"{self.path} has over {most:,} rows. Use a smaller network.")
        if not chunks:
            raise InputError(f"{self.path} has no rows under its header. Add some.")
        return {role: pa.concat_arrays([chunk[role] for chunk in chunks]) for role in chunks[0]}

    def glance(self, columns: list[int]) -> dict[int, list[str]]:
        """These columns in lower case, with no cleaning. They do not count as used."""
        found: dict[int, list[str]] = {at: [] for at in columns}
        for arrays in self._source.chunks(columns) if columns else ():
            for at, cells in zip(columns, arrays, strict=True):
                found[at] += pc.utf8_lower(pc.utf8_trim(cells, _PADDING)).to_pylist()
        return found

    def first_cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in islice(self._source.rows(), 5) if column < len(cells)]

    def error(self, role: str, text: str, problem: str) -> InputError:
        """An error at the first row that holds `text` in that column."""
        at, place = self.columns[role], ""
        for number, cells in self._source.rows():
            if (cells[at] if at < len(cells) else "").strip() == text and any(cell.strip() for cell in cells):
                place = f", {self._source.unit} {number}"
                break
        shown = repr(text[:40]) if text else "empty"
        return InputError(f"{self.path}{place}: {self.header[at] or 'the first column'} is {shown}. {problem}")

    def check(self, chunk: Chunk, role: str, good: Any, problem: str) -> None:
        bad = np.flatnonzero(~np.asarray(good))
        if len(bad):
            raise self.error(role, chunk[role][int(bad[0])].as_py(), problem)

    def ids(self, chunk: Chunk, role: str) -> tuple[list[str], Array]:
        """A column's distinct ids in order of appearance, and each row's place among them."""
        texts, codes = distinct(chunk[role])
        names = [visible(clean_id(text)) for text in texts]
        if "" in names:
            raise self.error(role, texts[names.index("")], "Give every row an id.")
        places = {name: at for at, name in enumerate(dict.fromkeys(names))}
        return list(places), codes if len(places) == len(names) else np.array([places[name] for name in names])[codes]

    def names(self, chunk: Chunk, role: str) -> list[str]:
        names, codes = self.ids(chunk, role)
        return [names[code] for code in codes.tolist()]

    def words(self, chunk: Chunk, role: str) -> list[str]:
        """A column in lower case; all empty if the table lacks it."""
        return pc.utf8_lower(chunk[role]).to_pylist() if role in chunk else [""] * len(next(iter(chunk.values())))

    def numbers(self, chunk: Chunk, *roles: str) -> list[Array]:
        """Columns as floats, NaN where a cell is empty or the table lacks the column. They take no unit."""
        found = self.measures(chunk, *roles)
        for role, column in zip(roles, found, strict=True):
            if column.sizes is not None and role in self.quantities:
                self.check(chunk, role, np.isnan(column.sizes), "This column takes no unit. Give the number alone.")
        return [column.values for column in found]

    def measures(self, chunk: Chunk, *roles: str) -> list[Measures]:
        """As `numbers`, with any unit that is typed in a cell."""
        found, texts = {}, {}
        for role in roles:
            if role not in chunk:
                found[role] = Measures(np.full(len(next(iter(chunk.values()))), np.nan))
            elif pa.types.is_floating(chunk[role].type):
                found[role] = Measures(values := np.asarray(chunk[role]))
                self._decimal = self._decimal or ("." if (values > np.floor(values)).any() else None)
            elif self._decimal == "." and (plain_values := numbers.plain_floats(chunk[role])) is not None:
                found[role] = Measures(plain_values)
            else:
                coded = chunk[role].dictionary_encode()
                units = (
                    _COUNTED
                    if role in ("weight", "volume", "capacity")
                    else UNITS.get(self.quantities.get(role, ""), {})
                )
                texts[role] = coded, *numbers.split_units(coded.dictionary, units)
        self._decimal = self._decimal or self._decimal_of(texts)
        for role, (coded, text, sizes) in texts.items():
            mark, codes = self._decimal or ".", np.asarray(coded.indices)
            values, good = numbers.parse(text, mark)
            advice = f"Give a number, with {mark!r} as the decimal mark throughout the file."
            self.check({role: coded.dictionary}, role, good, advice)
            found[role] = Measures(values[codes], None if sizes is None else sizes[codes])
        return [found[role] for role in roles]

    def _decimal_of(self, texts: dict[str, tuple[pa.Array, pa.Array, Array | None]]) -> str | None:
        """1,5 or 0.25 shows the decimal mark. 1,234 and 1.234 do not, and need another cell to."""
        doubtful = None
        for role, (coded, text, _) in texts.items():
            for mark in ".,":
                first, shown = numbers.marked(text, mark)
                if shown:
                    return mark
                if first is not None and (mark == "," or self._source.delimiter == ";" or self.options.decimal):
                    doubtful = doubtful or (role, coded.dictionary[first].as_py())
        if doubtful and not self.options.decimal:
            raise self.error(*doubtful, "The mark could set off decimals or thousands. Give --decimal . or --decimal ,")
        return self.options.decimal if doubtful else None


@lru_cache(maxsize=2**17)
def _needs_cleaning(text: str) -> bool:
    return not text or text != text.strip(_PADDING) or bool(re.match(TOTAL, text))


def distinct(cells: pa.Array) -> tuple[list[str], Array]:
    coded = cells.dictionary_encode()
    return coded.dictionary.to_pylist(), np.asarray(coded.indices).astype(np.int64)
