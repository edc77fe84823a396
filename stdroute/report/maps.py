"""A network drawn from its coordinates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stdroute.model.folding import roads_of
from stdroute.model.network import Array
from stdroute.report import figures

MOST_LABELS = 12
#: A map shows every id up to this many links.
MOST_LINK_IDS = 700
_MOST_NAMED_IN_PLACE = 100  # zones
#: Its name, and a value for each place.
Measure = tuple[str, Sequence[float]]


def map_panel(xy: Array) -> tuple[Figure, Axes]:
    """Bare axes in the proportions of these coordinates, which may be degrees."""
    in_degrees = (np.abs(xy) <= (180, 90)).all() and np.ptp(xy, axis=0).max() < 10 and (xy * 2 % 1).any()
    stretch = 1 / math.cos(math.radians(min(abs(xy[:, 1].mean()), 85))) if in_degrees else 1
    width, height = np.ptp(xy, axis=0)
    figure, (axes,) = figures.panels(height=float(np.clip(figures.WIDTH * stretch * height / (width or 1), 3, 6.5)))
    axes.set_aspect(stretch)
    axes.set_axis_off()
    return figure, axes


def _roads(topology: Mapping[str, Array], colour: str, thickness: float) -> tuple[Figure, Axes]:
    (figure, axes), segments = map_panel(topology["xy"]), topology["xy"][topology["ends"]]
    thickness *= min(1, math.sqrt(5000 / len(segments)))
    axes.add_collection(LineCollection(list(segments), colors=colour, linewidths=thickness, zorder=1))
    return figure, axes


def network_map(
    topology: Mapping[str, Array], destinations: Sequence[str], marked: Sequence[int] = (), signs: bool = False
) -> Figure:
    """Links in grey and destinations as stars. `marked` links, or nodes if `signs`, are coloured and numbered."""
    xy, segments = topology["xy"], topology["xy"][topology["ends"]]
    figure, axes = _roads(topology, "#a8adb3", 1)
    axes.scatter(xy[:, 0], xy[:, 1], 6 if len(xy) < 500 else 1, figures.GREY, zorder=2)
    if signs:
        axes.scatter(
            xy[list(marked), 0], xy[list(marked), 1], 190, figures.COLOURS[0], marker="s", zorder=3, label="sign"
        )
    elif marked:
        chosen = LineCollection(list(segments[list(marked)]), colors=figures.COLOURS[0], linewidths=3, label="sensor")
        axes.add_collection(chosen)
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": figures.COLOURS[0]}
    for rank, at in enumerate(marked[:MOST_LABELS], start=1):
        # Nearer the tail, so that the two directions of a road do not share a place.
        x, y = xy[at] if signs else np.average(segments[at], axis=0, weights=(0.7, 0.3))
        axes.text(x, y, str(rank), size=7, ha="center", va="center", bbox=box, zorder=5)
    ends = np.flatnonzero(np.isin(topology["node"].astype(str), destinations))
    size = np.clip(4000 / max(len(ends), 1), 6, 130)
    axes.scatter(xy[ends, 0], xy[ends, 1], size, figures.COLOURS[1], marker="*", zorder=4, label="destination")
    if not marked and shows_ids(topology):
        _write_ids(axes, topology)
    elif len(ends) <= 2 * MOST_LABELS:
        for node in ends[:MOST_LABELS]:
            axes.annotate(figures.short(str(topology["node"][node]), 20), xy[node], (7, 5), textcoords="offset points")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def shows_ids(topology: Mapping[str, Array]) -> bool:
    return int(roads_of(topology["link"].tolist()).max()) < MOST_LINK_IDS


def _write_ids(axes: Axes, topology: Mapping[str, Array]) -> None:
    """A link's id stands to the right of its direction of travel, which tells the two ways of a road apart."""
    xy, links = topology["xy"], topology["link"].tolist()
    roads = np.unique(roads_of(links))
    size = float(np.clip(75 / math.sqrt(len(roads)), 4, 8))
    style: dict[str, Any] = {"size": size, "textcoords": "offset points", "in_layout": False, "annotation_clip": False}
    for node, place in zip(topology["node"].tolist(), xy, strict=True):
        axes.annotate(figures.short(str(node), 14), place, (0.6 * size, 0.5 * size), weight="bold", **style)
    for link in roads:
        tail, head = xy[topology["ends"][link]]
        east, north = (head - tail) / (math.dist(tail, head) or 1)
        place, side = 0.55 * tail + 0.45 * head, (1.2 * size * north, -0.8 * size * east)
        name = figures.short(str(links[link]), 14)
        axes.annotate(name, place, side, ha="center", va="center", color=figures.COLOURS[0], **style)


def zone_map(
    topology: Mapping[str, Array], nodes: Sequence[int], names: Sequence[str], area: Measure, colour: Measure
) -> Figure:
    """A circle at each of these nodes, which come largest first. `names` label the first few."""
    figure, axes = _roads(topology, "#d0d4d8", 0.6)
    xy, largest = topology["xy"][list(nodes)], max(*area[1], 0) or 1
    scale = float(np.clip(6000 / math.sqrt(len(nodes)), 100, 900)) / largest
    sizes = np.maximum(np.array(area[1]) * scale, 2)
    circles = axes.scatter(
        xy[:, 0], xy[:, 1], sizes, c=colour[1], cmap="viridis_r", edgecolors="white", linewidths=0.4, zorder=2
    )
    figure.colorbar(circles, label=colour[0], shrink=0.7)
    axes.margins(0.04)
    if len(nodes) > _MOST_NAMED_IN_PLACE:
        _name_in_margin(axes, xy[: len(names)], names)
    else:
        for name, place, size in zip(names, xy, sizes, strict=False):
            axes.annotate(figures.short(name, 14), place, (math.sqrt(size) / 2 + 2, 0), textcoords="offset points")
    keys = [float(f"{largest * share:.1g}") for share in (0.1, 0.35, 0.9)]
    handles = [axes.scatter([], [], key * scale, "none", edgecolors=figures.GREY, label=f"{key:,g}") for key in keys]
    room: Any = {"labelspacing": 2, "handlelength": 4, "borderpad": 1.5}  # for the largest circle
    figure.legend(handles=handles, title=area[0], loc="outside lower center", ncols=3, **room)
    return figure


def _name_in_margin(axes: Axes, xy: Array, names: Sequence[str]) -> None:
    """The largest zones are often neighbours, and their names would cover one another."""
    line = {"arrowstyle": "-", "color": "#333333", "linewidth": 0.5, "shrinkA": 2, "shrinkB": 0, "relpos": (0, 0.5)}
    for rank, at in enumerate(np.argsort(-xy[:, 1], kind="stable")):
        place = 1.02, 0.5 + 0.06 * ((len(names) - 1) / 2 - rank)
        name = figures.short(names[at], 14)
        axes.annotate(name, xy[at], place, textcoords="axes fraction", va="center", arrowprops=line, zorder=3)
