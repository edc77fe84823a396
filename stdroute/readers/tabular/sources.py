"""Rows of cells from delimited text, JSON Lines, Excel and Parquet, behind one interface."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from stdroute.errors import InputError, some_of
from stdroute.readers.quality import Quality
from stdroute.readers.tabular import json_lines
from stdroute.readers.tabular.text import detect_encoding, guess_code_page, lines_of, open_bytes, with_stray_bytes

SAMPLE_BYTES = 2**18  # from which a code page is guessed
HEADER_WITHIN = 50  # rows
KEYS_WITHIN = 10_000  # lines of JSON
CHUNK_CELLS = 400_000
MOST_EXCEL_BYTES = 10**9
MOST_COLUMNS = 20_000
BLOCK_BYTES = 2**22
_PARSERS = 2  # threads
_BLOCKS_AHEAD = 4
Score = Callable[[list[str]], int]


class Shortcut(NamedTuple):
    """Lets a source give the `numeric` columns as floats and the others as dictionaries, if `accept` agrees."""

    numeric: set[int]
    accept: Callable[[list[pa.Array]], bool]


class Source(ABC):
    """`score` says how much a row looks like the header; the first of the best rows is taken."""

    header: list[str]
    header_row: int  # the last row before the data; 0 where columns have names of their own
    unit = "row"
    delimiter = ","

    def __init__(self, path: Path) -> None:
        self.path = path
        self.quality = Quality()

    @abstractmethod
    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows under the header with their numbers. Slow: for small files and for placing an error."""

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        return self._slow_chunks(columns, 0)

    def _slow_chunks(self, columns: list[int], skip: int) -> Iterator[list[pa.Array]]:
        rows = islice((cells for _, cells in self.rows() if cells), skip, None)
        while chunk := list(islice(rows, CHUNK_CELLS // len(self.header))):
            yield [pa.array([row[at] if at < len(row) else "" for row in chunk], pa.string()) for at in columns]

    def _choose_header(self, rows: Iterable[tuple[int, list[str]]], score: Score) -> tuple[int, int, list[str]]:
        scored = [
            (score(cells), len(cells), -number, cells) for number, cells in islice(rows, HEADER_WITHIN) if any(cells)
        ]
        best = max(scored, key=lambda entry: (entry[0], entry[1] > 1, entry[2]), default=(0, 0, 0, []))
        if best[1] > MOST_COLUMNS:
            raise InputError(f"{self.path} has over {MOST_COLUMNS:,} columns. Give one reading in each row.")
        return best[0], -best[2], [cell.strip() for cell in best[3]]


class Delimited(Source):
    unit = "line"

    def __init__(self, path: Path, score: Score, encoding: str | None) -> None:
        super().__init__(path)
        self.encoding, self._code_page = detect_encoding(path, encoding), ""
        self._sample = list(islice(lines_of(path, self.encoding), HEADER_WITHIN))
        options = []
        for delimiter in ",;\t|":
            rows = [(number, _split(line, delimiter)) for number, line in enumerate(self._sample, start=1)]
            options.append((*self._choose_header(rows, score), delimiter))
        # Decimal commas can split a later row into as many cells as the header has.
        best = max(options, key=lambda option: (option[0], len(option[2]), -option[1]))
        _, self.header_row, header, self.delimiter = best
        self.header = [self._decoded(name.encode("utf-8", "surrogateescape")) for name in header]

    def _decoded(self, cell: bytes) -> str:
        try:
            return cell.decode()
        except UnicodeDecodeError:
            if not self._code_page:
                with open_bytes(self.path) as file:
                    self._code_page = guess_code_page(file.read(SAMPLE_BYTES) + b"\n" + cell)
                self.quality.notes.append(
                    f"{self.path.name} is not clean UTF-8, and was read as {self._code_page}; --encoding sets another."
                )
            if self._code_page != "utf-8":
                return cell.decode(self._code_page, "backslashreplace")
            return with_stray_bytes(cell)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(lines_of(self.path, self.encoding), self.header_row, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        start = self.header_row + 1
        while True:
            try:
                cells = next(reader, None)
            except csv.Error as error:
                if "expected after" not in str(error):
                    raise InputError(
                        f"{self.path}, line {start}: a quote is never closed. Close or remove it."
                    ) from None
                raise InputError(f"{self.path}, line {start}: text follows a closing quote. Mend the quotes.") from None
            if cells is None:
                return
            if any(cell.strip() for cell in cells[len(self.header) :]):
                raise InputError(
                    f"{self.path}, line {start} has {len(cells)} cells under a header of {len(self.header)}. "
                    f"Put quotes round any cell that holds {self.delimiter!r}."
                )
            yield start, [c if c.isascii() else self._decoded(c.encode("utf-8", "surrogateescape")) for c in cells]
            start = self.header_row + reader.line_num + 1

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        """Arrow reads regular rows ten times as fast as Python, which takes over at the first block that is not."""
        delivered = 0
        if self.encoding is None:
            with suppress(pa.ArrowInvalid):
                for arrays in self._arrow_chunks(columns, shortcut):
                    yield arrays
                    delivered += len(arrays[0])
                return
        yield from self._slow_chunks(columns, delivered)

    def _arrow_chunks(self, columns: list[int], shortcut: Shortcut | None) -> Iterator[list[pa.Array]]:
        names = [str(index) for index in range(len(self.header))]
        texts = {names[at]: pa.binary() for at in columns}
        coded = pa.dictionary(pa.int32(), pa.string())
        typed = shortcut and {names[at]: pa.float64() if at in shortcut.numeric else coded for at in columns}

        def parse(block: _Block, skip: int, types: dict[str, pa.DataType]) -> list[pa.Array]:
            table = arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(block.content)),
                arrow_csv.ReadOptions(use_threads=False, block_size=2**30, skip_rows=skip, column_names=names),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=block.quoted),
                arrow_csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[""]),
            )
            found = (table.column(names[at]) for at in columns)
            return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in found]

        def parse_ahead(block: Future[_Block | None], skip: int) -> list[pa.Array]:
            return parse(read, skip, typed or texts) if (read := block.result()) else []

        # The next blocks are read and parsed while the caller works on this one.
        coming: deque[tuple[Future[_Block | None], int, Future[list[pa.Array]]]] = deque()
        with open_bytes(self.path) as file, ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(_PARSERS) as pool:
            blocks, skip = _blocks(file), self.header_row
            while True:
                while len(coming) <= _BLOCKS_AHEAD:
                    ahead: Future[_Block | None] = reader.submit(lambda: next(blocks, None))
                    coming.append((ahead, skip, pool.submit(parse_ahead, ahead, skip)))
                    skip = 0
                reading, skipped, parsed = coming.popleft()
                if (block := reading.result()) is None:
                    return
                if not shortcut:
                    yield list(map(self._text, parsed.result()))
                elif not parsed.exception() and shortcut.accept(parsed.result()):
                    yield parsed.result()
                else:
                    yield list(map(self._text, parse(block, skipped, texts)))

    def _text(self, cells: pa.Array) -> pa.Array:
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            coded = cells.dictionary_encode()
            return pa.array([self._decoded(cell) for cell in coded.dictionary.to_pylist()]).take(coded.indices)


