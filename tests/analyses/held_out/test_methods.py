"""What the forecasts, the baseline and the objectives achieve where the right answer is known."""

import re

import numpy as np
import pandas as pd
import pytest
from running import refusal, stdroute

from stdroute import Network, evaluate, open_results
from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.model.generators import IncidentNetwork
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.tasks import list_networks, seeded


def halves(network, days):
    return network.select_days(range(days)), network.select_days(range(days, network.days))


def test_a_queue_on_a_covered_link_warns_of_its_cause_downstream():
    days = IncidentNetwork(nodes=16, days=350, incidents=1, severity=12).draw(seeded(0))
    train, test = halves(days, 50)
    none = evaluate(train, test, 0, "none").mean()
    radio = "radio:links=" + "+".join(map(str, range(1, 48, 8)))
    fitted, persistence = (
        1 - evaluate(train, test, 0, radio, method=own).mean() / none for own in ("forecast", "persistence")
    )
    assert fitted > persistence + 0.01


def test_similar_days_find_what_a_distant_link_foretells():
    """Link 2 lies apart. It is slow on the days when link 0 jams later, and link 3 is slow on other days."""
    rng = np.random.default_rng(0)
    times, jammed = np.tile([[10], [14], [10], [10]], (12, 1, 400)), rng.random(400) < 0.2
    times[:, 2, jammed], times[6:, 0, jammed], times[:, 3, rng.random(400) < 0.5] = 20, 25, 30
    train, test = halves(Network.from_arrays([1, 1, 2, 4], [0, 0, 3, 5], times), 300)
    best = np.where(jammed[300:], 14, 10)
    for method in ("similar", "forecast"):
        np.testing.assert_array_equal(evaluate(train, test, 0, "radio:links=2+3", method=method)[7, 1], best)
    assert evaluate(train, test, 0, "radio:links=2+3", method="regression")[7, 1].mean() > best.mean() + 0.5


def test_the_baseline_is_the_better_way_to_go_without_news():
    # Rare incidents mark plain means for good.
    train, test = halves(IncidentNetwork(nodes=16, days=430, incidents=1, severity=12).draw(seeded(1)), 30)
    assert Fold(train, test, RoadGraphs(train)).baselines([0])[0] == "forecast"
    assert evaluate(train, test, 0, "none").mean() < 0.995 * evaluate(train, test, 0, "none", method="mean").mean()

    # Two links swap places in every period, which the smoothing that suits many noisy links elsewhere would hide.
    times = np.random.default_rng(0).integers(1, 60, (12, 40, 30))
    times[:, :2] = np.tile([[[10], [12]], [[13], [12]]], (6, 1, 1))
    train, test = halves(Network.from_arrays([1, 1] + [2] * 38, [0, 0] + [3] * 38, times), 20)
    assert Fold(train, test, RoadGraphs(train)).baselines([0])[0] == "mean"
    assert evaluate(train, test, 0, "none", method="mean")[:, 1].mean() < evaluate(train, test, 0, "none")[:, 1].mean()


@pytest.mark.parametrize("method", ["forecast", "persistence", "mean"])
def test_a_deadline_prefers_the_steady_road(method):
    """The motorway takes 20, or 45 on one day in five. The back road takes 28."""
    times = np.full((4, 2, 400), 28)
    times[:, 0] = np.where(np.random.default_rng(0).random((4, 400)) < 0.2, 45, 20)
    train, test = halves(Network.from_arrays([1, 1], [0, 0], times), 300)

    def trips(objective, scheme="none"):
        return evaluate(train, test, 0, scheme, objective=objective, method=method)[0, 1]

    for objective in ("expected_time", "on_time:budget=25", "on_time:budget=50", "schedule_delay:arrival=46,early=0"):
        np.testing.assert_array_equal(trips(objective), times[0, 0, 300:])
    for objective in ("on_time:budget=30", "schedule_delay:arrival=30"):
        assert (trips(objective) == 28).all()
    if method != "mean":
        np.testing.assert_array_equal(trips("on_time:budget=30", "perfect"), times[0, :, 300:].min(axis=0))


