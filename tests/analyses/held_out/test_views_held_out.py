"""Schemes whose news depends on where the traveller is, on days not seen."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import networks, time_on
from running import planned, solve_and_aggregate
from sightlines import MIXED, acyclic, best_with_full_memory, independent, recursion, within
from turning import twin_towns, with_road_times

from stdroute import Coverage, Forecaster, InputError, Network, Scheme, View, evaluate
from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.methods import method_class
from stdroute.analyses.held_out.news import Samples, schedules
from stdroute.analyses.held_out.views.driving import Viewers
from stdroute.model.generators import IncidentNetwork
from stdroute.solver.objectives import as_objective
from stdroute.store.batches import find_network
from stdroute.store.store import Store
from stdroute.sweep.study.tasks import seeded

METHODS = ["forecast", "persistence"]


def drawn(network, days, seed):
    """Days drawn afresh from the network's."""
    times = network.travel_time[:, :, seeded(seed, 1).integers(network.days, size=days)]
    return Network.from_arrays(network.node_ids[network.tails], network.node_ids[network.heads], times)


def time_from(train, test, origin, destination, scheme, **options):
    return evaluate(train, test, destination, scheme, **options).sel(departure=0, node=origin).mean().item()


@pytest.fixture(scope="module")
def town():
    network = IncidentNetwork(nodes=12, periods=10, days=150, incidents=2, duration=10).draw(seeded(5))
    return network.select_days(range(50)), network.select_days(range(50, 150))


@pytest.mark.parametrize("periods", [1, 7])
def test_two_hundred_days_give_most_of_the_exact_saving_of_seeing_one_hop(periods):
    """Scoring on every combination gives the true expectation."""
    saved = exact = 0
    for seed in range(100, 120):
        network, outcomes = acyclic(seed, periods)
        best, none = np.array(recursion(network, outcomes)), recursion(network, np.mean(outcomes, 1, keepdims=True))
        found = evaluate(drawn(network, 200, seed), network, 0, "ahead:hops=1")[0].mean("day").values
        assert (found >= best - 1e-9).all()
        saved, exact = saved + (none - found).sum(), exact + (none - best).sum()
    print(f"share of the exact saving: {saved / exact:.3f}")
    assert saved >= 0.7 * exact > 0


@pytest.mark.parametrize("periods", [1, 6, 40])
def test_two_signs_save_the_sum_of_what_each_saves(periods):
    forks = independent(list("abbcdd"), list("bccdee"), [[1], [2, 2, 20], [6], [1], [3, 31], [9]], periods)
    days = drawn(forks, 200, 0), forks, "a", "e"
    saved = [time_from(*days, "none") - time_from(*days, f"signs:nodes={at},hops=2") for at in ("a", "c", "a+c")]
    assert saved == pytest.approx([8 / 3, 3, 8 / 3 + 3])


@pytest.mark.parametrize("periods", [1, 30])
@pytest.mark.parametrize(("way", "expected"), [(1, 2 + 6), (3, 10)])
def test_a_sign_off_the_way_is_visited_only_if_that_pays(way, expected, periods):
    network = independent(list("asaa"), list("sadd"), [[way], [way], [2, 18], [2, 26]], periods)
    assert time_from(drawn(network, 200, 0), network, "a", "d", "signs:nodes=s,hops=2") == expected


def test_each_of_two_signs_off_the_way_gets_its_detour_but_not_one_that_repeats_the_other():
    outcomes = [[1], [1], [2, 18], [2, 26]] * 2 + [[1], [1]]
    network = independent(list("asaabtbbau"), list("sabbtbddua"), outcomes)
    days = drawn(network, 200, 0), network, "a", "d"
    times = [time_from(*days, f"signs:nodes={at},hops=2") for at in ("s", "t", "s+t", "s+t+u")]
    assert times == [18, 18, 16, 16]


@dataclass(frozen=True)
class OneLinkEach(Scheme):
    def view_from(self, network, node):
        return {0: View([2]), 1: View([3])}.get(node)


def test_a_traveller_joins_what_two_signs_showed():
    network = independent(list("abcc"), list("bcdd"), [[1], [1], [1, 5, 9], [2, 6, 10]])
    assert time_from(drawn(network, 200, 0), network, "a", "d", OneLinkEach()) == pytest.approx(2 + 32 / 9)


def test_a_far_road_that_is_quick_today_is_found():
    """The usual route passes nowhere near it."""

    class Bridge(Scheme):
        def view_from(self, network, node):
            return View([4]) if node == 0 else None

    network = independent(list("aabcx"), list("dbcxd"), [[20], [1], [1], [1], [2, 60]])
    assert time_from(drawn(network, 200, 0), network, "a", "d", Bridge()) == (5 + 20) / 2


