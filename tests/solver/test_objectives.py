import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, last_step, networks, policy_outcomes
from running import command
from test_network_files import TIDY, TRIP

from stdroute import InputError, Network, solve
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.engine import Solver

# Each with its cost for a trip that leaves at `start` and takes `time`, and its deadline.
OBJECTIVES = {
    "on_time:budget=3": (lambda start, time: time > 3, lambda start: start + 3),
    "schedule_delay:arrival=4": (
        lambda start, time: time + np.maximum(0.5 * (4 - start - time), 2 * (start + time - 4)),
        lambda _: 4,
    ),
    "schedule_delay:arrival=5,travel=0.5,early=3,late=1": (
        lambda start, time: 0.5 * time + np.maximum(3 * (5 - start - time), start + time - 5),
        lambda _: 5,
    ),
}
objectives = st.sampled_from(list(OBJECTIVES))


def as_cost(objective, value):
    return 1 - value if objective.startswith("on_time") else value


@given(networks(nodes=3, links=5, periods=3, days=3, longest=3, steps=1), objectives, st.integers(0, 1))
def test_under_perfect_information_each_objective_equals_brute_force(network, objective, departure):
    (cost, deadline), departure = OBJECTIVES[objective], min(departure, network.periods - 1)
    found = solve(network, 0, "perfect", objective=objective).objective_value[departure, 1].item()
    last = max(last_step(network, "perfect"), deadline(departure))
    outcomes = set(policy_outcomes(network, 1, 0, "perfect", departure, last))
    best = min((cost(departure, np.array(times)) @ network.probability for times in outcomes), default=None)
    assert found in (0, np.inf) if best is None else as_cost(objective, found) == pytest.approx(best)


@given(networks(days=70, longest=40), st.sampled_from(SCHEMES), objectives | st.just("expected_time"))
def test_every_measure_follows_from_the_days_labels(network, scheme, objective):
    solution, p = solve(network, 0, scheme, objective=objective, labels="full"), network.probability
    routed = np.isfinite(solution.expected_time.values)
    labels, starts = solution.labels.values[routed], np.nonzero(routed)[0][:, None] * network.steps_per_period
    mean = labels @ p
    np.testing.assert_allclose(
        solution.standard_deviation.values[routed], np.sqrt((labels - mean[:, None]) ** 2 @ p), atol=1e-9
    )
    enough = (labels[:, :, None] >= labels[:, None]) @ p >= 0.95 - 1e-12
    np.testing.assert_array_equal(solution.percentile_95.values[routed], np.where(enough, labels, np.inf).min(axis=1))
    cost = OBJECTIVES[objective][0](starts, labels) @ p if objective in OBJECTIVES else mean
    np.testing.assert_allclose(as_cost(objective, solution.objective_value.values[routed]), cost, atol=1e-9)
    assert np.isinf(solution.percentile_95.values[~routed]).all()
    shared = Solver(network, 0, share=True).solve(as_scheme(scheme, network), reliability=True).measures
    np.testing.assert_array_equal(shared["percentile_95"], solve(network, 0, scheme).percentile_95)


def test_the_most_punctual_route_is_not_the_fastest():
    """A motorway takes 20 steps on four days in five, and 45 on the fifth. A back road always takes 28."""
    network = Network.from_arrays(["a", "a"], ["b", "b"], [[[20, 20, 20, 20, 45], [28] * 5]])
    fastest, punctual = (
        solve(network, "b", "none", objective=own, labels="full") for own in ("expected_time", "on_time:budget=30")
    )
    assert [own.route("a")[0].link for own in (fastest, punctual)] == [0, 1]
    measures = ("expected_time", "standard_deviation", "percentile_95", "objective_value")
    assert [getattr(fastest, name)[0, 0] for name in measures] == [25, 10, 45, 25]
    assert [getattr(punctual, name)[0, 0] for name in measures] == [28, 0, 28, 1]
    # Where both are sure, or both hopeless, the faster wins.
    for budget, chance in ((45, 1), (5, 0)):
        own = solve(network, "b", "none", objective=f"on_time:budget={budget}")
        assert (own.expected_time[0, 0], own.objective_value[0, 0]) == (25, chance)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("ontime:budget=3", "Did you mean on_time"),
        ("on_time", "budget is missing"),
        ("on_time:budget=-1", "budget is -1"),
        ("schedule_delay:arrival=3,late=nan", "late is nan"),
    ],
)
def test_a_bad_objective_is_refused(objective, message):
    with pytest.raises(InputError, match=message):
        solve(Network.from_arrays([1], [0], [[[1]]]), 0, "none", objective=objective)


def test_the_command(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(TIDY)
    answer = json.loads(command(capsys, "solve", tmp_path / "t.csv", *TRIP, "--objective", "on_time:budget=4")[1])
    assert (answer["objective_value"], answer["percentile_95"]) == (1, 4)
