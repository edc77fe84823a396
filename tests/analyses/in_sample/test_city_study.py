"""Studies of a whole city: its zones, its trip table, and destinations solved in blocks."""

import gc
import shutil
import weakref

import numpy as np
import pandas as pd
import pytest
from running import REPO, command, planned, refusal, shared_data, solve_and_aggregate
from scipy.sparse.csgraph import dijkstra

import stdroute
from stdroute.analyses import in_sample
from stdroute.analyses.in_sample.city_section import across_the_city
from stdroute.analyses.in_sample.work import SolveWorker
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes import NoInformation
from stdroute.solver.city.engine import CitySolver
from stdroute.store.batches import find_network
from stdroute.store.network_file import save_network
from stdroute.store.store import Store
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.tasks import destinations_of, seeded, trip_weights

VILLAGE = "networks: {generator: file, file: village.zarr}\n"
TRIPS = "from,to,trips\n1,3,100\n4,3,60\n3,1,30\n1,3,20\n1,4,7\n1,1,5\n"
NET = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 1\n<END OF METADATA>\n" + "".join(
    f"{tail} {head} 1000 1 2 ;\n" for tail, head in ((1, 3), (3, 2), (2, 3), (3, 1))
)


@pytest.fixture
def village(tmp_path):
    """Zones 1, 3 and 4, in minutes. From 2 to 3 the motorway takes 10, or 30 on one day in four; the lane takes 16."""
    times = [[1] * 4, [10, 10, 10, 30], [16] * 4, [2] * 4, [5] * 4, [3] * 4]
    places = [(0, 0), (1000, 0), (5000, 0), (0, 2000), (3000, -2000)]
    network = stdroute.Network.from_arrays(
        [1, 2, 2, 3, 9, 4], [2, 3, 3, 9, 1, 2], [times, times], centroids=[1, 3, 4], coordinates=places, step_seconds=60
    )
    save_network(tmp_path / "village.zarr", network)
    (tmp_path / "trips.csv").write_text(TRIPS)

    def config(trips, networks=VILLAGE):
        (tmp_path / "config.yaml").write_text(f"{networks}trips: {{{trips}}}\n")
        return tmp_path / "config.yaml"

    return config


def test_a_village_saves_the_hours_worked_out_by_hand(village, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)  # spares two clusters' start
    study = solve_and_aggregate(village("destinations: zones, weights: trips.csv"))
    # With no news the motorway takes 15 on average. With news the trip takes (3 x 10 + 16) / 4, or 3.5 less.
    hours = pd.read_csv(study.out / "vehicle_hours.csv", index_col="scheme")
    assert hours.vehicle_hours["none"] == pytest.approx((120 * 16 + 60 * 18 + 30 * 7) / 60)
    assert hours.vehicle_hours_saved.tolist() == pytest.approx([0, 180 * 3.5 / 60])
    assert hours.loc["perfect", ["trips", "trips_within_zones", "trips_left_out"]].tolist() == [210, 5, 7]
    zones = pd.read_csv(study.out / "zones.csv").query("scheme == 'perfect'")
    np.testing.assert_allclose(
        zones[["zone", "trips", "vehicle_hours_saved", "value_seconds"]],
        [[1, 120, 7, 210], [3, 30, 0, 0], [4, 60, 3.5, 210]],
    )
    stored = stdroute.open_results(study.out).sel(scheme="none", destination="3").expected_time[0, 0]
    assert stored.node.values.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(stored, [16, np.nan, 0, 18])

    answer, section = across_the_city(study, "in-sample")
    assert "210 trips take 53.500 vehicle-hours" in answer.paragraphs[0] and "saves 10.500" in answer.paragraphs[0]
    assert "5 trips stay within a zone" in section.paragraphs[0] and "7 trips have no route" in section.paragraphs[0]
    assert [row[0] for row in section.tables[0].rows] == ["1", "4", "3"]
    circles = section.pictures[0].figure.axes[0].collections[1]
    assert circles.get_offsets().tolist() == [[0, 0], [0, 2000], [5000, 0]]
    assert circles.get_sizes()[0] == pytest.approx(2 * circles.get_sizes()[1])
    headline = in_sample.ANALYSIS.headline(study)
    assert headline.rows[1][-1] == "10.500" and "without 7 trips with no route" in headline.caption

    # Asking for every node solves afresh, in the same store, and changes no total.
    before = (study.out / "vehicle_hours.csv").read_text()
    solve_and_aggregate(village("destinations: zones, origins: all, weights: trips.csv"))
    stored = stdroute.open_results(study.out).sel(scheme="none", destination="3").expected_time[0, 0]
    assert stored.values.tolist() == [16, 15, 0, 18, np.inf]  # from 9, a trip would pass through zone 1
    assert (study.out / "vehicle_hours.csv").read_text() == before


