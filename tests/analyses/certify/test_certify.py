import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SCHEMES, best_expected, last_step, networks, seen, table_three, time_on
from running import command, records, stdroute
from test_network_files import TIDY, TRIP

from stdroute import Coverage, InputError, Network, Scheme, certify, open_results, solve
from stdroute.analyses.certify import search
from stdroute.model.generators import RandomNetwork
from stdroute.sweep.study.tasks import seeded

schemes = st.sampled_from(SCHEMES)


@st.composite
def misleading(draw):
    """Tiny cyclic networks in which the first link's time says something about the day."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    days, periods = rng.integers(2, 5), rng.integers(2, 6)
    times = rng.choice([1, 1, 2, 3, 9], (periods, 6, days))
    times[:, 0] = rng.integers(1, 3, (periods, days))
    weights = rng.integers(1, 4, days)
    probability = weights / weights.sum() if draw(st.booleans()) else None
    return Network.from_arrays([3, 2, 2, 1, 1, 1], [2, 0, 1, 0, 0, 2], times, probability)


def assert_is_a_policy(network, origin, scheme, departure, found):
    """Drive the routes: they take `upper`, and never part in one state."""
    choices, total, start = {}, 0, departure * network.steps_per_period
    for day, links in found.routes.items():
        node, step = origin, start
        for link in links:
            held = min(step, last_step(network, scheme))
            assert network.tails[link] == node
            assert choices.setdefault((node, held, seen(network, scheme, held, day, departure)), link) == link
            node, step = network.heads[link], step + time_on(network, link, step, day)
        assert node == 0
        total += network.probability[day] * (step - start)
    assert total == pytest.approx(found.upper)


def test_table_three():
    found = certify(table_three(), "a", "c", "none")
    assert (found.perfect, found.lower, found.upper, found.heuristic, found.closed) == (2.5, 2.5, 2.5, 4.5, True)


@settings(max_examples=150)
@given(misleading() | networks(nodes=4, links=6, periods=3, days=3, steps=2), schemes, st.integers(0, 1))
def test_the_optimum_equals_brute_force(network, scheme, departure):
    origin, departure = network.nodes - 1, min(departure, network.periods - 1)
    found, hurried = (certify(network, origin, 0, scheme, departure, limit) for limit in (60, 0))
    best = best_expected(network, origin, 0, scheme, departure)
    assert found.closed and found.lower == found.upper == pytest.approx(best)
    assert found.heuristic == pytest.approx(solve(network, 0, scheme).expected_time[departure, origin].item())
    for own in (found, hurried):
        assert own.lower - 1e-9 <= best <= own.upper + 1e-9
        assert own.lower <= own.upper <= own.heuristic
        assert "predictive" in scheme or own.perfect <= own.lower
    if np.isfinite(best):
        assert_is_a_policy(network, origin, scheme, departure, found)


@given(misleading() | networks(days=12))
def test_more_coverage_is_never_worse_for_the_optimum(network):
    chains = (
        ["none", "delayed:lag=2", "delayed:lag=1", "perfect", "predictive:horizon=1"],
        ["none", "radio:links=0", "radio:links=0+3", "perfect"],
        ["none", "pretrip", "perfect"],
    )
    for chain in chains:
        optima = [certify(network, network.nodes - 1, 0, scheme) for scheme in chain]
        assert all(found.closed for found in optima)
        assert all(more.upper <= less.upper + 1e-9 for less, more in pairwise(optima))


@pytest.mark.parametrize("seed", range(6))
def test_the_search_agrees_with_an_integer_program(seed, monkeypatch):
    from running import REPO

    monkeypatch.syspath_prepend(REPO / "benchmarks")
    from integer_program import solve_exactly

    network = RandomNetwork(nodes=7, links=16, periods=8, days=14, max_time=4).draw(seeded(seed))
    origin = int(solve(network, 0, "none").expected_time[0].argmax("node"))
    assert certify(network, origin, 0, "none").upper == pytest.approx(solve_exactly(network, origin, 60))


@pytest.mark.parametrize("limit", ["time", "memory"])
def test_at_a_limit_it_gives_an_interval_and_says_so(limit, monkeypatch):
    network = RandomNetwork(nodes=50).draw(seeded(1))
    exact = certify(network, 41, 0, "none", 3)
    assert exact.closed and exact.upper < exact.heuristic
    assert_is_a_policy(network, 41, "none", 3, exact)
    if limit == "memory":
        monkeypatch.setattr(search, "CAPACITY", 3000)
    found = certify(network, 41, 0, "none", 3, time_limit=0 if limit == "time" else 1)
    assert not found.closed
    assert found.perfect <= found.lower < exact.upper <= found.upper < found.heuristic
    with pytest.raises(InputError, match="time limit is -1"):
        certify(network, 41, 0, "none", time_limit=-1)


def test_a_users_scheme():
    class FirstLink(Scheme):
        def coverage(self, network, period):
            return Coverage([0], 0)

    found = certify(table_three(), "a", "c", FirstLink())
    assert found.lower == found.heuristic == 2.5


def test_the_command(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(TIDY)
    answer = json.loads(command(capsys, "certify", tmp_path / "t.csv", *TRIP)[1])
    assert [answer[name] for name in ("lower", "upper", "heuristic", "closed")] == [2.5, 2.5, 4.5, True]


def test_a_sweep_splits_its_gaps_and_keeps_its_certificates(tmp_path, capsys, new_page):
    config, out = tmp_path / "config.yaml", tmp_path / "results"
    config.write_text(
        "networks: {nodes: 15, periods: 12, days: 20, replicates: 2}\n"
        "schemes: {delayed: {lag: 6}, radio: {links: random 1, draws: 2}, pretrip: }\ncertify: {trips: 6}\n"
    )
    stdroute("run", cwd=tmp_path)
    trips, split = pd.read_csv(out / "certificates.csv"), pd.read_csv(out / "gap_split.csv").set_index("scheme")
    assert len(trips) == 2 * 6 * 4 and trips.closed.all()
    times = open_results(out).expected_time
    for trip in trips.query("scheme == 'none'").itertuples():
        assert times.sel(scheme="none", network=trip.network)[0, trip.departure, trip.origin] == trip.heuristic
    error = trips.eval("100 * (heuristic - upper) / perfect")[trips.scheme == "none"].mean()
    assert split.heuristic_error_percent["none"] == pytest.approx(error) and error > 0
    np.testing.assert_allclose(
        split.gap_percent, split.eval("information_percent + open_percent + heuristic_error_percent")
    )
    page = new_page()
    page.goto((out / "report.html").as_uri())
    assert f"{error:.2f} are the heuristic's error" in page.inner_text("section:has(#gap_split)")
    config.write_text(config.read_text().replace("trips: 6", "trips: 7"))
    assert f"Solves: {len(records(out)) + 8} (8 to do)" in command(capsys, "run", config, "-n", "--out", out)[1]
