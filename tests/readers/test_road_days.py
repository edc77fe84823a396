"""The days drawn over a road file: further ones on workers, connectors spared, and days that follow the traffic."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import REPO, command, planned, refusal, shared_data
from scipy import stats

from stdroute import read_network
from stdroute.model.point_queue import waits
from stdroute.readers.detect import import_files
from stdroute.store.batches import plain_network
from stdroute.store.store import Store
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.expansion import study_from_json


def tntp(folder, links, zones=0, first=1):
    """`links` are (tail, head, vehicles an hour, km, minutes)."""
    rows = "".join(" ".join(map(str, link)) + " 0.15 4 ;\n" for link in links)
    header = "~ tail head capacity length (km) time (min) b power ;"
    (folder / "a_net.tntp").write_text(f"<NUMBER OF ZONES> {zones}\n<FIRST THRU NODE> {first}\n{header}\n{rows}")
    return folder / "a_net.tntp"


def both_ways(pairs):
    return [(*ends, 4000, 2, 2) for pair in pairs for ends in (pair, pair[::-1])]


def varies(network):
    return (network.travel_time != network.travel_time[:, :, :1]).any(axis=(0, 2))


def on_a_worker(folder, networks, rest="held_out: {split: fresh}", sample="city"):
    """The second replicate's context, from the study's JSON and the store alone."""
    shutil.copytree(REPO / "config/sample" / sample, folder / "city")
    (folder / "c.yaml").write_text(
        f"networks: {{generator: roads, file: city, replicates: 2, days: 4, {networks}}}\n"
        f"trips: {{destinations: 1}}\n{rest}"
    )
    planned(folder / "c.yaml")
    study, replicates, _ = planned(folder / "c.yaml")  # now the store has its networks
    shutil.rmtree(folder / "city")
    stored = plain_network(Store(study.store_location), replicates[1].id).load()
    return Context(study_from_json(study.to_json()), replicates[1], stored)


def test_a_worker_draws_further_days_without_the_files(tmp_path):
    context = on_a_worker(tmp_path, "periods: 10")
    stored, more, most = context.network, context.with_days(7), context.with_days(30)
    assert np.array_equal(most.travel_time[:, :, :7], more.travel_time)
    assert np.array_equal(most.travel_time[:, :, :4], stored.travel_time)
    assert len(np.unique(most.travel_time, axis=2).T) == 30
    for name in ("link_ids", "node_ids", "tails", "heads", "centroids", "coordinates", "step_seconds"):
        assert np.array_equal(getattr(most, name), getattr(stored, name))


@pytest.mark.parametrize(
    ("zones", "first", "options", "spared"),
    [
        (2, 3, {}, [1, 2]),
        (2, 3, {"centroids": "none"}, [1, 2]),
        (2, 1, {}, [1]),  # open to through trips: zone 1 hangs on one link, and zone 2 is a junction
        (5, 1, {}, []),
        (0, 1, {"centroids": "2"}, [2]),
    ],
)
def test_neither_an_incident_nor_its_queue_slows_a_connector(tmp_path, zones, first, options, spared):
    links = both_ways([(1, 3), (2, 4), (2, 5), (3, 4), (4, 5), (5, 3)])
    network = read_network(tntp(tmp_path, links, zones, first), **options)
    assert varies(network).tolist() == [not {tail, head} & {*spared} for tail, head, *_ in links]


def test_links_that_alone_join_the_zones_are_roads(tmp_path):
    assert varies(read_network(tntp(tmp_path, both_ways([(1, 2)]), 2, 3))).all()


def test_no_connector_of_anaheim_is_slowed():
    network = read_network(shared_data("tntp/Anaheim_net.tntp"), incidents=100)
    connector = (network.node_ids[network.tails] < 39) | (network.node_ids[network.heads] < 39)
    assert connector.sum() == 118
    assert not varies(network)[connector].any()
    assert varies(network)[~connector].mean() > 0.99


def trips(folder, *volumes):
    (folder / "trips.csv").write_text("from,to,volume\n" + "".join("{},{},{}\n".format(*row) for row in volumes))
    return folder / "trips.csv"


def one_road(folder, flow, **options):
    """10 km, 10 minutes and 4,000 vehicles an hour, over four hours. An incident halves that for half an hour."""
    kinds = {"lane": {"minutes": 30, "capacity_left": 0.5}}
    options |= {"demand": trips(folder, (1, 2, flow)), "incident_kinds": kinds, "periods": 240, "step_seconds": 1}
    imported = import_files(
        [tntp(folder, [(1, 2, 4000, 10, 10)])], options | {"incidents": 1, "days": 60, "period_seconds": 60}
    )
    found = imported.roads.traffic.incidents.draw(np.random.Generator(np.random.SFC64(0)), 60)
    counts, usual = np.bincount(found.day, minlength=60), round(600 * (1 + 0.15 * (flow / 4000) ** 4))
    delays = (imported.network.travel_time[:, 0].T.astype(float) - usual) / 60
    assert not delays[counts == 0].any()
    alone = (counts[found.day] == 1) & (found.start < 170)
    assert alone.sum() > 8
    return zip(found.start[alone], delays[found.day[alone]], strict=True)


def test_one_incident_gives_the_textbook_delay_of_a_deterministic_queue(tmp_path):
    flow, capacity, reduced, hours = 3000, 4000, 2000, 0.5
    # May (1990), Traffic Flow Fundamentals, on queues at incidents.
    queue_lasts = hours * (capacity - reduced) / (capacity - flow)
    longest_delay = hours * (flow - reduced) / flow
    vehicle_hours = hours * queue_lasts * (flow - reduced) / 2
    for start, delay in one_road(tmp_path, flow):
        assert delay.sum() / 60 * flow / 60 == pytest.approx(vehicle_hours, abs=1)  # times are whole seconds
        assert delay.max() == pytest.approx(60 * longest_delay, abs=0.2)
        assert np.flatnonzero(delay)[[0, -1]] == pytest.approx([start, start + 60 * queue_lasts - 1], abs=0.6)


def test_a_road_with_room_to_spare_has_no_queue(tmp_path):
    assert not any(delay.any() for _, delay in one_road(tmp_path, 1999))


@pytest.mark.parametrize("flow", [4000, 6000])
def test_a_full_road_never_makes_up_the_lost_capacity(tmp_path, flow):
    for start, delay in one_road(tmp_path, flow):
        assert delay == pytest.approx(np.clip(np.arange(240) + 0.5 - start, 0, 15), abs=0.01)


@given(
    st.floats(0.05, 1),
    st.lists(st.tuples(st.integers(0, 30), st.integers(1, 20), st.floats(0.1, 1)), min_size=1, max_size=3),
)
def test_overlapping_incidents_match_a_queue_that_is_stepped_through(saturation, incidents):
    starts, minutes, left = np.array(incidents).T
    queue, departed = 0, [0]
    for tick in range(130 * 20):
        capacity = min([1] + [share for start, length, share in incidents if start <= tick / 20 < start + length])
        leaving = min(queue + saturation / 20, capacity / 20)
        queue += saturation / 20 - leaving
        departed.append(departed[-1] + leaving)
    entries = np.arange(60) + 0.5
    expected = np.interp(saturation * entries, departed, np.arange(len(departed)) / 20) - entries
    assert waits(entries, saturation, starts, starts + minutes, left) == pytest.approx(expected, abs=0.05)


def test_each_link_has_incidents_by_its_vehicle_kilometres(tmp_path):
    connectors = [(1, 4, 9000, 1, 1), (6, 2, 9000, 1, 1), (7, 3, 9000, 1, 1)]
    roads = [(4, 5, 6000, 2, 2), (5, 6, 4000, 9, 8), (5, 7, 1000, 4, 4), (7, 6, 4000, 5, 5)]
    options = {"demand": trips(tmp_path, (1, 2, 3000), (1, 3, 500)), "incident_rate": 20, "periods": 90, "days": 1}
    traffic = import_files([tntp(tmp_path, connectors + roads, 3, 4)], options).roads.traffic
    assert traffic.flow.tolist() == [3500, 3000, 500, 3500, 3000, 500, 0]
    days, expected = 40_000, 20e-6 * 1.5 * np.array([0, 0, 0, 3500 * 2, 3000 * 9, 500 * 4, 0])
    found = traffic.incidents.draw(np.random.default_rng(1), days)
    assert (abs(np.bincount(found.link, minlength=7) - days * expected) <= 4 * np.sqrt(days * expected)).all()
    assert np.bincount(found.day).var() == pytest.approx(expected.sum(), rel=0.03)
    assert stats.kstest(found.start / 90, "uniform").pvalue > 1e-3
    # Three lanes, two, and one that counts as two. None is ever closed altogether.
    three = {0.83: 0.754, 0.74 * 2 / 3: 0.196, 0.51 / 3: 0.05}
    for link, shares in {3: three, 4: {0.81: 0.754, 0.35: 0.246}, 5: {0.81: 0.754, 0.35: 0.246}}.items():
        left, counts = np.unique(found.left[found.link == link], return_counts=True)
        assert left[::-1] == pytest.approx(list(shares))
        assert stats.chisquare(counts[::-1], counts.sum() * np.array([*shares.values()])).pvalue > 1e-3
    spread = 1 + (15.1 / 34) ** 2
    shoulder = stats.lognorm(np.sqrt(np.log(spread)), scale=34 / np.sqrt(spread)).rvs(10**5, 0).clip(8.7, 58)
    minutes = found.minutes[found.left > 0.8]
    assert [minutes.mean(), minutes.std()] == pytest.approx([shoulder.mean(), shoulder.std()], abs=0.3)


def test_lanes_are_the_files_where_it_has_them(tmp_path):
    (tmp_path / "link.csv").write_text(
        "from_node_id,to_node_id,length,free_speed,capacity,lanes\n1,2,2,60,900,4\n2,3,2,60,6000,\n"
    )
    options = {"demand": trips(tmp_path, (1, 3, 100)), "length_unit": "km", "speed_unit": "km/h"}
    kinds = import_files([tmp_path / "link.csv"], options).roads.traffic.incidents.kinds
    assert kinds.left[:, 1] == pytest.approx([0.77 * 3 / 4, 0.74 * 2 / 3])


def test_a_worker_has_the_very_incidents_of_its_network(tmp_path):
    context = on_a_worker(tmp_path, "demand: city/demand.csv, incidents: 30", "", "town")
    more, found, traffic = context.with_days(9), context.incidents(9), context.traffic
    assert np.array_equal(more.travel_time[:, :, :4], context.network.travel_time)
    assert all(np.array_equal(few, many[: len(few)]) for few, many in zip(context.incidents(4), found, strict=True))
    times = more.travel_time[:, : len(traffic.flow)]
    slowed = {*zip(*np.nonzero((times > times.min(axis=(0, 2))[:, None]).any(axis=0)), strict=True)}
    clearly = (traffic.saturation[found.link] > 1.1 * found.left) & (found.start < 30)
    assert set() < {*zip(found.link[clearly], found.day[clearly], strict=True)} <= slowed
    assert slowed <= {*zip(found.link, found.day, strict=True)}


def test_the_demand_and_the_number_of_incidents_count_in_the_identity(tmp_path):
    tntp(tmp_path, [(1, 2, 4000, 10, 10)])
    block = "generator: roads, file: a_net.tntp, demand: trips.csv"
    (tmp_path / "c.yaml").write_text(f"networks: [{{{block}}}, {{{block}, incidents: 4}}]\ntrips: {{destinations: 2}}")
    names = []
    for flow in (3000, 3001, 3000):
        trips(tmp_path, (1, 2, flow))
        study, networks, _ = planned(tmp_path / "c.yaml")
        names.append({network.id for network in networks})
    assert [cell.roads.traffic.incidents.expected[0] for cell in study.cells] == pytest.approx([4.9 * 0.02, 4])
    assert names[0] == names[2]
    assert len(names[0] | names[1]) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(
            (f"demand: trips.csv, {key}: 1", f"{key} means nothing")
            for key in ("peak", "severity", "duration", "spillback")
        ),
        ("incident_rate: 4.9", "incident_rate needs a demand"),
        ("demand: trips.csv, incidents: 4, incident_rate: 2", "Keep one"),
        ("demand: trips.csv, incident_kinds: {a: {minutes: 5, left: 0.5}}", "Write hcm"),
        ("demand: trips.csv, incident_kinds: {}", "Write hcm"),
        ("demand: missing.csv", "There is no file"),
        ("demand: timed.csv", "the usual traffic is steady"),
    ],
)
def test_what_would_count_for_nothing_is_refused(tmp_path, capsys, keys, message):
    tntp(tmp_path, [(1, 2, 4000, 10, 10)])
    trips(tmp_path, (1, 2, 100))
    (tmp_path / "timed.csv").write_text("from,to,volume,period\n1,2,5,1\n")
    (tmp_path / "config.yaml").write_text(f"networks: {{generator: roads, file: a_net.tntp, {keys}}}")
    assert message in refusal(capsys, "run", tmp_path, "-n")


def test_the_import_command_takes_a_demand(tmp_path, capsys):
    start = "import", tntp(tmp_path, [(1, 2, 4000, 10, 10)]), "--out", tmp_path / "n.zarr"
    _, output, _ = command(capsys, *start, "--demand", trips(tmp_path, (1, 2, 4000)), "--periods", 60)
    for words in ("take 11.5 min", "40,000 vehicle-km", "0.196 in a day", "an assumed rate", "on streets"):
        assert words in output
    assert "--incident-rate needs a demand" in refusal(capsys, *start, "--incident-rate", 3)


@pytest.mark.parametrize("city", ["SiouxFalls", "Anaheim"])
def test_usual_times_are_those_of_the_best_known_equilibrium(city):
    net, demand, best = (shared_data(f"tntp/{city}_{part}.tntp") for part in ("net", "trips", "flow"))
    imported = import_files([net], {"demand": demand, "incidents": 0, "days": 1})
    flow, minutes = np.loadtxt(best, skiprows=1, usecols=(2, 3)).T
    network = imported.network
    assert imported.roads.traffic.flow == pytest.approx(flow, abs=2)
    assert abs(network.travel_time[:, :, 0] - 60 * minutes / network.step_seconds).max() < 0.52
