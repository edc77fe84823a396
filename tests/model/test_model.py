import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import table_two
from scipy.stats import chisquare

from stdroute import InputError, Network, event_collections, machine, solve
from stdroute.model.generators import Corridor, IncidentNetwork, RandomNetwork
from stdroute.schemes import Delayed
from stdroute.schemes.parsing import as_scheme
from stdroute.sweep.study.tasks import seeded

GOOD = {"tails": [0, 1], "heads": [1, 2], "travel_time": np.ones((2, 2, 2))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"travel_time": [[[1, 1], [1, 0]]]}, "is 0 at period 0, link 1, day 1"),
        ({"travel_time": [[[1, np.nan], [1, 1]]]}, "is nan at period 0, link 0, day 1"),
        ({"travel_time": [[[1, 1.5], [1, 1]]]}, "whole number"),
        ({"travel_time": [[[1, np.inf], [1, 1]]]}, "is inf"),
        ({"travel_time": [[1, 1]]}, r"Give \(period, link, day\)"),
        ({"travel_time": [[[1, 1], [1]]]}, "not an array of numbers"),
        ({"travel_time": np.broadcast_to(1, (10**6, 2, 10**7))}, "needs 20 TB of memory"),
        ({"probability": [0.5, 0.4]}, "sum to 0.9, not 1"),
        ({"probability": [1.5, -0.5]}, "is 1.5 for day 0"),
        ({"probability": [1]}, "each of the 2 days"),
        ({"heads": [1]}, "calls for 2 entries"),
        ({"heads": [1, np.nan]}, "missing value"),
        ({"steps_per_period": 0}, "1 or more"),
        ({"link_ids": ["a", "a"]}, "repeats a"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Network.from_arrays(**GOOD | change)


@pytest.mark.parametrize(
    ("destination", "scheme", "message"),
    [
        ("c", "delayed:lag=-3", "lag is -3. A lag is a whole number of periods"),
        ("c", "delayed:lag=1.5", "lag is 1.5"),
        ("c", "delayed:lag=99999999999", "The limit is"),
        ("c", "delayed", "lag is missing"),
        ("c", "delayed:lagg=1", "Did you mean lag"),
        ("c", "delayed:5", "name=value"),
        ("c", "perfet", "Did you mean perfect"),
        ("c", "radio:links=ab+zz", "no link zz"),
        ("z", "none", "no node z"),
    ],
)
def test_bad_requests_are_refused(destination, scheme, message):
    with pytest.raises(InputError, match=message):
        solve(table_two(), destination, scheme)


def test_a_share_of_the_horizon_is_exact():
    network = Network.from_arrays([0], [1], np.ones((100, 1, 1)))
    assert as_scheme("delayed:lag=0.29K", network) == Delayed(29)  # 0.29 * 100 is 28.999...


def test_link_ids_may_contain_the_separator():
    network = Network.from_arrays([0] * 3, [1] * 3, np.ones((1, 3, 1)), link_ids=["110+04", "110-04", "110+05"])
    assert as_scheme("radio:links=110+05+110-04", network).links == ("110-04", "110+05")


@given(st.integers(4, 40), st.integers(0, 10**6), st.sampled_from(["tree", "cycle"]), st.floats(0, 1))
def test_random_layouts_keep_their_promises(nodes, seed, topology, density):
    links = nodes + int(density * nodes * (min(5, nodes - 1) - 1))
    network = RandomNetwork(nodes=nodes, links=links, topology=topology, periods=1, days=1).draw(seeded(seed))
    pairs = set(zip(network.tails, network.heads, strict=True))
    assert len(pairs) == network.links == links
    assert all(tail != head for tail, head in pairs)
    assert max(np.bincount(network.tails).max(), np.bincount(network.heads).max()) <= 5
    assert np.isfinite(solve(network, 0, "none").expected_time).all()


@pytest.mark.parametrize(
    ("rounding", "twentieths"), [("nearest", [3, *[2] * 8, 1]), ("up", [2] * 10), ("down", [4, *[2] * 8])]
)
def test_random_times_have_the_stated_distribution(rounding, twentieths):
    times = RandomNetwork(nodes=50, rounding=rounding).draw(seeded(1)).travel_time
    assert chisquare(np.bincount(times.ravel())[1:], np.array(twentieths) * times.size / 20).pvalue > 0.001


@given(st.integers(2, 50))
def test_a_grid_has_the_links_that_its_outline_promises(nodes):
    recipe = IncidentNetwork(nodes=nodes, periods=5, days=3)
    network = recipe.draw(seeded(0))
    assert network.links == len(recipe.outline().link_ids)
    assert network.travel_time.max() <= recipe.outline().longest


def test_incident_days_look_alike_until_an_incident_starts():
    network = IncidentNetwork(nodes=16, days=200, incidents=1).draw(seeded(3))
    counts = [len(event_collections(network, "perfect", period)) for period in range(network.periods)]
    assert counts == sorted(counts)
    assert counts[0] < 15 and 70 < counts[19] < 130 and counts[-1] > 180
    usual = network.travel_time.min(axis=2)
    assert usual[20].mean() > 1.3 * usual[0].mean()
    delay = (network.travel_time - usual[:, :, None]).astype(float)
    assert np.corrcoef(delay[1:].ravel(), delay[:-1].ravel())[0, 1] > 0.9
    feeder, fed = np.nonzero((network.heads[:, None] == network.tails) & (network.tails[:, None] != network.heads))
    assert np.corrcoef(delay[:, feeder].ravel(), delay[:, fed].ravel())[0, 1] > 0.2


def test_the_corridor_has_three_diversions():
    network = Corridor().draw(seeded(0))
    assert (network.nodes, network.links) == (6, 8)
    assert network.node_ids[np.bincount(network.tails, minlength=6) > 1].tolist() == ["O", "1", "2"]


def test_a_memory_limit_on_a_parent_control_group_is_found(tmp_path):
    for name, text in {
        "proc/self/cgroup": "0::/slurm/job/step\n",
        "sys/fs/cgroup/slurm/job/memory.max": "4000000000\n",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine._cgroup_limits(tmp_path) == [4_000_000_000]
