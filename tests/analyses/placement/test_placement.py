"""Sensor placement, and a study with everything that an agency might buy."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from running import command, planned, stdroute

from stdroute import InputError, Network, evaluate, open_results, solve
from stdroute.analyses.break_even.tables import crossing
from stdroute.analyses.held_out.splits import Split
from stdroute.analyses.placement.scoring import Scorer
from stdroute.analyses.placement.steering import greedy
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes import Signs
from stdroute.store.batches import find_network
from stdroute.store.store import Store
from stdroute.sweep.study.tasks import seeded

STUDY = """\
networks: {generator: incident, nodes: 6, periods: 16, days: 40, incidents: 2, duration: 12}
trips: {destinations: [0, 4]}
schemes:
  delayed: [{lag: [2, 5]}, {lag: 2, noise: 0.5}, {lag: 2, classes: 2}]
  radio: {links: [random 25%, random 60%], lag: [0, 2, 5]}
  sign: {node: 1, links: all}
objectives: {on_time: {budget: 12}}
held_out: {split: past-to-future}
placement: {budget: 3}
keep_networks: whole
"""


def mean_time(network, links):
    scheme = "radio:links=" + "+".join(map(str, links)) if links else "none"
    return solve(network, 0, scheme).expected_time[:, 1:].mean().item()


@pytest.mark.parametrize("shortlist", [14, 3])
def test_greedy_against_exhaustive_search(shortlist):
    shares = []
    for seed in range(8):
        network = IncidentNetwork(nodes=6, periods=16, days=20, incidents=1).draw(seeded(seed))
        scorer = Scorer(network, {0: np.arange(6) > 0}, slice(0, None), None)
        order = greedy(14, 3, shortlist, lambda sets, scorer=scorer: [scorer.times(own, True).item() for own in sets])
        best = [min(mean_time(network, links) for links in combinations(range(14), k)) for k in (0, 1, 3)]
        assert mean_time(network, order[:1]) == pytest.approx(best[1])
        shares.append((best[0] - mean_time(network, order)) / (best[0] - best[2]))
    print(f"share of the best saving: mean {np.mean(shares):.4f}, least {min(shares):.4f}")
    assert min(shares) > 0.9 and max(shares) <= 1 + 1e-9


def test_a_shortlist_changes_nothing_where_gains_only_shrink():
    covers = np.random.default_rng(0).random((40, 300)) < 0.1
    asked = []

    def uncovered(sets):
        asked.extend(sets)
        return [np.sqrt(np.arange(300)) @ ~covers[list(own)].any(axis=0) for own in sets]

    lazy, count = greedy(40, 8, 2, uncovered), len(asked)
    assert lazy == greedy(40, 8, 40, uncovered)
    assert count < (len(asked) - count) / 2


def test_a_link_that_helps_only_beside_another_is_found():
    def times(sets):
        return [10 - 3 * (0 in own) + (-2 if 0 in own else 1) * (9 in own) for own in sets]

    assert greedy(10, 2, 2, times) == [0, 9]


def test_crossing():
    curve = [(0, 0), (10, 2), (50, 4), (100, 5)]
    assert [crossing(curve, level) for level in (-1, 1, 3, 5)] == [0, 5, 30, 100]
    assert np.isnan(crossing(curve, 6))


def test_a_study_of_what_to_buy(tmp_path, capsys, new_page):
    (tmp_path / "config.yaml").write_text(STUDY)
    stdroute("run", cwd=tmp_path)
    out = tmp_path / "results"
    tables = {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}
    network = find_network(Store(out / "labels.zarr"), tables["solves"].network[0]).load()

    def over_trips(measure):
        return np.mean([measure(node).drop_sel(node=node).mean() for node in (0, 4)])

    # Links are chosen on the first 28 days, and scored on the last 12.
    train, test = network.select_days(range(28)), network.select_days(range(28, 40))

    def radio(links, days):
        return over_trips(
            lambda node: evaluate(
                train, days, node, "radio:links=" + "+".join(map(str, links)) if links else "none", method="regression"
            )
        )

    chosen = tables["sensors"].link.tolist()
    assert chosen[0] == min(range(network.links), key=lambda link: radio([link], train))
    assert tables["sensors"].value_percent[2] == pytest.approx(100 * (1 - radio(chosen, test) / radio([], test)))
    assert set(tables["placement"].choice) == {"greedy", "random", "highest variance"}
    varied = train.travel_time.var(axis=2).mean(axis=0).argmax()
    value = tables["placement"].query("choice == 'highest variance' and sensors == 1").value_percent.item()
    assert value == pytest.approx(100 * (1 - radio([varied], test) / radio([], test)))

    sign = tables["objectives"].set_index("scheme").loc["sign"]
    on_time = over_trips(
        lambda node: solve(network, node, "sign:node=1,links=all", objective="on_time:budget=12").objective_value
    )
    assert sign.objective_value == pytest.approx(on_time)
    sign = tables["held_out_objectives"].set_index("scheme").loc["sign"]
    on_time = over_trips(
        lambda node: evaluate(train, test, node, "sign:node=1,links=all", objective="on_time:budget=12") <= 12
    )
    assert (sign.objective_value, sign["sample"]) == (pytest.approx(on_time), "held-out")
    none, held = tables["summary"].iloc[0], tables["held_out"].iloc[0]
    assert none.percentile_95 == pytest.approx(over_trips(lambda node: solve(network, node, "none").percentile_95))
    assert held.standard_deviation == pytest.approx(
        over_trips(lambda node: evaluate(train, test, node, "none").std("day"))
    )
    assert held.percentile_95 == pytest.approx(over_trips(lambda node: evaluate(train, test, node, "none").max("day")))
    assert "lag=2,noise=0.5" in set(tables["held_out"].parameter) - set(tables["summary"].parameter)
    assert open_results(out).sel(objective="on_time:budget=12").objective_value.max() == 1
    assert tables["break_even"].lag_periods.tolist() == [2, 5]

    # A lost score is found and made again, and no other is.
    scores = {path: path.stat().st_mtime_ns for path in (out / "labels.zarr/records/scores").iterdir()}
    lost, before = min(scores), (out / "placement.csv").read_bytes()
    lost.write_text("{")
    assert command(capsys, "verify", out)[0] == 1
    assert " 0 to do" in stdroute("run", cwd=tmp_path).stdout
    assert [path for path, time in scores.items() if path.stat().st_mtime_ns != time] == [lost]
    assert (out / "placement.csv").read_bytes() == before
    assert command(capsys, "verify", out)[0] == 0

    page = new_page()
    page.goto((out / "report.html").as_uri())
    assert all(page.locator(f"#{name} img").count() for name in ("break_even", "placement", "sensor_map"))
    assert "probability on time" in page.inner_text("main")


def two_forks(days):
    """Home, then a fork whose sign saves 1, then one whose sign saves 5. Each fork has a steady road."""
    rng = seeded(0)
    outcomes = [[1], [4, 8], [6], [1], [2, 22], [12]]
    times = np.array([rng.permutation(np.resize(each, days // 2)).tolist() * 2 for each in outcomes])
    return Network.from_arrays(list("abbcdd"), list("bccdee"), [times] * 2)


def test_signs_go_first_where_they_are_known_to_save_most():
    scorer = Scorer(two_forks(200), {4: np.eye(5)[0]}, slice(0, 1), Split(split="past-to-future", train_share=0.5), 1)
    order = greedy(5, 2, 5, lambda sets: [scorer.times(nodes, True).mean() for nodes in sets])
    assert order == [3, 1]
    assert [scorer.times(order[:count], False).mean() for count in range(3)] == pytest.approx([20, 15, 14])
    assert scorer.variances() == pytest.approx([0, 4, 0, 100, 0])


SIGNS = """\
networks: {generator: incident, nodes: 6, periods: 8, days: 40, incidents: 2, duration: 12}
placement: {of: signs, budget: 2, hops: 1}
keep_networks: whole
"""


def test_a_study_places_signs_on_some_days_and_scores_them_on_others(tmp_path):
    (tmp_path / "config.yaml").write_text(SIGNS)
    stdroute("run", cwd=tmp_path)
    out = tmp_path / "results"
    network = find_network(Store(out / "labels.zarr"), pd.read_csv(out / "solves.csv").network[0]).load()
    train, test, ranked = (
        network.select_days(range(28)),
        network.select_days(range(28, 40)),
        pd.read_csv(out / "signs.csv"),
    )

    def signs(nodes, days):
        return evaluate(train, days, 0, Signs(tuple(nodes), 1), method="regression")[:, 1:].mean().item()

    assert ranked.node[0] == min(range(6), key=lambda node: signs([node], train))
    saved, most = (signs([], test) - signs(nodes, test) for nodes in (ranked.node.tolist(), range(6)))
    assert ranked.share_of_full_percent[1] == pytest.approx(100 * saved / most)
    assert set(ranked["sample"]) == {"held-out"} and not (out / "sensors.csv").exists()
    assert f"first sign is node {ranked.node[0]}." in (out / "report.html").read_text()


def test_sensors_take_no_hops(tmp_path):
    (tmp_path / "config.yaml").write_text(SIGNS.replace("of: signs, ", ""))
    with pytest.raises(InputError, match=r"line 2: placement\.hops is for signs"):
        planned(tmp_path / "config.yaml")
