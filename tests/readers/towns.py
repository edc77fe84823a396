"""One made-up town, written in every network format. GDAL writes the GIS files."""

import gzip
import sqlite3
import struct
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyogrio.raw
import pyproj
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

LANE_CAPACITY = 2000  # SUMO's files give none, and this is what is assumed for them
XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


class Street(NamedTuple):
    a: int
    b: int
    direction: int  # 0 both ways, 1 from a to b, -1 from b to a
    line: list
    metres: float
    kmh: int
    lanes: int
    cars: bool


class Town:
    """A grid of bent streets in New York, some one-way, with a quick footpath across some blocks."""

    def __init__(self, side=4):
        rng, globe = np.random.default_rng(1), pyproj.Geod(ellps="WGS84")
        cells = [(column, row) for row in range(side) for column in range(side)]
        self.places = {at + 1: (-73.9 + x / 200, 40.7 + y / 250) for at, (x, y) in enumerate(cells)}
        self.streets = []
        for a, (x, y) in enumerate(cells, start=1):
            ends = [(a + 1, 0, True)] * (x + 1 < side) + [(a + side, (0, 1, -1)[x % 3], True)] * (y + 1 < side)
            ends += [(a + side + 1, 0, False)] * (x == y < side - 1)
            for b, direction, cars in ends:
                bend = np.mean([self.places[a], self.places[b]], axis=0) + rng.uniform(-1e-3, 1e-3, 2)
                line = [self.places[a], tuple(bend.tolist()), self.places[b]]
                metres = round(globe.line_length(*zip(*line, strict=True)), 2)
                kmh, lanes = int(rng.choice([30, 40, 50, 60])) if cars else 90, int(rng.integers(1, 3))
                self.streets.append(Street(a, b, direction, line, metres, kmh, lanes, cars))
        self.links = [(street.a, street.b, street) for street in self.streets if street.direction >= 0]
        self.links += [(street.b, street.a, street) for street in self.streets if street.direction <= 0]
        self.car_links = [link for link in self.links if link[2].cars]

    def least_seconds(self):
        """(origin, destination), with node 1 first."""
        tails, heads, streets = zip(*self.car_links, strict=True)
        seconds = [3.6 * street.metres / street.kmh for street in streets]
        return dijkstra(coo_array((seconds, (np.array(tails) - 1, np.array(heads) - 1))).tocsr())

    def in_metres(self):
        return {node: ((x + 73.9) * 84_400, (y - 40.7) * 111_000) for node, (x, y) in self.places.items()}


def tntp(town, folder):
    rows = [
        f"{tail}\t{head}\t{LANE_CAPACITY * s.lanes}\t{s.metres / 1000}\t{0.06 * s.metres / s.kmh}\t0.15\t4\t;\n"
        for tail, head, s in town.car_links
    ]
    header = "<FIRST THRU NODE> 1\n<END OF METADATA>\n~ init_node term_node capacity length free_flow_time b power ;\n"
    (folder / "town_net.tntp").write_text(header + "".join(rows))
    return folder / "town_net.tntp"


def gmns(town, folder):
    rows = [
        f"{at},{tail},{head},true,{s.metres},{s.kmh},{s.lanes},{LANE_CAPACITY},{'auto' if s.cars else 'walk'}\n"
        for at, (tail, head, s) in enumerate(town.links, start=1)
    ]
    header = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,allowed_uses\n"
    (folder / "link.csv").write_text(header + "".join(rows))
    nodes = [f"{node},{x},{y}\n" for node, (x, y) in town.places.items()]
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n" + "".join(nodes))
    (folder / "config.csv").write_text("long_length,speed\nm,km/h\n")
    return folder / "link.csv"


def graphml(town, folder):
    def data(**values):
        return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())

    nodes = [f'<node id="{node}">{data(x=x, y=y)}</node>\n' for node, (x, y) in town.places.items()]
    edges = [
        f'<edge source="{tail}" target="{head}">'
        f"{data(length=s.metres, maxspeed=s.kmh, highway='tertiary' if s.cars else 'footway')}</edge>\n"
        for tail, head, s in town.links
    ]
    keys = "".join(f'<key id="{key}"/>' for key in ("x", "y", "length", "maxspeed", "highway"))
    graph = f'<graphml>{keys}<graph edgedefault="directed">\n{"".join(nodes + edges)}</graph></graphml>'
    (folder / "town.graphml").write_text(XML + graph)
    return folder / "town.graphml"


def write_layer(path, shapes, columns, crs="EPSG:4326", **settings):
    """`shapes` are in degrees, and are projected to `crs`. One of a single point makes a layer of points."""
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    kind, blobs = "Point" if len(shapes[0]) == 1 else "LineString", []
    for shape in shapes:
        head = struct.pack("<BI", 1, 1) if kind == "Point" else struct.pack("<BII", 1, 2, len(shape))
        blobs.append(head + np.column_stack(project(*map(list, zip(*shape, strict=True)))).astype("<f8").tobytes())
    values = [np.array(cells, object if isinstance(cells[0], str) else None) for cells in columns.values()]
    pyogrio.raw.write(path, np.array(blobs, object), values, list(columns), geometry_type=kind, crs=crs, **settings)
    return path


