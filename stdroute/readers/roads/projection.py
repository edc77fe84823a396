"""From a layer's coordinate system to longitude and latitude. A map's own metres can be far from the ground's."""

import re
from pathlib import Path

import numpy as np

from stdroute.errors import InputError
from stdroute.model.network import Array

DEGREES = "EPSG:4326"
_IN_DEGREES = re.compile(r'(?is)EPSG:4326|\s*GEOGCS\[.*\bUNIT\["degree".*')
_CODE_AT_END = re.compile(r'(?i)\b(?:AUTHORITY|ID)\["(EPSG|ESRI)",\s*"?(\d{1,9})"?\]\s*\]\s*$')
#: PROJ's own strings and parameter files, by which a description can name a path or an address.
_NAMES_A_FILE = re.compile(r'(?i)[={]|FILE\s*[\[(]|["\u201c]\s*PROJ[ -]')


def to_degrees(path: Path, points: Array, system: str) -> tuple[Array, str]:
    """The points (point, 2), and the system's name. `system` is a code such as EPSG:27700, or well-known text.

    Only the projection is undone. A change of datum would alter no length, and could fetch a grid.
    """
    if _IN_DEGREES.fullmatch(system):
        return _checked(path, points, "longitude and latitude")
    if code := re.fullmatch(r"(EPSG|ESRI):(\d{1,9})", system) or _CODE_AT_END.search(system):
        authority = code[1].upper(), code[2]
    elif _NAMES_A_FILE.search(system):
        raise InputError(f"{path}: its coordinate system could name other files. Save the layer in EPSG:4326.")
    try:
        import pyproj
    except ImportError:
        raise InputError(
            f"{path} has projected coordinates, which need pyproj. Run `pip install pyproj`, or save it in EPSG:4326."
        ) from None
    try:
        crs = (pyproj.CRS.from_authority(*authority) if code else pyproj.CRS.from_wkt(system)).to_2d()
        crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
        if (globe := crs.geodetic_crs) is None or not globe.is_geographic:
            raise pyproj.exceptions.CRSError("it is not tied to the globe")
        angles = pyproj.Transformer.from_crs(crs, globe, always_xy=True).transform(*points.T.tolist())
    except (pyproj.exceptions.ProjError, ValueError):
        raise InputError(f"{path}: the coordinate system {system[:50]!r} is not known. Save it in EPSG:4326.") from None
    return _checked(path, np.degrees(np.column_stack(angles) * globe.axis_info[0].unit_conversion_factor), crs.name)


def _checked(path: Path, points: Array, name: str) -> tuple[Array, str]:
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError(f"{path}: its coordinates do not fit its system, {name[:80]}. Set the right one in a GIS.")
    return points, name[:80]
