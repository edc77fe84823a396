"""Trips as OMX, the Open Matrix format: an HDF5 file with matrices under /data and zone numbers under /lookup."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.machine import require_memory
from stdroute.model.network import Array
from stdroute.readers.quality import Quality
from stdroute.readers.tabular.ids import clean_id, visible
from stdroute.readers.tabular.sources import damage
from stdroute.readers.tabular.text import open_bytes
from stdroute.readers.trips.matrix import MOST_TRIPS, MOST_ZONES, require_few_zones

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_ENTRIES = 10_000  # matrices, or lookups
_LONGEST_NAME = 256  # bytes
#: Deflate, shuffle, Fletcher's checksum and LZF. For any other filter HDF5 would look for a plug-in.
_FILTERS = {1, 2, 3, 32000}


class Matrix(NamedTuple):
    zones: list[str]
    trips: Array  # (origin, destination)
    quality: Quality


def is_omx(path: Path) -> bool:
    with open_bytes(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def read_omx(path: Path, matrices: str | None, lookup: str | None, role: str) -> Matrix:
    """`matrices` names one, or several joined by +, which add up. A file that holds only one needs no name.

    `role` is the key of `columns` by which the user names them.
    """
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} is OMX, which needs h5py. Run `pip install h5py`, or save it as CSV.") from None

    quality = Quality()
    with damage(path, "OMX"), path.open("rb") as content, h5py.File(content, "r") as file:
        data, lookups = _arrays(path, file, "data"), _arrays(path, file, "lookup")
        chosen = _chosen(path, list(data), matrices, role)
        shape: tuple[int, ...] = tuple(data[chosen[0]].shape or [])
        if len(shape) != 2 or shape[0] != shape[1] or any(data[name].shape != shape for name in chosen):
            raise InputError(f"{path}: {some_of(chosen)} is not square, or not of one size. Give a table of zones.")
        require_few_zones(path, shape[0])
        require_memory(64 * shape[0] ** 2, f"Reading {path}", "Join some zones, or list the pairs that have trips.")
        used, zones = _zones(path, lookups, lookup, shape[0], quality)
        trips = np.zeros(shape)
        for name in chosen:
            trips += _trips(path, name, data[name], zones, quality)
        quality.unused(path, (name for name in data if name not in chosen), "matrices")
        quality.unused(path, (name for name in lookups if name != used), "lookups")
        quality.unused(path, (str(name) for name in file if name not in ("data", "lookup")), "groups")
    return Matrix(zones, trips, quality)


def _arrays(path: Path, file: Any, name: str) -> dict[str, Any]:
    import h5py

    def inside(group: Any, key: str) -> Any:
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise InputError(f"{path}: {key} is a link, which is not followed. Save the values themselves in the file.")
        if isinstance(entry := group[key], h5py.Dataset) and (entry.is_virtual or entry.external):
            raise InputError(
                f"{path}: {key} is kept in other files, which are not opened. Save its values in this one."
            )
        return entry

    if name not in list(file):
        return {}
    group = inside(file, name)
    if not isinstance(group, h5py.Group) or len(group) > _MOST_ENTRIES:
        raise InputError(f"{path}: /{name} is not a group of up to {_MOST_ENTRIES:,} arrays. Save it again as OMX.")
    return {str(key): entry for key in group if isinstance(entry := inside(group, key), h5py.Dataset)}


def _values(path: Path, name: str, array: Any) -> Array:
    layout = array.id.get_create_plist()
    if not {layout.get_filter(at)[0] for at in range(layout.get_nfilters())} <= _FILTERS:
        raise InputError(f"{path}: {name} has a compression that is not read. Save it with zlib, as OMX asks.")
    # A chunk is unpacked whole, however little of it the array fills.
    if np.prod(array.chunks or (), dtype=float) * array.dtype.itemsize > 8 * MOST_ZONES**2:
        raise InputError(f"{path}: {name} has chunks larger than a table of {MOST_ZONES:,} zones. Save it again.")
    return np.asarray(array[()])


def _chosen(path: Path, names: list[str], given: str | None, role: str) -> list[str]:
    if not names:
        raise InputError(f"{path} is HDF5, but has no matrix under /data. Save the trips as OMX.")
    chosen = names if given is None else [given] if given in names else [name.strip() for name in given.split("+")]
    if (given is None and len(names) > 1) or not set(chosen) <= set(names) or len(set(chosen)) < len(chosen):
        raise InputError(
            f"{path} holds {some_of(names, 20)}. Name the trips with --column {role}={names[0]}, or in a config with "
            f"columns: {{{role}: {names[0]}}}. Matrices joined by + add up."
        )
    return chosen


def _zones(
    path: Path, lookups: dict[str, Any], given: str | None, count: int, quality: Quality
) -> tuple[str, list[str]]:
    """The lookup that names the zones, and their names. One with repeats, such as districts, cannot."""
    found = {}
    for name, array in lookups.items():
        readable = array.dtype.kind in "iufS" or (array.dtype.metadata or {}).get("vlen") in (str, bytes)
        if given in (None, name) and array.shape == (count,) and readable and array.dtype.itemsize <= _LONGEST_NAME:
            cells = _values(path, name, array).tolist()
            zones = [visible(clean_id(cell.decode() if isinstance(cell, bytes) else str(cell))) for cell in cells]
            if len(set(zones) - {""}) == count:
                found[name] = zones
            if len(set(map(tuple, found.values()))) > 1:
                break
    if len(set(map(tuple, found.values()))) == 1:
        return next(iter(found.items()))
    if found or given:
        raise InputError(
            f"{path} has the lookups {some_of(list(lookups), 20) or 'none'}. Name the one that gives each zone its own "
            "id, with --column zone=NAME, or in a config with columns: {zone: NAME}."
        )
    quality.warn(f"{path.name} has no lookup of zones, so they were numbered from 1. Add one if they are otherwise.")
    return "", [str(zone + 1) for zone in range(count)]


def _trips(path: Path, name: str, array: Any, zones: list[str], quality: Quality) -> Array:
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path}: {name} holds no numbers. Name a matrix of trips.")
    values = _values(path, name, array)
    missing = np.isnan(values)
    if "NA" in array.attrs and (marker := np.asarray(array.attrs["NA"])).dtype.kind in "iuf" and marker.size == 1:
        missing |= values == marker.item()
    trips = np.where(missing, 0, values.astype(float))
    if missing.any():
        quality.notes.append(f"{path.name}: {missing.sum():,} cells of {name} have no value, and count as no trips.")
    if not (good := (trips >= 0) & (trips < MOST_TRIPS)).all():
        origin, destination = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(
            f"{path}: {name} is {trips[origin, destination]:g} from zone {zones[origin]} to {zones[destination]}. "
            f"Give a number, 0 or more and below {MOST_TRIPS:g}."
        )
    return trips
