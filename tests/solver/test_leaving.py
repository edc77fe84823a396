"""The choice of when to leave, in-sample and held out."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, networks, seen
from running import solve_and_aggregate
from scipy import stats

from stdroute import Coverage, InputError, Network, Scheme, View, evaluate, open_results, solve
from stdroute.analyses.in_sample.leaving import hurry_warning
from stdroute.model.generators import RandomNetwork
from stdroute.solver.objectives import ScheduleDelay
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.tasks import seeded

pytestmark = pytest.mark.filterwarnings("ignore:Everybody has to leave")

FREE = "schedule_delay:arrival=40,travel=1,early=0.5,late=2,leave=free"
#: By scheme: the cost, the share of late arrivals, and the mean wait.
ONE_ROAD = {
    "none": (22.5, 0, 10),
    "delayed:lag=15": (17.5, 0.25, 26.25),
    "perfect": (15, 0, 25),
    "pretrip": (15, 0, 25),
    "sign:node=a,links=0": (15, 0, 25),
}
VIEWS = {
    "ahead:hops=1": ONE_ROAD["perfect"],
    "ahead:hops=1,lag=15": ONE_ROAD["delayed:lag=15"],
    "signs:nodes=a,hops=1": ONE_ROAD["perfect"],
    "signs:nodes=b,hops=1": ONE_ROAD["none"],
}


def one_road(days, steps_per_period=1):
    """It takes 10 steps, or 30 on a quarter of the days."""
    times = np.tile([10, 10, 10, 30], (40 // steps_per_period + 1, 1, days // 4))
    return Network.from_arrays(["a"], ["b"], times, steps_per_period=steps_per_period)


def cost(start, taken, arrival=40, early=0.5):
    return taken + early * np.maximum(arrival - start - taken, 0) + 2 * np.maximum(start + taken - arrival, 0)


def held_out_cost(train, test, scheme, destination="b", arrival=40, **options):
    """(node, day), for the earliest departure 0."""
    aim = f"schedule_delay:arrival={arrival},leave=free"
    taken = evaluate(train, test, destination, scheme, objective=aim, **options)[0]
    return cost(taken.waited.values, taken.values, arrival)


@pytest.mark.parametrize(("scheme", "wanted"), (ONE_ROAD | VIEWS).items())
def test_one_road(scheme, wanted):
    found = solve(one_road(4), "b", scheme, objective=FREE)
    measures = found.objective_value, found.late_share, found.departure_shift
    assert tuple(values.sel(departure=0, node="a").item() for values in measures) == wanted


@pytest.mark.parametrize("method", ["forecast", "regression", "similar", "persistence", "mean"])
@pytest.mark.parametrize("scheme", ONE_ROAD)
def test_one_road_held_out(scheme, method):
    found = held_out_cost(one_road(40), one_road(4), scheme, method=method)[0].mean()
    assert found == ONE_ROAD["none" if method == "mean" else scheme][0]


@pytest.mark.parametrize(("hops", "wanted"), [(1, 23.5), (2, 16)])
def test_only_a_view_that_reaches_the_jam_helps_one_who_waits(hops, wanted):
    """The same road, after a lane of one step."""
    network = Network.from_arrays(["o", "a"], ["a", "b"], [[[1] * 4, [10, 10, 10, 30]]] * 41)
    assert (
        solve(network, "b", f"ahead:hops={hops}", objective=FREE).objective_value.sel(departure=0, node="o") == wanted
    )


@dataclass(frozen=True)
class SignsAndRadio(Scheme):
    lag: int

    def coverage(self, network, period):
        return Coverage([0], period)

    def view_from(self, network, node):
        return View(np.flatnonzero(network.tails == node), self.lag) if node % 2 else None


@given(networks(periods=5, days=8), st.integers(0, 1), st.integers(2, 14))
def test_with_views_the_days_that_look_alike_from_the_origin_leave_together(network, lag, arrival):
    """A plain transcription."""
    fixed, free = (
        solve(network, 0, SignsAndRadio(lag), objective=ScheduleDelay(arrival, leave=leave), labels="full")
        for leave in ("fixed", "free")
    )
    steps, times, days = network.steps_per_period, network.travel_time, np.arange(network.days)
    for node in np.flatnonzero(np.isfinite(fixed.expected_time.values[0, 1:])) + 1:
        left, later = np.zeros(network.days, int), np.full(network.days, np.inf)
        for t in reversed(range(network.periods)):
            shown = (network.tails == node) & bool(node % 2 and t >= lag)
            news = np.concatenate([times[: t + 1, 0], times[max(t - lag, 0), shown]]).T
            now = cost(t * steps, fixed.labels.values[t, node], arrival)
            weights = (news[:, None] == news).all(axis=2) * network.probability
            leaves = weights @ now <= weights @ later * (1 + 1e-12) if t < network.periods - 1 else True
            left, later = np.where(leaves, t, left), np.where(leaves, now, later)
            assert free.objective_value.values[t, node] == pytest.approx(later @ network.probability)
        routes = [free.route(node, 0, day) for day in days]
        assert [legs[0].step for legs in routes] == (left * steps).tolist()
        assert [sum(leg.travel_time for leg in legs) for legs in routes] == free.labels.values[0, node].tolist()


def test_waits_are_whole_periods():
    found = solve(one_road(4, 5), "b", "delayed:lag=3", objective=FREE, labels="full")
    assert [found.route("a", 0, day)[0].step for day in range(4)] == [30, 30, 30, 15]
    assert held_out_cost(one_road(40, 5), one_road(4, 5), "delayed:lag=3")[0].tolist() == [10, 10, 10, 40]


@given(networks(periods=4, days=4), st.sampled_from(SCHEMES), st.integers(2, 14), st.sampled_from([0, 0.5, 3]))
def test_no_rule_for_leaving_on_the_news_so_far_costs_less(network, scheme, arrival, early):
    """Brute force, over every way to give each day a period of leaving."""
    fixed, free = (
        solve(network, 0, scheme, objective=ScheduleDelay(arrival, early=early, leave=leave), labels="full")
        for leave in ("fixed", "free")
    )
    steps, days = network.steps_per_period, range(network.days)
    news = [[seen(network, scheme, t * steps, day, t) for day in days] for t in range(network.periods)]
    rules = [
        rule
        for rule in product(range(network.periods), repeat=network.days)
        if all(rule[a] == rule[b] for a in days for b in days if news[rule[a]][a] == news[rule[a]][b])
    ]
    for departure, node in np.argwhere(np.isfinite(fixed.expected_time.values[:, 1:])) + np.array([0, 1]):
        allowed = np.array([rule for rule in rules if min(rule) >= departure])
        costs = cost(allowed * steps, fixed.labels.values[allowed, node, days], arrival, early) @ network.probability
        assert free.objective_value.values[departure, node] == pytest.approx(costs.min())
        routes = [free.route(node, departure, day) for day in days]
        left, taken = np.array([(legs[0].step, sum(leg.travel_time for leg in legs)) for legs in routes]).T
        assert tuple(left // steps) in rules and (taken == free.labels.values[departure, node]).all()
        measures = free.objective_value, free.expected_time, free.late_share, free.departure_shift
        wanted = [cost(left, taken, arrival, early), taken, left + taken > arrival, left - departure * steps]
        np.testing.assert_allclose([each.values[departure, node] for each in measures], wanted @ network.probability)


@pytest.mark.parametrize("method", ["forecast", "persistence"])
def test_held_out_costs_near_the_known_optimum_where_times_vary_smoothly(method):
    """A day's level is normal, and read at once. Without news, the best departure is the newsvendor's quantile."""
    train, test = (
        Network.from_arrays(["a"], ["b"], np.tile(seeded(seed).normal(20, 4, days).round().clip(1), (41, 1, 1)))
        for seed, days in ((0, 200), (1, 1000))
    )
    times = test.travel_time[0, 0].astype(float)
    best_without = cost(40 - round(stats.norm(20, 4).ppf(2 / 2.5)), times).mean()
    none, perfect = (held_out_cost(train, test, scheme, method=method)[0].mean() for scheme in ("none", "perfect"))
    assert none == pytest.approx(best_without, abs=0.15)
    assert 0.9 < (best_without - perfect) / (best_without - times.mean()) <= 1


def test_late_news_of_independent_times_is_no_reason_to_leave_at_another_time():
    network = RandomNetwork(nodes=20, periods=60, days=150).draw(seeded(0))
    days = network.select_days(range(50)), network.select_days(range(50, 150))
    none, late = (held_out_cost(*days, scheme, 0)[1:].mean() for scheme in ("none", "delayed:lag=1"))
    assert late == pytest.approx(none, rel=0.01)


@given(networks(periods=7, days=12, longest=9), st.sampled_from(SCHEMES[:6]), st.integers(0, 10**6))
def test_what_is_not_yet_revealed_changes_no_departure(network, scheme, seed):
    rng = np.random.default_rng(seed)
    now, times = int(rng.integers(network.periods)), network.travel_time.astype(int)
    hidden = max(now + 1 - (int(scheme[-1]) if "lag" in scheme else 0), 0)
    times[hidden:] = rng.integers(1, 40, times[hidden:].shape)
    changed = replace(network, travel_time=times)
    aim = f"schedule_delay:arrival={rng.integers(5, 25)},leave=free"
    waits = (
        evaluate(network, days, 0, scheme, method="persistence", objective=aim).waited[0] for days in (network, changed)
    )
    np.testing.assert_array_equal(*(np.minimum(each, (now + 1) * network.steps_per_period) for each in waits))


def test_it_is_refused_where_it_means_nothing():
    for objective in ("on_time:budget=5,leave=free", "expected_time:leave=free", "schedule_delay:arrival=5,leave=soon"):
        with pytest.raises(InputError, match="leave is"):
            solve(one_road(4), "b", "none", objective=objective)
    with pytest.raises(InputError, match="leave=free"):
        solve(one_road(4), "b", "none").departure_shift  # noqa: B018


def test_an_arrival_after_the_last_period_brings_a_warning(tmp_path):
    road, config = one_road(4), tmp_path / "config.yaml"
    for ask, arrival in product((solve, partial(evaluate, road)), (41, 42)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            ask(road, "b", "none", objective=ScheduleDelay(arrival, leave="free"))
        assert ["leave by step 40" in str(each.message) for each in caught] == [True] * (arrival == 42)
        config.write_text(
            f"networks: {{nodes: 8, periods: 41}}\nobjectives: {{schedule_delay: {{arrival: {arrival}, leave: free}}}}"
        )
        assert hurry_warning(read_study(config)) == [str(each.message) for each in caught]


def test_a_studys_tables_give_cost_lateness_and_shift(tmp_path):
    rows = (f"a,b,{period},{day},{30 if day % 4 == 3 else 10}\n" for period in range(41) for day in range(80))
    (tmp_path / "road.csv").write_text("from,to,period,day,travel_time\n" + "".join(rows))
    (tmp_path / "config.yaml").write_text(
        "networks: {generator: file, file: road.csv}\nschemes: {delayed: {lag: 15}}\nheld_out: {folds: 2}\n"
        "trips: {destinations: [b], departures: 0}\n"
        "objectives: {schedule_delay: {arrival: 40, leave: [fixed, free]}, on_time: {budget: 20}}\n"
    )
    study = solve_and_aggregate(tmp_path / "config.yaml", cluster={"workers": 1})
    columns = ["objective_value", "late_percent", "departure_shift", "cost_saved", "shift_from_no_news"]
    wanted = [[22.5, 0, 10, 0, 0], [17.5, 25, 26.25, 5, 16.25], [15, 0, 25, 7.5, 15]]
    inside, outside = (pd.read_csv(study.out / name) for name in ("objectives.csv", "held_out_objectives.csv"))
    for table in (inside, outside[outside.method == "forecast"]):
        np.testing.assert_allclose(table[table.objective.str.endswith("free")][columns], wanted, atol=1e-9)
        np.testing.assert_allclose(table[table.objective.str.endswith("fixed")].objective_value, 27.5)
        assert table[table.objective.str.startswith("on_time")].cost_saved.isna().all()
    whole_day = outside[outside.objective.str.endswith("free") & (outside.method == "clairvoyant")]
    assert whole_day.cost_saved.item() == pytest.approx(7.5)
    stored = open_results(study.out).sel(scheme="delayed", objective="schedule_delay:arrival=40,leave=free")
    assert stored.objective_value.isel(departure=0, node=0).values.tolist() == [17.5, 17.5]


def test_it_goes_with_a_design_and_a_range_of_probes(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "networks: {generator: incident, nodes: 4, periods: 10, days: 10}\ndesign: {points: 2}\n"
        "schemes: {perfect: {probes: {from: 0.1, to: 0.5}}}\nheld_out: {folds: 2, methods: persistence}\n"
        "objectives: {schedule_delay: {arrival: 18, leave: free}}\n"
    )
    out = solve_and_aggregate(tmp_path / "config.yaml", cluster={"workers": 1}).out
    points, overall, aimed = (
        pd.read_csv(out / f"held_out{name}.csv").query("method == 'persistence'")
        for name in ("", "_overall", "_objectives")
    )
    assert overall.expected_time.mean() == pytest.approx(points.expected_time.mean())
    assert len(aimed) == len(points) == 6 and (aimed.departure_shift > 0).all()
