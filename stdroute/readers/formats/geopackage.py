"""Layers in a GeoPackage, which is an SQLite file."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.layer import MOST_FEATURES, Layer
from stdroute.readers.roads.layer_roads import LAYER_OPTIONS, layer_roads
from stdroute.readers.roads.link_columns import TableRoads, read_curves
from stdroute.readers.tabular.database import Database, is_database, open_database

_MOST_LISTED = 100_000  # layers, or coordinate systems
_POINT, _LINE, _LINES = 1, 2, 5  # the types of well-known binary
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)


class _Listed(NamedTuple):
    name: str
    geometry_column: str
    geometry_type: str
    system_id: str


def recognise(file: Candidate) -> bool:
    return file.path.suffix.lower() == ".gpkg" or is_database(file.path)


def read(path: Path, options: RoadOptions) -> TableRoads:
    with open_database(path) as database:
        if not database.has("gpkg_geometry_columns"):
            raise InputError(f"{path} is neither a GeoPackage of lines nor an AequilibraE project. Export the links.")
        columns = "table_name", "column_name", "geometry_type_name", "srs_id"
        listed = [_Listed(*map(str, row)) for row in database.rows("gpkg_geometry_columns", columns, _MOST_LISTED)]
        chosen = _links(path, listed, options.layer)
        names = re.sub("link|edge", "node", chosen.name.lower()), "nodes", "node"
        points = {layer.name.lower(): layer for layer in listed if layer.geometry_type.upper() == "POINT"}
        of_nodes = next((points[name] for name in names if name in points), None)
        links, nodes = _layer(database, chosen), _layer(database, of_nodes) if of_nodes else None
        contents = [str(name) for (name,) in database.rows("gpkg_contents", ["table_name"], _MOST_LISTED)]
    others = [name for name in contents if name not in (chosen.name, of_nodes and of_nodes.name)]
    links.quality.unused(path, others, "layers")
    if turns := [name for name in others if re.search("(?i)turn|movement|link_tod", name)]:
        links.quality.warn(f"{path.name}: {some_of(turns)} is not applied. To apply it, save the network as GMNS.")
    return layer_roads(links, nodes, options)


def _links(path: Path, listed: list[_Listed], named: str | None) -> _Listed:
    lines = [layer for layer in listed if re.search("LINE|CURVE|GEOMETRY", layer.geometry_type.upper())]
    if not lines:
        raise InputError(f"{path} has no layer of lines. Give one, with a line for each link.")
    names = (named.lower(),) if named else ("links", "link", "edges")
    found = [layer for layer in lines if layer.name.lower() in names or (len(lines) == 1 and not named)]
    if len(found) != 1:
        raise InputError(f"{path} has lines in {some_of([layer.name for layer in lines])}. Name one with --layer.")
    return found[0]


def _layer(database: Database, listed: _Listed) -> Layer:
    layer = Layer(database.path, _system(database, listed.system_id))
    names = [name for name in database.columns(listed.name) if name.lower() != listed.geometry_column.lower()]
    layer.quality.unused(database.path, database.columns(listed.name, computed=True), "computed columns")
    for blob, *values in database.rows(listed.name, [listed.geometry_column, *names], MOST_FEATURES):
        layer.add(zip(names, values, strict=True), [] if blob is None else _parts(layer, blob))
    return layer


def _system(database: Database, wanted: str) -> str:
    columns = "srs_id", "organization", "organization_coordsys_id", "definition"
    for row in database.rows("gpkg_spatial_ref_sys", columns, _MOST_LISTED):
        system_id, authority, code, text = map(str, row)
        if system_id == wanted and authority.upper() in ("EPSG", "ESRI"):
            return f"{authority.upper()}:{code}"
        if system_id == wanted and not re.match("(?i)undefined|local_cs|engcrs", text):
            return text
    return ""


def _parts(layer: Layer, blob: bytes) -> list[Array]:
    """The standard's header, then well-known binary."""
    try:
        flags = blob[3]
        if blob[:2] != b"GP":
            raise ValueError
        if flags & 0b10000:  # empty
            return []
        at, parts, left = 8 + _ENVELOPE_BYTES[flags >> 1 & 7], [], 1
        while left:
            order = "<" if blob[at] else ">"
            code, count = struct.unpack_from(order + "II", blob, at + 1)
            kind, axes, left = code % 1000, (2, 3, 3, 4)[code // 1000], left - 1
            if kind == _LINES:
                at, left = at + 9, left + count
            elif kind in (_POINT, _LINE):
                at, count = (at + 5, 1) if kind == _POINT else (at + 9, count)
                parts.append(np.frombuffer(blob, order + "f8", count * axes, at).reshape(-1, axes)[:, :2])
                at += 8 * count * axes
            else:
                break
        else:
            return parts
    except (IndexError, TypeError, ValueError, struct.error):
        raise layer.error("its geometry is damaged. Export the layer again.") from None
    raise layer.error("it is a curve or an area. Give a layer of type LineString, with a line for each link.")


FORMAT = Format(
    recognise, read, RoadOptions, read_curves=read_curves, name="GeoPackage", takes=(*LAYER_OPTIONS, "layer")
)
