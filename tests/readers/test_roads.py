"""Road files as people have them: units, the clock step, links of no time, zones, GMNS and OSMnx."""

import gzip

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from running import command, refusal
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from stdroute import InputError, evaluate, read_network, solve
from stdroute.model import folding
from stdroute.model.network import checksum
from stdroute.readers.detect import import_files
from stdroute.readers.tabular import xml_file
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks

CALM = {"incidents": 0, "peak": 0, "periods": 1, "days": 1}
HEADER = "~ init_node term_node capacity length free_flow_time ;"
IN_SECONDS = "~ tail head capacity length (m) time (s) ;"
# No config.csv; lengths in metres. 0.01 degrees of latitude are 1,112 m.
CONVERTED = {
    "link.csv": "link_id,from_node_id,to_node_id,length,free_speed,link_type_name,geometry\n"
    "1,1,2,1200,60,primary,\n"
    "2,2,3,1.2 km,,primary,\n"
    "3,3,4,,25 mph,tertiary,\n"
    '4,4,9,,,residential,"LINESTRING (8 50.03, 8 50.05, 8 50.04)"\n'
    "5,1,9,4500,200,footway,\n",
    "node.csv": "node_id,x_coord,y_coord\n1,8,50\n2,8,50.01\n3,8,50.02\n4,8,50.03\n",
}
GRAPHML = """\
<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="x"/><key id="d1" for="node" attr.name="y"/>
<key id="d2" for="edge" attr.name="length"/><key id="d3" for="edge" attr.name="maxspeed"/>
<key id="d4" for="edge" attr.name="highway"><default>primary</default></key>
<key id="d5" for="edge" attr.name="travel_time"/>
<graph edgedefault="directed">
<node id="1"><data key="d0">8</data><data key="d1">50</data></node>
<node id="2"><data key="d0">8</data><data key="d1">50.01</data></node>
<node id="3"><data key="d0">8</data><data key="d1">50.02</data></node>
<edge source="1" target="2"><data key="d2">1200</data><data key="d3">['50', '70']</data></edge>
<edge source="2" target="3"><data key="d2">1207.008</data><data key="d3">30 mph</data></edge>
<edge source="2" target="3"><data key="d2">1250</data><data key="d3">FR:urban</data></edge>
<edge source="3" target="2"><data key="d2">1250</data><data key="d4">residential</data></edge>
<edge source="2" target="1"><data key="d2">1200</data><data key="d5">100</data></edge>
<edge source="1" target="3"><data key="d2">2300</data><data key="d4">['footway', 'steps']</data></edge>
</graph>
</graphml>
"""


def tntp(folder, links, header=HEADER, first=1, name="a_net.tntp"):
    """`links` are (tail, head, length, time)."""
    rows = "".join(f"{tail} {head} 900 {length} {time} ;\n" for tail, head, length, time in links)
    (folder / name).write_text(f"<FIRST THRU NODE> {first}\n<END OF METADATA>\n{header}\n{rows}")
    return folder / name


def gmns(folder, links, nodes=None, config="long_length,speed\nkm,km/h\n"):
    for name, text in {"link.csv": links, "node.csv": nodes, "config.csv": config}.items():
        if text:
            (folder / name).write_text(text)
    return folder


def seconds(network, origin, destination):
    return solve(network, destination, "none").expected_time.sel(node=origin).values[0] * network.step_seconds


def link_seconds(network):
    return network.travel_time[0, :, 0] * network.step_seconds


@pytest.mark.parametrize(("length", "time"), [(1, 1), (0.3048, 1), (0.3048, 60), (1, 60), (1000, 60), (1609.344, 3600)])
def test_the_unit_of_time_follows_from_the_speeds(tmp_path, length, time):
    links = [(1, 2, 600 / length, 40 / time), (2, 3, 1500 / length, 70 / time), (3, 1, 300 / length, 30 / time)]
    assert link_seconds(read_network(tntp(tmp_path, links), **CALM)).tolist() == [40, 70, 30]


@pytest.mark.parametrize(
    ("links", "header"),
    [
        ([(1, 2, 0, 5), (2, 3, 0, 9)], HEADER),
        ([(1, 2, 0.5, 80), (2, 3, 0.1, 500), (3, 4, 1.5, 30)], HEADER),  # times that do not follow lengths
        ([(1, 2, 600, 40), (2, 3, 300, 20)], "~ tail head capacity length time (min)"),
    ],
)
def test_a_unit_that_nothing_shows_or_that_the_speeds_deny_is_asked_for(tmp_path, links, header):
    with pytest.raises(InputError, match=r"a_net.tntp.*--time-unit"):
        read_network(tntp(tmp_path, links, header))
    assert link_seconds(read_network(tmp_path, time_unit="s", step_seconds=1, **CALM))[0] == links[0][3]