def test_what_is_stored_counts_in_a_solves_identity(village):
    def ids(trips):
        return {task.id for task in planned(village(trips))[2]}

    listed, zones = ids("destinations: [1, 3, 4]"), ids("destinations: zones")
    assert len(zones) == 6 and not listed & zones
    assert listed == ids("destinations: zones, origins: all") == ids("destinations: [1, 3, 4], origins: [1]")
    assert listed < ids("destinations: all")
    assert ids("destinations: 3, origins: zones") < zones == ids("destinations: zones, origins: [4]")
    assert not (listed | zones) & ids("destinations: zones, origins: [2]")


def test_the_shipped_city_agrees_with_shortest_paths_on_each_day(tmp_path):
    """With one period, a driver takes the shortest path of the day, or with no news that of the mean times."""
    shutil.copytree(REPO / "config/sample/city", tmp_path / "sample/city")
    config = shutil.copy(REPO / "config/city.yaml", tmp_path / "city.yaml")
    changes = {"periods": 1, "period_seconds": 3600, "days": 6, "incidents": 100, "replicates": 1}
    others = {"trips": {"origins": "zones"}, "cluster": {"workers": 1}, "held_out": False, "benefit": None}
    study = solve_and_aggregate(config, networks=changes, **others)
    network = find_network(Store(study.store_location), stdroute.open_results(study.out).network.item(0)).load()
    demand = pd.read_csv(tmp_path / "sample/city/demand.csv")

    def hours(times):
        spent = {}
        for zone, own in demand.groupby("o_zone_id"):
            start, graph = network.node_position(zone), np.zeros((network.nodes, network.nodes))
            open_ = ~network.centroids[network.tails] | (network.tails == start)
            graph[network.tails[open_], network.heads[open_]] = times[open_]
            least = dijkstra(graph, indices=start)[list(map(network.node_position, own.d_zone_id))]
            spent[zone] = least @ own.volume * network.step_seconds / 3600
        return pd.Series(spent)

    days = network.travel_time[0].T.astype(float)
    saved = hours(days.mean(axis=0)) - sum(map(hours, days)) / len(days)
    assert saved.min() > 0
    zones = pd.read_csv(study.out / "zones.csv", index_col="zone").query("scheme == 'perfect'")
    np.testing.assert_allclose(zones.vehicle_hours_saved[saved.index], saved, rtol=1e-9)
    assert pd.read_csv(study.out / "vehicle_hours.csv").vehicle_hours_saved.iloc[-1] == pytest.approx(saved.sum())


GRID = """\
networks: {generator: incident, nodes: 72, periods: 6, days: 5}
trips: {destinations: all}
schemes: {delayed: {lag: 2}, radio: {links: random 9, draws: 2}, sign: {node: 7, links: all}}
"""


def test_a_worker_solves_in_blocks_and_gives_what_single_solves_do(tmp_path, monkeypatch):
    (tmp_path / "config.yaml").write_text(GRID)
    study, (replicate,), tasks = planned(tmp_path / "config.yaml")
    context = Context(study, replicate, study.cells[0].recipe.draw(seeded(replicate.seed)))
    sizes, measures = [], CitySolver.measures
    monkeypatch.setattr(CitySolver, "measures", lambda *args: sizes.append(len(args[1])) or measures(*args))
    parts = in_sample.ANALYSIS.parts(tasks, 3)
    assert sorted(task.id for part in parts for task in part) == sorted(task.id for task in tasks)
    together = {task.id: outcome.grids for part in parts for task, outcome in SolveWorker(context).run(part)}
    assert sizes == [32] * 5 + [40] * 5  # a sign's news depends on the route, so it is solved singly
    for task in tasks:
        ((_, alone),) = SolveWorker(context).run([task])
        np.testing.assert_equal(together[task.id], alone.grids)
    assert len(sizes) == 10 and len(alone.grids) == 3


def test_a_solvers_memory_is_freed_without_the_garbage_collector():
    """Workers seldom collect, and make a solver for each batch."""
    solver = CitySolver(IncidentNetwork(nodes=36, periods=6, days=5).draw(seeded(0)))
    solver.measures(range(32), NoInformation())  # loading kernels leaves cycles of its own
    solver = CitySolver(solver.network)
    gc.disable()
    try:
        solver.measures(range(32), NoInformation())
        alive, solver = weakref.ref(solver), None
        assert alive() is None
    finally:
        gc.enable()


