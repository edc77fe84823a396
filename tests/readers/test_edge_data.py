"""SUMO's edge data as readings, a run for a day."""

import numpy as np
import pytest
from fuzzing import fuzz
from hypothesis import given, settings
from hypothesis import strategies as st
from test_reading_formats import account, trip_seconds

from stdroute import InputError, read_network
from stdroute.readers.detect import import_files
from stdroute.readers.formats import sumo_edge_data
from stdroute.readers.observations.link_table import LinkTable
from stdroute.readers.observations.queues import through_queues
from stdroute.readers.recipes import Readings
from stdroute.readers.tabular.units import Measures

EDGES = {"ab": 1000, "bc": 500, "bd": 300, "dc": 400}  # metres, at 10 m/s
STANDING = 'sampledSeconds="900" speed="0.00"'


def net(turns=("ab bc", "ab bd", "bd dc")):
    edges = "".join(
        f'<edge id="{edge}" from="{edge[0]}" to="{edge[1]}">\n'
        f'<lane id="{edge}_0" index="0" speed="10" length="{metres}"/></edge>\n'
        for edge, metres in EDGES.items()
    )
    joins = "".join(f'<connection from="{turn[:2]}" to="{turn[3:]}" fromLane="0" toLane="0"/>\n' for turn in turns)
    return f"<net>\n{edges}{joins}</net>\n"


def run(*intervals):
    """Five minutes each, from 07:00. An edge has its travel time, or its attributes."""
    lines = ["<meandata>"]
    for at, edges in enumerate(intervals):
        lines.append(f'<interval begin="{25200 + 300 * at}.00" end="{25500 + 300 * at}.00" id="all">')
        for edge, value in edges.items():
            found = value if isinstance(value, str) else f'sampledSeconds="900" traveltime="{value}" density="3"'
            lines.append(f'<edge id="{edge}" {found}/>')
        lines.append("</interval>")
    return "\n".join([*lines, "</meandata>"])


USUAL = run({"ab": 120, "bc": 60}, {"ab": 120, "bc": 60})


@pytest.fixture
def read(tmp_path):
    def read(*runs, network=None, **options):
        (tmp_path / "town.net.xml").write_text(network or net())
        paths = [tmp_path / f"run{9 + at}.xml" for at in range(len(runs))]
        for path, text in zip(paths, runs, strict=True):
            path.write_text(text)
        return import_files([*reversed(paths), tmp_path / "town.net.xml"], options)

    return read


def seconds(imported, edge):
    network = imported.network
    return (network.travel_time[:, network.link_positions([edge])[0], 0] * network.step_seconds).tolist()


def test_each_run_is_a_day(read, tmp_path):
    imported = read(USUAL, USUAL.replace('"120"', '"220"').replace('begin="25200.00"', 'begin="07:00:00"'))
    assert imported.network.day_ids.tolist() == ["run9", "run10"] and imported.network.measured is None
    assert trip_seconds(imported.network, "a", "c") == (180 + 280) / 2
    assert "Period 0 starts at 07:00." in account(imported) and "edge density" in account(imported)
    assert import_files([tmp_path], {}).network.days == 2
    recipe = Readings(files="run*.xml", link_table="town.net.xml")
    before = recipe.identity(tmp_path)
    (tmp_path / "run9.xml").rename(tmp_path / "run11.xml")
    assert recipe.identity(tmp_path) != before


def test_an_empty_edge_is_free_and_no_gap(read):
    empty = 'sampledSeconds="0.00" entered="0"'
    defaults = 'sampledSeconds="0.00" traveltime="100.00" speed="10.00"'
    imported = read(run({"ab": 250}, {"ab": empty}, {}, {"ab": defaults}, {"ab": 'speed="5"', ":b_0": 2}))
    assert seconds(imported, "ab") == [250, 100, 100, 100, 200]


