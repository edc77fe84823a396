"""Banned turns and turn penalties for a single traveller."""

import json
import math
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import command, shared_data
from turning import (
    DETOUR,
    DETOUR_TURNS,
    link_to_link,
    read_calm,
    twin_towns,
    with_road_times,
    write_movements,
    write_town,
)

import stdroute
from stdroute.model import turns
from stdroute.model.network import checksum
from stdroute.model.road_days import RoadDays
from stdroute.readers.account import with_parts
from stdroute.readers.detect import import_files
from stdroute.store.network_file import load_network, save_network


def seconds_to(network, destination):
    times = stdroute.solve(network, destination, "none").expected_time.sel(departure=0)
    return (times * network.step_seconds).to_series().to_dict()


def account(imported):
    return "\n".join(with_parts(imported).notes)


@pytest.fixture
def detour(tmp_path):
    return write_town(tmp_path / "town", DETOUR, DETOUR_TURNS)


def test_a_banned_turn_forces_a_detour_but_trips_still_start_and_end_at_its_junction(detour):
    imported = read_calm(detour)
    assert seconds_to(imported.network, 3) == {1: 570, 2: 120, 3: 0, 4: 240}
    assert seconds_to(imported.network, 4) == {1: 300, 2: 180, 3: math.inf, 4: 0}
    assert "bans 1 turn and gives 1 turn a penalty of up to 30 s" in account(imported)
    assert "a to b at node 2" in account(imported)
    assert "columns of movement.csv: mvmt_id." in account(imported)
    assert not imported.quality.warnings


def test_results_name_only_the_users_nodes_and_links(detour):
    network = read_calm(detour).network
    solution = stdroute.solve(network, 3, "perfect", labels="full")
    assert solution.route(1) == [("a", 1, 2, 0, 12), ("c", 2, 4, 12, 18), ("d", 4, 3, 30, 27)]
    assert solution.policy().sel(step=0, day=0).to_series().to_dict() == {1: 0, 2: 1, 3: -1, 4: 3}
    assert stdroute.certify(network, 1, 3, "none").routes == {0: ["a", "c", "d"]}
    for result in (solution.labels, solution.percentile_95, stdroute.expected_times(network, [3, 4], "none")):
        assert result["node"].values.tolist() == [1, 2, 3, 4]
    assert repr(network).startswith("<Network: 4 nodes, 4 links")


def test_the_flag_ignores_turns_and_a_table_that_restricts_none_changes_nothing(tmp_path, detour, capsys):
    plain = checksum(read_calm(write_town(tmp_path / "plain", DETOUR)).network)
    for movements in ([], [(2, "a", "b", ""), (2, "a", "c", 0)]):
        assert checksum(read_calm(write_town(tmp_path / "free", DETOUR, movements)).network) == plain
    (detour / "movement.csv").write_text("not,a\ntable,of turns\n")
    assert checksum(read_calm(detour, ignore_turns=True).network) == plain
    code, output, _ = command(capsys, "import", detour, "--ignore-turns", "--out", tmp_path / "n.zarr")
    assert (code, "those of movement.csv are ignored" in output) == (0, True)


@st.composite
def towns(draw):
    """With parallel links, loops, links of no time and a centroid."""
    node, tens = st.integers(1, 5), st.sampled_from([0, 10, 10, 20, 50])
    ends = draw(st.lists(st.tuples(node, node, tens), min_size=4, max_size=12))
    links = [(f"l{at}", *link) for at, link in enumerate([(1, 2, 30), *ends])]
    possible = [(a[2], a[0], b[0]) for a in links for b in links if a[2] == b[1]]
    movements = [(*turn, draw(st.sampled_from([0, 0, 10, 40]))) for turn in possible if draw(st.booleans())]
    return links, movements, draw(st.sampled_from([(), (1,)]))