def test_blocks_count_in_the_estimates_but_never_make_a_study_too_large(tmp_path):
    def needs(text):
        (tmp_path / "config.yaml").write_text("networks: {generator: incident, nodes: 2500, days: 40}\n" + text)
        return in_sample.ANALYSIS.needs(study := planned(tmp_path / "config.yaml")[0], study.cells[0])

    many = f"trips: {{destinations: {list(range(64))}}}\n"
    one, blocks = needs(""), needs(many)
    assert blocks.memory > one.memory + 2e8 and blocks.seconds < 32 * one.seconds
    assert needs(many + "cluster: {kind: slurm, options: {cores: 1, memory: 500MB}}").memory <= 5e8


def test_tntp_zones_need_not_be_centroids_and_a_cut_trips_file_gets_a_warning(village, tmp_path, capsys):
    (tmp_path / "a_net.tntp").write_text(NET)
    (tmp_path / "a_trips.tntp").write_text("<TOTAL OD FLOW> 90\n<END OF METADATA>\nOrigin 1\n2 : 40;\n")
    roads = "networks: {generator: roads, file: a_net.tntp, periods: 2, days: 2, time_unit: min}\n"
    study = planned(village("destinations: zones", roads))[0]
    assert destinations_of(study, study.cells[0]) == ["1", "2"]
    assert trip_weights(study, study.cells[0], "2").tolist() == [1, 0, 0]
    _, output, _ = command(capsys, "run", village("destinations: zones, weights: a_trips.tntp", roads), "-n")
    assert "a_trips.tntp declares 90.0 trips and lists 40.0" in output


@pytest.fixture
def gmns(village, tmp_path):
    def config(nodes, demand, trips="destinations: zones, weights: demand.csv"):
        (tmp_path / "node.csv").write_text("node_id,node_type,zone_id\n" + nodes.replace(" ", "\n"))
        links = "".join(f"{tail},{head},900,50,0\n" for tail, head in ((1, 2), (2, 3), (2, 4)))
        (tmp_path / "link.csv").write_text("from_node_id,to_node_id,length_m,free_speed_kmh,directed\n" + links)
        (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n" + demand.replace(" ", "\n"))
        return village(trips, "networks: {generator: roads, file: link.csv, periods: 2, days: 2}\n")

    return config


def test_gmns_demand_names_zones_and_not_nodes(gmns):
    study = planned(gmns("1,centroid,3 2,,3 3,centroid,1 4,centroid,North", "3,1,10 North,1,20"))[0]
    assert destinations_of(study, study.cells[0]) == ["1", "3", "4"]
    assert trip_weights(study, study.cells[0], "3").tolist() == [10, 0, 0, 20]


@pytest.mark.parametrize(
    ("nodes", "demand", "message"),
    [
        ("1,centroid,7 2,, 3,centroid,8 4,,", "7,9,1", "trips.weights: The network has no zone 9. Its zones are 7, 8"),
        ("1,centroid,7 2,, 3,centroid,8 4,centroid,8", "7,8,1", "Zone 8 has several nodes: 3, 4. Make just one"),
        ("1,centroid,a 2,, 3,centroid,b 4,,", "a,b,1 A,b,1", "a, A differ only in case"),
    ],
)
def test_demand_that_fits_no_one_node_is_refused(gmns, capsys, nodes, demand, message):
    assert message in refusal(capsys, "run", gmns(nodes, demand), "-n")


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        ("destinations: zones", "line 2: trips.destinations: The network marks no zones"),
        ("origins: zones", "line 2: trips.origins: The network marks no zones"),
        ("destinations: zone", "trips.destinations: The network has no node zone."),
        ("destinations: []", "trips.destinations is empty"),
    ],
)
def test_zones_that_are_not_there_are_refused(village, capsys, trips, message):
    assert message in refusal(capsys, "run", village(trips, "networks: {nodes: 8, periods: 2, days: 2}\n"), "-n")


def test_chicago_sketch_has_its_zones_and_all_its_trips(village):
    net, trips = (shared_data(f"tntp/ChicagoSketch_{name}.tntp") for name in ("net", "trips"))
    roads = f"networks: {{generator: roads, file: '{net}', periods: 1, days: 1}}\n"
    study = planned(village(f"destinations: zones, weights: '{trips}'", roads))[0]
    assert check_study(study).solves == 2 * 387
    listed = sum(trip_weights(study, study.cells[0], node).sum() for node in destinations_of(study, study.cells[0]))
    assert listed + study.trip_table.within == pytest.approx(1260907.44)
