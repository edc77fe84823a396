"""The look of the figures, and the kinds that several sections use."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stdroute.statistics.tables import Record

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
GREY = "#777777"
WIDTH = 7.5
STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e8e8e8",
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # names from users' files stay text
}


def panels(count: int = 1, height: float = 3.6, columns: int = 2, **sharing: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def short(text: str, width: int = 44) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def titled(axes: Axes, text: str, width: int = 50) -> None:
    axes.set_title(textwrap.fill(short(text, 100), width), loc="left")


def colours_for(count: int) -> list[Any]:
    return COLOURS[:count] if count <= len(COLOURS) else list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def errors_of(rows: Sequence[Record], name: str) -> list[float]:
    return [max(row[f"{name}_high"] - row[name], 0) for row in rows]


def bars(labels: Sequence[str], series: Mapping[str, Sequence[Record]], name: str, axis_label: str) -> Figure:
    """Horizontal bars with their intervals: one group for each label."""
    figure, (axes,) = panels(height=0.9 + 0.34 * len(labels) * (1 + len(series)) / 2)
    thickness = 0.75 / len(series)
    for index, (title, rows) in enumerate(series.items()):
        places = np.arange(len(labels)) + (index - (len(series) - 1) / 2) * thickness
        values = [row[name] for row in rows]
        axes.barh(places, values, thickness, xerr=errors_of(rows, name), label=title, error_kw={"lw": 1})
    axes.set_yticks(range(len(labels)), [textwrap.fill(short(label, 84), 44) for label in labels])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_xlabel(axis_label)
    if len(series) > 1:
        figure.legend(loc="outside upper right", ncols=len(series))
    return figure


def curves(series: Mapping[str, Sequence[Record]], x: str, y: str, x_label: str, y_label: str) -> Figure:
    """Lines through points with their intervals."""
    figure, (axes,) = panels()
    for colour, (title, rows) in zip(colours_for(len(series)), series.items(), strict=True):
        rows = sorted(rows, key=lambda row: row[x])
        points = [row[x] for row in rows], [row[y] for row in rows]
        axes.errorbar(*points, errors_of(rows, y), marker="o", ms=4, elinewidth=0.8, color=colour, label=short(title))
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlabel=x_label, ylabel=y_label)
    beside = len(series) > 3
    figure.legend(loc="outside right upper" if beside else "outside upper right", ncols=1 if beside else 3)
    return figure


def notice(text: str) -> Figure:
    figure = Figure(figsize=(WIDTH, 0.6))
    figure.text(0.5, 0.5, text, ha="center", va="center", color=GREY)
    return figure