def _layer(town, path, crs, *extra):
    streets = town.streets
    columns = {
        "link_id": list(range(1, len(streets) + 1)),
        "direction": [street.direction for street in streets],
        "speed_kph": [street.kmh for street in streets],
        "lanes": [street.lanes for street in streets],
        "capacity": [LANE_CAPACITY] * len(streets),
        "highway": ["tertiary" if street.cars else "footway" for street in streets],
    }
    known = {"from_node": "a", "to_node": "b", "length": "metres"}
    columns |= {name: [getattr(street, known[name]) for street in streets] for name in extra}
    return write_layer(path, [street.line for street in streets], columns, crs)


def geojson(town, folder):
    return _layer(town, folder / "town.geojson", "EPSG:4326", "from_node", "to_node", "length")


def geopackage(town, folder):
    """With no lengths, in Web Mercator, whose metres are a third too many here."""
    return _layer(town, folder / "town.gpkg", "EPSG:3857", "from_node", "to_node")


def shapefile(town, folder, crs="EPSG:2263"):
    """With no lengths and no node ids, in feet."""
    return _layer(town, folder / "town.shp", crs)


def spatialite_point(x, y):
    return struct.pack("<BBI4dBI2dB", 0, 1, 4326, x, y, x, y, 0x7C, 1, x, y, 0xFE)


def aequilibrae(town, folder):
    names = "link_id a_node b_node direction distance modes speed_ab speed_ba lanes_ab lanes_ba capacity_ab capacity_ba"
    rows = []
    for at, street in enumerate(town.streets, start=1):
        values = street.kmh, street.lanes, LANE_CAPACITY * street.lanes
        used = street.direction >= 0, street.direction <= 0
        sided = [value if is_used else None for value in values for is_used in used]
        rows.append((at, *street[:3], street.metres, "ctw" if street.cars else "wb", *sided))
    with closing(sqlite3.connect(folder / "project_database.sqlite")) as project, project:
        project.execute(f"CREATE TABLE links ({', '.join(names.split())})")
        project.executemany(f"INSERT INTO links VALUES ({', '.join('?' * 12)})", rows)
        project.execute("CREATE TABLE nodes (node_id, is_centroid, geometry)")
        nodes = [(node, spatialite_point(*place)) for node, place in town.places.items()]
        project.executemany("INSERT INTO nodes VALUES (?, 0, ?)", nodes)
        project.execute("CREATE TABLE modes (mode_name, mode_id)")
        project.execute("INSERT INTO modes VALUES ('car', 'c'), ('walk', 'w')")
    return folder / "project_database.sqlite"


def matsim(town, folder):
    """Its capacities are for twelve hours."""
    nodes = [f'<node id="{node}" x="{x}" y="{y}"/>\n' for node, (x, y) in town.in_metres().items()]
    links = [
        f'<link id="{at}" from="{tail}" to="{head}" length="{s.metres}" freespeed="{s.kmh / 3.6}" permlanes="{s.lanes}"'
        f' capacity="{12 * LANE_CAPACITY * s.lanes}" modes="{"bus,car" if s.cars else "walk"}"/>\n'
        for at, (tail, head, s) in enumerate(town.links, start=1)
    ]
    text = f'{XML}<!DOCTYPE network SYSTEM "network_v2.dtd">\n<network><nodes>\n{"".join(nodes)}</nodes>\n'
    text += f'<links capperiod="12:00:00">\n{"".join(links)}</links></network>\n'
    (folder / "network.xml.gz").write_bytes(gzip.compress(text.encode(), 1))
    return folder / "network.xml.gz"


def sumo(town, folder):
    """Every edge has a pavement as its lane 0, and every turn but a U-turn is allowed."""
    parts, leaving = [], {node: [] for node in town.places}
    for tail, head, s in town.links:
        uses = ['allow="pedestrian"'] + ['disallow="pedestrian"'] * s.lanes * s.cars
        lanes = [
            f'<lane id="{tail}to{head}_{at}" index="{at}" {use} speed="{s.kmh / 3.6}" length="{s.metres}"/>'
            for at, use in enumerate(uses)
        ]
        parts.append(f'<edge id="{tail}to{head}" from="{tail}" to="{head}">{"".join(lanes)}</edge>\n')
        leaving[tail] += [head] * s.cars
    parts += [f'<junction id="{node}" type="priority" x="{x}" y="{y}"/>\n' for node, (x, y) in town.in_metres().items()]
    parts += [
        f'<connection from="{tail}to{head}" to="{head}to{onward}" fromLane="1" toLane="1"/>\n'
        for tail, head, _ in town.car_links
        for onward in leaving[head]
        if onward != tail
    ]
    (folder / "town.net.xml").write_text(f"{XML}<net>\n{''.join(parts)}</net>\n")
    return folder / "town.net.xml"


WRITERS = {
    writer.__name__: writer
    for writer in (tntp, gmns, graphml, geojson, geopackage, shapefile, aequilibrae, matsim, sumo)
}