@pytest.mark.parametrize(
    "text",
    [
        "~\tInit node \tTerm node \tCapacity \tLength \tFree Flow Time \tB\tSpeed limit\t;\n1 2 9 2 3 0.15 40;\n",
        "~ link_id from to fftt(min) length capacity\n7 1 2 3 2 9\n",
        "A_node B_node length_km free_flow_time_min\n1 2 2 3\n",
        "<NUMBER OF LINKS> 1 ~ one\n# a comment\n1 2 9 2 3 ~ another\n",
    ],
)
def test_other_headers(tmp_path, text):
    (tmp_path / "city.txt").write_text("<NUMBER OF NODES> 2\n" + text)
    assert seconds(read_network(tmp_path / "city.txt", **CALM), 1, 2) == 180


def test_an_empty_cell_does_not_shift_the_others(tmp_path):
    (tmp_path / "a.tntp").write_text("1\t2\t9\t2\t3\t0.15\t4\n2\t3\t\t2\t3\t0.15\t4\n")
    assert seconds(read_network(tmp_path / "a.tntp", **CALM), 1, 3) == 360
    (tmp_path / "a.tntp").write_text("1\t2\t9\t2\t3\t0.15\t4\n2\t3\t\t2\t3\t0.15\n")
    with pytest.raises(InputError, match="line 2 has 5 values"):
        read_network(tmp_path / "a.tntp")


def test_infinite_times_and_a_folder_with_other_files(tmp_path):
    links = [(1, 2, 0, "inf"), (2, 3, 2, 3), (1, 3, 1, "Inf"), (3, 4, 1, 2)]
    tntp(tmp_path, links, name="Town_network_2016.tntp")
    (tmp_path / "Town_toll.tntp").write_text("<NUMBER OF LINKS> 1\n1 2 50\n")
    (tmp_path / "Town_Nodes.tntp").write_text("".join(f"{node} {node}e3 0\n" for node in range(1, 5)))
    for path in (tmp_path, tmp_path / "*"):
        network = read_network(path, **CALM)
        assert (seconds(network, 1, 4), network.coordinates[3, 0]) == (300, 4000)
    tntp(tmp_path, links)
    with pytest.raises(InputError, match="two networks"):
        read_network(tmp_path)


@given(st.integers(0, 10**6), st.sampled_from([0.5, 5, 100]), st.sampled_from([0, 0.15, 0.4]), st.integers(0, 3))
def test_least_trip_times_are_scipys_within_one_per_cent(tmp_path_factory, seed, scale, instant, zones):
    rng, nodes = np.random.default_rng(seed), 9
    tails, heads = np.r_[:nodes, rng.integers(0, nodes, 12)], np.r_[1:nodes, 0, rng.integers(0, nodes, 12)]
    times = np.where(rng.random(len(tails)) < instant, 0, rng.lognormal(np.log(scale), 1, len(tails)))
    dense, exact = np.full((nodes, nodes), np.inf), np.zeros((nodes, nodes))
    np.minimum.at(dense, (tails, heads), times)
    for end in range(nodes):
        closed = (np.arange(nodes) < zones) & (np.arange(nodes) != end)
        exact[end] = dijkstra(csgraph_from_dense(np.where(closed, np.inf, dense).T, np.inf), indices=end)
    routed = np.isfinite(exact)
    assume(exact[routed].mean() > 0.5)  # the shortest step is 0.01 s
    links = zip(tails + 1, heads + 1, 12 * times, times, strict=True)
    path = tntp(tmp_path_factory.mktemp("roads"), links, IN_SECONDS, zones + 1)
    network = import_files([path], CALM | {"time_unit": "s"}).network
    found = np.array([solve(network, end, "none").expected_time.values[0] for end in network.node_ids])
    np.testing.assert_array_equal(np.isfinite(found), routed)
    assert np.abs(found[routed] * network.step_seconds - exact[routed]).sum() <= 0.01 * exact[routed].sum()


def test_a_named_step_is_kept_and_its_bias_is_given(tmp_path):
    path = tntp(tmp_path, [(node, node + 1, 50, 4) for node in range(1, 9)], IN_SECONDS)
    chosen = read_network(path, **CALM)
    assert (seconds(chosen, 1, 9), chosen.step_seconds * chosen.steps_per_period) == (32, 60)
    for options, steps in (({"step_seconds": 10}, 6), ({"steps_per_period": 3}, 3)):
        with pytest.warns(UserWarning, match=r"10 s biases least trip times by \+150.0%"):
            named = read_network(path, **CALM, **options)
        assert (seconds(named, 1, 9), named.steps_per_period) == (80, steps)
    assert read_network(path, step_seconds=2, period_seconds=300, **CALM).steps_per_period == 150
    with pytest.raises(InputError, match="steps of 7 s do not make up the period"):
        read_network(path, step_seconds=7, period_seconds=60)


