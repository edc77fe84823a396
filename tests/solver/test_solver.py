import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, best_expected, exact_dot_part, networks

from stdroute import InputError, Network, solve
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.backward import backward_pass
from stdroute.solver.engine import Solver
from stdroute.solver.plain import solve_plainly

schemes = st.sampled_from(SCHEMES)


def assert_equals_twin(network, scheme):
    tuned = solve(network, 0, scheme, labels="full")
    plain = solve_plainly(network, 0, as_scheme(scheme, network), keep=True)
    for departure, (labels, policy) in enumerate(plain.passes):
        start, own = departure * network.steps_per_period, tuned.policy(departure).values
        np.testing.assert_array_equal(tuned.labels[departure], labels[start])
        np.testing.assert_array_equal(own[np.minimum(np.arange(start, len(policy)), len(own) - 1)], policy[start:])
    np.testing.assert_array_equal(solve(network, 0, scheme).expected_time, tuned.expected_time)
    exact = len(set(network.probability)) == 1
    np.testing.assert_allclose(tuned.expected_time, plain.expected, rtol=0 if exact else 1e-14)


@given(networks(), schemes)
def test_tuned_kernel_equals_plain_twin(network, scheme):
    assert_equals_twin(network, scheme)


@given(st.sampled_from([3, 12, 25, 60, 300, 70_000, 2**31 - 1]), st.data(), schemes)
def test_twins_agree_over_many_days_and_long_times(longest, data, scheme):
    assert_equals_twin(data.draw(networks(periods=30, days=150, longest=longest)), scheme)


@pytest.mark.parametrize("days", [7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 128, 129])
@pytest.mark.parametrize("longest", [4, 200, 70_000])
def test_twins_agree_at_the_edges_of_a_vector(days, longest):
    rng = np.random.default_rng(days)
    times = rng.integers(1, 5, (9, 14, days))
    times[:, 0] = longest
    network = Network.from_arrays(rng.integers(0, 5, 14), rng.integers(0, 5, 14), times, node_ids=range(5))
    for scheme in ("none", "perfect", "radio:links=1"):
        assert_equals_twin(network, scheme)


@pytest.mark.parametrize("days", [5, 33, 41, 150])
@pytest.mark.parametrize("longest", [3, 100, 254, 300, 70_000, 2**31 - 1])
def test_twins_agree_in_long_periods_however_many_times_a_link_has(days, longest):
    rng = np.random.default_rng(days)
    times = np.empty((4, 40, days), np.int64)
    for period, link in np.ndindex(4, 40):  # from 1 to 40 distinct times, where there are so many
        short = rng.permutation(min(longest, 60))[: link + 1] + 1
        times[period, link] = np.resize([*short[1:], longest if link % 2 else short[0]], days)
    ends = rng.integers(0, 8, (2, 40))
    network = Network.from_arrays(*ends, rng.permuted(times, axis=2), node_ids=range(8), steps_per_period=9)
    for scheme in ("none", "perfect", "delayed:lag=2"):
        assert_equals_twin(network, scheme)


