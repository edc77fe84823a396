"""Turns on held-out days, in a study's tables, and at equilibrium."""

import json

import numpy as np
import pandas as pd
import pytest
from running import command, solve_and_aggregate
from turning import DETOUR, DETOUR_TURNS, read_calm, twin_towns, with_road_times, write_town

import stdroute
from stdroute.analyses.held_out.blocks import sizes
from stdroute.readers.detect import import_files
from stdroute.store.network_file import save_network
from stdroute.sweep.run.dispatch import Dispatcher


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)  # spares a cluster's start

    def run(name, config):
        (tmp_path / f"{name}.yaml").write_text(config)
        return solve_and_aggregate(tmp_path / f"{name}.yaml", out=str(tmp_path / f"{name}-results")).out

    return run


@pytest.mark.parametrize("scheme", ["none", "radio:links=1+5", "sign:node=2,links=1+5+2", "sign:node=5,links=3+5"])
def test_bans_that_no_trip_minds_change_no_held_out_time(tmp_path, scheme):
    free, turned = (
        stdroute.evaluate(town.select_days(range(8)), town.select_days(range(8, 12)), 6, scheme, method="persistence")
        for town in twin_towns(tmp_path)
    )
    assert turned.identical(free)


def test_a_held_out_traveller_reads_a_sign_from_every_approach_and_goes_out_of_the_way_for_it(tmp_path):
    links = [("a", 1, 3, 10), ("b", 2, 3, 10), ("risky", 3, 4, 10), ("safe", 3, 4, 80)]
    links += [("bypass a", 1, 4, 80), ("bypass b", 2, 4, 80)]
    movements = [(3, "a", "risky", 0), (3, "a", "safe", 0), (3, "b", "risky", 20), (3, "b", "safe", 0)]
    network = read_calm(write_town(tmp_path, links, movements), step_seconds=10).network
    network = with_road_times(network, [[[1, 1], [1, 1], [1, 41], [8, 8], [8, 8], [8, 8]]] * 2)
    times = {
        scheme: stdroute.evaluate(network, network, 4, scheme, method="persistence").sel(departure=0).values.tolist()
        for scheme in ("none", "sign:node=3,links=risky", stdroute.schemes.Radio(links=("risky",)))
    }
    informed = [[2, 9], [4, 9], [1, 8], [0, 0]]
    assert list(times.values()) == [[[8, 8]] * 3 + [[0, 0]], informed, [[2, 8], [4, 8], [1, 8], [0, 0]]]


@pytest.mark.parametrize("in_blocks", [False, True])
def test_what_turns_add_enters_no_table(tmp_path, run, monkeypatch, in_blocks):
    """The second town has more than twice the nodes inside, and every trip takes the same time."""
    if in_blocks:
        monkeypatch.setattr(sizes, "_LEAST_RELAXATIONS", 0)
    outs = []
    for name, network in zip(("free", "turned"), twin_towns(tmp_path), strict=True):
        save_network(tmp_path / f"{name}.zarr", network)
        config = f"networks: {{generator: file, file: {name}.zarr}}\ntrips: {{destinations: all}}\n"
        config += "schemes: {radio: {links: 1+5}}\nheld_out: {methods: [persistence], folds: 2}\n"
        outs.append(run(name, config + "labels: full\n" * (not in_blocks)))
    for table in ("summary", "overall", "departures", "held_out"):
        free, turned = (pd.read_csv(out / f"{table}.csv").drop(columns="network", errors="ignore") for out in outs)
        if table == "held_out":  # the forecasts of the baseline are fitted to a road's copies too
            free, turned = (rows.filter(["nodes", "links", "scheme", "expected_time"]) for rows in (free, turned))
        pd.testing.assert_frame_equal(turned, free)
    free, turned = (stdroute.open_results(out).sel(sample="in-sample") for out in outs)
    assert turned.node.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert np.array_equal(turned.expected_time, free.expected_time)
    assert (outs[1] / "links.geojson").read_text() == (outs[0] / "links.geojson").read_text()


def fork(folder):
    """From 1, the turn into `near` costs 2 min, and that into `short` is banned. Trips from 2 have neither."""
    write_town(folder, [], [(2, "in", "near", 120), (2, "in", "far", 0)])
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,b,power\n"
        "in,1,2,true,1000,60,9000,1,0,1\nnear,2,3,true,5000,60,500,1,1,1\n"
        "far,2,3,true,10000,60,1000,1,1,1\nshort,2,3,true,9000,60,900,1,1,1\n"
    )
    return folder


