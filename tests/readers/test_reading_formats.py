"""JSON Lines, a column for each time, directions beside ids, snapped nodes and NPMRDS folders."""

import gzip
import json

import pandas as pd
import pytest
from fuzzing import fuzz
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_readings import LINKS, ROWS, as_text, read  # noqa: F401

from stdroute import InputError, read_network, solve
from stdroute.model.network import checksum
from stdroute.readers.detect import import_files
from stdroute.readers.tabular import sources

# ruff: noqa: F811
FRAME = pd.DataFrame(ROWS, columns=["link", "timestamp", "travel_time"])
JSON = FRAME.astype({"timestamp": str}).to_json(orient="records", lines=True)
BY_TIME = FRAME.pivot(index="link", columns="timestamp", values="travel_time")
BY_DATE = FRAME.assign(date=FRAME.timestamp.dt.date, clock=FRAME.timestamp.dt.strftime("%H:%M")).pivot(
    index=["link", "date"], columns="clock", values="travel_time"
)
RING = "id,direction,from_lon,from_lat,to_lon,to_lat\nring,East,9.1,45.4,9.12,45.4\nring,West,9.12,45.4,9.1,45.4\n"
STAMPS = [f"2026-03-0{day} 07:0{minute}" for day in (2, 3) for minute in (0, 5)]
SIDES = pd.DataFrame(
    [("ring", side, stamp, seconds) for stamp in STAMPS for side, seconds in (("EB", 100), ("westbound", 300))],
    columns=["link", "direction", "timestamp", "travel_time"],
)
TWO_WAYS = {
    "rows": SIDES.to_csv(index=False),
    "json": SIDES.to_json(orient="records", lines=True),
    "column for each time": SIDES.pivot(index=["link", "direction"], columns="timestamp")["travel_time"].to_csv(),
    "column for each link": SIDES.pivot(index=["timestamp", "direction"], columns="link")["travel_time"].to_csv(),
}


def account(imported):
    return "\n".join(imported.quality.all_notes())


def trip_seconds(network, origin, destination):
    return solve(network, destination, "none").expected_time.sel(node=origin)[0].item() * network.step_seconds


def test_json_lines_read_as_a_table_does(read):
    clean = checksum(read().network)
    nested = "\n\n".join(
        json.dumps({"travel_time": f"{value} s", "segment": {"id": link, "tags": [1]}, "ts": str(when), "x": None})
        for link, when, value in ROWS
    )
    for content in (JSON, JSON.replace("\n", "\r\n").encode("utf-16"), gzip.compress(JSON.encode()), nested):
        assert checksum(read(content).network) == clean
    assert "Not used: columns of r.csv: segment.tags, x." in account(read(nested))
    for line, cause in (
        ('{"link": "007"', "line 13 is not JSON Lines"),
        ("[1]", "holds no object"),
        ('{"link": 1, "link": 2}', "stands twice"),
        ('{"link": "\\ud800"}', "line 13"),
        ('{"a":' + "[" * 10**5, "line 13"),
        ('{"link": "007", "timestamp": "2014-04-03 07:00", "travel_time": true}', "line 13: travel_time is 'true'"),
    ):
        with pytest.raises(InputError, match=cause):
            read(JSON + line)
    with pytest.raises(InputError, match="over 20,000 different keys"):
        read(json.dumps(dict.fromkeys(range(20_001))))


def test_a_key_that_comes_late_is_named(read, monkeypatch):
    monkeypatch.setattr(sources, "KEYS_WITHIN", 3)
    assert "were not read ('lane')" in read(JSON.rstrip("}\n") + ',"lane":1}').quality.warnings[0]


def test_a_column_for_each_time(read, tmp_path):
    clean = checksum(read().network)
    for content in (
        BY_TIME.to_csv(),
        BY_TIME.rename_axis(index=None).to_csv(sep=";", decimal=","),
        BY_TIME.rename(columns=lambda when: when.strftime("%d/%m/%Y %I:%M %p")).to_csv(),
        BY_DATE.to_csv(),
    ):
        assert checksum(read(content, time_unit="s").network) == clean
    (3.6 * (1500 / BY_TIME).mul([1, 0.5], axis=0)).to_excel(tmp_path / "speeds_kmh.xlsx")
    assert checksum(read_network(tmp_path / "speeds_kmh.xlsx", tmp_path / "l.csv")) == clean
    network = read("link,2026-03-02 07:00,2026-03-02 07:15\n007,100,100\n012,140,140\n", time_unit="s").network
    assert trip_seconds(network, "Århus", "=c") == 240
    for content, cause in (
        (BY_TIME.to_csv().replace("1113.5", "soon"), "line 3: a cell is 'soon'"),
        (BY_TIME.to_csv().replace("07:05", "07:00"), "two columns named"),
        ("link,07:00,07:05\n007,100,100\n", "no date"),
    ):
        with pytest.raises(InputError, match=cause):
            read(content, time_unit="s")
    with pytest.raises(InputError, match=r"a column for each time\. Give --speed-unit"):
        read(BY_TIME.to_csv())


