"""Tidy tables, TNTP and GMNS, real data where it is present, and fuzzing of every parser."""

import json
import os
import random
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from running import REPO, command, refusal, shared_data
from test_reading_layouts import WIDE
from test_readings import LINKS, ROWS, SAVED, as_text
from test_roads import CONVERTED, GRAPHML

from stdroute import InputError, Network, read_network, solve
from stdroute.readers.trips.weights import read_weights
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.study.expansion import read_study

TIDY = "link,from,to,period,day,travel_time,probability\n" + "".join(
    f"{link},{ends},{period},{day},{time},0.5\n"
    for link, ends, times in (
        (0, "Å,b", [(1, 2)] * 3),
        (1, "b,c", [(1, 1), (1, 10), (10, 1)]),
        (2, "b,c", [(3, 3)] * 3),
    )
    for period, pair in enumerate(times)
    for day, time in enumerate(pair)
)
TNTP = """\
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 5
<END OF METADATA>

~ tail head capacity length time ;
\t3\t1\t900\t1\t1\t;
\t1\t4\t900\t1\t1\t;
\t3\t4\t900\t5\t5\t;
\t4\t2\t900\t0\t0\t;
\t2\t3\t900\t1\t1\t;
"""
TRIPS = "<NUMBER OF ZONES> 2\n<END OF METADATA>\n\nOrigin 1\n  1 : 0.0;  2 : 100.5;\nOrigin 2\n 1 : 7;\n"
GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,free_speed,allowed_uses\n"
    "1,1,2,false,1,60,auto\n2,2,3,true,2,60,\n3,3,1,1,1,5,walk\n",
    "node.csv": "node_id,x_coord,y_coord,node_type\n1,0,0,centroid\n2,1,0,\n3,2,1,\n",
    "config.csv": "dataset_name,short_length,long_length,speed\ntest,meter,kilometer,kph\n",
}
CALM = {"incidents": 0, "peak": 0, "periods": 2, "days": 2}
TRIP = ("--to", "c", "--from", "Å", "--scheme", "none", "--json")


@pytest.mark.parametrize("form", SAVED)
def test_solve_reads_a_tidy_table_however_it_was_saved(tmp_path, capsys, form):
    content = SAVED[form](TIDY) if "zeros" not in form else TIDY
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert json.loads(command(capsys, "solve", tmp_path / "t.csv", *TRIP)[1])["expected_time"] == 4.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,b,c,1,1,10", "1,b,c,1,1,0", "line 11: travel_time is '0'"),
        ("1,b,c,1,1,10", "1,b,c,1,1,NaN", "line 11: travel_time is 'NaN'"),
        ("1,b,c,1,1,10,0.5\n", "", "no row for link 1 from b to c in period 1 of day 1"),
        ("1,b,c,1,1,10", "1,b,c,99999999999,1,10", "no row for link 1"),
        ("1,b,c,1,1,10", "1,b,c,1,0,10", "two rows for link 1"),
        ("1,b,c,1,1,10", "1,c,b,1,1,10", "other ends"),
        ("link,", "name,", "tell parallel links apart"),
        ("0.5", "0.4", "sum to 0.8, not 1"),
        (",c,", ",d,", "no node c"),
    ],
)
def test_a_bad_tidy_table_gets_one_line(tmp_path, capsys, old, new, message):
    (tmp_path / "t.csv").write_text(TIDY.replace(old, new))
    line = refusal(capsys, "solve", tmp_path / "t.csv", *TRIP)
    assert message in line and "t.csv" in line


def test_tntp_routes_avoid_centroids(tmp_path):
    (tmp_path / "a_net.tntp").write_text(TNTP)
    network = read_network(tmp_path / "a_net.tntp", step_seconds=5, **CALM)
    assert network.link_ids.tolist() == ["1", "2", "3", "4", "5", "2@1>2", "3@3>2"]
    assert network.travel_time[0, :, 0].tolist() == [12, 12, 60, 1, 12, 12, 60]
    assert solve(network, 2, "none").expected_time[0].values.tolist() == [12, 0, 60, 1]
    with pytest.warns(UserWarning, match="no road's if times are in h"):
        assert read_network(tmp_path / "a_net.tntp", time_unit="h", **CALM).travel_time[0, 0, 0] == 360
    (tmp_path / "a_trips.tntp").write_text(TRIPS)
    trips = read_weights(tmp_path / "a_trips.tntp")
    assert (trips.names, trips.pairs.tolist()) == (["2", "1"], [(1, 0, 100.5), (0, 1, 7)])


def test_gmns_units_directions_and_centroids(tmp_path):
    for name, text in GMNS.items():
        (tmp_path / name).write_text(text)
    for path in (tmp_path, tmp_path / "link.csv"):
        network = read_network(path, **CALM)
        assert network.link_ids.tolist() == ["1", "2", "1-back"]
        assert (network.tails.tolist(), network.heads.tolist()) == ([0, 1, 1], [1, 2, 0])
        assert network.travel_time[0, :, 0].tolist() == [6, 12, 6]
        assert network.centroids.tolist() == [True, False, False]
    (tmp_path / "config.csv").unlink()
    assert read_network(tmp_path, **CALM).travel_time[0, :, 0].tolist() == [6, 12, 6]
    (tmp_path / "link.csv").write_text(GMNS["link.csv"].replace(",1,60", ",1000,60"))
    with pytest.raises(InputError, match="--length-unit"):
        read_network(tmp_path)


