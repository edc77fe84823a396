"""The pieces that a report is made of, and the way it writes numbers and names."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any

from stdroute.statistics.tables import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 300
MOST_SCHEMES = 40
MOST_CELLS = 12
SAVED = "time saved, %"
ANSWER = "The answer"


@dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the others hold numbers
    folded: bool = False


@dataclass
class Picture:
    name: str  # of its files under figures/
    caption: str
    figure: Figure


class Chapter(IntEnum):
    """The report's parts in order. Within one, sections follow the registry of analyses."""

    OPENING = auto()  # a question that the study puts before that of the single traveller
    LEAD = auto()  # in a few sentences, the answer to a narrower question that the study asks
    ANSWER = auto()
    SCOPE = auto()  # what the answer covers
    DECISIONS = auto()  # what to buy, and where
    CHECKS = auto()  # how far the answer holds
    DETAILS = auto()
    METHOD = auto()


@dataclass
class Section:
    """Those that share a title are joined."""

    chapter: Chapter
    title: str
    paragraphs: list[str] = field(default_factory=list)
    points: list[tuple[str, str]] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def number(value: float, digits: int = 1) -> str:
    return "n/a" if math.isnan(value) else f"{value:z,.{digits}f}"


def duration(seconds: float) -> str:
    value, unit = (
        (seconds / 60, "minute") if abs(seconds) >= 100 or (seconds and not seconds % 60) else (seconds, "second")
    )
    text = number(value, 0 if abs(value) >= 20 else 1).removesuffix(".0")
    return f"{text} {unit}{'' if text == '1' else 's'}"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def lead(*sentences: str) -> Section:
    return Section(Chapter.LEAD, ANSWER, [" ".join(sentences)])


def with_interval(row: Record, name: str, digits: int = 1) -> str:
    text, low, high = (number(row[name + suffix], digits) for suffix in ("", "_low", "_high"))
    return text if low == high else f"{text} ({low} to {high})"


def scheme_label(row: Record) -> str:
    return f"{row['scheme']} {row['parameter']}".strip()


def grouped(rows: Iterable[Record], *keys: str) -> dict[Any, list[Record]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[keys[0]] if len(keys) == 1 else tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def cell_labels(cells: list[Record]) -> list[str]:
    """Each cell named by what sets it apart."""
    names = [name for name in cells[0] if name != "cell" and len({str(cell[name]) for cell in cells}) > 1]
    if "links" in names and len({(cell["nodes"], cell["links"]) for cell in cells}) == len({c["nodes"] for c in cells}):
        names.remove("links")
    sizes = ("nodes", "links", "periods", "days")
    return [
        ", ".join(
            f"{cell[name]:,} {name}" if name in sizes else f"{name} {cell[name]}"
            for name in names or sizes
            if cell[name] != ""
        )
        for cell in cells
    ]


def as_text(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    body = ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]
    return "\n".join([table.caption, body[0], "  ".join("-" * width for width in widths), *body[1:]])
