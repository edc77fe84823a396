"""Blocks of destinations, against the plain twin and against `solve`."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, networks

from stdroute import InputError, Network, expected_times, read_network, solve
from stdroute.machine import granted_cores
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.city import blocks, engine, strips
from stdroute.solver.city.blocks import BlockSolver
from stdroute.solver.city.engine import CitySolver
from stdroute.solver.engine import Solver
from stdroute.solver.plain import solve_plainly

schemes = st.sampled_from(SCHEMES)


class Watch:
    """Has even one destination solved in a block, and notes the bits of the labels that each result came from."""

    def __enter__(self):
        self.bits, real_block, real_one = set(), BlockSolver.solve, engine.Solver

        def in_a_block(solver, *args):
            trusted = real_block(solver, *args)
            self.bits |= {8 * solver.dtype.itemsize} if trusted else set()
            return trusted

        def alone(*args):
            self.bits.add("one by one")
            return real_one(*args)

        self._patches = [
            patch.object(engine, "worth_a_block", lambda *_: True),
            patch.object(engine, "Solver", alone),
            patch.object(BlockSolver, "solve", in_a_block),
        ]
        for own in self._patches:
            own.start()
        return self

    def __exit__(self, *_):
        for own in self._patches:
            own.stop()


def assert_equals_twin(network, scheme, destinations=None):
    """Gives the widths that were used."""
    destinations = list(range(network.nodes)) if destinations is None else destinations
    scheme, exact = as_scheme(scheme, network), len(set(network.probability)) == 1
    with Watch() as watch:
        city = CitySolver(network)
        per_day, expected = city.per_day(destinations, scheme), city.measures(destinations, scheme)["expected_time"]
    for index, destination in enumerate(destinations):
        plain = solve_plainly(network, destination, scheme, keep=True)
        labels = [own[departure * network.steps_per_period] for departure, (own, _) in enumerate(plain.passes)]
        np.testing.assert_array_equal(per_day[index], labels)
        np.testing.assert_allclose(expected[index], plain.expected, rtol=0 if exact else 1e-14)
    return watch.bits


@given(networks(nodes=7, links=14, periods=6, days=9, steps=7), schemes)
def test_blocks_equal_plain_twin(network, scheme):
    assert assert_equals_twin(network, scheme) == {16}


@given(st.sampled_from([12, 60, 300, 30_000, 70_000, 2**31 - 1]), st.data(), schemes)
def test_twins_agree_over_many_days_and_long_times(longest, data, scheme):
    assert_equals_twin(data.draw(networks(periods=10, days=40, longest=longest, steps=12)), scheme)


@st.composite
def long_towns(draw):
    """Links join near nodes, so there are many strips. Days leave the usual times now and then, some in pairs."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    tails, days = rng.integers(0, 30, 110), int(rng.integers(4, 14))
    heads = np.clip(tails + rng.integers(-2, 3, 110), 0, 29)
    usual = rng.integers(0, 3, (7, 110, 1)) + rng.choice([1, 6, 9, 20], (110, 1), p=[0.1, 0.4, 0.4, 0.1])
    odd = rng.random((7, 110, days)) < draw(st.sampled_from([0.001, 0.004, 0.02]))
    times = np.where(odd, rng.integers(1, 40, odd.shape), usual)
    times[:4, :, :4] = times[:4, :, [0, 0, 2, 2]]
    steps, centroids = draw(st.sampled_from([1, 4, 6, 12])), np.flatnonzero(rng.random(30) < 0.15).tolist()
    return Network.from_arrays(tails, heads, times, None, steps, node_ids=range(30), centroids=centroids)


@given(long_towns(), schemes, st.sampled_from([1, 20_000, 10**6]))
def test_twins_agree_across_strips_and_on_days_that_mostly_agree(network, scheme, wave_bytes):
    with patch.object(strips, "NARROWEST", 1), patch.object(blocks, "_WAVE_BYTES", wave_bytes):
        assert strips.cut_into_strips(network, 6)[1].shape[1] > 4
        assert assert_equals_twin(network, scheme, [0, 9, 14, 15, 29]) == {16}


@pytest.mark.parametrize("count", [1, 15, 16, 17, 31, 32, 33, 49])
@pytest.mark.parametrize("longest", [9, 70_000])
def test_destinations_that_do_not_fill_a_vector(count, longest):
    rng = np.random.default_rng(count)
    times = np.where(rng.random((4, 150, 5)) < 0.02, longest, rng.integers(1, 4, (4, 150, 1)))
    ends = rng.integers(0, 50, (2, 150))
    network = Network.from_arrays(*ends, times, None, 3, node_ids=range(50), centroids=range(5))
    for scheme in ("none", "delayed:lag=1"):
        used = assert_equals_twin(network, scheme, rng.permutation(50)[:count].tolist())
        assert used == {16 if longest == 9 else 32}