@pytest.mark.parametrize("edge", [2**8, 2**16, 2**32])
@pytest.mark.parametrize("offset", [-2, -1, 0, 1])
@pytest.mark.parametrize("parts", [3, 300])
def test_labels_that_reach_the_edge_of_their_type(edge, offset, parts):
    """A chain whose longest trip is exactly edge + offset, and exactly the proven bound."""
    parts = min(parts, 100) if edge == 2**8 else parts
    longest = -(-(edge + offset) // parts) + 1
    static = np.diff(np.linspace(0, edge + offset - longest, parts + 1).astype(np.int64))
    times = np.ones((2, parts + 1, 3), np.int64)
    times[1, :parts, 0], times[1, parts - 1, 0] = static, static[-1] - 1
    times[0, parts, 0] = longest
    times[1, parts] = 1
    network = Network.from_arrays(np.arange(1, parts + 2), np.arange(parts + 1), times)
    assert solve(network, 0, "none", labels="full").labels.max() == edge + offset - 1
    times[1, parts - 1, 0] += 1
    network = Network.from_arrays(np.arange(1, parts + 2), np.arange(parts + 1), times)
    for scheme in ("none", "perfect"):
        assert solve(network, 0, scheme, labels="full").labels.max() == edge + offset
        assert_equals_twin(network, scheme)


def test_every_label_width_is_used():
    for time in (2, 200, 60_000, 2**31 - 1):
        solve(Network.from_arrays([1, 2, 3], [0, 1, 2], np.full((2, 3, 1), time)), 0, "none")
    assert {str(signature[2][0].dtype) for signature in backward_pass.signatures} == {f"uint{8 << k}" for k in range(4)}


@given(networks(), schemes)
def test_labels_equal_exact_arithmetic(network, scheme):
    labels = solve(network, 0, scheme, labels="full").labels
    for departure in range(network.periods):
        np.testing.assert_array_equal(labels[departure], exact_dot_part(network, 0, scheme, departure))


@given(
    networks(nodes=4, links=6, periods=3, days=3, longest=3, steps=1),
    st.sampled_from(["perfect", "predictive:horizon=1"]),
)
def test_perfect_equals_brute_force(network, scheme):
    expected = solve(network, 0, scheme).expected_time
    for origin in range(1, network.nodes):
        assert expected[0, origin].item() == pytest.approx(best_expected(network, origin, 0, scheme))


@given(networks(), st.sampled_from([scheme for scheme in SCHEMES if "predictive" not in scheme]))
def test_perfect_is_never_beaten(network, scheme):
    assert (solve(network, 0, "perfect").expected_time <= solve(network, 0, scheme).expected_time + 1e-9).all()


@given(networks(), schemes)
def test_following_the_policy_gives_its_labels(network, scheme):
    solution = solve(network, 0, scheme, labels="full")
    for (departure, node, day), label in np.ndenumerate(solution.labels.values):
        if np.isfinite(label):
            legs = solution.route(node, departure, day)
            assert sum(leg.travel_time for leg in legs) == label
            assert [node] + [leg.head for leg in legs] == [leg.tail for leg in legs] + [0]


@given(networks(), st.sampled_from(["delayed:lag=0", "radio:links=all", "predictive:horizon=0"]))
def test_schemes_that_amount_to_perfect(network, scheme):
    np.testing.assert_array_equal(*(solve(network, 0, own, labels="full").labels for own in (scheme, "perfect")))


@given(networks(periods=12, longest=6), st.permutations(SCHEMES))
def test_sharing_between_solves_changes_nothing(network, order):
    shared = Solver(network, 0, share=True)
    for scheme in order:
        np.testing.assert_array_equal(
            shared.solve(as_scheme(scheme, network)).expected, solve(network, 0, scheme).expected_time
        )


def test_rounding_does_not_break_a_tie():
    # Both links have a mean of 2.7, but not in floating point.
    times = np.array([[[2, 2, 3], [3, 5, 2]]] * 2)
    for order in (slice(None), slice(None, None, -1)):
        network = Network.from_arrays([1, 1], [0, 0], times[:, order], [0.1, 0.2, 0.7])
        assert (solve(network, 0, "none", labels="full").policy().sel(node=1) == 0).all()


def test_unreachable_nodes_are_infinite_and_have_no_route():
    solution = solve(Network.from_arrays(["a", "b"], ["b", "c"], np.ones((2, 2, 1))), "b", "none", labels="full")
    assert solution.expected_time.sel(departure=0).values.tolist() == [1, 0, np.inf]
    with pytest.raises(InputError, match="No route leads from node c"):
        solution.route("c")


@given(networks())
def test_a_network_survives_the_trip_to_another_process(network):
    copy = pickle.loads(pickle.dumps(network))
    np.testing.assert_array_equal(solve(copy, 0, "none").expected_time, solve(network, 0, "none").expected_time)


@pytest.mark.parametrize("time", [3, 100, 20_000, 2**30])
@pytest.mark.parametrize("days", [2, 70])
def test_labels_widen_in_the_middle_of_a_pass(time, days):
    times = np.random.default_rng(0).integers(time - 2, time + 1, (100 if time == 3 else 3, 110, days))
    times[-1] = 1
    steps = 3 if time == 3 else min(time * 2, 200)
    network = Network.from_arrays(np.arange(1, 111), np.arange(110), times, steps_per_period=steps)
    shared = Solver(network, 0, share=True)
    for scheme in ("none", "perfect", "delayed:lag=1"):
        assert_equals_twin(network, scheme)
        np.testing.assert_array_equal(
            shared.solve(as_scheme(scheme, network)).expected, solve(network, 0, scheme).expected_time
        )
