"""Schemes whose news depends on where the traveller is, in-sample."""

import itertools
import json
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import networks
from sightlines import MIXED, Mixed, acyclic, best_with_full_memory, independent, recursion, seen_at, within
from turning import DETOUR, DETOUR_TURNS, read_calm, write_town

from stdroute import (
    Coverage,
    InputError,
    Network,
    Scheme,
    View,
    certify,
    check_scheme,
    event_collections,
    expected_times,
    solve,
)
from stdroute.model.generators import IncidentNetwork
from stdroute.model.hops import links_within
from stdroute.schemes import Ahead, Signs
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.engine import Solver
from stdroute.sweep.planning.budget import check_study
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.tasks import seeded


def time_from(network, origin, destination, scheme):
    return solve(network, destination, scheme).expected_time.sel(departure=0, node=origin).item()


@pytest.mark.parametrize("periods", [1, 7])
def test_seeing_one_hop_follows_the_recursion_and_seeing_all_is_perfect(periods):
    for seed in range(25):
        network, outcomes = acyclic(seed, periods)
        value = recursion(network, outcomes)
        assert np.allclose(solve(network, 0, "ahead:hops=1").expected_time, value, rtol=1e-13)
        assert solve(network, 0, "ahead:hops=5").expected_time.equals(solve(network, 0, "perfect").expected_time)


@pytest.mark.parametrize("periods", [1, 6, 40])
def test_two_signs_save_the_sum_of_what_each_saves(periods):
    outcomes = [[1], [2, 2, 20], [6], [1], [3, 31], [9]]
    forks = independent(list("abbcdd"), list("bccdee"), outcomes, periods)
    none = time_from(forks, "a", "e", "none")
    saved = [none - time_from(forks, "a", "e", f"signs:nodes={nodes},hops=2") for nodes in ("a", "c", "a+c")]
    assert saved == pytest.approx([8 / 3, 3, 8 / 3 + 3])


@pytest.mark.parametrize("periods", [1, 30])
@pytest.mark.parametrize(("way", "expected", "first"), [(1, 2 + 6, "s"), (3, 10, "d")])
def test_a_sign_off_the_way_is_visited_only_if_that_pays(way, expected, first, periods):
    """The sign is up a dead end. The last two links only make days that no view tells apart."""
    outcomes = [[way], [way], [2, 18], [2, 22], [1, 2], [1]]
    network = independent(list("asaaxy"), list("saddyd"), outcomes, periods)
    solution = solve(network, "d", "signs:nodes=s,hops=2", labels="full")
    assert solution.expected_time.sel(departure=0, node="a") == expected
    assert {solution.route("a", 0, day)[0].head for day in range(network.days)} == {first}


def test_one_who_turns_away_from_a_jam_does_not_drift_back_to_it():
    """Afresh, the way from x is back through o."""
    network = independent(list("ooxxy"), list("dxodd"), [[2, 2, 2, 50], [1], [1], [12], [1, 2]])
    assert time_from(network, "o", "d", "ahead:hops=1") == 0.75 * 2 + 0.25 * 13


@settings(max_examples=150)
@given(networks(nodes=5, links=9, periods=3, days=6, steps=2), MIXED)
def test_values_are_those_of_real_trips_that_use_only_what_was_seen(network, scheme):
    solution = solve(network, network.node_ids[0], scheme, labels="full")
    assert solution.expected_time.equals(solve(network, network.node_ids[0], scheme).expected_time)
    for departure, origin in np.argwhere(np.isfinite(solution.expected_time.values)):
        start, chosen = departure * network.steps_per_period, {}
        for day in range(network.days):
            legs, history = solution.route(network.node_ids[origin], departure, network.day_ids[day]), ()
            assert sum(leg.travel_time for leg in legs) == solution.labels[departure, origin, day]
            assert (legs[-1].head if legs else network.node_ids[origin]) == network.node_ids[0]
            assert not legs or solution.policy(departure)[start, origin, day] == legs[0].link
            for leg in legs:
                history += (seen_at(network, scheme, network.node_position(leg.tail), leg.step, day),)
                assert chosen.setdefault(history, leg.link) == leg.link
        best = best_with_full_memory(network, scheme, origin, start, start + 40)
        assert solution.expected_time[departure, origin] >= best - 1e-9