class _Block(NamedTuple):
    content: memoryview
    quoted: bool


def _blocks(file: IO[bytes]) -> Iterator[_Block]:
    """Whole rows, some megabytes at a time. Fresh memory is slow, so a block is overwritten a few blocks later."""
    rest, used = b"", deque[bytearray]()
    while True:
        block = used.popleft() if len(used) > _BLOCKS_AHEAD else bytearray(BLOCK_BYTES)
        used.append(block)
        block[: len(rest)] = rest
        size = len(rest) + file.readinto(memoryview(block)[len(rest) :])  # type: ignore[attr-defined]
        if not size:
            return
        end = size if size < len(block) else (block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1)
        quotes = block.count(b'"', 0, end) if block.find(b'"', 0, end) >= 0 else 0
        # Arrow takes a quote after padding for text, and passes over one that is never closed.
        if not end or quotes % 2 or (quotes and re.search(rb"(?:^|[,;|\t\n]) +\"", memoryview(block)[:end])):
            raise pa.ArrowInvalid
        rest = bytes(block[end:size])
        yield _Block(memoryview(block)[:end], quotes > 0)
        if size < len(block):
            return


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


class JsonLines(Source):
    unit = "line"

    def __init__(self, path: Path, encoding: str | None) -> None:
        super().__init__(path)
        self._encoding = detect_encoding(path, encoding)
        self._keys: dict[str, object] = {}
        for _, record in islice(json_lines.records(path, self._encoding, self.quality), KEYS_WITHIN):
            self._keys |= record
            self._require_few(len(self._keys))
        self.header, self.header_row = [key.strip() for key in self._keys], 0

    def _require_few(self, keys: int) -> None:
        if keys > MOST_COLUMNS:
            raise InputError(f"{self.path} has over {MOST_COLUMNS:,} different keys. Give one reading on each line.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        late: dict[str, None] = {}
        for number, record in json_lines.records(self.path, self._encoding, self.quality):
            if not record.keys() <= self._keys.keys():
                late |= dict.fromkeys(key for key in record if key not in self._keys)
                self._require_few(len(late))
            yield number, [json_lines.cell_of(record.get(key)) for key in self._keys]
        if late:
            self.quality.warn(
                f"{self.path.name}: keys that first appear after {KEYS_WITHIN:,} lines were not read "
                f"({some_of([repr(key[:40]) for key in late], 100)}). If they matter, put them on the first line too."
            )


@contextmanager
def damage(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise every kind on a damaged file
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path} cannot be read as {kind} ({cause}). Save it again, or as CSV.") from None


class Workbook(Source):
    """The sheet with the best header."""

    def __init__(self, path: Path, score: Score) -> None:
        import openpyxl

        super().__init__(path)
        with damage(path, "an Excel workbook"):
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MOST_EXCEL_BYTES:
                    raise InputError(f"{path} unpacks to over 1 GB. Save it as CSV or Parquet.")
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
            options = [(*self._choose_header(self._rows_of(sheet), score), sheet) for sheet in book.worksheets]
            best, self.header_row, self.header, self._sheet = max(options, key=lambda option: option[0])
        if best and sum(option[0] == best for option in options) > 1:
            raise InputError(f"{path} has several sheets that hold such a table. Save each as a file of its own.")

    def _rows_of(self, sheet: Any) -> Iterator[tuple[int, list[str]]]:
        with damage(self.path, "an Excel workbook"):
            sheet.reset_dimensions()  # some programs record a wrong size
            for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                yield number, [_cell_text(cell) for cell in row]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return islice(self._rows_of(self._sheet), self.header_row, None)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):  # Excel's fractions of a day fall just short of the second
        return (cell + datetime.timedelta(milliseconds=500)).isoformat(timespec="seconds")
    return "" if cell is None else str(cell)


