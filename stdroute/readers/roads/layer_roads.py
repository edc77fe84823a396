"""Roads from a GIS layer of lines. Its columns follow the rules of GMNS, and its shapes give what they lack."""

import re
from pathlib import Path

import numpy as np

from stdroute.errors import InputError, counted, some_of
from stdroute.model.network import Array
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads import geometry
from stdroute.readers.roads.layer import Layer, LayerTable
from stdroute.readers.roads.link_columns import LINK_ROLES, NODE_ROLES, TableRoads, roads_of
from stdroute.readers.roads.projection import to_degrees
from stdroute.readers.roads.snapping import named_after_links, snap
from stdroute.readers.tabular.columns import ROLES
from stdroute.readers.tabular.ids import clean_id
from stdroute.readers.tabular.units import UNITS, plain

LAYER_OPTIONS = ("snap_metres",)
USUAL_SNAP_METRES = 1
_SAYS_THE_WAY = ("directed", "direction", "dir_flag", "one_way")
_LEVELS = re.compile(r"(f|t|from|to)(zlev|zlevel|elev|level)")


def node_file(path: Path) -> Path | None:
    """The layer beside this one whose name has `node` for `link` or `edge`."""
    name = re.sub("link|edge", "node", path.name.lower())
    return next((file for file in sorted(path.parent.iterdir()) if file.name.lower() == name and file != path), None)


def layer_roads(links: Layer, nodes: Layer | None, options: RoadOptions) -> TableRoads:
    path, table = links.path, LayerTable(links, LINK_ROLES, options)
    if not any(len(shape) > 1 for shape in links.shapes) and not table.has("from", "to"):
        raise InputError(f"{path} has no lines. Give a layer with a line for each link.")
    _choose_columns(table)
    shapes, degrees = _on_the_globe(links)
    if not degrees and not any(map(table.has, ("length", "free_flow", "time_ab"))):
        if not options.length_unit:
            raise InputError(f"{path} has no lengths, and names no coordinate system. Set one, or give --length-unit.")
        lengths = (geometry.between(shape[:-1], shape[1:], False).sum() if len(shape) > 1 else "" for shape in shapes)
        table.supply("length", map(str, lengths))
    table.supply("geometry", map(_as_text, shapes))
    has_ids = table.has("from", "to")
    if not has_ids:
        _make_nodes(table, shapes, degrees, options)
    elif options.snap_metres is not None:
        table.quality.warn(f"{path.name} names each link's nodes, so --snap-metres changes nothing.")
    node_table = _node_table(nodes, options) if nodes and has_ids else None
    if nodes and not node_table:
        table.quality.warn(
            f"{nodes.path.name}: the layer of nodes, with any centroids in it, is not used. That needs a node_id "
            "there, and from_node and to_node on the links."
        )
    roads = roads_of(table, options, node_table)
    pairs = set(zip(roads.tails, roads.heads, strict=True))
    if not any(map(table.has, _SAYS_THE_WAY)) and 2 * sum(pair[::-1] in pairs for pair in pairs) < len(pairs):
        table.quality.warn(
            f"{path.name} does not say which ways traffic runs, so each line is one-way. If some are two-way, add a "
            "column direction, with 0 for both ways and 1 for as drawn."
        )
    return roads


def _choose_columns(table: LayerTable) -> None:
    """In a layer of links, `speed` and `travel_time` are free-flow values, and no readings."""
    table.forget_if_blank("from", "to", "length")
    table.fall_back("link", ["fid", "objectid"])
    table.fall_back("facility_type", ["fclass"])
    table.fall_back("free_speed", (f"speed{unit}" for unit in ("", *UNITS["speed"])))
    if not table.has("free_speed"):
        table.fall_back("free_flow", (f"{ROLES['travel_time'][0]}{unit}" for unit in ("", *UNITS["time"])))


def _on_the_globe(layer: Layer) -> tuple[list[Array], bool]:
    """The shapes, and whether they are in degrees, as they are unless the system is unknown."""
    drawn = [shape for shape in layer.shapes if len(shape)]
    if not drawn:
        return layer.shapes, False
    if not layer.system:
        return layer.shapes, geometry.in_degrees(*(np.array([shape[at] for shape in drawn]) for at in (0, -1)))
    points, name = to_degrees(layer.path, np.concatenate(drawn), layer.system)
    layer.quality.notes.append(f"Units: coordinates in {name}, as the file says.")
    return np.split(points, np.cumsum([len(shape) for shape in layer.shapes])[:-1]), True


def _as_text(shape: Array) -> str:
    return f"LINESTRING ({', '.join(f'{x} {y}' for x, y in shape.tolist())})" if len(shape) > 1 else ""


def _make_nodes(table: LayerTable, shapes: list[Array], degrees: bool, options: RoadOptions) -> None:
    name, quality = table.path.name, table.quality
    if lacking := [at + 1 for at, shape in enumerate(shapes) if len(shape) < 2]:
        raise InputError(
            f"{table.path}, feature {lacking[0]}: it has neither node ids nor one unbroken line. Mend or remove it."
        )
    ends = np.array([shape[[0, -1]] for shape in shapes])
    # With no unit for the coordinates, no distance is known to be small.
    metres = options.snap_metres if options.snap_metres is not None else USUAL_SNAP_METRES * degrees
    nodes = snap(ends.reshape(-1, 4), metres, degrees)
    ids = list(map(clean_id, table.cells("link"))) if table.has("link") else [str(at + 1) for at in range(len(shapes))]
    first = dict(zip(reversed(ids), reversed(range(len(ids))), strict=True))
    tails, heads = named_after_links(nodes, [link + "-back" * (first[link] != at) for at, link in enumerate(ids)])
    table.supply("from", tails)
    table.supply("to", heads)
    quality.notes.append(
        f"Nodes: line ends within {metres:g} {'m' if degrees else 'units'} were joined (--snap-metres sets this), and "
        f"named after a link, as in {tails[0]}."
    )
    # A line that ends on another's side is drawn as a junction, but makes none.
    inner = np.concatenate([shape[1:-1] for shape in shapes]) @ (1, 1j)
    on_a_side = np.isin(ends @ (1, 1j), inner) & (np.bincount(nodes.ravel())[nodes] == 1)
    if on_a_side.any():
        quality.warn(
            f"{name}: {counted(int(on_a_side.sum()), 'line')} ({some_of(np.array(ids)[on_a_side.any(axis=1)], 4)}) "
            "would join another partway along it, but only ends are joined. Split the lines at junctions."
        )
    if levels := [column for column in table.header if _LEVELS.fullmatch(plain(column))]:
        quality.warn(f"{name}: {some_of(levels)} is not applied, so a bridge joins a road that ends under it.")


def _node_table(nodes: Layer, options: RoadOptions) -> LayerTable | None:
    table = LayerTable(nodes, NODE_ROLES, options)
    table.fall_back("node", ["osmid", "n", "id"])
    if not table.has("node"):
        return None
    shapes = _on_the_globe(nodes)[0]
    for axis, role in enumerate("xy"):
        table.supply(role, (str(shape[0, axis]) if len(shape) else "" for shape in shapes))
    return table
