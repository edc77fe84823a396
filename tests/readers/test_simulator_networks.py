"""SUMO and MATSim networks, and the XML reader under them."""

import gzip

import pytest
from running import REPO
from test_roads import CALM, seconds

from stdroute import InputError, read_network
from stdroute.readers.detect import import_files
from stdroute.readers.formats import matsim, sumo
from stdroute.readers.options import RoadOptions
from stdroute.readers.roads import road_file

MATSIM = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE network SYSTEM "network_v2.dtd">
<network>
<nodes><node id="a" x="0" y="0"/><node id="b" x="900" y="0"/><node id="c" x="900" y="900" z="4"/></nodes>
<links capperiod="00:30:00">
<link id="ab" from="a" to="b" length="1000" freespeed="10" capacity="500" permlanes="2" modes="bus, car">
<attributes><attribute name="osm:name" class="java.lang.String">Straße</attribute></attributes></link>
<link id="bc" from="b" to="c" length="1000" freespeed="20" capacity="400" permlanes="1"/>
<link id="slow" from="b" to="c" length="1000" freespeed="5" capacity="400" permlanes="1"/>
<link id="loop" from="c" to="c" length="50" freespeed="5" capacity="400" permlanes="1"/>
<link id="shut" from="a" to="c" length="1300" freespeed="20" capacity="0" permlanes="1"/>
<link id="rail" from="a" to="c" length="1300" freespeed="Infinity" capacity="9" permlanes="1" modes="pt,cargo"/>
</links></network>"""
# From a, a car reaches c in 100 + (2 + 4) + 50 s. The quicker edge to c is joined only to the bus lane.
SUMO = """<net version="1.20">
<type id="street"><restriction vClass="passenger" speed="20"/></type>
<edge id=":b_0" function="internal"><lane id=":b_0_0" index="0" speed="5" length="10"/></edge>
<edge id=":b_1" function="internal"><lane id=":b_1_0" index="0" speed="5" length="20"/></edge>
<edge id="ab" from="a" to="b">
<lane id="ab_0" index="0" allow="bus" speed="30" length="1000"/><lane id="ab_1" index="1" speed="10" length="1000"/>
</edge>
<edge id="bc" from="b" to="c" type="street"><lane id="bc_0" index="0" speed="40" length="1000" width="3"/></edge>
<edge id="quick" from="b" to="c"><lane id="quick_0" index="0" speed="25" length="500"/></edge>
<edge id="tram" from="a" to="c"><lane id="tram_0" index="0" disallow="passenger bus" speed="25" length="900"/></edge>
<junction id="a" type="dead_end" x="0" y="0"/><junction id="b" type="priority" x="900" y="0"/>
<junction id="c" type="dead_end" x="900" y="400"/><junction id=":b_1_0" type="internal" x="900" y="1"/>
<connection from="ab" to="bc" fromLane="1" toLane="0" via=":b_0_0"/>
<connection from="ab" to="quick" fromLane="0" toLane="0"/>
<connection from=":b_0" to="bc" fromLane="0" toLane="0" via=":b_1_0"/>
<connection from=":b_1" to="bc" fromLane="0" toLane="0"/>
</net>"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="network.xml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


def account(path):
    return "\n".join(import_files([path], CALM).quality.all_notes())


def banning(links):
    return MATSIM.replace('"osm:name"', '"disallowedNextLinks"').replace("Straße", links)


def test_matsim_keeps_the_links_for_cars_and_names_the_rest(saved):
    path = saved(MATSIM)
    assert seconds(read_network(path, **CALM), "a", "c") == 150
    assert "node z, attribute osm:name" in account(path)
    roads = matsim.read(path, RoadOptions())
    assert roads.link_ids == ["ab", "bc", "slow", "loop"]
    assert matsim.read_curves(roads, RoadOptions()).capacity.tolist() == [1000, 800, 800, 800]
    saved("<networkChangeEvents/>", "changes.xml")
    assert "Warning: changes.xml holds changes of speed" in account(path)


def test_the_matsim_case():
    if not (folder := REPO.parent / "shared/cases/matsim").exists():
        pytest.skip("../shared/cases is absent")
    assert seconds(read_network(folder, **CALM), "a", "c") == 320


