import json
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, networks, persistence_trips, time_on
from running import REPO, command, records, refusal, solve_and_aggregate, stdroute
from scipy import stats

from stdroute import InputError, Network, evaluate, open_results, read_network, solve
from stdroute.analyses.held_out.driving import Drive
from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.goals import error_ratios
from stdroute.analyses.held_out.methods import METHODS
from stdroute.analyses.held_out.news import Samples, schedules
from stdroute.analyses.held_out.splits import Split
from stdroute.model.generators import Corridor, IncidentNetwork, RandomNetwork
from stdroute.model.network import checksum, take_days
from stdroute.schemes.base import known_periods
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.objectives import as_objective
from stdroute.sweep.study.tasks import seeded

methods = st.sampled_from(list(METHODS))
objectives = st.sampled_from(
    ["expected_time", "expected_time", "on_time:budget=7", "schedule_delay:arrival=15,early=2"]
)


def with_gaps(network, rng):
    return replace(network, measured=rng.random(network.travel_time.shape) < 0.7)


def last_day_held_out(network):
    days = np.arange(network.days)
    return Fold(take_days(network, days[:-1]), take_days(network, days[-1:]), RoadGraphs(network))


def decisions(network, scheme, method, departure, objective="expected_time"):
    """The link (step, node) chosen on the last day, by a policy built from the others."""
    fold, timetable = last_day_held_out(network), schedules(scheme, network)
    training, days = fold._as_reported(scheme)
    forecaster = METHODS[method](training, Samples.of(timetable))
    routes = fold.routes(0, forecaster)
    schedule = next(own for own in timetable if departure in own.departures)
    drive = Drive(forecaster, [routes], as_objective(objective, 100), schedule, error_ratios(forecaster))
    policy = drive.policies(days, slice(0, 1), schedule.news, drive.legs)[0][
        0, drive.goal_of[schedule.departures.index(departure)]
    ]
    links = np.full(policy.shape, -1)
    links[routes.graph.order[1:]] = routes.graph.link[
        policy[routes.graph.order[1:]].clip(0, len(routes.graph.link) - 1)
    ]
    return links.T, fold.held_out.network


def two_or_more_days():
    return networks(periods=7, days=9, longest=9).filter(lambda network: network.days > 1)


@given(
    two_or_more_days(),
    st.sampled_from([*SCHEMES, "perfect:classes=3", "predictive:horizon=1,noise=0.3"]),
    methods,
    objectives,
    st.integers(0, 10**6),
)
def test_what_is_not_yet_revealed_changes_no_decision(network, scheme, method, objective, seed):
    rng, scheme = np.random.default_rng(seed), as_scheme(scheme, network)
    network, departure = with_gaps(network, rng), int(rng.integers(network.periods))
    now = departure + int(rng.integers(network.periods))
    hidden = np.arange(network.periods)[:, None] >= known_periods(scheme.for_departure(departure), network, now)
    times, measured = network.travel_time.astype(int), network.measured.copy()
    times[:, :, -1][hidden] = rng.integers(1, 400, hidden.sum())
    measured[:, :, -1][hidden] = rng.random(hidden.sum()) < 0.5
    changed = replace(network, travel_time=times, measured=measured)
    steps = slice(departure * network.steps_per_period, (now + 1) * network.steps_per_period)
    np.testing.assert_array_equal(
        *(decisions(own, scheme, method, departure, objective)[0][steps] for own in (network, changed))
    )


@given(two_or_more_days(), st.integers(0, 10**6))
def test_a_held_out_day_never_fills_a_gap(network, seed):
    network = with_gaps(network, np.random.default_rng(seed))
    times = network.travel_time.astype(int)
    times[:, :, -1] += 50
    times[~network.measured] = 77  # as if the import had filled them from that day
    folds = map(last_day_held_out, (network, replace(network, travel_time=times)))
    np.testing.assert_array_equal(*(fold.training.days.times for fold in folds))


@given(two_or_more_days(), st.sampled_from(SCHEMES), methods, objectives)
def test_every_trip_ends_in_the_time_reported(network, scheme, method, objective):
    train, test = network.select_days(range(network.days - 1)), network.select_days([network.days - 1])
    taken = evaluate(train, test, 0, scheme, method=method, objective=objective)
    best = solve(test, 0, "perfect").expected_time
    assert taken.dims == ("departure", "node", "day")
    assert (np.isfinite(taken[..., 0]) == np.isfinite(best)).all() and (taken[..., 0] >= best).all()
    for departure in range(network.periods):
        policy, _ = decisions(network, as_scheme(scheme, network), method, departure, objective)
        for origin in np.flatnonzero(np.isfinite(best[0])):
            node, step = origin, departure * network.steps_per_period
            while node:
                link = policy[min(step, len(policy) - 1), node]
                node, step = network.heads[link], step + time_on(test, link, step, 0)
            assert step - departure * network.steps_per_period == taken[departure, origin, 0]