@pytest.mark.filterwarnings("ignore:A step of")
@pytest.mark.parametrize(
    ("name", "links", "seconds"),
    [
        ("tntp/SiouxFalls_net.tntp", 76, 360),
        ("tntp/Anaheim_net.tntp", 914, 65),
        ("tntp/EMA_net.tntp", 258, 860),
        ("tntp/ChicagoSketch_net.tntp", 2950, 1),
        ("gmns/lima", 6095, 8),
        ("gmns/freeway_interchange", 12, 27),
    ],
)
def test_real_road_networks_import_and_solve(name, links, seconds):
    assert read_network(shared_data(name), step_seconds=1, **CALM).travel_time[0, 0, 0] == seconds
    network = read_network(shared_data(name), days=10, periods=10)
    assert sum("@" not in str(link) for link in network.link_ids) == links
    destination = network.node_ids[network.heads[0]]
    none, perfect = (solve(network, destination, scheme).expected_time for scheme in ("none", "perfect"))
    assert (perfect <= none).all() and np.isfinite(perfect[0]).sum() > 1


def test_aarhus_imports_as_published():
    network = read_network(shared_data("aarhus/mornings.csv.gz"), shared_data("aarhus/trafficMetaData.csv"))
    assert repr(network) == "<Network: 136 nodes, 449 links, 36 periods, 41 days>"
    rows = pd.read_csv(shared_data("aarhus/mornings.csv.gz")).query("avgMeasuredTime > 0 and '2014-09' < TIMESTAMP")
    for row in rows.sample(200, random_state=0).itertuples():
        period = (int(row.TIMESTAMP[11:13]) - 5) * 12 + int(row.TIMESTAMP[14:16]) // 5
        place = period, network.link_positions([row.REPORT_ID])[0], network.day_position(row.TIMESTAMP[:10])
        assert network.travel_time[place] == max(1, (row.avgMeasuredTime + 5) // 10)


def mutated(content, chance):
    content = bytearray(content)
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"-",
        b"1e999",
        b"9" * 25,
        b"nan",
        b"\xff",
        b" ",
        b"/",
        b":",
        b"\t",
        b"",
        b"[",
        "٣²".encode(),
    ]
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 1, 1, 3, 20, len(content)])
        content[start:end] = chance.choice([*pieces, chance.randbytes(1), content[start:end] * 2])
    return bytes(content)


def shuffled(content, chance):
    """Rows swapped, repeated or lost."""
    lines = content.splitlines(keepends=True)
    for _ in range(chance.randint(1, 3)):
        one, other = chance.randrange(len(lines)), chance.randrange(len(lines))
        lines[one], lines[other] = chance.choice(
            [(lines[other], lines[one]), (lines[one], lines[other] + lines[one]), (b"", lines[other])]
        )
    return b"".join(lines)


@pytest.mark.filterwarnings("error", "ignore::UserWarning")
@pytest.mark.parametrize(
    "target",
    [
        "r.csv",
        "dmy.csv",
        "l.csv",
        "r.xlsx",
        "r.parquet",
        "r.gz",
        "t.csv",
        "a_net.tntp",
        "a_trips.tntp",
        "w.csv",
        *GMNS,
        "a_node.tntp",
        "osm/link.csv",
        "osm/node.csv",
        "s.graphml",
        "speeds_kmh.csv",
        "polled.csv",
        "intervals.csv",
        "c.yaml",
    ],
)
def test_fuzzed_files_end_in_a_result_or_a_clear_error(tmp_path, target):
    """STDROUTE_FUZZ_CASES raises the number of cases."""
    texts = {
        "r.csv": as_text(),
        "dmy.csv": as_text(stamp="%d/%m/%y %I:%M %p"),
        "l.csv": LINKS,
        "t.csv": TIDY,
        "a_net.tntp": TNTP,
    }
    texts |= GMNS | {
        "a_trips.tntp": TRIPS,
        "w.csv": "from,to,weight\n1,2,3.5\n2,1,4\n",
        "c.yaml": (REPO / "config/default.yaml").read_text(),
    }
    texts |= {f"osm/{name}": text for name, text in CONVERTED.items()} | {
        "a_node.tntp": "node x y\n1 10.0 50\n2 10.01 50\n3 10 50.01\n4 10.01 50.01\n",
        "s.graphml": GRAPHML,
        "speeds_kmh.csv": WIDE,
        "polled.csv": as_text(
            [(link, when + timedelta(seconds=at), value) for at, (link, when, value) in enumerate(ROWS)]
        ),
        "intervals.csv": as_text(stamp='"[%Y-%m-%d %H:%M,%Y-%m-%d %H:59)"'),
    }
    (tmp_path / "osm").mkdir()
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    frame = pd.read_csv(tmp_path / "r.csv", parse_dates=["timestamp"])
    frame.to_excel(tmp_path / "r.xlsx"), frame.to_parquet(tmp_path / "r.parquet"), frame.to_csv(tmp_path / "r.gz")
    path, original, chance, refused = tmp_path / target, (tmp_path / target).read_bytes(), random.Random(target), 0
    roads = {"a_net.tntp": path, "a_node.tntp": tmp_path / "a_net.tntp", "s.graphml": path}
    roads |= dict.fromkeys([*GMNS, "osm/link.csv", "osm/node.csv"], path.parent)
    for case in range(int(os.environ.get("STDROUTE_FUZZ_CASES", 100))):
        path.write_bytes((mutated if case % 4 else shuffled)(original, chance))
        try:
            if target == "c.yaml":
                assert check_study(read_study(path)).solves
            elif target in ("a_trips.tntp", "w.csv"):
                assert len(read_weights(path).pairs)
            elif target in roads:
                assert isinstance(read_network(roads[target], periods=2, days=2), Network)
            else:
                files = {"t.csv": [path], "l.csv": [tmp_path / "r.csv", path]}.get(target, [path, tmp_path / "l.csv"])
                assert isinstance(read_network(*files), Network)
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
    assert refused or target == "a_node.tntp"  # it only gives the map