def test_a_standing_queue_lasts_until_it_moves(read):
    for standing in (STANDING, STANDING + ' traveltime="100000.00"', STANDING + ' traveltime="100.00"'):
        imported = read(run({"ab": standing}, {"ab": standing}, {"ab": 600}, {"ab": 200}))
        assert seconds(imported, "ab") == [1000, 700, 400, 200] and "standing" not in account(imported)
    imported = read(run({"ab": 100}, {"ab": STANDING + ' teleported="2"'}))
    assert seconds(imported, "ab") == [100, 400]
    assert "queue standing on 1 edge" in account(imported) and "teleported 2 vehicles" in account(imported)
    assert seconds(read(run({"ab": 500}, {"ab": 500})), "ab") == [500, 500]
    at_a_signal = 'sampledSeconds="30" traveltime="11706.46" speed="0.19"'
    assert seconds(read(run({"ab": at_a_signal}, {"ab": 100})), "ab") == [130, 100]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([5, 20, 21, 77, 900, np.inf]), min_size=1, max_size=6))
def test_queues_agree_with_driving_step_by_step(times):
    times = [*times, 10]
    found, links = np.array(times, float)[:, None], (["x"], ["a"], ["b"], Measures(np.array([50.0])), np.array([5.0]))
    through_queues(found, 20.0 * np.arange(len(times)), 20 * len(times), LinkTable(None, None, *links, {}))
    for start in range(len(times)):
        driven, ticks = 0, 0
        while driven < 1 - 1e-9:
            driven, ticks = driven + 0.05 / times[min(start + ticks // 400, len(times) - 1)], ticks + 1
        assert found[start, 0] == pytest.approx(ticks * 0.05, abs=0.06)


def test_a_banned_turn(read):
    imported = read(USUAL, network=net(["ab bd", "bd dc"]))
    assert trip_seconds(imported.network, "a", "c") == 120 + 30 + 40
    assert trip_seconds(imported.network, "b", "c") == 60
    assert trip_seconds(read(USUAL, network=net(["ab bd", "bd dc"]), ignore_turns=True).network, "a", "c") == 180
    longer = run(*[{"ab": 120, "bc": 60}] * 3)
    assert trip_seconds(read(USUAL, longer, network=net(["ab bd", "bd dc"])).network, "a", "c") == 190
    assert "are not applied" in read(USUAL, longer, window="07:00-07:15").quality.warnings[0]


def test_crossing_a_junction_adds_to_the_edges(read):
    inside = '<edge id=":b_0" function="internal"><lane id=":b_0_0" index="0" speed="2" length="20"/></edge>'
    network = net().replace('from="ab" to="bc"', 'from="ab" to="bc" via=":b_0_0"').replace("<net>", f"<net>{inside}")
    assert trip_seconds(read(run({"ab": 120, "bc": 50}), network=network).network, "a", "c") == 120 + 10 + 50


def test_what_cannot_be_a_day_is_refused(read, monkeypatch):
    for text, options, cause in (
        (USUAL.replace('begin="25500', 'begin="25200'), {}, "line 6: intervals overlap"),
        (USUAL.replace('density="3"/>', '><lane id="ab_0"/></edge>'), {}, "lane data"),
        ("", {}, "run9.xml is empty"),
        (run({"xy": 5}), {}, "for any edge of town.net.xml"),
        (USUAL.replace('"bc"', '"ab"'), {}, "twice in one interval"),
        (USUAL, {"weekdays": "mon"}, "Leave out --weekdays"),
        (USUAL, {"window": "22:00-08:00"}, "ends at 24:00"),
        ('<!DOCTYPE meandata [<!ENTITY a "1">]>' + USUAL, {}, "DOCTYPE"),
    ):
        with pytest.raises(InputError, match=cause):
            read(text, **options)
    monkeypatch.setattr(sumo_edge_data, "MOST_VALUES", 7)
    with pytest.raises(InputError, match="over 7 values"):
        read(USUAL)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fuzzed_edge_data(read, tmp_path):
    read(run({"ab": 120, "bc": STANDING}, {"ab": 'speed="5"', "bc": 60}))
    fuzz(tmp_path / "run9.xml", lambda: read_network(tmp_path / "run9.xml", tmp_path / "town.net.xml"))