@given(networks(days=20, longest=70, steps=45))
def test_knowing_the_whole_day_is_clairvoyance(network):
    taken = evaluate(network.select_days([0]), network, 0, "predictive:horizon=9")
    np.testing.assert_array_equal(taken, solve(network, 0, "predictive:horizon=9", labels="full").labels)


def saving(network, scheme, train_days, **options):
    """Over the first 20 departures. Times stop changing in the last period, so late news of it is of real use."""
    train, test = network.select_days(range(train_days)), network.select_days(range(train_days, network.days))
    none, informed = (evaluate(train, test, 0, own, **options)[:20].mean().item() for own in ("none", scheme))
    return 100 * (1 - informed / none)


def test_late_news_of_independent_noise_is_worth_nothing():
    network = RandomNetwork(nodes=30, periods=50, days=100).draw(seeded(0))
    assert abs(saving(network, "delayed:lag=1", 50)) < 0.3
    assert saving(network, "delayed:lag=1", 50, method="persistence") < -3
    assert saving(network, "perfect", 50) > 5
    assert (
        solve(network, 0, "delayed:lag=1").expected_time.mean() < 0.9 * solve(network, 0, "none").expected_time.mean()
    )


def test_late_news_of_incidents_is_worth_something():
    network = IncidentNetwork(nodes=16, days=80).draw(seeded(0))
    assert 1 < saving(network, "delayed:lag=5", 50) < saving(network, "delayed:lag=1", 50)


def test_the_persistence_baseline_follows_its_formula():
    """Link 0 usually takes 10 and link 1 takes 14. A delay of 7 counts as 5.6, 4.5 and then 3.6."""
    usual = np.tile([[10], [14]], (6, 1, 1))
    today = usual.copy()
    today[0, 0] = 17
    train, test = (Network.from_arrays([1, 1], [0, 0], times) for times in (usual, today))
    for lag, time in ((1, 14), (2, 14), (3, 10)):
        assert evaluate(train, test, 0, f"delayed:lag={lag}", method="persistence")[lag, 1, 0] == time
    with pytest.raises(InputError, match="different links"):
        evaluate(train, Network.from_arrays([1, 0], [0, 1], today), 0, "none")


def test_splits():
    def held(**settings):
        parts = Split(**settings).divide(7)
        assert all(sorted([*train, *test]) == list(range(7)) for train, test in parts)
        return [test.tolist() for _, test in parts]

    assert held(split="leave-one-out") == [[day] for day in range(7)]
    assert held(folds=3) == [[0, 1, 2], [3, 4], [5, 6]]
    assert held(split="past-to-future") == [[5, 6]]

    def parts(**settings):
        return [[own.tolist() for own in part] for part in Split(**settings).divide(7)]

    assert parts(split="past-to-future", train_days=2) == [[[3, 4], [5, 6]]]
    assert parts(folds=3, train_days=2)[1] == [[2, 5], [3, 4]]
    assert parts(split="fresh", test_days=2, train_days=3) == [[[0, 1, 2], [7, 8]]]
    assert parts(split="fresh", test_days=2, train_days=9) == [[[*range(7), 9, 10], [7, 8]]]
    with pytest.raises(InputError, match="leaves 5 days to train on"):
        parts(split="past-to-future", train_days=6)


@pytest.mark.parametrize("recipe", [RandomNetwork(nodes=6, days=4), IncidentNetwork(nodes=6, days=4), Corridor(days=4)])
def test_further_days_are_of_the_same_network_and_add_to_its_own(recipe):
    own, more, most = recipe.draw(seeded(1)), *(recipe.with_days(seeded(1), count) for count in (7, 11))
    assert (most.days, checksum(most.select_days(range(4)))) == (11, checksum(own))
    np.testing.assert_array_equal(most.travel_time[:, :, :7], more.travel_time)
    assert len({most.travel_time[:, :, day].tobytes() for day in range(11)}) == 11


@given(networks(days=3, longest=40, steps=40).filter(lambda network: network.days > 1), st.integers(0, 2))
def test_persistence_is_replanning_at_every_period(network, lag):
    """With a period or two to go, no plan is cut short, so a plain recursion gives the same trips."""
    network = replace(
        network, travel_time=network.travel_time[:2].astype(int) + 2 * network.steps_per_period * (lag > 0)
    )
    train, test = network.select_days(range(1, network.days)), network.select_days([0])
    taken = evaluate(train, test, 0, f"delayed:lag={lag}", method="persistence")[:, :, 0].values
    np.testing.assert_array_equal(taken, persistence_trips(train, test, lag))


