"""Trips as a square table or as OMX."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from fuzzing import fuzz
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stdroute import InputError, equilibrate, read_network
from stdroute.model.network import checksum
from stdroute.readers.options import TableOptions
from stdroute.readers.trips.trip_file import read_trips
from stdroute.readers.trips.weights import read_weights
from stdroute.sweep.study.expansion import read_study

ZONES, TRIPS = [30, 10, 20], np.array([[0, 300.5, 0], [0, 0, 100], [0, 0, 0]])
RIGHT = {("30", "10"): 300.5, ("10", "20"): 100}
SQUARE = pd.DataFrame(TRIPS, ZONES, ZONES)


def pairs(given, **columns):
    trips = read_trips(given, "volume", TableOptions(columns=columns))
    ends = zip(*(np.array(trips.names)[side].tolist() for side in trips.ends), strict=True)
    return dict(zip(ends, trips.amounts.tolist(), strict=True)), "\n".join(trips.quality.all_notes())


def write_omx(path, matrices=None, lookups=None):
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        for name, values in (matrices or {"cars": TRIPS}).items():
            file.create_dataset(f"data/{name}", data=values, compression="gzip", shuffle=True)
        for name, values in ({"taz": ZONES} if lookups is None else lookups).items():
            file[f"lookup/{name}"] = values
    return path


def test_square_tables_as_people_save_them(tmp_path):
    path, totals = tmp_path / "trips.csv", SQUARE.assign(Total=TRIPS.sum(1))
    for text in (
        SQUARE.to_csv(),
        SQUARE.rename_axis("origin")[[10, 20, 30]].to_csv(sep=";", decimal=","),
        "Morning trips\n\n" + SQUARE.replace(0, np.nan).rename_axis("from/to").to_csv(),
        totals.to_csv() + "Total,0,300.5,100,400.5\n",
    ):
        path.write_text(text)
        assert pairs(path)[0] == RIGHT
    SQUARE.to_excel(tmp_path / "trips.xlsx")
    assert pairs(tmp_path / "trips.xlsx")[0] == pairs(SQUARE)[0] == pairs(SQUARE.reset_index())[0] == RIGHT
    SQUARE.assign(people=9).to_csv(path)
    assert pairs(path) == (RIGHT, "Not used: columns of trips.csv: people.")
    path.write_text("zone,a,b,total\na,0,5,5\nb,7,0,7\n")
    assert pairs(path)[0] == {("a", "b"): 5, ("b", "a"): 7}
    path.write_text("zone,1,2,3\n1,0,5,1\n2,7,0,1\n")
    assert "lacks a row or a column for 3" in pairs(path)[1]
    for text, cause in (
        ("zone,1,2e0,3\n1,0,5,1\n2,7,0,1\n3,0,0,0\n", "no column for zone 2, but has '2e0'"),
        ("0,5,7\n5,0,2\n7,2,0\n", "lack a header"),
        ("destination,1,2\n1,0,5\n2,7,0\n", "destinations down"),
        ("zone,1,2\n1,0,5\n2,7,0\n1,0,6\n", "two rows or two columns"),
        ("zone,1,2\n1,0,5\n2,-7,0\n", "line 3: a cell is '-7'"),
        ("zone," + ",".join(map(str, range(7001))) + "\n1,2\n", "over 7,000 zones"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            pairs(path)


@settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(arrays(int, (4, 4), elements=st.integers(0, 5)), st.permutations([1, 2, 3, 5]))
def test_a_matrix_gives_each_cell_to_its_pair(tmp_path, trips, zones):
    trips[0, 1] += 1
    right = {(str(zones[row]), str(zones[column])): cell for (row, column), cell in np.ndenumerate(trips) if cell}
    pd.DataFrame(trips, zones, zones).to_csv(tmp_path / "t.csv")
    assert pairs(tmp_path / "t.csv")[0] == pairs(write_omx(tmp_path / "t.omx", {"a": trips}, {"z": zones}))[0] == right


def test_every_use_of_trips_takes_a_matrix(tmp_path):
    (tmp_path / "config.csv").write_text("long_length,speed\nkm,kph\n")
    (roads := tmp_path / "link.csv").write_text(
        "from_node_id,to_node_id,length,free_speed,capacity\n30,10,2,60,99999\n10,20,3,60,99999\n20,30,4,60,99999\n"
    )
    (listed := tmp_path / "pairs.txt").write_text("from,to,volume\n30,10,300.5\n10,20,100\n")
    SQUARE.to_csv(square := tmp_path / "square.txt")
    omx = write_omx(tmp_path / "t.omx", {"cars": TRIPS, "skim": TRIPS.T})
    days = checksum(read_network(roads, demand=listed, days=2, periods=2))
    for path, columns in ((square, {}), (omx, {"volume": "cars"})):
        found = equilibrate(roads, path, {"none": 1}, columns=columns)
        assert found.expected_time.item() == pytest.approx((300.5 * 2 + 100 * 3) / 400.5)
        assert checksum(read_network(roads, demand=path, days=2, periods=2, columns=columns)) == days
        assert sorted(read_weights(path, columns).pairs["weight"]) == [100, 300.5]
    (tmp_path / "study.yaml").write_text(
        "networks: {generator: roads, file: link.csv}\nschemes: {none: {}}\n"
        "trips: {weights: t.omx, columns: {weight: skim}}\n"
    )
    assert read_study(tmp_path / "study.yaml").trip_table.names[:2] == ["30", "10"]


def test_the_matrices_and_lookups_of_omx(tmp_path):
    path = write_omx(tmp_path / "t.omx", {"cars": TRIPS, "vans": TRIPS, "km": TRIPS}, {"taz": ZONES, "area": [1, 1, 2]})
    with pytest.raises(InputError, match=r"holds cars, km, vans\. Name the trips with --column volume=cars"):
        pairs(path)
    found, notes = pairs(path, volume="cars+vans")
    assert found == {pair: 2 * trips for pair, trips in RIGHT.items()}
    assert notes == "Not used: matrices of t.omx: km.\nNot used: lookups of t.omx: area."
    write_omx(path, lookups={"taz": np.array(ZONES, float), "name": ["Ås", "b", "c"]})
    with pytest.raises(InputError, match="--column zone=NAME"):
        pairs(path)
    assert pairs(path, zone="taz")[0] == RIGHT and ("Ås", "b") in pairs(path, zone="name")[0]
    found, notes = pairs(write_omx(path, lookups={}))
    assert found == {("1", "2"): 300.5, ("2", "3"): 100} and "numbered from 1" in notes
    with h5py.File(write_omx(path, {"cars": np.where(TRIPS, TRIPS, 9999)}), "a") as file:
        file["data/cars"].attrs["NA"] = 9999
    assert pairs(path)[0] == RIGHT


@pytest.mark.parametrize("way", ["link", "soft link", "group", "raw", "virtual", "large", "plug-in"])
def test_omx_never_leads_to_another_file_or_past_the_limit(tmp_path, way):
    other = str(write_omx(tmp_path / "other.omx"))
    TRIPS.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "t.omx", "w") as file:
        if way == "group":
            file["data"] = h5py.ExternalLink(other, "data")
        elif way == "raw":
            file.create_dataset("data/cars", (3, 3), float, external=[(str(tmp_path / "raw"), 0, 72)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 3), float)
            layout[:] = h5py.VirtualSource(other, "data/cars", (3, 3))
            file.create_group("data").create_virtual_dataset("cars", layout)
        elif way == "large":
            file.create_dataset("data/cars", (10**6, 10**6), float, chunks=(10, 10))
        elif way == "plug-in":
            file.create_dataset("data/cars", (3, 3), float, compression=32001, allow_unknown_filter=True)
        else:
            file["out"] = h5py.ExternalLink(other, "data/cars")
            file["data/cars"] = h5py.SoftLink("/out") if way == "soft link" else h5py.ExternalLink(other, "data/cars")
    cause = {"large": "over 7,000 zones", "plug-in": "Save it with zlib"}.get(way, "is not followed|are not opened")
    with pytest.raises(InputError, match=cause):
        pairs(tmp_path / "t.omx")


def test_omx_without_its_library(tmp_path, monkeypatch):
    write_omx(tmp_path / "t.omx")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        pairs(tmp_path / "t.omx")


def test_too_many_trips_are_refused_with_the_limit(tmp_path):
    texts = "from,to,volume\n1,2,1e300\n", "zone,1,2\n1,0,1e300\n2,0,0\n", "<END OF METADATA>\nOrigin 1\n2 : 1e300;\n"
    for at, text in enumerate(texts):
        (tmp_path / f"{at}.txt").write_text(text)
    write_omx(tmp_path / "t.omx", {"cars": TRIPS * 1e300})
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"0 or more and below 1e\+15"):
            pairs(path)


def test_fuzzed_matrices(tmp_path):
    SQUARE.to_csv(tmp_path / "t.csv")
    for path in (tmp_path / "t.csv", write_omx(tmp_path / "t.omx")):
        fuzz(path, lambda path=path: read_weights(path))
