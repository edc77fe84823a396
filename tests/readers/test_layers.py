"""GIS layers and AequilibraE projects, and what their files must never make happen."""

import gzip
import json
import socket
import sqlite3
import sys
from contextlib import closing

import pytest
import towns
from test_roads import CALM, seconds
from towns import Town, write_layer

from stdroute import InputError, read_network
from stdroute.readers.detect import import_files
from stdroute.readers.formats import geojson, shapefiles
from stdroute.readers.roads import layer

# 0.01 degrees of latitude are 1,112 m, which take 100 s at 40 km/h.
A, B, C = (10, 50), (10, 50.01), (10, 50.02)
LINES = [[A, B], [B, C]]
COLUMNS = {"id": [7, 8], "speed_kph": [40, 40], "oneway": ["no", "yes"]}
ENDINGS = [".geojson", ".gpkg", ".shp"]


def trip(path, origin="start-of-7", destination="end-of-8", **options):
    return seconds(read_network(path, step_seconds=1, **CALM, **options), origin, destination)


def account(path, **options):
    return "\n".join(import_files([path], CALM | options).quality.all_notes())


def change(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def collection(lines=LINES, kind="LineString", **members):
    features = [
        {"id": at, "properties": {"speed_kph": 40, "direction": 0}, "geometry": {"type": kind, "coordinates": line}}
        for at, line in enumerate(lines, start=7)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, indent=1)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4258", "EPSG:4807", "EPSG:25832", "EPSG:31467", "EPSG:3857"])
def test_lengths_are_the_grounds_in_any_system(tmp_path, ending, crs):
    """Among these are one in grads, one with north first, and Web Mercator."""
    path = write_layer(tmp_path / f"a{ending}", LINES, COLUMNS, crs)
    assert (trip(path), trip(path, "start-of-8", "start-of-7")) == (200, 100)
    assert trip(path, "end-of-8", "start-of-7") == float("inf")


def test_ends_are_joined_within_metres_whatever_the_unit(tmp_path):
    x, y = -73.9, 40.7
    lines = [[(x, y), (x, y + 0.01)], [(x, y + 0.010006), (x, y + 0.02)]]  # 0.67 m or 2.2 ft apart
    path = write_layer(tmp_path / "a.shp", lines, COLUMNS, "EPSG:2263")
    assert trip(path) == 200
    assert trip(path, snap_metres=0.5) == float("inf")


def test_a_layer_with_no_system_needs_its_unit(tmp_path):
    path = write_layer(tmp_path / "a.shp", LINES, COLUMNS, "EPSG:25832")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="names no coordinate system"):
        trip(path)
    assert trip(path, length_unit="m") == 200


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    paths = [write_layer(tmp_path / f"{code}.shp", LINES, COLUMNS, f"EPSG:{code}") for code in (4326, 25832)]
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert trip(paths[0]) == 200
    with pytest.raises(InputError, match="pip install pyproj"):
        trip(paths[1])


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_layer_of_nodes_gives_the_centroids(tmp_path, ending):
    columns = {"a_node": [1.0, 2.0], "b_node": [2.0, 3.0], "speed_kph": [40, 40], "dir": [0, 0], "façade": ["é", "ü"]}
    path = write_layer(tmp_path / f"links{ending}", LINES, columns)
    assert trip(path, 1, 3) == 200 and "façade" in account(path)
    nodes = {"node_id": [1, 2, 3], "centroid": [0, 1, 0]}
    write_layer(path if ending == ".gpkg" else tmp_path / f"nodes{ending}", [[A], [B], [C]], nodes, layer="nodes")
    assert trip(tmp_path, 1, 3) == float("inf")


def test_what_would_change_routes_is_warned_of(tmp_path):
    columns = {"id": [7, 8], "speed_kph": [40, 40], "F_ZLEV": [0, 1]}
    said = account(write_layer(tmp_path / "a.gpkg", [[A, B, C], [B, (10.01, 50.01)]], columns))
    for words in ("each line is one-way", "1 line (8) would join another partway", "F_ZLEV is not applied"):
        assert words in said