@settings(max_examples=60)
@given(towns())
def test_least_times_are_those_of_a_search_from_link_to_link(town):
    links, movements, centroids = town
    with tempfile.TemporaryDirectory() as folder:
        options = {"step_seconds": 10, "centroids": list(centroids) or "none"}
        imported = read_calm(write_town(Path(folder), links, movements), **options)
    lost = False
    for destination in imported.network.node_ids.tolist():
        right, free = (link_to_link(links, table, destination, centroids) for table in (movements, []))
        for origin, seconds in seconds_to(imported.network, destination).items():
            # A trip of no time at all takes a step for each link.
            assert seconds == right[origin] or (right[origin] == 0 and seconds < math.inf)
            lost |= free[origin] < right[origin] == math.inf
    assert ("leave no route" in account(imported)) == lost


@pytest.mark.parametrize("with_movements", [False, True])
def test_lima_agrees_with_a_search_from_link_to_link(tmp_path, with_movements):
    folder, rng = shutil.copytree(shared_data("gmns/lima"), tmp_path / "lima"), np.random.default_rng(1)
    table = pd.read_csv(folder / "link.csv")
    table["seconds"] = table.length / 5280 / table.free_speed * 3600  # the file's lengths are in feet
    links = list(table[["link_id", "from_node_id", "to_node_id", "seconds"]].itertuples(index=False, name=None))
    leaving, movements = defaultdict(list), []
    for link in links:
        leaving[link[1]].append(link)
    for inbound, tail, node, _ in links if with_movements else ():
        for outbound, _, head, _ in leaving[node] if node % 3 else ():
            if head != tail and rng.random() > 0.1:
                movements.append((node, inbound, outbound, int(rng.choice([0, 0, 7, 25]))))
    if with_movements:
        folder.chmod(0o755)
        write_movements(folder, movements)
    network = read_calm(folder, centroids="none", periods=1).network
    trips = []
    for destination in rng.choice(network.node_ids, 8).tolist():
        found, right = seconds_to(network, destination), link_to_link(links, movements, destination)
        free = link_to_link(links, [], destination)
        assert [node for node in found if found[node] == math.inf] == [n for n in found if right[n] == math.inf]
        trips += [(found[node], right[node], free[node]) for node in found if right[node] < math.inf]
        # On the times as they are rounded to the clock, the two agree exactly.
        step = network.step_seconds
        rounded = [(*link[:3], time) for link, time in zip(links, network.travel_time[0, :, 0].tolist(), strict=False)]
        exact = link_to_link(rounded, [(*row[:3], math.floor(row[3] / step + 0.5)) for row in movements], destination)
        assert found == {node: step * exact[node] for node in found}
    found, right, free = np.array(trips).T
    assert np.abs(found - right).mean() < 0.01 * right.mean()  # what the choice of step promises
    assert (right.mean() > 1.1 * free.mean()) == with_movements


@pytest.mark.parametrize(
    "scheme", ["none", "perfect", "radio:links=1+5", "radio:links=1+5,classes=2", "sign:node=2,links=1+5+2"]
)
def test_bans_that_no_trip_minds_change_no_time(tmp_path, scheme):
    free, turned = twin_towns(tmp_path)
    assert turned.nodes > free.nodes + 6
    solved = [stdroute.solve(network, 6, scheme) for network in (free, turned)]
    assert str(solved[1].scheme) == str(solved[0].scheme)
    assert solved[1].expected_time.identical(solved[0].expected_time)


def test_a_sign_is_read_from_every_approach(tmp_path):
    links = [("a", 1, 3, 10), ("b", 2, 3, 10), ("risky", 3, 4, 10), ("safe", 3, 4, 50)]
    movements = [(3, "a", "risky", 0), (3, "a", "safe", 0), (3, "b", "risky", 20), (3, "b", "safe", 0)]
    network = read_calm(write_town(tmp_path, links, movements), step_seconds=10).network
    network = with_road_times(network, [[[1, 1], [1, 1], [1, 21], [5, 5]]] * 2)
    solution = stdroute.solve(network, 4, "sign:node=3,links=risky", labels="full")
    assert solution.labels.sel(departure=0).values.tolist() == [[2, 6], [4, 6], [1, 5], [0, 0]]
    assert [[leg.link for leg in solution.route(2, day=day)] for day in (0, 1)] == [["b", "risky"], ["b", "safe"]]
    assert stdroute.solve(network, 4, "none").expected_time.sel(departure=0).values.tolist() == [6, 6, 5, 0]


