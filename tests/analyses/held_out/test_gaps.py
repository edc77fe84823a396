"""Gaps and stuck sensors, on readings whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from coverage_studies import KINDS, coverage
from simulation import DEPARTURES, World, reported_saving

from stdroute import certify, read_network, solve
from stdroute.analyses.held_out.splits import Split
from stdroute.analyses.placement.scoring import Scorer
from stdroute.model.days import completed
from stdroute.model.gaps import GapModel
from stdroute.schemes import Delayed
from stdroute.statistics.intervals import Sampling


@pytest.mark.parametrize("method", ["forecast", "persistence"])
@pytest.mark.parametrize(("missing", "runs"), [(0.2, False), (0.5, False), (0.5, True)])
def test_gaps_give_late_news_of_independent_times_no_value(missing, runs, method):
    observed = World("parallel", 0, missing, runs).draw(np.random.default_rng(0), 600)[1]
    assert abs(reported_saving(observed, Split(folds=2), [Delayed(1)], method).value) < 0.5


@pytest.mark.parametrize(
    "world", [World("parallel", 0.5, 0.5), World("parallel", 0.9, 0.5, runs=True), World("grid", 0.9, 0.3, periods=16)]
)
def test_the_saving_is_that_of_the_best_rule_on_the_complete_days(world):
    complete, observed, scores = world.draw(np.random.default_rng(0), 1000 if world.layout == "parallel" else 150)
    best = world.best_saving(complete, observed, scores, 1)
    assert best > 4
    assert reported_saving(observed, Split(folds=2), [Delayed(1)]).value == pytest.approx(best, abs=1)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_drawn_days_have_the_spread_and_memory_of_the_true_ones(memory):
    world, rng = World("parallel", memory, 0.5, runs=True, heavy=True), np.random.default_rng(0)
    (_, train, _), (complete, test, _) = world.draw(rng, 500), world.draw(rng, 1500)
    drawn = GapModel(train).draw(test)
    np.testing.assert_array_equal(drawn.travel_time[test.measured], complete.travel_time[test.measured])
    logs = [np.log(own.travel_time.astype(float)) for own in (complete, drawn)]
    assert logs[1].std() == pytest.approx(logs[0].std(), rel=0.04)
    for lag in (1, 4):
        true, found = (np.corrcoef(own[lag:].ravel(), own[:-lag].ravel())[0, 1] for own in logs)
        assert found == pytest.approx(true, abs=0.04)


def test_a_gap_is_drawn_in_step_with_the_links_around_it():
    class Weather(World):
        def times(self, scores):
            return super().times(0.6 * scores + 0.8 * np.random.default_rng(1).standard_normal((30, 1, 200)))

    complete, observed, _ = Weather("grid", 0, 0.3, runs=True).draw(np.random.default_rng(0), 200)
    gaps = ~observed.measured[:, 0]
    true, found = (
        np.corrcoef(own.travel_time[:, 0][gaps], complete.travel_time[:, 1:].mean(axis=1)[gaps])[0, 1]
        for own in (complete, completed(observed))
    )
    assert true > 0.7 and found == pytest.approx(true, abs=0.06)


def test_in_sample_values_and_certificates_gain_nothing_from_gaps():
    """With two classes and one late period, few days look unlike, so an in-sample value is nearly a true one."""
    complete, observed, _ = World("parallel", 0, 0.5, periods=3).draw(np.random.default_rng(0), 6000)
    scheme = "delayed:lag=1,resolution=10"
    true, found = (solve(own, 0, scheme).expected_time[1, 1].item() for own in (complete, observed))
    assert found == pytest.approx(true, rel=0.01)
    assert certify(observed, 1, 0, scheme, departure=1).upper == pytest.approx(found)
    carried = observed.from_arrays([1, 1], [0, 0], observed.travel_time, None, observed.steps_per_period)
    assert solve(carried, 0, scheme).expected_time[1, 1] < 0.98 * true


def test_a_sensor_is_worth_what_it_reads():
    """Fresh news of independent times helps only where it is not a gap."""
    savings = []
    for missing in (0, 0.5):
        observed = World("parallel", 0, missing).draw(np.random.default_rng(0), 1000)[1]
        scorer = Scorer(observed, {0: np.array([0, 1])}, DEPARTURES, Split(split="past-to-future", train_share=0.3))
        savings.append(100 * (1 - scorer.times([0], False).mean() / scorer.baseline().mean()))
    whole = 100 * 4 / 15 / np.sqrt(2 * np.pi)
    assert savings == pytest.approx([whole, whole / 2], abs=0.6)


def test_stuck_sensors_are_counted_and_can_be_taken_as_gaps(tmp_path, capsys):
    from running import command

    observed = World("parallel", 0, 0.4, runs=True).draw(np.random.default_rng(0), 300)[1]
    period, link, day = np.indices(observed.travel_time.shape).reshape(3, -1)
    # A fraction that is stuck with the reading, so that no two real ones are equal.
    seconds = pd.DataFrame(
        np.where(observed.measured, 10 * observed.travel_time + np.arange(30)[:, None, None] / 100, np.nan).reshape(
            30, -1
        )
    )
    stamps = pd.Timestamp("2024-01-01 06:00") + pd.to_timedelta(day, "D") + pd.to_timedelta(5 * period, "min")
    table = {"link": link, "timestamp": stamps, "travel_time_seconds": seconds.ffill().values.ravel()}
    pd.DataFrame(table).dropna().to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "links.csv").write_text("link,from,to\n0,1,0\n1,1,0\n")
    files = tmp_path / "readings.csv", tmp_path / "links.csv"
    options = {"step_seconds": 10, "min_day_coverage": 0}
    kept, mended = read_network(*files, **options), read_network(*files, stuck_run=2, **options)
    np.testing.assert_array_equal(mended.measured, observed.measured)
    savings = [reported_saving(own, Split(folds=2), [Delayed(1)]).value for own in (kept, mended)]
    assert savings[0] > 2 and abs(savings[1]) < 0.5
    repeats = ~observed.measured & np.logical_or.accumulate(observed.measured)
    doubles = repeats[1:] & repeats[:-1]
    runs = np.count_nonzero(doubles[1:] & ~doubles[:-1]) + np.count_nonzero(doubles[0])
    printed = command(capsys, "import", *files, "--min-day-coverage", 0, "--out", tmp_path / "n.zarr")[1]
    assert f"{runs:,}  runs of 3 or more equal readings" in printed and "--stuck-run 3" in printed


def test_an_interval_allows_for_both_days_and_draws():
    rng, held = np.random.default_rng(0), np.zeros(2)
    for _ in range(2000):
        values = rng.normal(0, 1, (4, 1)) + rng.normal(0, 4, (1, 30)) + rng.normal(0, 2, (4, 30))
        estimates = Sampling().mean(values), Sampling().mean(values.mean(axis=0, keepdims=True))
        held += [own.low <= 0 <= own.high for own in estimates]
    assert 0.93 < held[0] / 2000 < 0.98 and held[1] / 2000 < 0.92


@pytest.mark.parametrize("kind", ["two-links", "several-networks"])
def test_intervals_hold_the_truth(kind):
    """A quick form of benchmarks/intervals.py: it catches intervals that are half as wide as they should be."""
    for truth, share, _ in coverage(KINDS[kind], 24).values():
        assert truth > 2 and share > 80
