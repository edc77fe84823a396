"""Message signs, and coarse or noisy readings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, networks, time_on
from test_held_out import saving

from stdroute import InputError, Network, certify, check_scheme, evaluate, event_collections, solve
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.parsing import as_scheme
from stdroute.sweep.study.tasks import seeded

SIGN = "sign:node=1,links=0+2"


def detour():
    """One of two bridges from b is jammed, but which? The sign at s lies two steps out of the way."""
    times = [[1, 1], [1, 1], [2, 2], [2, 20], [20, 2]]
    return Network.from_arrays(list("aasbb"), list("bsbdd"), [times] * 4)


def test_the_detour_to_the_sign_wins():
    assert solve(detour(), "d", "none").expected_time.sel(node="a").values.tolist() == [12] * 4
    solution = solve(detour(), "d", "sign:node=s,links=3+4", labels="full")
    assert solution.expected_time.sel(node="a").values.tolist() == [5] * 4
    assert [[leg.link for leg in solution.route("a", 0, day)] for day in (0, 1)] == [[1, 2, 3], [1, 2, 4]]
    with pytest.raises(InputError, match="does not cover the trigger"):
        certify(detour(), "a", "d", "sign:node=s,links=3+4")
    with pytest.raises(InputError, match=r"node is z\. The network has no node z"):
        solve(detour(), "d", "sign:node=z,links=3")


def test_a_sign_shows_the_present_and_not_the_past():
    times = np.array(detour().travel_time)
    times[1] = times[1, :, :1]  # just when a traveller who left at 0 would pass it, the days look alike
    network = Network.from_arrays(list("aasbb"), list("bsbdd"), times)
    assert solve(network, "d", "sign:node=s,links=3+4").expected_time.sel(node="s").values.tolist() == [4, 13, 4, 4]


@given(networks(), st.sampled_from(["expected_time", "on_time:budget=5", "schedule_delay:arrival=9,early=3"]))
def test_following_a_signs_policy_gives_its_labels_on_no_more_than_it_showed(network, objective):
    solution = solve(network, 0, SIGN, objective=objective, labels="full")
    np.testing.assert_array_equal(solution.expected_time, solve(network, 0, SIGN, objective=objective).expected_time)
    np.testing.assert_allclose(solution.expected_time, solution.labels.values @ network.probability)
    choices = {}
    for (departure, node, day), label in np.ndenumerate(solution.labels.values):
        shown, legs = None, solution.route(node, departure, day) if np.isfinite(label) else []
        for leg in legs:
            if leg.tail == 1 and shown is None:
                period = min(leg.step // network.steps_per_period, network.periods - 1)
                shown = period, time_on(network, 0, leg.step, day), time_on(network, 2, leg.step, day)
            assert choices.setdefault((departure, leg.tail, leg.step, shown), leg.link) == leg.link
        assert sum(leg.travel_time for leg in legs) == (label if legs else 0)


@given(networks())
def test_a_sign_that_no_route_reaches_is_no_information(network):
    heads = np.where(network.heads == 1, 0, network.heads)
    network = Network.from_arrays(
        network.tails,
        heads,
        network.travel_time,
        network.probability,
        network.steps_per_period,
        node_ids=network.node_ids,
    )
    np.testing.assert_array_equal(
        *(solve(network, 0, scheme, labels="full").labels.drop_sel(node=1) for scheme in (SIGN, "none"))
    )


@given(networks())
def test_a_sign_of_all_links_at_the_origin_matches_pretrip_at_the_start(network):
    sign, pretrip = (solve(network, 0, scheme).expected_time[0, 1] for scheme in ("sign:node=1,links=all", "pretrip"))
    assert sign == pretrip


@pytest.mark.parametrize("method", ["forecast", "persistence"])
def test_a_held_out_traveller_makes_a_detour_for_a_sign_where_it_pays(method):
    """From a, links 3 and 4 are 2 steps away, or 2 + `extra` by the sign. One of them takes 2, and the other 20."""
    for extra, wanted in ((3, [7, 7]), (8, [12, 12]), (10, [4, 22])):
        times = np.tile([[2, 2], [1, 1], [1 + extra] * 2, [2, 20], [20, 2]], (20, 1, 1))
        roads = Network.from_arrays(list("aasbb"), list("bsbdd"), times)
        taken = evaluate(roads, roads, "d", "sign:node=s,links=3+4", method=method).sel(departure=3)
        assert taken.sel(node="s").values.tolist() == [3 + extra] * 2
        assert taken.sel(node="a").values.tolist() == wanted
        aim = {"objective": "on_time:budget=14", "method": method}
        assert evaluate(roads, roads, "d", "sign:node=s,links=3+4", **aim).sel(node="a", departure=3).max() == 4 + extra


def with_option(scheme, option):
    return scheme + ("," if ":" in scheme else ":") + option


@given(
    networks().filter(lambda network: network.days > 1),
    st.sampled_from([*SCHEMES, SIGN]),
    st.sampled_from(["noise=0", "resolution=1", "classes=1"]),
)
def test_the_finest_readings_are_the_plain_scheme_and_one_class_is_none(network, scheme, option):
    pair = with_option(scheme, option), "none" if option == "classes=1" else scheme
    np.testing.assert_array_equal(*(solve(network, 0, scheme, labels="full").labels for scheme in pair))
    train = network.select_days(range(1, network.days))
    if (train.travel_time != train.travel_time.min(axis=(0, 2), keepdims=True)).any():  # else one class is exact
        np.testing.assert_array_equal(*(evaluate(train, network, 0, scheme) for scheme in pair))


def test_classes_and_rounding_merge_the_days_that_they_should():
    network = Network.from_arrays([1], [0], [[[10, 14, 15, 22, 23, 90]]])
    assert event_collections(network, "perfect:classes=3", 0) == [[0, 1], [2, 3], [4, 5]]
    assert event_collections(network, "perfect:resolution=10", 0) == [[0, 1], [2, 3, 4], [5]]


def test_noise_has_its_stated_size_and_is_fresh_on_held_out_days():
    train, test = (Network.from_arrays([1], [0], np.full((100, 1, 100), 50)) for _ in range(2))
    scheme = as_scheme("perfect:noise=0.1,seed=3", train)
    errors = [scheme.readings(days, train).ravel() - 50 for days in (train, test, test)]
    assert errors[0].std() == pytest.approx(5, rel=0.03)
    assert abs(np.corrcoef(errors[:2])[0, 1]) < 0.03
    np.testing.assert_array_equal(errors[1], errors[2])
    with pytest.raises(InputError, match="would identify the day"):
        solve(train, 0, scheme)


@pytest.mark.parametrize("scheme", ["perfect", "predictive:horizon=4"])
def test_value_fades_with_noise_to_nothing_and_not_below(scheme):
    network = IncidentNetwork(nodes=16, days=100).draw(seeded(0))
    exact, noisy, drowned = (saving(network, with_option(scheme, f"noise={size}"), 60) for size in (0, 0.7, 1000))
    assert exact > noisy > 1
    assert abs(drowned) < 0.05


@pytest.mark.parametrize("scheme", [SIGN, "perfect:classes=3", "pretrip:noise=0.1", "radio:links=1,lag=2"])
def test_they_keep_the_contract(scheme):
    assert check_scheme(scheme)
