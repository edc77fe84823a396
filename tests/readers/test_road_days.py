"""The days drawn over a road file: further ones on workers, connectors spared, and days that follow the traffic."""

import shutil

import numpy as np
import pytest
from running import REPO, planned, shared_data

from stdroute import read_network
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


def on_a_worker(folder, networks, rest="held_out: {split: fresh}"):
    """The second replicate's context, from the study's JSON and the store alone."""
    shutil.copytree(REPO / "config/sample/city", folder / "city")
    (folder / "c.yaml").write_text(
        f"networks: {{generator: roads, file: city, replicates: 2, days: 4, {networks}}}\n"
        f"trips: {{destinations: zones}}\n{rest}"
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
