"""A network drawn from its coordinates."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stdroute.model.network import Array
from stdroute.report import figures

MOST_LABELS = 12


def map_panel(xy: Array) -> tuple[Figure, Axes]:
    """Bare axes in the proportions of these coordinates, which may be degrees."""
    in_degrees = (np.abs(xy) <= (180, 90)).all() and np.ptp(xy, axis=0).max() < 10 and (xy * 2 % 1).any()
    stretch = 1 / math.cos(math.radians(min(abs(xy[:, 1].mean()), 85))) if in_degrees else 1
    width, height = np.ptp(xy, axis=0)
    figure, (axes,) = figures.panels(height=float(np.clip(figures.WIDTH * stretch * height / (width or 1), 3, 6.5)))
    axes.set_aspect(stretch)
    axes.set_axis_off()
    return figure, axes


def network_map(topology: Mapping[str, Array], destinations: Sequence[str], marked: Sequence[int] = ()) -> Figure:
    """Links in grey and destinations as stars. `marked` links are coloured, and the first few numbered."""
    xy, segments = topology["xy"], topology["xy"][topology["ends"]]
    figure, axes = map_panel(xy)
    axes.add_collection(LineCollection(list(segments), colors="#a8adb3", linewidths=1))
    axes.scatter(xy[:, 0], xy[:, 1], 6 if len(xy) < 500 else 1, figures.GREY, zorder=2)
    if marked:
        chosen = LineCollection(list(segments[list(marked)]), colors=figures.COLOURS[0], linewidths=3, label="sensor")
        axes.add_collection(chosen)
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": figures.COLOURS[0]}
    for rank, link in enumerate(marked[:MOST_LABELS], start=1):
        # Nearer the tail, so that the two directions of a road do not share a place.
        x, y = np.average(segments[link], axis=0, weights=(0.7, 0.3))
        axes.text(x, y, str(rank), size=7, ha="center", va="center", bbox=box, zorder=5)
    ends = np.flatnonzero(np.isin(topology["node"].astype(str), destinations))
    axes.scatter(xy[ends, 0], xy[ends, 1], 130, figures.COLOURS[1], marker="*", zorder=4, label="destination")
    for node in ends[:MOST_LABELS]:
        axes.annotate(figures.short(str(topology["node"][node]), 20), xy[node], (7, 5), textcoords="offset points")
    figure.legend(loc="outside lower center", ncols=2)
    return figure