def test_an_incident_strikes_a_road_and_its_copies_alike(tmp_path, monkeypatch):
    path = tntp(tmp_path, [(1, 2, 0, 0), (2, 3, 2, 3), (3, 4, 0, 0)])
    network = read_network(path, incidents=1, peak=0, days=20)
    times = network.travel_time
    assert network.link_ids[3:].tolist() == ["2@2>4", "2@1>3", "2@1>4"]
    assert (times[:, 3:] == times[:, [1]]).all() and (times[:, [0, 2]] == 1).all()
    assert (times[:, 1].max(axis=0) * network.step_seconds > 180).all()
    monkeypatch.setattr(folding, "MOST_COPIES", 3)
    with pytest.raises(InputError, match=r"a_net.tntp: Folding.*--centroids"):
        read_network(path)


def test_gmns_as_converters_write_it(tmp_path):
    network = read_network(gmns(tmp_path, *CONVERTED.values(), config=None), step_seconds=0.1, **CALM)
    assert link_seconds(network) == pytest.approx([72, 72, 1112 / 11.176, 3 * 1112 / (30 / 3.6)], rel=1e-3)
    assert network.coordinates[-1].tolist() == [8, 50.04]
    gmns(tmp_path, CONVERTED["link.csv"].replace(",60,", ",35,"), config=None)
    with pytest.raises(InputError, match="--speed-unit"):
        read_network(tmp_path)


def test_coordinates_overrule_a_config_that_names_the_wrong_unit(tmp_path):
    links = "from_node_id,to_node_id,length,free_speed\n" + "".join(f"{at},{at + 1},0.75,50\n" for at in range(6))
    nodes = "node_id,x_coord,y_coord\n" + "".join(f"{at},8,50.0{at}\n" for at in range(7))
    with pytest.warns(UserWarning, match="lengths were read in mi"):
        assert seconds(read_network(gmns(tmp_path, links, nodes), **CALM), 0, 6) == pytest.approx(521.4, rel=0.01)


@pytest.mark.parametrize(("name", "time"), [("allowed_us", 120), ("alowed_uses", 120), ("disallowed_uses", 60)])
def test_a_column_that_nearly_matches(tmp_path, name, time):
    links = f"link_id,from_node_,to_node_id,length,free_speed,{name}\n1,1,2,1,30,auto\n2,1,2,0.5,30,walk\n"
    assert seconds(read_network(gmns(tmp_path, links), **CALM), 1, 2) == time


@pytest.mark.parametrize(
    ("column", "cells", "kind", "options", "closed"),
    [
        ("zone_id", ["", "", "", "", "77"], "", {}, [5]),
        ("zone_id", ["5", "5", "0", "5", "5"], "", {}, [5]),
        ("is_centroid", ["0", "0", "0", "0", "1"], "", {}, [5]),
        ("name", [""] * 5, "centroid connector", {}, [5]),
        ("name", [""] * 5, "", {"centroids": "4-9"}, [4, 5]),
        ("name", [""] * 5, "", {}, []),
        ("zone_id", ["1", "2", "3", "4", "5"], "", {}, []),
        ("zone_id", ["", "8", "", "", "9"], "", {}, []),  # closing 2 would cut the network
        ("node_type", ["", "", "", "", "centroid"], "", {"centroids": "none"}, []),
    ],
)
def test_zones_are_closed_to_through_trips(tmp_path, column, cells, kind, options, closed):
    ends = [(1, 2, 1, ""), (2, 3, 5, ""), (3, 4, 1, ""), (2, 5, 1, kind), (5, 3, 1, kind)]
    links = "from_node_id,to_node_id,length,facility_type,free_speed,directed\n"
    links += "".join(f"{','.join(map(str, link))},60,0\n" for link in ends)
    nodes = f"node_id,{column}\n" + "".join(f"{node},{cell}\n" for node, cell in enumerate(cells, start=1))
    network = read_network(gmns(tmp_path, links, nodes), **CALM, **options)
    assert network.node_ids[network.centroids].tolist() == closed
    assert seconds(network, 1, 4) == (420 if closed else 240)


