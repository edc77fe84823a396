"""The stored tables of an SQLite file. Its views, triggers and computed columns never run, and no other file opens."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.readers.tabular.text import open_bytes

LARGEST_VALUE = 2**22  # bytes
_SIGNATURE = b"SQLite format 3\0"


def is_database(path: Path) -> bool:
    with open_bytes(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection
        # A virtual table has no pages, and may stand for another file.
        stored = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
        self.tables = [str(name) for (name,) in stored]

    def has(self, table: str) -> bool:
        return table.lower() in map(str.lower, self.tables)

    def columns(self, table: str, computed: bool = False) -> list[str]:
        if not self.has(table):
            raise InputError(f"{self.path} stores no table {table[:60]}. A view is not read: export it as a table.")
        described = self._connection.execute(f"PRAGMA table_xinfo({_quoted(table)})")
        return [name for _, name, *_, hidden in described if bool(hidden) == computed]

    def rows(self, table: str, columns: Sequence[str], most: int) -> Iterator[tuple[Any, ...]]:
        """In the order in which they are stored. They are counted first."""
        stored = {name.lower() for name in self.columns(table)}
        if lacking := [name for name in columns if name.lower() not in stored]:
            raise InputError(f"{self.path}: table {table[:60]} has no column {lacking[0][:60]}. Save the file again.")
        source = f"FROM {_quoted(table)} NOT INDEXED"
        if self._connection.execute(f"SELECT 1 {source} LIMIT 1 OFFSET {most}").fetchone():
            raise InputError(f"{self.path}: table {table[:60]} has over {most:,} rows. Use a smaller network.")
        return self._connection.execute(f"SELECT {', '.join(map(_quoted, columns))} {source}")


@contextmanager
def open_database(path: Path) -> Iterator[Database]:
    real = path.resolve()
    for log in (real.with_name(real.name + ending) for ending in ("-wal", "-journal")):
        if log.is_file() and log.stat().st_size:
            raise InputError(f"{path} has changes that wait in {log.name}. Open and close it in its own program.")
    try:
        with closing(sqlite3.connect(f"{real.as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
            connection.text_factory = lambda text: text.decode("utf-8", "backslashreplace")
            connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, LARGEST_VALUE)
            connection.execute("PRAGMA trusted_schema = OFF")
            connection.execute("PRAGMA cell_size_check = ON")
            connection.set_authorizer(_only_reading)
            yield Database(path, connection)
    except sqlite3.DataError:
        raise InputError(f"{path} holds a value of over {LARGEST_VALUE:,} bytes. Simplify or remove it.") from None
    except (sqlite3.Error, UnicodeError) as error:
        cause = str(error)[:100]
        raise InputError(f"{path} cannot be read as a database ({cause}). Unpack it, or save it again.") from None


def _only_reading(action: int, first: str | None, second: str | None, schema: str | None, view: str | None) -> int:
    reading = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_PRAGMA)
    return sqlite3.SQLITE_OK if reading and view is None else sqlite3.SQLITE_DENY


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
