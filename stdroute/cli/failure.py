"""Errors that a user can act on, as one line and a non-zero exit."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stdroute.errors import InputError


def explain(error: BaseException) -> str | None:
    """The line for an error, or None if it is a fault in the program."""
    if isinstance(error, InputError):
        return " ".join(str(error).splitlines())
    if isinstance(error, MemoryError):
        return "Memory ran out. Use a smaller network, or fewer workers."
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some space and run again; finished solves are kept."
            if full
            else "Check the path and your access to it."
        )
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}. {remedy}"
    return None


@contextmanager
def one_line_errors(copy_to: str | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        line = explain(error)
        if line is None:
            raise
        print(line, file=sys.stderr)
        if copy_to:
            Path(copy_to).write_text(line)
        raise SystemExit(1) from None
