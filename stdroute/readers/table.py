"""A user's table, read by the roles of its columns, with errors that give the line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array
from stdroute.readers.columns import QUANTITIES, ROLES, find_column, plain, unit_in_name, unit_size
from stdroute.readers.options import TableOptions
from stdroute.readers.sources import open_source

MOST_ROWS = 50_000_000  # of a table that is read whole; readings stream
Chunk = dict[str, pa.Array]
_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013"])
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"


class Table:
    def __init__(self, path: Path, roles: Sequence[str], options: TableOptions) -> None:
        self.path, self.options = path, options
        self._source = open_source(path, lambda cells: len(self._match(roles, cells)), options.encoding)
        self.header = self._source.header
        self.columns = self._match(roles, self.header)
        self._decimal: str | None = None

    def _match(self, roles: Sequence[str], header: list[str]) -> dict[str, int]:
        names, found = [plain(name) for name in header], {}
        for role in roles:
            given = plain(self.options.columns.get(role, ""))
            at = names.index(given) if given and given in names else find_column(role, names)
            if at is not None:
                found[role] = at
        return found

    @property
    def notes(self) -> list[str]:
        return self._source.notes

    def has(self, *roles: str) -> bool:
        return all(role in self.columns for role in roles)

    def require(self, *roles: str) -> None:
        for role in roles:
            if not self.header:
                raise InputError(f"{self.path} is empty. Give a table with a header row.")
            if role not in self.columns:
                names = some_of([repr(name[:30]) for name in self.header], 12)
                raise InputError(f"{self.path} has no {role} column among {names}. Name it with --column {role}=NAME.")
            if self.header.count(self.header[self.columns[role]]) > 1:
                raise InputError(f"{self.path} has two columns named {self.header[self.columns[role]]}. Keep one.")

    def unit(self, role: str, given: str | None, default: str | None = None) -> float:
        """The size of a column's unit: as given, or else as its name says."""
        name, quantity = self.header[self.columns[role]], QUANTITIES[role]
        unit = given or unit_in_name(role, name) or default
        if unit is None:
            raise InputError(f"{self.path}: column {name} does not say its unit. Give --{quantity}-unit.")
        return unit_size(quantity, unit)

    def chunks(self, *roles: str) -> Iterator[Chunk]:
        """Trimmed text for those of `roles` that the table has, without empty rows and repeated headers."""
        roles = tuple(role for role in roles if role in self.columns)
        self.require(*roles)
        names = [self.header[self.columns[role]] for role in roles]
        for arrays in self._source.chunks([self.columns[role] for role in roles]):
            arrays = [pc.utf8_trim(array, " \t\r\n\u00a0\u202f\u200b\ufeff\x1a") for array in arrays]
            drop = np.zeros(len(arrays[0]), bool)
            for texts in ([""] * len(names), names):
                if pc.any(pc.equal(arrays[0], texts[0])).as_py():
                    drop |= np.all(
                        [np.asarray(pc.equal(a, text)) for a, text in zip(arrays, texts, strict=True)], axis=0
                    )
            if not drop.all():
                yield {
                    role: array.filter(~drop) if drop.any() else array
                    for role, array in zip(roles, arrays, strict=True)
                }

    def whole(self, *roles: str) -> Chunk:
        chunks, rows = [], 0
        for chunk in self.chunks(*roles):
            chunks.append(chunk)
            rows += len(next(iter(chunk.values())))
            if rows > MOST_ROWS:
                raise InputError(f"{self.path} has over {MOST_ROWS:,} rows. Use a smaller network.")
        if not chunks:
            raise InputError(f"{self.path} has no rows under its header. Add some.")
        return {role: pa.concat_arrays([chunk[role] for chunk in chunks]) for role in chunks[0]}

    def error(self, role: str, text: str, problem: str) -> InputError:
        """An error at the first row that holds `text` in that column."""
        at, place = self.columns[role], ""
        for number, cells in self._source.rows():
            if (cells[at] if at < len(cells) else "").strip() == text and any(cell.strip() for cell in cells):
                place = f", {self._source.unit} {number}"
                break
        shown = repr(text[:40]) if text else "empty"
        return InputError(f"{self.path}{place}: {self.header[at]} is {shown}. {problem}")

    def check(self, chunk: Chunk, role: str, good: Any, problem: str) -> None:
        bad = np.flatnonzero(~np.asarray(good))
        if len(bad):
            raise self.error(role, chunk[role][int(bad[0])].as_py(), problem)

    def ids(self, chunk: Chunk, role: str) -> tuple[list[str], Array]:
        """A column's distinct ids in order of appearance, and each row's place among them."""
        self.check(chunk, role, pc.not_equal(chunk[role], ""), "Give every row an id.")
        names, codes = distinct(chunk[role])
        names, merged = distinct(pa.array(list(map(_clean_id, names))))
        return names, merged[codes]

    def names(self, chunk: Chunk, role: str) -> list[str]:
        names, codes = self.ids(chunk, role)
        return [names[code] for code in codes.tolist()]

    def numbers(self, chunk: Chunk, *roles: str) -> list[Array]:
        """Columns as floats, NaN where a cell is empty or the table lacks the column."""
        present = [role for role in roles if role in chunk]
        if self._decimal is None:
            self._settle_decimal(chunk, present)
        rows = len(next(iter(chunk.values())))
        return [self._parse(chunk, role) if role in chunk else np.full(rows, np.nan) for role in roles]

    def _settle_decimal(self, chunk: Chunk, roles: list[str]) -> None:
        """1,5 or 0.25 shows the decimal mark. 1,234 and 1.234 do not, and need another cell to."""
        doubtful = None
        for role in roles:
            for mark, other in ((".", ","), (",", ".")):
                cells = chunk[role].filter(pc.match_substring(chunk[role], mark))
                grouped = pc.match_substring_regex(cells, _GROUPED % (re.escape(mark), re.escape(other)))
                if len(cells) and not pc.all(grouped).as_py():
                    self._decimal = mark
                    return
                if len(cells) and (mark == "," or self._source.delimiter == ";" or self.options.decimal):
                    doubtful = doubtful or (role, cells[0].as_py())
        if doubtful and self.options.decimal:
            self._decimal = self.options.decimal
        elif doubtful:
            raise self.error(*doubtful, "The mark could set off decimals or thousands. Give --decimal . or --decimal ,")

    def _parse(self, chunk: Chunk, role: str) -> Array:
        cells = chunk[role]
        if self._decimal != ",":
            try:
                values = np.asarray(cells.cast(pa.float64()))
                if not np.isinf(values).any():
                    return values
            except pa.ArrowInvalid:
                pass
        mark, other = (",", ".") if self._decimal == "," else (".", ",")
        coded = cells.dictionary_encode()
        text = pc.replace_substring(coded.dictionary, "\u2212", "-")
        text = pc.replace_substring_regex(text, "(\\d)[ '\u2019\u00a0\u202f](\\d{3})", r"\1\2")
        grouped = pc.match_substring_regex(text, _GROUPED % (re.escape(other), re.escape(mark)))
        stray = pc.and_(pc.match_substring(text, other), pc.invert(grouped))
        text = pc.replace_substring(pc.replace_substring(text, other, ""), mark, ".")
        valid = pc.and_(pc.match_substring_regex(text, _NUMBER), pc.invert(stray))
        values = np.asarray(pc.if_else(valid, text, "nan").cast(pa.float64()))
        good = np.isfinite(values) | np.asarray(pc.is_in(pc.utf8_lower(coded.dictionary), _MISSING))
        advice = f"Give a number, with {mark!r} as the decimal mark throughout the file."
        self.check({role: coded.dictionary}, role, good, advice)
        return np.asarray(values[np.asarray(coded.indices)])


@lru_cache(maxsize=2**17)
def _clean_id(name: str) -> str:
    # A spreadsheet or pandas writes 7 as 7.0 once a column has a gap.
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", normalize("NFC", name))


def distinct(cells: pa.Array) -> tuple[list[str], Array]:
    coded = cells.dictionary_encode()
    return coded.dictionary.to_pylist(), np.asarray(coded.indices).astype(np.int64)


def each_distinct(cells: pa.Array, convert: Callable[[str], Any]) -> Array:
    texts, codes = distinct(cells)
    return np.asarray(np.array([convert(text) for text in texts])[codes])


def typed_ids(ids: Sequence[str]) -> list[Any]:
    """Numbers if every id reads back the same as one; 007 stays text."""
    return list(map(int, ids)) if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in ids) else list(ids)


def open_any(path: Path, options: TableOptions) -> Table:
    """A table whose kind is not known yet."""
    return Table(path, list(ROLES), options)