def test_a_traveller_who_has_lost_time_takes_the_gamble():
    """After a first link of 5 or 15, only the motorway can still meet the deadline on the slow days."""
    rng, times = np.random.default_rng(0), np.full((30, 3, 300), 28)
    times[:, 0], times[:, 2] = rng.choice([20, 60], (30, 300)), rng.choice([5, 15], (30, 300))
    train, test = halves(Network.from_arrays([1, 1, 2], [0, 0, 1], times), 200)
    taken = evaluate(train, test, 0, "none", objective="on_time:budget=38")[0, 2]
    np.testing.assert_array_equal(taken, np.where(times[0, 2, 200:] == 5, 33, 15 + times[15, 0, 200:]))


FRESH = """\
networks: {generator: incident, nodes: 6, periods: 12, days: 8, incidents: 1, duration: 10, replicates: 3}
schemes: {delayed: {lag: 2}, radio: {links: random 3, draws: 2}}
held_out: {split: fresh, test_days: 30, train_days: [8, 4, 60]}
"""


@pytest.fixture(scope="module")
def fresh_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    (folder / "config.yaml").write_text(FRESH)
    return folder, stdroute("run", cwd=folder).stdout


def test_fresh_days_and_a_sweep_of_training_days(fresh_run):
    folder, printed = fresh_run
    study, table = read_study(folder / "config.yaml"), pd.read_csv(folder / "results/held_out.csv")
    rows = table.query("scheme == 'delayed'").set_index("train_days")
    assert rows.index.tolist() == [8, 4, 60]
    for count, row in rows.iterrows():
        times = []
        for network in list_networks(study):
            days = study.cells[0].recipe.with_days(seeded(network.seed), 90)
            train, test = days.select_days([*range(8), *range(38, 90)][:count]), days.select_days(range(8, 38))
            baseline = Fold(train, test, RoadGraphs(train)).baselines([0])[0]
            runs = evaluate(train, test, 0, "none", method=baseline), evaluate(train, test, 0, "delayed:lag=2")
            times.append([own[:, 1:].mean() for own in runs])
        none, late = np.sum(times, axis=0)
        assert row.saving_percent == pytest.approx(100 * (1 - late / none))
    assert f"{rows.saving_percent[8]:.2f} (" in printed and "in-sample, %" in printed
    assert (
        open_results(folder / "results").sel({"method": "forecast:train_days=60", "scheme": "radio"}).sizes["solve"]
        == 6
    )


def test_the_page_opens_with_the_answer(fresh_run, new_page):
    out, page = fresh_run[0] / "results", new_page()
    page.goto((out / "report.html").as_uri())
    saved = pd.read_csv(out / "held_out_overall.csv").query("scheme == 'perfect'").saving_percent.iloc[0]
    answer = page.inner_text("#section-1 p:has-text('On days')")
    assert f"live news of every link saves {saved:.1f}% of a trip, about" in answer and answer.count(". ") == 2
    assert not re.search(r"lag=|period|step", page.inner_text("#section-1"))
    assert page.locator("#section-1 img").count() == page.locator("#history img").count() == 1


def test_held_out_settings_that_cannot_work_are_refused(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("from,to,period,day,travel_time\n1,0,0,0,3\n1,0,0,1,4\n")
    for text, message in (
        (
            "networks: {nodes: 6, days: 10}\nheld_out: {train_days: 9}",
            "line 2: held_out.train_days is 9, but k-fold leaves 8",
        ),
        (
            "networks: {generator: file, file: t.csv}\ntrips: {destinations: 0}\nheld_out: {split: fresh}",
            "needs generated",
        ),
    ):
        (tmp_path / "config.yaml").write_text(text)
        assert message in refusal(capsys, "run", tmp_path, "-n")