def test_an_early_traveller_cannot_drive_through_the_destination(tmp_path):
    links = [("a", 1, 2, 10), ("out", 2, 3, 10), ("back", 3, 2, 10)]
    network = read_calm(write_town(tmp_path, links, [(2, "a", "out", 10)]), step_seconds=10).network
    solution = stdroute.solve(network, 2, "none", objective="schedule_delay:arrival=4,early=3", labels="full")
    assert [leg.link for leg in solution.route(1)] == ["a"]


def test_an_incident_strikes_a_road_once_with_all_its_copies(detour):
    options = {"days": 20, "incidents": 1, "step_seconds": 10}
    turned, free = (import_files([detour], options | {"ignore_turns": flag}) for flag in (False, True))
    road_of = turned.network.expansion.road_of
    added = turned.network.travel_time.astype(int) - free.network.travel_time[:, road_of]
    assert (added == added[:1, :, :1]).all()
    assert sorted(added[0, :, 0]) == [0] * 8 + [3]
    again = RoadDays.unpacked(json.loads(json.dumps(turned.roads.packed())))
    assert checksum(again.network(np.random.Generator(np.random.SFC64(0)), 20)) == checksum(turned.network)


def test_a_saved_network_keeps_its_turns_in_a_format_that_earlier_releases_refuse(tmp_path, detour):
    for ignore_turns, version, seconds in ((False, 3, 570), (True, 1, 240)):
        network, path = read_calm(detour, ignore_turns=ignore_turns).network, tmp_path / "town.zarr"
        save_network(path, network)
        assert seconds_to(load_network(path), 3)[1] == seconds
        assert json.loads((path / "zarr.json").read_text())["attributes"]["format_version"] == version


def test_a_partial_table_is_warned_of(tmp_path):
    links = [*DETOUR, ("e", 5, 2, 60)]
    imported = read_calm(write_town(tmp_path, links, [*DETOUR_TURNS, (4, "a", "d", 0), (2, "a", "x", 0)]))
    assert "no turn is allowed out of 1 link: e." in account(imported)
    assert "leave no route for 2 of 9 trips, such as from node 5 to node 3" in account(imported)
    assert "2 movements left out" in account(imported)


def test_movements_name_two_way_links_lanes_and_modes_as_gmns_does(tmp_path):
    write_town(tmp_path, [])
    (tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,allowed_uses\n"
        "a,1,2,false,1000,36,\nb,3,2,false,1000,36,\nc,2,4,true,1000,36,\npath,3,5,true,1000,36,bike\n"
    )
    (tmp_path / "movement.csv").write_text(
        "node_id,ib_link_id,ob_link_id,penalty,allowed_uses,capacity\n"
        "2,a,b,40,,\n2,a,b,20,auto,900\n2,a,c,,bus,\n2,b,a,,,\n3,b,path,,bike,\n"
    )
    imported = read_calm(tmp_path)
    assert (seconds_to(imported.network, 3)[1], seconds_to(imported.network, 1)[3]) == (220, 200)
    assert seconds_to(imported.network, 4)[1] == math.inf
    assert "at 1 junction" in account(imported)
    assert "capacities of turns are not applied" in account(imported)
    assert "left out" not in account(imported)


@pytest.mark.parametrize("penalty", [-1, 99999, "inf", "soon"])
def test_a_bad_penalty_is_refused_with_its_line(tmp_path, penalty):
    with pytest.raises(stdroute.InputError, match=r"movement.csv, line 3: penalty is"):
        read_calm(write_town(tmp_path, DETOUR, [(2, "a", "c", 0), (4, "c", "d", penalty)]))


def test_too_large_an_expansion_is_refused(detour, monkeypatch):
    monkeypatch.setattr(turns, "MOST_COPIES", 4)
    with pytest.raises(stdroute.InputError, match=r"movement.csv: .* 5 copies of links, and the limit is 4"):
        read_calm(detour)