@pytest.mark.parametrize("layout", TWO_WAYS)
def test_two_directions_are_never_averaged(read, layout):
    network = read(TWO_WAYS[layout], RING, time_unit="s").network
    assert network.link_ids.tolist() == ["ring-east", "ring-west"]
    assert (trip_seconds(network, 0, 1), trip_seconds(network, 1, 0)) == (100, 300)
    eastward = read(TWO_WAYS[layout], RING.rsplit("ring", 1)[0], time_unit="s")
    assert eastward.network.travel_time.max() == 10 and "Not in the link table: ring-west" in account(eastward)
    with pytest.raises(InputError, match="two directions, east and west"):
        read(TWO_WAYS[layout], "link,from,to\nring,a,b\n", time_unit="s")


def test_directions_that_only_one_file_tells_apart(read):
    rows, one_way = TWO_WAYS["rows"], "link,from,to\nring,a,b\n"
    with pytest.raises(InputError, match="a reading with no direction"):
        read(rows.replace("direction", "sens"), RING)
    with pytest.raises(InputError, match=r"id is 'ring'\. It is listed again with other ends"):
        read(rows, RING.replace("direction", "sens"))
    renamed = rows.replace("direction", "sens"), RING.replace("direction", "sens")
    assert read(*renamed, columns={"direction": "sens"}).network.links == 2
    for options in ({}, {"period_seconds": 600}):
        assert "several readings at one timestamp" in read(renamed[0], one_way, **options).quality.warnings[0]
    assert not read(period_seconds=900).quality.warnings
    by_ends = rows.replace("direction", "from,to").replace("EB", "a,b").replace("westbound", "b,a")
    with pytest.raises(InputError, match="the reverse of those in"):
        read(by_ends, one_way)
    for column, mark in (("directed", "false"), ("direction", "both")):
        links = LINKS.replace("km", f"km,{column}").replace("5\n", f"5,{mark}\n")
        assert "two-way or reversed (007, 012)" in read(links=links).quality.warnings[0]


def test_snapped_nodes_keep_their_numbers_unless_names_are_asked_for(read):
    links = "link,from_lon,from_lat,to_lon,to_lat\n007,9.12,45.4,9.11,45.4\n012,9.11001,45.4,9.0,45.4\n"
    numbered, named = read(links=links), read(links=links, node_names="links").network
    assert "Link 007 runs from 2 to 1, 012 runs from 1 to 0." in account(numbered)
    assert trip_seconds(named, "start-of-007", "end-of-012") == trip_seconds(numbered.network, 2, 0)
    assert named.coordinates[named.node_position("start-of-012")].tolist() == [9.11001, 45.4]


def test_an_npmrds_folder_as_it_is_exported(tmp_path):
    (tmp_path / "TMC_Identification.csv").write_text(
        "tmc,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles,active_start_date\n"
        "110+04512,NORTHBOUND,39.1,-76.8,39.11,-76.8,0.69,2018-01-01\n"
        "110+04512,EASTBOUND,39.1,-76.8,39.11,-76.8,0.69,2019-01-01\n"
    )
    rows = "".join(f"110+04512,2019-01-02 07:{minute}:00,40\n" for minute in (15, 30))
    (tmp_path / "Export.csv").write_text("tmc_code,measurement_tstamp,travel_time_seconds\n" + rows)
    (tmp_path / "Contents.txt").write_text("Speed, and travel time (reported in seconds) for NPMRDS from INRIX data\n")
    for files, options in (
        ([tmp_path], {}),
        ([tmp_path / "*"], {}),
        ([tmp_path / "*"], {"link_table": tmp_path / "TMC_Identification.csv"}),
    ):
        imported = import_files(files, options)
        assert imported.network.link_ids.tolist() == ["110+04512"] and trip_seconds(imported.network, 0, 1) == 40
        assert "Contents.txt" in account(imported)


@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.from_regex(r"zq[a-z_]{1,8}", fullmatch=True), st.sampled_from(["7", "a, b", ""]))
def test_an_unknown_column_changes_nothing_and_is_named(read, name, cell):
    clean, extra = checksum(read().network), {name: cell}
    for content in (
        FRAME.astype({"timestamp": str}).assign(**extra).to_json(orient="records", lines=True),
        BY_TIME.assign(**extra).to_csv(),
        BY_DATE.assign(**extra).to_csv(),
    ):
        imported = read(content, time_unit="s")
        assert checksum(imported.network) == clean and f"Not used: columns of r.csv: {name}." in account(imported)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("target", [*TWO_WAYS, "links"])
def test_fuzzed_readings(tmp_path, target):
    readings, links = tmp_path / f"{target}.txt", tmp_path / "l.csv"
    readings.write_text(TWO_WAYS.get(target, TWO_WAYS["rows"])), links.write_text(RING)
    fuzz(links if target == "links" else readings, lambda: read_network(readings, links, time_unit="s"))