@pytest.mark.parametrize(("edge", "narrow", "wide"), [(2**16, 16, 32), (2**32, 32, "one by one")])
@pytest.mark.parametrize("scheme", ["none", "perfect", "delayed:lag=1"])
@pytest.mark.parametrize("slow", [0, 2])
def test_labels_that_outgrow_their_type_are_solved_again(edge, narrow, wide, scheme, slow):
    """A chain that is slow on one day: in the last period, or only while the trip is under way."""
    used = []
    for longest_trip in (edge // 2, edge - 2, edge - 1, edge, edge + 1, 2 * edge):
        times = np.ones((3, 8, 2), np.int64)
        times[1:, :7] = longest_trip // 8
        times[2, 6, 0] += slow
        times[0, 7, 0] = longest_trip - times[2, :7, 0].sum()
        used.append(assert_equals_twin(Network.from_arrays(np.arange(1, 9), np.arange(8), times), scheme, [0, 3]))
    assert used[0] == {narrow}
    assert all(wide in own for own in used[2:])


@given(networks(days=45, longest=40), schemes, st.integers(1, 2))
def test_every_measure_equals_that_of_one_destination(network, scheme, origins):
    scheme = as_scheme(scheme, network)
    with Watch():
        measures = CitySolver(network).measures(range(network.nodes), scheme, reliability=True, origins=origins)
        means = CitySolver(network).measures(range(network.nodes), scheme, origins=origins)
    np.testing.assert_array_equal(means["expected_time"], measures["expected_time"])
    for destination in range(network.nodes):
        for name, values in Solver(network, destination).solve(scheme, reliability=True).measures.items():
            np.testing.assert_array_equal(measures[name][destination], values[:, :origins])


def test_links_of_no_time(tmp_path):
    links = [
        (1, 4, 0),
        (4, 1, 0),
        (2, 5, 0),
        (5, 2, 0),
        (6, 3, 0),
        (4, 5, 2),
        (5, 4, 2),
        (4, 6, 3),
        (5, 6, 1),
        (6, 7, 0),
    ]
    rows = "".join(f"{tail} {head} 900 1 {minutes} 0.15 4 0 0 1 ;\n" for tail, head, minutes in [*links, (7, 4, 1)])
    (tmp_path / "town_net.tntp").write_text(f"<NUMBER OF ZONES> 3\n<FIRST THRU NODE> 4\n<END OF METADATA>\n{rows}")
    network = read_network(tmp_path / "town_net.tntp", days=6, periods=8)
    assert network.links > 11
    for scheme in SCHEMES[:4]:
        assert assert_equals_twin(network, scheme) == {16}


@pytest.fixture(scope="module")
def town():
    return IncidentNetwork(nodes=49, periods=12, days=20, incidents=2, duration=6).draw(np.random.default_rng(0))


@pytest.mark.parametrize("scheme", [*SCHEMES, "perfect:classes=3", "sign:node=1,links=all"])
def test_expected_times_equals_solve(town, scheme):
    nodes = town.node_ids[::-1][:40].tolist()
    with Watch() as watch:
        times = expected_times(town, nodes, scheme)
    assert watch.bits == {"one by one" if "sign" in scheme else 16}
    assert times.dims == ("destination", "departure", "node")
    for node in nodes:
        assert times.sel(destination=node, drop=True).equals(solve(town, node, scheme).expected_time)


def test_threads_and_earlier_schemes_change_nothing(town):
    used = CitySolver(town, threads=2)
    for scheme in (as_scheme(own, town) for own in SCHEMES):
        both = (city.measures(range(49), scheme)["expected_time"] for city in (used, CitySolver(town)))
        np.testing.assert_array_equal(*both)


def test_a_block_that_would_take_too_much_memory_is_solved_one_by_one(town, monkeypatch):
    monkeypatch.setattr(engine, "BLOCK_BYTES", 1000)
    assert assert_equals_twin(town, "none", [3, 4]) == {"one by one"}


@pytest.mark.parametrize(
    ("destinations", "message"),
    [("12", "Give a list"), (3, "Give a list"), ([], "empty"), ([1, "1"], "repeats"), ([1, 99], "no node 99")],
)
def test_bad_destinations_are_refused(town, destinations, message):
    with pytest.raises(InputError, match=message):
        expected_times(town, destinations, "none")


def test_a_quota_limits_the_cores(tmp_path):
    (tmp_path / "some").write_text("50000 100000\n")
    (tmp_path / "all").write_text("max 100000\n")
    assert granted_cores(tmp_path / "some") == 1
    assert granted_cores(tmp_path / "all") == granted_cores(tmp_path / "absent")