def test_an_osmnx_file_and_its_graph_give_one_network(tmp_path):
    (tmp_path / "s.graphml.gz").write_bytes(gzip.compress(GRAPHML.encode()))
    network = read_network(tmp_path / "s.graphml.gz", step_seconds=1, **CALM)
    found = dict(zip(network.link_ids, link_seconds(network), strict=True))
    assert found == {"1-2-0": 72, "2-3-0": 90, "2-3-1": 90, "3-2-0": 150, "2-1-0": 100}
    assert network.coordinates.tolist() == [[8, 50], [8, 50.01], [8, 50.02]]
    networkx = pytest.importorskip("networkx")
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from((node, {"x": 8, "y": 50 + node / 100}) for node in (1, 2, 3))
    graph.add_edge(1, 2, length=1200.0, maxspeed=["50", "70"], highway=["primary", "trunk"])
    graph.add_edge(2, 3, length=1250.0, speed_kph=90.0, maxspeed="50")
    assert seconds(read_network(graph, **CALM), 1, 3) == pytest.approx(122, rel=0.01)
    assert seconds(read_network(graph.to_undirected(), **CALM), 3, 1) == pytest.approx(122, rel=0.01)
    for *_, tags in graph.edges(data=True):
        tags.update({name: str(value) for name, value in tags.items()})
    networkx.write_graphml(graph, tmp_path / "g.xml")
    assert checksum(read_network(tmp_path / "g.xml")) == checksum(read_network(graph))


def test_graphml_is_only_ever_text(tmp_path, monkeypatch):
    (tmp_path / "speed.txt").write_text("50")
    laughs = '<!ENTITY a0 "5">' + "".join(f'<!ENTITY a{at + 1} "{f"&a{at};" * 10}">' for at in range(9))
    for entities in (laughs, f'<!ENTITY a9 SYSTEM "{(tmp_path / "speed.txt").as_uri()}">'):
        text = GRAPHML.replace("<graphml", f"<!DOCTYPE graphml [{entities}]><graphml").replace("30 mph", "&a9;")
        (tmp_path / "s.graphml").write_text(text)
        with pytest.raises(InputError, match="line 2: it has a DOCTYPE"):
            read_network(tmp_path / "s.graphml")
    (tmp_path / "s.graphml").write_text(GRAPHML.replace("30 mph", f"[open('{tmp_path / 'ran'}', 'w')]"))
    assert read_network(tmp_path / "s.graphml").links == 5 and not (tmp_path / "ran").exists()
    monkeypatch.setattr(xml_file, "MOST_BYTES", 500)
    with pytest.raises(InputError, match=r"holds over .* GB"):
        read_network(tmp_path / "s.graphml")


def test_the_account(tmp_path, capsys):
    path = tntp(tmp_path, [(1, 2, 2, 3), (2, 1, 2, 3), (2, 3, 2, 3), (3, 4, 2, 3)])
    account = command(capsys, "import", path, "--out", tmp_path / "n.zarr")[1].splitlines()[-5:-1]
    assert [line.split(":")[0] for line in account] == ["Units", "Usual link", "Step", "Parts"]
    assert "180 s over 2 km, at 40 km/h" in account[1] and "2 nodes (3, 4)" in account[3]
    assert "no node 9 for --centroids" in refusal(
        capsys, "import", path, "--out", tmp_path / "n.zarr", "--centroids", 9
    )


def test_a_study_warns_if_most_trips_cannot_be_made(tmp_path, capsys):
    tntp(tmp_path, [(1, 2, 2, 3), (2, 1, 2, 3), (2, 3, 2, 3), (3, 4, 2, 3)])
    for destination, warned in ((1, True), (4, False)):
        config = f"networks: {{generator: roads, file: a_net.tntp}}\ntrips: {{destinations: {destination}}}"
        (tmp_path / "c.yaml").write_text(config)
        import_networks(read_study(tmp_path / "c.yaml", {"out": str(tmp_path / "results")}))
        assert ("67% of the trips have no route" in capsys.readouterr().out) == warned


def test_news_of_a_road_covers_its_folded_copies(tmp_path):
    """From node 1, a link of no time leads to two parallel roads, so trips use their copies."""
    (tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,length,free_speed\n1,1,2,0,60\n2,2,3,2,60\n3,2,3,3,60\n"
    )
    network = read_network(tmp_path, length_unit="km", speed_unit="km/h", days=60, incidents=1, periods=12)
    train, test = network.select_days(range(30)), network.select_days(range(30, 60))
    none, radio = (evaluate(train, test, 3, scheme, method="persistence") for scheme in ("none", "radio:links=2"))
    assert network.links == 5 and radio.sel(node=1).mean() < 0.95 * none.sel(node=1).mean()
    assert (radio.sel(node=1) == radio.sel(node=2)).all()
