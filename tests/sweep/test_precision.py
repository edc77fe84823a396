"""Replicates to a precision."""

import numpy as np
import pandas as pd
import pytest
from running import records, solve_and_aggregate, stdroute
from scipy import stats

from stdroute.statistics.intervals import percent
from stdroute.statistics.stopping import FIRST_LOOK, look
from stdroute.sweep.run import driver
from stdroute.sweep.run.dispatch import Dispatcher

CONFIG = """\
networks:
  generator: incident
  nodes: 4
  periods: 4
  days: 4
  severity: [0, 1, 12]
  replicates: {within: 1.5, most: 90}
schemes:
  delayed: {lag: 1}
"""
TABLES = ("cells.csv", "summary.csv", "overall.csv")


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "config.yaml"


def widest(rows, name):
    return (rows[f"{name}_high"] - rows[name]).groupby(rows.cell).max().values


def test_cells_stop_alike_on_any_number_of_workers_and_after_an_interruption(config, monkeypatch):
    printed = stdroute("run", config, "--out", (out := config.parent / "two"), "--workers", 2).stdout
    cells, summary = pd.read_csv(out / "cells.csv"), pd.read_csv(out / "summary.csv")
    assert cells.stopped_at.tolist() == ["within", "within", "most"] == summary.stopped_at[::3].tolist()
    assert cells.networks[0] == FIRST_LOOK < cells.networks[1] < cells.networks[2] == 90
    assert cells.within.values == pytest.approx(widest(summary, "value_percent"))
    assert cells.within[1] <= 1.5 < cells.within[2]
    assert pd.read_csv(out / "overall.csv").networks[0] == 3 * FIRST_LOOK
    for text in (printed, (out / "report.html").read_text()):
        assert "1 of 3 cells stopped at replicates.most" in text

    def interrupted(meter, reply, work):
        if reply.solved:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(driver.Meter, "advance", interrupted)
        for _ in range(4):  # each gets one batch further, the last into the second round
            with pytest.raises(KeyboardInterrupt):
                solve_and_aggregate(config, cluster={"workers": 1})
    resumed = solve_and_aggregate(config, cluster={"workers": 1}).out
    assert all((resumed / name).read_bytes() == (out / name).read_bytes() for name in TABLES)
    assert records(resumed).keys() == records(out).keys()

    # Networks that are stored already, beyond where a cell stops, do not move that place.
    config.write_text(CONFIG.replace("{within: 1.5, most: 90}", "95"))
    solve_and_aggregate(config)
    config.write_text(CONFIG)
    solve_and_aggregate(config)
    assert all((resumed / name).read_bytes() == (out / name).read_bytes() for name in TABLES)


def test_the_held_out_saving_steers_each_point_of_a_design(config):
    text = CONFIG.replace("[0, 1, 12]", "{from: 0.5, to: 4}").replace("most: 90", "most: 30")
    config.write_text(text + "design: {points: 2}\nheld_out: {split: fresh, test_days: 4, methods: persistence}")
    out = solve_and_aggregate(config).out
    cells, rows = pd.read_csv(out / "cells.csv"), pd.read_csv(out / "held_out.csv").query("method == 'persistence'")
    assert cells.within.values == pytest.approx(widest(rows, "saving_percent"))
    assert cells.within.values != pytest.approx(widest(pd.read_csv(out / "summary.csv"), "value_percent"))
    assert rows.groupby("cell").replicates.first().tolist() == cells.networks.tolist() == [30, 30]


SHAPES = {  # each with a mean of 1
    "nearly normal": lambda rng, size: rng.gamma(100, 0.01, size),
    "exponential": lambda rng, size: rng.exponential(1, size),
    "none on two networks of three": lambda rng, size: (rng.random(size) < 1 / 3) * rng.gamma(2, 1.5, size),
}


@pytest.mark.parametrize("needed", [10, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_intervals_that_stopped_at_a_precision_hold_the_true_mean(needed, shape):
    rng, held = np.random.default_rng(3), []
    within = 1.96 * 10 * SHAPES[shape](rng, 10**5).std() / np.sqrt(needed)
    for _ in range(2000):
        none = rng.uniform(50, 150, 1000)
        pairs, count, wanted = np.stack([none * SHAPES[shape](rng, 1000) / 10, none], axis=1), 0, FIRST_LOOK
        while wanted > count:
            count, wanted = wanted, min(look(pairs[:wanted, None], within).wanted, 1000)
        found = percent(*pairs[:count].T)
        held.append(found.low <= 10 <= found.high)
    assert 0.92 <= np.mean(held) <= 0.98


def test_a_saving_from_one_network_is_waited_for_unless_it_is_negligible():
    savings = np.tile([0.0, 100], (40, 2, 1))
    savings[:, 0, 0], savings[7, 1, 0] = 0.1, 4  # the same on all; and 0.1 +- 0.2 points
    assert look(savings, within=1) == (pytest.approx(0.1 * stats.t.ppf(0.975, 39)), 160)
    assert look(savings, within=5).wanted == 40
