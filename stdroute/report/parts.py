"""The pieces that a report is made of, and the way it writes numbers and names."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stdroute.statistics.reading import leading
from stdroute.statistics.tables import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 300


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


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    points: list[tuple[str, str]] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def number(value: float, digits: int = 1) -> str:
    return "n/a" if math.isnan(value) else f"{value:z,.{digits}f}"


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


def side_by_side(in_sample: list[Record], held_out: list[Record]) -> list[tuple[Record, Record]]:
    """Each scheme's in-sample row and its leading held-out row. Noise has no in-sample value."""
    inside = {scheme_label(row): row for row in in_sample}
    blank = dict.fromkeys(("value_percent", "value_percent_low", "value_percent_high"), math.nan)
    return [(inside.get(scheme_label(row), row | blank), row) for row in leading(held_out)]


def as_value(row: Record) -> Record:
    """A held-out row with its saving in the place of the value, to be drawn beside in-sample rows."""
    return row | {f"value_percent{end}": row[f"saving_percent{end}"] for end in ("", "_low", "_high")}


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