def test_a_sign_serves_a_deadline():
    """Once the sign shows that the first road is slow, only the risky road can be in time."""

    class FirstRoad(Scheme):
        def view_from(self, network, node):
            return View([1]) if node == 0 else None

    network = independent(list("abbb"), list("bddd"), [[1], [3, 9], [4, 40], [8]], 8)
    taken = evaluate(drawn(network, 200, 0), network, "d", FirstRoad(), objective="on_time:budget=6")
    assert (taken.sel(departure=0, node="a") <= 6).mean() == 0.75


def links_taken(train, test, scheme, method, objective):
    """By departure and origin, on the first day of `test`."""
    fold, (schedule,) = Fold(train, test, RoadGraphs(test)), schedules(scheme, test)
    forecaster = method_class(method)(fold.training, Samples.of([schedule]))
    routes, viewers = fold.routes(0, forecaster), Viewers(forecaster, objective, schedule.views.road_of)
    found = {}
    for errand in viewers.errands(schedule, routes):
        for departure in errand.departures:
            for origin in routes.origins[1:]:
                arcs, trip = np.full(200, -1), errand._replace(departures=np.array([departure]))
                viewers.drive(schedule, trip, fold.held_out, [origin], count=1, arcs=arcs)
                found[departure, origin] = routes.graph.link[arcs[arcs >= 0]].tolist()
    return found


AIMS = st.sampled_from(["expected_time", "expected_time", "on_time:budget=6", "schedule_delay:arrival=9,early=3"])


@settings(max_examples=120)
@given(
    networks(nodes=5, links=9, periods=3, days=6, steps=2), MIXED, st.sampled_from(METHODS), AIMS, st.integers(0, 99)
)
def test_a_time_not_seen_changes_no_choice_so_far(network, scheme, method, aim, seed):
    if schedules(scheme, network)[0].views is None:
        return
    rng, today, objective = seeded(seed), network.select_days(network.day_ids[:1]), as_objective(aim, 1)
    taken = evaluate(network, today, network.node_ids[0], scheme, method=method, objective=objective).values
    for (departure, origin), links in list(links_taken(network, today, scheme, method, objective).items())[-3:]:
        start = step = departure * network.steps_per_period
        seen, cut = np.zeros(today.travel_time.shape, bool), rng.integers(len(links))
        assert network.tails[links].tolist() == [origin, *network.heads[links[:-1]]] and network.heads[links[-1]] == 0
        for at, link in enumerate(links):
            node, period = network.tails[link], step // network.steps_per_period
            if at <= cut:
                seen[: period + 1 if scheme.radio else 0, 0] = True
                if node in scheme.nodes and period >= scheme.lag:
                    seen[min(period - scheme.lag, network.periods - 1), within(network, node, scheme.hops)] = True
                seen[min(period, network.periods - 1), link] |= at < cut  # it has been driven
            step += time_on(today, link, step, 0)
        assert step - start == taken[departure, origin, 0]
        other = replace(today, travel_time=np.where(seen, today.travel_time, rng.integers(1, 12, seen.shape)))
        assert links_taken(network, other, scheme, method, objective)[departure, origin][: cut + 1] == links[: cut + 1]


@settings(max_examples=100)
@given(networks(nodes=5, links=9, periods=3, days=6, steps=2), MIXED, st.sampled_from(METHODS))
def test_no_value_beats_the_best_policy_with_full_memory(network, scheme, method):
    """Not even on the training days themselves."""
    means = evaluate(network, network, network.node_ids[0], scheme, method=method).values @ network.probability
    for departure, origin in np.argwhere(np.isfinite(means)):
        start = departure * network.steps_per_period
        assert means[departure, origin] >= best_with_full_memory(network, scheme, origin, start, start + 40) - 1e-9


@pytest.mark.parametrize("scheme", ["ahead:hops=2", "signs:nodes=5+6,hops=2"])
def test_probes_run_from_nothing_to_the_whole_scheme(town, scheme):
    none, some, whole = (evaluate(*town, 0, f"{scheme},probes={chance}") for chance in (0, 0.4, 1))
    assert np.array_equal(none, evaluate(*town, 0, "none")) and np.array_equal(whole, evaluate(*town, 0, scheme))
    assert whole.mean() < some.mean() < none.mean()
    assert whole.mean() < evaluate(*town, 0, f"{scheme},noise=1").mean() != none.mean()


@dataclass(frozen=True)
class WithAView(Scheme):
    """Every link `lag` periods late, or early; and a view that adds nothing."""

    lag: int

    def coverage(self, network, period):
        return Coverage(network.all_links, period - self.lag)

    def view_from(self, network, node):
        return View([0], 1000)