@settings(max_examples=60)
@given(networks(nodes=5, links=9, periods=3, days=6, steps=2), MIXED.filter(lambda scheme: 1 in scheme.nodes))
def test_certify_finds_the_best_policy_with_full_memory(network, scheme):
    times = solve(network, network.node_ids[0], scheme).expected_time.values[0]
    for origin in np.flatnonzero(np.isfinite(times))[-2:]:
        found = certify(network, network.node_ids[origin], network.node_ids[0], scheme)
        assert found.closed and found.heuristic == pytest.approx(times[origin])
        assert found.upper == pytest.approx(best_with_full_memory(network, scheme, origin, 0, 40))


@dataclass(frozen=True)
class OneLinkEach(Scheme):
    def view_from(self, network, node):
        return {0: View([2]), 1: View([3])}.get(node)


def test_certify_shows_what_forgetting_costs():
    """Each of two signs shows one branch of the same fork, and only both tell which is the quicker."""
    network = independent(list("abccx"), list("bcddd"), [[1], [1], [1, 5, 9], [2, 6, 10], [1, 2]])
    found = certify(network, "a", "d", OneLinkEach())
    assert (
        found.closed
        and found.perfect == pytest.approx(found.upper)
        and found.upper == pytest.approx(2 + (3 + 12 + 17) / 9)
    )
    assert found.heuristic > found.upper + 0.1
    hurried = certify(network, "a", "d", OneLinkEach(), time_limit=0)
    assert hurried.lower <= found.upper <= hurried.upper == found.heuristic


@given(networks(), MIXED, st.sampled_from(["on_time:budget=5", "schedule_delay:arrival=9,early=3"]))
def test_objectives_lie_within_what_knowing_the_day_gives(network, scheme, objective):
    node, sign = network.node_ids[0], -1 if objective.startswith("on_time") else 1
    found = solve(network, node, scheme, objective=objective, labels="full")
    best = solve(network, node, f"predictive:horizon={network.periods}", objective=objective)
    assert (sign * found.objective_value >= sign * best.objective_value - 1e-9).all()
    for origin in np.flatnonzero(np.isfinite(found.expected_time.values[0])):
        legs = found.route(network.node_ids[origin])
        assert sum(leg.travel_time for leg in legs) == found.labels[0, origin, 0]


def test_a_sign_serves_a_deadline():
    """Once the sign shows that the first road is slow, only the risky road can be in time."""
    network = independent(list("abbb"), list("bddd"), [[1], [3, 9], [4, 40], [8]])

    class FirstRoad(Scheme):
        def view_from(self, network, node):
            return View([1]) if node == 0 else None

    values = [solve(network, "d", s, objective="on_time:budget=6").objective_value[0, 0] for s in ("none", FirstRoad())]
    assert values == [0.5, 0.75]


@given(networks(), st.integers(1, 4))
def test_hops_count_links(network, hops):
    at, links = links_within(network, np.arange(network.nodes), hops)
    assert all(sorted(links[at == node]) == within(network, node, hops) for node in range(network.nodes))


@given(networks(days=8), MIXED, st.integers(0, 6))
def test_collections_at_a_node_are_the_days_that_look_alike(network, scheme, period):
    for node in range(network.nodes):
        alike = defaultdict(list)
        for day in range(network.days):
            alike[seen_at(network, scheme, node, period * network.steps_per_period, day)].append(network.day_ids[day])
        assert event_collections(network, scheme, period, node=network.node_ids[node]) == list(alike.values())


def test_days_whose_hashes_collide_stay_apart():
    class Folded(Scheme):
        def view_from(self, network, node):
            return View([0])

        def readings(self, network, history):  # the two halves of each reading's bits cancel to the same code
            bits = np.array([(0x40000000 + time) * (2**32 + 1) for time in network.travel_time.ravel().tolist()])
            return bits.view(float).reshape(network.travel_time.shape)

    road = Network.from_arrays(["a"], ["b"], [[[1, 2, 1, 3, 2]]])
    assert event_collections(road, Folded(), 0, node="a") == [[0, 2], [1, 4], [3]]


