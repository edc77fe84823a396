"""The figures of the factors: their ranking, their effects, and the maps of which scheme is ahead."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from stdroute.report import figures
from stdroute.report.parts import SAVED
from stdroute.statistics.tables import Record
from stdroute.sweep.config.ranges import Factor

_AHEAD = LinearSegmentedColormap.from_list("ahead", [figures.COLOURS[1], "white", figures.COLOURS[0]])


def factor_name(factor: Factor) -> str:
    """With the scheme whose it is, if any."""
    return f"{factor.name} of {factor.scheme}" if factor.scheme else factor.name


def ranking(schemes: Mapping[str, Sequence[tuple[Factor, Record]]]) -> Figure:
    """For each service, its factors in the order given."""
    most = max(map(len, schemes.values()))
    figure, panels = figures.panels(len(schemes), height=1.1 + 0.33 * most, sharex=True)
    for axes, (service, pairs) in zip(panels, schemes.items(), strict=True):
        for offset, name, label in ((-0.2, "total", "in all (total)"), (0.2, "first_order", "alone (first-order)")):
            value, low, high = (np.array([row[name + end] for _, row in pairs]) for end in ("", "_low", "_high"))
            places = np.arange(len(pairs)) + offset
            axes.barh(places, value, 0.4, xerr=[value - low, high - value], label=label, error_kw={"lw": 1})
        axes.set_yticks(range(len(pairs)), [figures.short(factor_name(factor), 24) for factor, _ in pairs])
        axes.set(ylim=(most - 0.4, -0.6), xlabel="share of the variance")
        axes.tick_params(labelbottom=True)
        axes.grid(axis="y", visible=False)
        figures.titled(axes, service, 36)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def effects(lines: Mapping[Factor, Mapping[str, Sequence[Record]]]) -> Figure:
    """A panel for each factor, with a line for each service that it bears on."""
    services = list(dict.fromkeys(service for found in lines.values() for service in found))
    colours, handles = dict(zip(services, figures.colours_for(len(services)), strict=True)), {}
    figure, panels = figures.panels(len(lines), height=2.3 if len(lines) > 3 else 3.2, columns=3, sharey=True)
    for axes, (factor, found) in zip(panels, lines.items(), strict=True):
        for service, rows in found.items():
            places = [_middle(factor, row["factor_from"], row["factor_to"]) for row in rows]
            value, low, high = ([row["saving_percent" + end] for row in rows] for end in ("", "_low", "_high"))
            (handles[service],) = axes.plot(places, value, "o-", ms=3, color=colours[service])
            axes.fill_between(places, low, high, color=colours[service], alpha=0.2, lw=0)
        axes.axhline(0, color=figures.GREY, lw=0.8)
        _lay_out(axes, "x", factor)
    for axes in panels[::3]:
        axes.set_ylabel(SAVED)
    figure.legend(handles.values(), [figures.short(service, 100) for service in handles], loc="outside upper left")
    return figure


def maps(pairs: Sequence[tuple[str, str, Sequence[Record]]], factors: Mapping[str, Factor]) -> Figure:
    """A panel for each service, its rival and their rows. `factors` is by column."""
    are_strips = not any(rows[0]["y_factor"] in factors for *_, rows in pairs)
    figure, panels = figures.panels(len(pairs), height=2.2 if are_strips else 4.2, columns=1)
    for axes, (service, rival, rows) in zip(panels, pairs, strict=True):
        x, y = (factors.get(rows[0][f"{side}_factor"]) for side in "xy")
        assert x
        across = _edges(x, rows, "x")
        up = _edges(y, rows, "y") if y else [0, 1]
        leads = np.array([row["lead_points"] for row in rows], float).reshape(len(across) - 1, -1).T
        reach = np.nanmax(np.abs(leads)) or 1
        shades = axes.pcolormesh(across, up, leads, cmap=_AHEAD, vmin=-reach, vmax=reach)
        figure.colorbar(shades, ax=axes, label="lead, % of a trip")
        close = [row for row in rows if not is_clear(row)]
        axes.scatter(
            [_middle(x, row["x_from"], row["x_to"]) for row in close],
            [_middle(y, row["y_from"], row["y_to"]) if y else 0.5 for row in close],
            s=10,
            color="#333333",
        )
        _lay_out(axes, "x", x)
        if y:
            _lay_out(axes, "y", y)
        else:
            axes.set_yticks([])
        axes.grid(visible=False)
        axes.set_title(f"Blue: {figures.short(service, 80)}\nOrange: {figures.short(rival, 80)}", loc="left")
    return figure


def is_clear(row: Record) -> bool:
    return bool(row["lead_points_low"] > 0 or row["lead_points_high"] < 0)


def _middle(factor: Factor, low: float, high: float) -> float:
    return math.sqrt(low * high) if factor.log else (low + high) / 2


def _edges(factor: Factor, rows: Sequence[Record], side: str) -> list[float]:
    starts = sorted({row[f"{side}_from"] for row in rows})
    return [edge - factor.whole / 2 for edge in (*starts, factor.high + factor.whole)]


def _lay_out(axes: Axes, side: str, factor: Factor) -> None:
    unit = {"%": ", % of the links", "K": ", share of the day"}.get(factor.unit, "")
    axis: Any = getattr(axes, f"{side}axis")
    axis.set_label_text(figures.short(factor_name(factor), 30) + unit)
    if factor.log and factor.high > 3 * factor.low:
        axes.set(**{f"{side}scale": "log"})
        growth = factor.high / factor.low
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if growth < 10 else (1, 2, 5) if growth < 200 else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    elif factor.whole:
        axis.set_major_locator(MaxNLocator("auto", integer=True))
