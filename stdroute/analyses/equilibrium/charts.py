"""The figures on many informed travellers."""

from collections.abc import Iterator
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.figure import Figure

from stdroute.analyses.equilibrium.findings import GAIN, LOSS, UNCONVERGED, Curve
from stdroute.model.network import Array
from stdroute.model.supply import Supply
from stdroute.report import figures
from stdroute.report.maps import map_panel
from stdroute.statistics.tables import Record

_COLOURS = {"uninformed": figures.COLOURS[1], "informed": figures.COLOURS[0], "everybody": "#222222"}
_MOST_LINKS, _WIDEST = 15, 7


def _column(curve: Curve, name: str) -> Array:
    return np.array([row[name] for row in curve.rows])


def _panels(curves: list[Curve], y_label: str) -> tuple[Figure, Iterator[tuple[Axes, Curve, Array]]]:
    figure, every = figures.panels(len(curves), height=3.6 if len(curves) < 3 else 2.8)
    for axes, curve in zip(every, curves, strict=True):
        axes.set_title(fill(figures.short(curve.label, 110), 70 if len(curves) == 1 else 40), loc="left")
        axes.set(xlabel="informed share, %", ylabel=y_label)
        axes.ticklabel_format(axis="y", useOffset=False)
        for row in (row for row in curve.rows if not row["converged"]):
            axes.axvline(100 * row["share"], color="#c00000", lw=6, alpha=0.25, label=UNCONVERGED)
    return figure, zip(every, curves, (100 * _column(curve, "share") for curve in curves), strict=True)


def _with_legend(figure: Figure) -> Figure:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for panel in pairs for handle, label in panel}
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=min(len(handles), 5))
    return figure


def times(curves: list[Curve]) -> Figure:
    figure, panels = _panels(curves, f"minutes ({curves[0].best['sample']})")
    for axes, curve, shares in panels:
        for group, colour in _COLOURS.items():
            minutes, error = _column(curve, f"{group}_minutes"), _column(curve, f"{group}_error")
            axes.plot(shares, minutes, marker="o", ms=3, color=colour, label=group)
            axes.fill_between(shares, minutes - error, minutes + error, color=colour, alpha=0.15, lw=0)
        if curve.best["converged"]:
            axes.axvline(100 * curve.best["best_share"], color=figures.COLOURS[2], ls="--", lw=1, label="best share")
        harm = _column(curve, "everybody_saved_finding") == LOSS
        harm[-1] |= curve.best["beyond_best_finding"] == LOSS
        if harm.any():
            points = shares[harm], _column(curve, "everybody_minutes")[harm]
            axes.scatter(*points, 90, "none", edgecolors="#c00000", zorder=3, label="harm")
    return _with_legend(figure)


def value(curves: list[Curve]) -> Figure:
    figure, panels = _panels(curves, f"time saved, % ({curves[0].best['sample']})")
    lines = {"advantage": ("to its holder", "informed"), "everybody_saved": ("to everybody", "everybody")}
    for axes, curve, shares in panels:
        axes.axhline(0, color=figures.GREY, lw=0.8)
        for name, (label, group) in lines.items():
            saved, colour = _column(curve, f"{name}_percent"), _COLOURS[group]
            whiskers = figures.errors_of(curve.rows, f"{name}_percent")
            axes.errorbar(shares, saved, whiskers, elinewidth=0.8, color=colour, label=label)
            faces = np.where(np.isin(_column(curve, f"{name}_finding"), (GAIN, LOSS)), colour, "white").tolist()
            axes.scatter(shares, saved, 18, faces, edgecolors=colour, zorder=3)
    return _with_legend(figure)


def moved_map(supply: Supply, links: list[Record], unit: str) -> Figure:
    assert supply.coordinates is not None
    figure, axes = map_panel(supply.coordinates)
    moved, net = (np.array([row[name] for row in links]) for name in ("moved", "net_change"))
    segments = supply.coordinates[np.stack([supply.tails, supply.heads], axis=1)].astype(float)
    axes.add_collection(LineCollection(list(segments), colors="#d9dcdf", linewidths=0.6))
    # Each direction keeps to its right, so that the two do not hide each other.
    along = segments[:, 1] - segments[:, 0]
    lengths = np.hypot(*along.T)[:, None]
    side = min(0.011 * np.ptp(supply.coordinates, axis=0).max(), 0.08 * float(np.median(lengths)))
    segments += (side * along[:, ::-1] * (1, -1) / np.where(lengths > 0, lengths, 1))[:, None]
    order, widest = np.argsort(moved), _WIDEST if len(links) < 300 else _WIDEST / 2
    colours = LinearSegmentedColormap.from_list("change", [figures.COLOURS[0], "#b4b8bc", figures.COLOURS[1]])
    lines = LineCollection(
        list(segments[order]),
        array=net[order],
        linewidths=widest * moved[order] / max(moved.max(), 1),
        cmap=colours,
        norm=CenteredNorm(halfrange=max(np.abs(net).max(), 1)),
    )
    axes.add_collection(lines)
    axes.autoscale_view()
    figure.colorbar(lines, ax=axes, shrink=0.7, label=f"net change, {unit}")
    axes.set_anchor("C")
    axes.plot([], [], color="#b4b8bc", lw=widest, label=f"{max(moved.max(), 1):,.0f} {unit} moved")
    figure.legend(loc="outside lower center")
    return figure


def moved_links(links: list[Record], unit: str) -> Figure:
    most = sorted(links, key=lambda row: -row["moved"])[:_MOST_LINKS]
    figure, (axes,) = figures.panels(height=1 + 0.25 * len(most))
    axes.barh(range(len(most)), [row["moved"] for row in most])
    names = [figures.short(f"link {row['link']}, {row['from']} to {row['to']}") for row in most]
    axes.set_yticks(range(len(most)), names)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_xlabel(f"size of the change on an average day, {unit}")
    return figure