def test_a_town_gives_the_same_by_every_road_to_the_solver():
    town = IncidentNetwork(nodes=25, periods=30, days=40).draw(seeded(3))
    asked = solve(town, 0, Mixed(tuple(range(25)), 2, 0, False), labels="full")
    assert np.array_equal(asked.expected_time, solve(town, 0, "ahead:hops=2").expected_time)
    assert np.array_equal(asked.expected_time, solve(town, 0, "signs:nodes=all,hops=2").expected_time)
    assert np.array_equal(asked.expected_time, expected_times(town, range(25), "ahead:hops=2")[0])
    for origin, day in itertools.product((7, 24), range(0, 40, 3)):
        assert sum(leg.travel_time for leg in asked.route(origin, 2, day)) == asked.labels[2, origin, day]
    none, perfect = (solve(town, 0, scheme).expected_time.mean() for scheme in ("none", "perfect"))
    assert perfect < asked.expected_time.mean() < none


def test_a_sign_is_seen_from_every_approach(tmp_path):
    turns = [*DETOUR_TURNS, (2, "a", "b", 30)]
    network = read_calm(write_town(tmp_path, DETOUR, turns))
    network = getattr(network, "network", network)
    times = np.repeat(network.travel_time, 2, axis=2).astype(int)
    times[:, network.expansion.road_of == network.link_positions(["b"])[0], 1] += 1000
    days = replace(network, travel_time=times, probability=np.full(2, 0.5), day_ids=np.arange(2))
    assert time_from(days, 1, 3, "signs:nodes=2,hops=1") == time_from(days, 1, 3, "perfect")
    assert time_from(days, 1, 3, "perfect") < time_from(days, 1, 3, "none")


def test_written_forms():
    network = independent([3, 7], [7, 9], [[1], [1]])
    assert as_scheme("signs:nodes=7+3,hops=2", network) == Signs((3, 7), 2)
    assert as_scheme("ahead:hops=2,lag=1", network) == Ahead(2, 1)
    for text, message in [("signs:nodes=3+8,hops=1", "no node 8"), ("ahead:hops=0", "hops is 0")]:
        with pytest.raises(InputError, match=message):
            as_scheme(text, network)


def test_a_study_keeps_its_own_scheme_of_a_newer_built_in_name(tmp_path):
    (tmp_path / "schemes").mkdir()
    source = "import stdroute\nclass Ahead(stdroute.Scheme):\n  view = 2\n  def coverage(self, network, period): ...\n"
    (tmp_path / "schemes/ahead.py").write_text(source)
    assert as_scheme("ahead", independent([1], [0], [[1]]), tmp_path).view == 2


@dataclass(frozen=True)
class Chained(Scheme):
    nodes: tuple = (1, 2)

    def coverage(self, network, period):
        return Coverage((), -1)

    def trigger(self, network):
        return self.nodes[0] if self.nodes else None

    def after_trigger(self, period):
        return Chained(self.nodes[1:])


def showing(view):
    return type("Shows", (Scheme,), {"view_from": lambda self, network, node: view(network)})()


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (Chained(), "only one trigger"),
        (showing(lambda network: [0]), "gave a list at node 0"),
        (showing(lambda network: View([network.links])), "not positions"),
        (showing(lambda network: View([0], -1)), "lag=-1"),
        (showing(lambda network: View([int(network.travel_time.sum()) % network.links])), "depends on travel times"),
    ],
)
def test_check_scheme_names_the_cause(scheme, message):
    with pytest.raises(InputError, match=message):
        check_scheme(scheme)


def test_sound_views_pass_the_check_and_chained_triggers_do_not_solve():
    assert check_scheme("ahead:hops=2") and check_scheme(OneLinkEach())
    with pytest.raises(InputError, match="only one trigger"):
        Solver(acyclic(0, 2)[0], 0).solve(Chained())


def test_a_study_refuses_views_that_cannot_fit(tmp_path):
    path = tmp_path / "study.yaml"

    def check(hops):
        networks = {"generator": "incident", "nodes": 2500, "periods": 2, "days": 2}
        cluster = {"kind": "slurm", "options": {"cores": 1, "memory": "1GB"}}
        path.write_text(json.dumps({"networks": networks, "schemes": {"ahead": {"hops": hops}}, "cluster": cluster}))
        return check_study(read_study(path))

    assert check(10).memory < 1e9  # on a grid, the links in view grow only with the square of the hops
    with pytest.raises(InputError, match=r"(?s)ahead.*needs 2\.\d+ GB.*Use fewer hops"):
        check(100)