def test_the_guide_runs_and_its_report_shows_both_values(tmp_path, capsys, monkeypatch, new_page):
    shutil.copytree(REPO / "config", tmp_path / "config")
    monkeypatch.chdir(tmp_path)
    *quick, study = re.findall(r"^stdroute (.*)$", (REPO / "docs/own-data.md").read_text(), re.M)
    assert [command(capsys, *shlex.split(line))[0] for line in quick] == [0, 0, 0]
    assert "held-out, %" in stdroute(*shlex.split(study)).stdout
    out, network = tmp_path / "results-town", read_network("town.zarr")
    row = pd.read_csv(out / "held_out.csv").set_index("parameter").loc["lag=1"]
    daily = {scheme: [] for scheme in ("none", "delayed:lag=1")}
    for held in network.day_ids.reshape(5, 6):
        train, test = network.select_days(np.setdiff1d(network.day_ids, held)), network.select_days(held)
        for scheme, means in daily.items():
            trips = [evaluate(train, test, node, scheme).drop_sel(node=node).values for node in ("Centre", "Station")]
            means.extend(np.mean(trips, axis=(0, 1, 2)))
    none, late = map(np.array, daily.values())
    assert row.value_percent == pytest.approx(100 * (1 - late.sum() / none.sum()))
    paired = stats.ttest_rel(none, late).confidence_interval()
    widening = np.sqrt(2.75 - network.measured.mean())
    assert row.value_seconds_high - row.value_seconds_low == pytest.approx(10 * widening * (paired.high - paired.low))
    assert (row["sample"], row.interval_over, row.replicates) == ("held-out", "days", 30)
    assert open_results(out).sel(sample="held-out", node="Ring").expected_time.min() > 0

    answer = json.loads(command(capsys, "evaluate", "town.zarr", "--to", "Centre", "--scheme", "none", "--json")[1])
    assert (answer["value_percent"], answer["sample"]) == (0, "held-out")
    assert "--split is half" in refusal(
        capsys, "evaluate", "town.zarr", "--to", "Centre", "--scheme", "none", "--split", "half"
    )

    page = new_page()
    page.goto((out / "report.html").as_uri())
    assert all(
        page.locator(f"#{name} img").count() for name in ("held_out", "held_out_lag", "held_out_coverage", "map")
    )
    assert f"{row.saving_percent:.2f} (" in page.inner_text("tr:has-text('delayed lag=1') >> nth=0")
    assert "rows with zero or less" in page.inner_text("main")


def test_a_study_of_files_weighs_trips_and_follows_their_contents(tmp_path, capsys):
    from test_network_files import TNTP

    (tmp_path / "a_net.tntp").write_text(TNTP.replace("NODE> 3", "NODE> 1"))
    (tmp_path / "od.csv").write_text("origin;destination;trips\n3;2;3\n1;2;1\n2;4;0,5\n")
    config = tmp_path / "config.yaml"
    config.write_text(
        "networks: {generator: roads, file: a_net.tntp, periods: 6, days: 5, replicates: 2}\n"
        "trips: {weights: od.csv, departures: 2-3}\nheld_out:\n"
    )
    out = solve_and_aggregate(config).out
    times = open_results(out).sel(scheme="none", kind="solve").expected_time.sel(departure=[2, 3]).mean("departure")
    to_2, to_4 = (times.sel(destination=node).mean("solve") for node in "24")
    expected = (3 * to_2.sel(node=3) + to_2.sel(node=1) + 0.5 * to_4.sel(node=2)) / 4.5
    assert pd.read_csv(out / "summary.csv").expected_time[0] == pytest.approx(expected.item())
    assert set(pd.read_csv(out / "held_out.csv").interval_over) == {"networks"}
    assert len(records(out)) == 28

    (tmp_path / "a_net.tntp").rename(tmp_path / "b_net.tntp")
    config.write_text(config.read_text().replace("a_net", "b_net"))
    assert "(0 to do)" in command(capsys, "run", config, "-n", "--out", out)[1]
    (tmp_path / "b_net.tntp").write_text(TNTP)
    assert "(28 to do)" in command(capsys, "run", config, "-n", "--out", out)[1]
    (tmp_path / "od.csv").write_text("from,to,weight\n3,9,1\n")
    assert "trips.weights: The network has no node 9" in refusal(capsys, "run", config, "-n", "--out", out)