def trips(*rows):
    return pd.DataFrame(rows, columns=["from", "to", "volume"])


def test_static_equilibrium_counts_the_penalty_and_shares_a_road_between_its_approaches(tmp_path):
    # Of those from node 1, x take near: 2 + 5 + (50 + x)/100 = 10 + (400 - x)/100. So x is 325, and near takes 8.75.
    found = stdroute.equilibrate(fork(tmp_path), trips((1, 3, 400), (2, 3, 50), (1, 2, 50)), {"none": 1}, gap=1e-10)
    assert found.flow.sel(day=0).to_series().to_dict() == pytest.approx({"in": 450, "near": 375, "far": 75, "short": 0})
    assert found.expected_time.item() == pytest.approx((400 * 11.75 + 50 * 8.75 + 50) / 500)
    assert (found.flow["from"].values.tolist(), found.flow["to"].values.tolist()) == ([1, 2, 2, 2], [2, 3, 3, 3])
    free = stdroute.equilibrate(tmp_path, trips((1, 3, 400)), {"none": 1}, gap=1e-10, ignore_turns=True)
    assert free.expected_time.item() == pytest.approx(10)


def test_queues_form_on_the_detour(tmp_path):
    # Twice the capacity of the last link for an hour: the wait there grows from 0 to 60 min.
    town = write_town(tmp_path, DETOUR, DETOUR_TURNS)
    (town / "link.csv").write_text((town / "link.csv").read_text().replace("2400,36,1800", "2400,36,600"))
    for volume, minutes in ((60, 9.5), (1200, 39.5)):
        found = stdroute.equilibrate(town, trips((1, 3, volume)), {"none": 1}, loading="queue", step_minutes=0.5)
        assert found.expected_time.item() == pytest.approx(minutes, rel=0.01)
        vehicles = found.flow.sum("period").sel(day=0).to_series() / 60
        assert vehicles.to_dict() == pytest.approx({"a": volume, "b": 0, "c": volume, "d": volume})


def test_trips_that_turns_cut_off_are_refused_with_the_way_out(tmp_path, capsys):
    town = write_town(tmp_path / "town", DETOUR[:3], DETOUR_TURNS[:1])
    trips((1, 3, 10)).to_csv(demand := tmp_path / "demand.csv", index=False)
    code, _, errors = command(capsys, "equilibrate", town, demand)
    assert (code, "from 1 to 3, but every route has a banned turn" in errors) == (1, True)
    _, output, _ = command(capsys, "equilibrate", town, demand, "--ignore-turns", "--json")
    assert json.loads(output)["expected_time"]["none"] == pytest.approx(4)


@pytest.mark.parametrize("loading", ["static", "queue"])
def test_a_study_with_a_demand_keeps_the_turns_throughout(tmp_path, run, loading):
    write_town(tmp_path / "town", DETOUR, DETOUR_TURNS)
    trips((1, 3, 10), (2, 3, 10)).to_csv(tmp_path / "demand.csv", index=False)
    out = run(
        "study",
        "networks: {generator: roads, file: town, demand: demand.csv, days: 4, periods: 4}\n"
        "trips: {destinations: [3], weights: demand.csv}\nschemes: {radio: {links: random 100%}}\n"
        f"held_out: {{split: fresh, test_days: 8}}\nequilibrium: {{shares: [0.5], loading: {loading}}}\n",
    )
    mean = (570 + 120) / 2
    for table in ("summary", "held_out"):
        assert set(pd.read_csv(out / f"{table}.csv").expected_time) == {mean / 10}
    for table in ("equilibrium", "held_out_equilibrium"):
        assert np.allclose(pd.read_csv(out / f"{table}.csv").everybody_minutes, mean / 60)
    assert set(pd.read_csv(out / "moved_flows.csv").link) == {"a", "b", "c", "d"}
    assert set(stdroute.open_results(out).sel(scheme="radio").resolved.values[0][12:].split("+")) == set("abcd")
    notes = import_files([tmp_path / "town"], {"demand": tmp_path / "demand.csv"}).quality.notes
    assert any("take 5.8 min on average" in note for note in notes)