def test_matsim_bans_next_links_for_cars(saved):
    assert seconds(read_network(saved(banning('{"car":[["bc"]]}')), **CALM), "a", "c") == 300
    assert seconds(read_network(saved(banning('{"bus":[["bc"]]}')), **CALM), "a", "c") == 150
    assert "1 sequence of two turns" in account(saved(banning('{"car":[["bc","loop"]]}')))


def test_sumo_follows_the_connections_of_lanes_for_cars(saved):
    network = read_network(path := saved(SUMO), step_seconds=1, **CALM)
    assert (seconds(network, "a", "c"), seconds(network, "b", "c")) == (156, 20)
    assert "net version, lane width" in account(path)
    assert "the wait at 1 signal" in account(saved(SUMO.replace("priority", "traffic_light")))
    roads = sumo.read(saved(SUMO.replace('via=":b_0_0"', 'via=":b_0_0" disallow="passenger"')), RoadOptions())
    assert roads.turns.allowed["b"] == {}


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(MATSIM.encode()),
        MATSIM.replace("\n", "\r\n").encode("utf-8-sig"),
        MATSIM.encode("utf-16"),
        MATSIM.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        MATSIM.replace('"', "'").replace("<network>", "<!-- <net> --><network xmlns='urn:a'>").encode(),
        b"\n  " + MATSIM.encode(),
    ],
    ids=["gzip", "windows", "utf-16", "latin-1", "namespace", "padded"],
)
def test_xml_as_people_save_it(saved, content):
    assert seconds(read_network(saved(content), **CALM), "a", "c") == 150


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MATSIM.replace('"20"', '"20,5"'), "line 8: freespeed is '20,5'"),
        (MATSIM.replace('id="slow"', 'id="bc"'), "line 9: link bc is listed twice"),
        (MATSIM.replace('from="c"', 'from="d"'), "line 10: link loop names node d"),
        (MATSIM.replace("00:30:00", "soon"), "line 5: capperiod"),
        (banning("bc"), "line 7: disallowedNextLinks"),
        (MATSIM[:-9], "not valid XML"),
        (MATSIM.replace("Straße", "<a>" * 200), "nested over 100"),
        (MATSIM.replace("Straße", "".join(f"<a{at}/>" for at in range(11_000))), "different names"),
        (MATSIM.replace('z="4"', f'z="{"4" * 5 * 2**20}"'), "runs on for megabytes"),
        (SUMO.replace('id="quick" from="b"', 'id="bc" from="b"'), "line 9: edge bc is listed twice"),
        (SUMO.replace('id="bc" from="b"', 'id="bc" from="a"'), "which do not meet"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_fault_is_placed(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_network(saved(text))


def test_no_entity_is_expanded_and_no_dtd_is_read(saved):
    dtd = saved('<!ENTITY more "0"><!ATTLIST link modes CDATA "pt">', "network_v2.dtd").as_uri()
    text = MATSIM.replace("network_v2.dtd", dtd)
    assert seconds(read_network(saved(text), **CALM), "a", "c") == 150
    used = text.replace('"20"', '"2&more;"')
    with pytest.raises(InputError, match=r"line 8: .*undefined entity"):
        read_network(saved(used))
    for subset in ('<!ENTITY more "0">', f'<!ENTITY % all SYSTEM "{dtd}"> %all;'):
        with pytest.raises(InputError, match="line 2: it has a DOCTYPE"):
            read_network(saved(used.replace(f'SYSTEM "{dtd}"', f"[{subset}]")))


@pytest.mark.parametrize(
    ("text", "module", "limit"),
    [
        (MATSIM, road_file, "MOST_LINKS"),
        (banning('{"car":[["bc"]]}'), matsim, "MOST_TURNS"),
        (SUMO, road_file, "MOST_LINKS"),
        (SUMO, sumo, "MOST_TAGS"),
    ],
    ids=range(4),
)
def test_a_limit_is_named(saved, monkeypatch, text, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="has over 1 "):
        read_network(saved(text))