class Parquet(Source):
    def __init__(self, path: Path) -> None:
        import pyarrow.parquet

        super().__init__(path)
        with damage(path, "Parquet"):
            self._file = pyarrow.parquet.ParquetFile(path)
            self.header, self.header_row = self._file.schema_arrow.names, 0

    def chunks(self, columns: list[int], shortcut: Shortcut | None = None) -> Iterator[list[pa.Array]]:
        names = [self.header[at] for at in columns]
        with damage(self.path, "Parquet"):
            for batch in self._file.iter_batches(
                max(CHUNK_CELLS // len(names), 500), columns=list(dict.fromkeys(names))
            ):
                yield [_as_text(batch.column(name)) for name in names]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        flat = [at for at, field in enumerate(self._file.schema_arrow) if not field.type.num_fields]
        number = 0
        for chunk in self.chunks(flat):
            for cells in zip(*(column.to_pylist() for column in chunk), strict=True):
                number, named = number + 1, dict(zip(flat, cells, strict=True))
                yield number, [named.get(at, "") for at in range(len(self.header))]


def _as_text(column: pa.Array) -> pa.Array:
    coded = column.dictionary_encode()
    text = pc.fill_null(coded.dictionary.cast(pa.string()).take(coded.indices), "")
    text.validate(full=True)
    return text


def open_source(path: Path, score: Score, encoding: str | None) -> Source:
    with open_bytes(path) as file:
        start = file.read(4)
    if start == b"PAR1":
        return Parquet(path)
    if start == b"PK\x03\x04":
        if path.suffix.lower() == ".zip":
            raise InputError(f"{path} is a zip archive. Unpack it, and give the files inside.")
        return Workbook(path, score)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is in Excel's old format. Save it as .xlsx or CSV.")
    return JsonLines(path, encoding) if json_lines.is_json_lines(path) else Delimited(path, score, encoding)
