"""Errors that a user can put right. The command line shows them as one line."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message gives the place, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     stdroute.schemes.Delayed(lag=-3)
    ... except stdroute.InputError as error:
    ...     print(error)
    lag is -3. A lag is a whole number of periods, 0 or more, ...
    """


class ParameterError(InputError):
    """A bad value of one named parameter, so that a config reader can point at its line."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(name, problem)
        self.name = name
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.name} {self.problem}"


@contextmanager
def in_file(path: object) -> Iterator[None]:
    """Names the file in an error from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(items: Sequence[object], most: int = 8) -> str:
    """A list that fits in a one-line message."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: its nearest neighbour, or else the choices."""
    choices = list(choices)
    nearest = get_close_matches(str(word).lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    return f"Choose from {some_of(choices, 16)}." if choices else "Remove it."