def test_one_layer_of_several_is_named(tmp_path):
    path = write_layer(tmp_path / "a.gpkg", LINES, COLUMNS, layer="today")
    write_layer(path, LINES, COLUMNS | {"speed_kph": [80, 80]}, layer='the "plan"')
    with pytest.raises(InputError, match="Name one with --layer"):
        trip(path)
    assert trip(path, layer='the "plan"') == 100
    assert "layers of a.gpkg: today" in account(path, layer='the "plan"')
    with pytest.raises(InputError, match="--layer does not apply"):
        trip(towns.gmns(Town(2), tmp_path), layer="today")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(collection().encode()),
        collection().replace("\n", "\r\n").encode("utf-8-sig"),
        collection().encode("utf-16"),
        collection(name="Straße").replace("\\u00df", "ß").encode("cp1252"),
        collection([[[A, (10, 50.005, 3)], [(10, 50.005), B]], [[B, C]]], "MultiLineString").encode(),
        collection().replace('"speed_kph": 40', '"Speed": "40 km/h"').encode(),
    ],
    ids=["gzip", "windows", "utf-16", "cp1252", "pieces", "unit"],
)
def test_geojson_as_people_save_it(tmp_path, content):
    (tmp_path / "a.json").write_bytes(content)
    assert trip(tmp_path / "a.json") == 200


def test_geojson_longer_than_what_is_held(tmp_path, monkeypatch):
    path = towns.geojson(Town(), tmp_path)
    whole = trip(path, 1, 16)
    monkeypatch.setattr(geojson, "LONGEST_FEATURE", 500)
    assert trip(path, 1, 16) == whole
    monkeypatch.setattr(geojson, "LONGEST_FEATURE", 100)
    with pytest.raises(InputError, match="a feature of over 100 characters"):
        trip(path, 1, 16)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (collection(kind="Polygon"), "feature 1: it is a Polygon"),
        (collection([[[A, B]], [[A, B], [C, A]]], "MultiLineString"), "feature 2: .* one unbroken line"),
        (collection([[A, B], [B, (10, None)]]), "feature 2: a coordinate is no number"),
        (collection().replace("40", '"fast"'), "feature 1: speed_kph is 'fast'"),
        (collection([]), "no features"),
        (collection()[:-20], "not valid GeoJSON"),
        (collection(deep=0).replace('"deep": 0', '"deep": ' + "[" * 10**5), "too deep"),
        (collection([[(5e5, 5e6), (6e5, 5e6)]], crs={"properties": {"name": "EPSG:4326"}}), "do not fit its system"),
    ],
    ids=range(8),
)
def test_a_fault_is_placed(tmp_path, text, cause):
    (tmp_path / "a.geojson").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "a.geojson")


@pytest.mark.parametrize("name", ["geojson", "geopackage", "shapefile", "aequilibrae"])
@pytest.mark.parametrize("limit", ["MOST_FEATURES", "MOST_CELLS", "MOST_CHARACTERS", "MOST_POINTS"])
def test_a_limit_is_named(tmp_path, monkeypatch, name, limit):
    path = towns.WRITERS[name](Town(2), tmp_path)
    monkeypatch.setattr(layer, limit, 3)
    with pytest.raises(InputError, match="has over 3 "):
        read_network(path)


def test_a_shapefile_as_programs_leave_it(tmp_path, monkeypatch):
    columns = {"from": ["Köln", "Mühle", "Köln"], "to": ["Mühle", "Süd", "Süd"], "speed_kph": [40, 40, 80]}
    path = write_layer(tmp_path / "a.shp", [*LINES, [A, C]], columns | {"dir": [1, 1, 1]}, encoding="cp1252")
    assert trip(path, "Köln", "Süd") == 100
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little") + 2 * int.from_bytes(table[10:12], "little")] = ord("*")  # deleted
    for ending in (".dbf", ".cpg", ".shx"):
        path.with_suffix(ending).unlink()
    with pytest.raises(InputError, match=r"no a\.dbf beside it"):
        trip(path)
    path.with_suffix(".DBF").write_bytes(table)
    assert trip(path, "Köln", "Süd") == 200
    monkeypatch.setattr(shapefiles, "LARGEST_SHAPE", 50)
    with pytest.raises(InputError, match="over 50 bytes"):
        trip(path)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_that_points_to_another_is_not_followed(tmp_path, ending):
    real = write_layer(tmp_path / "real.gpkg", LINES, COLUMNS)
    source = f'<OGRVRTLayer name="real"><SrcDataSource>{real}</SrcDataSource></OGRVRTLayer>'
    path = write_layer(tmp_path / f"a{ending}", LINES, COLUMNS)
    path.write_text(f"<OGRVRTDataSource>{source}</OGRVRTDataSource>")
    with pytest.raises(InputError, match=r"cannot be read as|not valid GeoJSON"):
        read_network(path)


