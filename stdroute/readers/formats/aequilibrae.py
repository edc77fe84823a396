"""AequilibraE projects. The links are in project_database.sqlite, which is read without SpatiaLite."""

import re
import struct
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, some_of
from stdroute.model.network import Array
from stdroute.readers.formats.base import Candidate, Format
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads.layer import MOST_FEATURES, Layer, LayerTable
from stdroute.readers.roads.link_columns import LINK_ROLES, NODE_ROLES, TableRoads, read_curves, roads_of
from stdroute.readers.tabular.database import Database, is_database, open_database

FILE_NAME = "project_database.sqlite"
_MOST_MODES = 1000
_BOOKKEEPING = re.compile(
    r"(?i)idx_.*|sqlite_.*|spatial.*|.*geometry_columns.*|sql_statements_log|data_licenses|migrations|attributes_doc.*"
)


def recognise(file: Candidate) -> bool:
    if file.path.name.lower() == FILE_NAME:
        return True
    if not is_database(file.path):
        return False
    with open_database(file.path) as database:
        return all(map(database.has, ("links", "nodes", "modes"))) and not database.has("gpkg_contents")


def read(path: Path, options: RoadOptions) -> TableRoads:
    with open_database(path) as database:
        links, nodes = (_layer(database, name) for name in ("links", "nodes"))
        modes = dict(database.rows("modes", ["mode_id", "mode_name"], _MOST_MODES))
        others = [name for name in database.tables if name not in ("links", "nodes", "modes")]
    links.quality.unused(path, [name for name in others if not _BOOKKEEPING.fullmatch(name)], "tables")
    if turns := [name for name in others if re.match("(?i)turn", name)]:
        links.quality.warn(f"{path.name}: table {some_of(turns)} is not applied, so every turn is allowed.")

    table, node_table = LayerTable(links, LINK_ROLES, options), LayerTable(nodes, NODE_ROLES, options)
    table.require("link", "from", "to", "direction", "length", "modes")
    _keep_cars(table, modes)
    # A new project has these columns whether or not anybody fills them.
    table.forget_if_blank("speed_ab", "speed_ba", "time_ab", "time_ba", blank=("", "0"))
    if table.has("capacity") and not table.has("road_capacity") and "capacity" not in options.columns:
        table.columns["road_capacity"] = table.columns.pop("capacity")  # it is for all lanes here
    table.fall_back("free_speed", ["speed"])
    table.fall_back("free_flow", ["traveltime"])
    if node_table.has("centroid") and set(node_table.cells("centroid")) == {"1"}:
        del node_table.columns["centroid"]
        table.quality.notes.append("Zones: every node is marked as a centroid, so the marks close none.")
    for axis, role in enumerate("xy"):
        node_table.supply(role, (str(shape[0, axis]) if len(shape) else "" for shape in nodes.shapes))
    return roads_of(table, options, node_table, {"long_length": "m"})


def _layer(database: Database, name: str) -> Layer:
    """Lines are left unread, since AequilibraE keeps each link's distance and end nodes true to its line."""
    layer, stored = Layer(database.path), database.columns(name)
    columns = [column for column in stored if column not in ("geometry", "ogc_fid")]
    placed = ["geometry"] if name == "nodes" and "geometry" in stored else []
    layer.quality.unused(database.path, database.columns(name, computed=True), "computed columns")
    for row in database.rows(name, [*columns, *placed], MOST_FEATURES):
        layer.add(zip(columns, row, strict=False), _point(row[-1]) if placed else [])
    return layer


def _point(blob: object) -> list[Array]:
    """SpatiaLite's geometry begins with its bounding box, whose corner is a point's own place."""
    if not isinstance(blob, bytes) or len(blob) < 60 or blob[38] != 0x7C:
        return []
    return [np.array([struct.unpack_from("<2d" if blob[1] else ">2d", blob, 6)])]


def _keep_cars(table: LayerTable, modes: dict[object, object]) -> None:
    """A project chooses its own letters, and capitals count."""
    named = [letter for letter, name in modes.items() if str(name).lower() in ("car", "cars", "auto")]
    letter = str(next(iter(named), "c"))
    if not named and letter not in modes:
        raise InputError(f"{table.path} has no mode named car, and none with the letter c. Give cars one of those.")
    table.quality.notes.append(
        f"Modes: cars are mode {letter[:20]}, which the project calls {str(modes.get(letter))[:40]}."
    )
    table.used.add(table.name("modes"))
    table.supply("modes", ["car" if letter in cell else "none" for cell in table.cells("modes")])


FORMAT = Format(recognise, read, RoadOptions, read_curves=read_curves, name="an AequilibraE project")