@pytest.mark.parametrize("method", METHODS)
def test_views_save_about_what_the_same_news_does_in_other_schemes(town, method):
    sign = "sign:node=5,links=" + "+".join(map(str, within(town[0], 5, 3)))
    pairs = {
        "signs:nodes=5,hops=3": sign,
        "ahead:hops=12": "perfect",
        WithAView(2): "delayed:lag=2",
        WithAView(-3): "predictive:horizon=3",
    }
    none = evaluate(*town, 0, "none", method=method).mean()
    for pair in pairs.items():
        saved, released = ((none - evaluate(*town, 0, scheme, method=method).mean()).item() for scheme in pair)
        assert saved == pytest.approx(released, rel=0.1) and released > 0.05, pair


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scheme", "cost"), [("ahead:hops=1", 15), ("signs:nodes=a,hops=1,lag=15", 17.5)])
def test_a_view_from_the_origin_tells_when_to_leave(scheme, cost, method):
    train, test = (Network.from_arrays(["a"], ["b"], np.tile([10, 10, 10, 30], (41, 1, count))) for count in (10, 1))
    aim = "schedule_delay:arrival=40,leave=free"
    taken = evaluate(train, test, "b", scheme, method=method, objective=aim).sel(departure=0, node="a")
    late = taken.waited + taken - 40
    assert (taken + np.maximum(2 * late, -0.5 * late)).mean() == cost


@pytest.mark.parametrize("scheme", ["ahead:hops=2", "signs:nodes=2+5,hops=2"])
def test_bans_that_no_trip_minds_change_little(tmp_path, scheme):
    """A view is of roads, from whichever approach it is seen."""
    plain, turning = twin_towns(tmp_path)
    jams = 1 + 5 * (seeded(0).random((1, plain.links, 200)) < 0.3) * (plain.all_links < 14)[:, None]
    saved = []
    for town in (with_road_times(each, plain.travel_time[:, :, :1] * jams) for each in (plain, turning)):
        days = town.select_days(range(100)), town.select_days(range(100, 200))
        saved.append((evaluate(*days, 6, "none") - evaluate(*days, 6, scheme)).mean().item())
    assert turning.expansion and saved[1] == pytest.approx(saved[0], rel=0.05) and saved[0] > 0


def test_methods_that_cannot_follow_views_are_refused(town, tmp_path):
    class Usual(Forecaster):
        def predict(self, readings):
            return self.train.travel_time.mean(axis=2)

    for method in ("similar", Usual):
        with pytest.raises(InputError, match="cannot follow ahead:hops=1"):
            evaluate(*town, 0, "ahead:hops=1", method=method)
    (tmp_path / "config.yaml").write_text(STUDY.replace("persistence", "similar"))
    with pytest.raises(InputError, match=r"line 5.*Method similar cannot follow signs"):
        planned(tmp_path / "config.yaml")


STUDY = """\
networks: {generator: incident, nodes: 6, periods: 8, days: 30, incidents: 2, duration: 12}
trips: {destinations: [0]}
schemes: {ahead: {hops: 2}, signs: {nodes: 1+4, hops: 2}}
keep_networks: whole
held_out: {split: past-to-future, methods: [forecast, persistence]}
"""


def test_a_study_gives_what_evaluate_does(tmp_path):
    (tmp_path / "config.yaml").write_text(STUDY)
    solve_and_aggregate(tmp_path / "config.yaml", out=str(out := tmp_path / "results"))
    network = find_network(Store(out / "labels.zarr"), pd.read_csv(out / "solves.csv").network[0]).load()
    days, table = (
        (network.select_days(range(21)), network.select_days(range(21, 30))),
        pd.read_csv(out / "held_out.csv"),
    )
    for scheme in ("ahead:hops=2", "signs:nodes=1+4,hops=2"):
        for method in METHODS:
            none, seeing = (evaluate(*days, 0, each, method=method)[:, 1:].mean() for each in ("none", scheme))
            row = table[(table.scheme == scheme.split(":")[0]) & (table.method == method)]
            assert row.value_percent.item() == pytest.approx(100 * (1 - seeing / none)) != 0


CITY = """\
networks: {{generator: roads, file: {town}, periods: 4, period_seconds: 120, days: 20, incidents: 6}}
trips: {{destinations: zones, weights: {town}/demand.csv}}
schemes: {{ahead: {{hops: [1, 99]}}}}
held_out: {{split: past-to-future, methods: persistence}}
"""


def test_a_city_that_sees_everything_saves_the_hours_of_perfect_news(tmp_path):
    (tmp_path / "config.yaml").write_text(CITY.format(town=Path(__file__).parents[3] / "config/sample/town"))
    out = solve_and_aggregate(tmp_path / "config.yaml").out
    none, near, far, perfect = pd.read_csv(out / "held_out_vehicle_hours.csv").value_percent
    assert none < near < far == pytest.approx(perfect, rel=0.02)
    assert set(pd.read_csv(out / "held_out_zones.csv").scheme) >= {"ahead"}