def test_a_coordinate_system_opens_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        (tmp_path / "a.geojson").write_text(collection(crs={"type": "link", "properties": {"href": address}}))
        with pytest.raises(InputError, match="a link is not followed"):
            read_network(tmp_path / "a.geojson")
        path = write_layer(tmp_path / "a.shp", LINES, COLUMNS, "EPSG:25832")
        text = path.with_suffix(".prj").read_text()
        extended = f'{text[:-1]},EXTENSION["PROJ4","+proj=utm +zone=32 +nadgrids={address}"]]'
        for system in (f"+init={tmp_path / 'systems'}:1", extended):
            path.with_suffix(".prj").write_text(system)
            with pytest.raises(InputError, match="could name other files"):
                read_network(path)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_database_runs_nothing_and_is_left_as_it_was(tmp_path):
    path = towns.aequilibrae(Town(2), tmp_path)
    change(path, "ALTER TABLE links ADD huge AS (zeroblob(link_id * 1e9))")
    before = path.read_bytes()
    assert "computed columns of project_database.sqlite: huge" in account(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    change(path, "ALTER TABLE links RENAME TO kept; CREATE VIEW links AS SELECT link_id FROM kept")
    with pytest.raises(InputError, match="A view is not read"):
        read_network(path)
    change(path, "PRAGMA writable_schema = 1; UPDATE sqlite_master SET type = 'table', rootpage = 2 WHERE rootpage = 0")
    with pytest.raises(InputError, match="cannot be read as a database"):
        read_network(path)


def test_changes_that_wait_beside_a_database_are_not_passed_over(tmp_path):
    path = towns.aequilibrae(Town(2), tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode = WAL; UPDATE links SET speed_ab = 10")
        with pytest.raises(InputError, match="changes that wait in"):
            read_network(path)


def test_an_aequilibrae_project_by_its_own_modes_times_and_centroids(tmp_path):
    path = towns.aequilibrae(Town(2), tmp_path)
    change(
        path,
        """DELETE FROM links; ALTER TABLE links ADD travel_time_ab; ALTER TABLE links ADD travel_time_ba;
        INSERT INTO links (link_id, a_node, b_node, direction, distance, modes, travel_time_ab, travel_time_ba) VALUES
        (1, 1, 2, 0, 500, 'A', 1, 2), (2, 4, 2, -1, 500, 'Aa', 9, 0.5), (3, 1, 4, 0, 700, 'ac', 1, 1);
        UPDATE modes SET mode_id = 'A' WHERE mode_name = 'car'; CREATE TABLE periods (period_id)""",
    )
    assert (trip(tmp_path, 1, 4), trip(path, 2, 1), trip(path, 4, 1)) == (90, 120, float("inf"))
    assert "tables of project_database.sqlite: periods" in account(path)
    change(path, "UPDATE nodes SET is_centroid = 1 WHERE node_id = 2")
    assert trip(path, 1, 4) == float("inf")
    change(path, "UPDATE nodes SET is_centroid = 1")  # as in its example of Sioux Falls
    assert trip(path, 1, 4) == 90


def test_a_map_beside_another_network_is_left_alone(tmp_path):
    town = Town(2)
    towns.tntp(town, tmp_path)
    write_layer(tmp_path / "map.geojson", LINES, COLUMNS)
    assert trip(tmp_path, 1, 4) == pytest.approx(town.least_seconds()[0, 3], abs=1)
