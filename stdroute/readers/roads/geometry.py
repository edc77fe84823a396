"""Lengths from coordinates."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stdroute.model.network import Array

EARTH_METRES = 6_371_000
Places = dict[str, tuple[float, float]]


def positions(places: Mapping[str, tuple[float, float]], nodes: Sequence[Any]) -> Array:
    """(node, 2), and NaN for a node with no place."""
    return np.array([places.get(str(node), (np.nan, np.nan)) for node in nodes], float).reshape(-1, 2)


def link_ends(places: Places, tails: Sequence[Any], heads: Sequence[Any]) -> tuple[Array, Array]:
    return positions(places, tails), positions(places, heads)


def in_degrees(starts: Array, ends: Array) -> bool:
    """Whether links' ends are longitude and latitude, and not projected or on a drawing's grid."""
    both = np.hstack([starts, ends])
    both = both[np.isfinite(both).all(axis=1)]
    if not len(both) or (np.abs(both) > (180, 90, 180, 90)).any():
        return False
    return bool(np.median(np.abs(both[:, :2] - both[:, 2:]).max(axis=1)) < 0.45)


def between(starts: Array, ends: Array, degrees: bool) -> Array:
    """Metres along the globe, or else the coordinates' own units."""
    with np.errstate(all="ignore"):
        if not degrees:
            return np.asarray(np.hypot(*(ends - starts).T))
        (x, y), (to_x, to_y) = np.radians(starts.T), np.radians(ends.T)
        half = np.sin((to_y - y) / 2) ** 2 + np.cos(y) * np.cos(to_y) * np.sin((to_x - x) / 2) ** 2
        return np.asarray(2 * EARTH_METRES * np.arcsin(np.sqrt(half)))


def straight_metres(starts: Array, ends: Array) -> Array:
    """NaN where an end has no place, or places are not in degrees."""
    return between(starts, ends, True) if in_degrees(starts, ends) else np.full(len(starts), np.nan)


def line_points(text: str) -> Array | None:
    """The points (point, 2) of a WKT line, or None for anything else."""
    match = re.fullmatch(r"(?is)(?:srid=\d+;)?\s*(?:multi)?linestring\s*z?m?\s*\(+([^()]+)\)+\s*", text)
    with suppress(ValueError):
        points = np.array([point.split()[:2] for point in match[1].split(",")] if match else [], float)
        if points.shape[1:] == (2,) and len(points) > 1 and np.isfinite(points).all():
            return points
    return None


def map_of(places: Places, nodes: Sequence[Any], tails: Array, heads: Array) -> Array | None:
    """Coordinates to draw by. A node with no place is put amid its neighbours, if most nodes have one."""
    xy = positions(places, nodes)
    if np.isnan(xy[:, 0]).mean() > 0.5:
        return None
    node, other = np.concatenate([tails, heads]), np.concatenate([heads, tails])
    for _ in range(5):
        useful = np.isnan(xy[node, 0]) & ~np.isnan(xy[other, 0])
        count = np.bincount(node[useful], minlength=len(xy))
        for axis in range(2):
            total = np.bincount(node[useful], xy[other[useful], axis], len(xy))
            xy[count > 0, axis] = total[count > 0] / count[count > 0]
    return np.where(np.isnan(xy), np.nanmedian(xy, axis=0), xy)
