"""A city's vehicle-hours on days not seen."""

import numpy as np
import pandas as pd
import pytest
from running import REPO, solve_and_aggregate
from scipy import stats

import stdroute
from stdroute.analyses.held_out.blocks import sizes
from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.store.contents import contents_of, locate
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.tabulating import first_network
from stdroute.sweep.study.tasks import list_networks

CITY = REPO / "config/sample/city"
STUDY = f"""\
networks: {{generator: roads, file: '{CITY}', periods: 6, period_seconds: 120, days: 12, incidents: 30, duration: 6}}
trips: {{destinations: zones, weights: '{CITY}/demand.csv'}}
schemes: {{delayed: {{lag: 1}}}}
held_out: {{split: fresh, test_days: 5}}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)  # spares a cluster's start
    (tmp_path / "config.yaml").write_text(STUDY)
    return lambda **changes: solve_and_aggregate(tmp_path / "config.yaml", **changes)


def table(study, name):
    return pd.read_csv(study.out / f"{name}.csv")


def test_vehicle_hours_are_a_loop_of_evaluate_weighted_by_the_trips(run, monkeypatch):
    monkeypatch.setattr(sizes, "_LEAST_RELAXATIONS", 0)  # so the study drives in blocks, and `evaluate` does not
    study = run()
    (replicate,) = list_networks(study)
    network = Context(study, replicate, first_network(study).load()).with_days(17)
    train, test = network.select_days(network.day_ids[:12]), network.select_days(network.day_ids[12:])
    demand = pd.read_csv(CITY / "demand.csv").query("o_zone_id != d_zone_id")

    def hours(scheme, method="forecast"):
        """(origin, day)"""
        parts = []
        for zone, trips in demand.groupby("d_zone_id"):
            chosen = method if isinstance(method, str) else method(network.node_position(zone))
            steps = stdroute.evaluate(train, test, zone, scheme, method=chosen).mean("departure").to_pandas()
            parts.append(steps.loc[trips.o_zone_id].mul(trips.volume.values, axis=0))
        return pd.concat(parts).groupby(level=0).sum() * network.step_seconds / 3600

    baseline = hours("none", lambda node: Fold(train, test, RoadGraphs(test)).baselines([node])[0])
    totals, zones = table(study, "held_out_vehicle_hours").set_index("scheme"), table(study, "held_out_zones")
    for name, scheme in {"none": "none", "perfect": "perfect", "delayed": "delayed:lag=1"}.items():
        spent = hours(scheme)
        saved, by_zone = baseline - spent, zones[zones.scheme == name].set_index("zone")
        assert totals.vehicle_hours[name] == pytest.approx(spent.sum().mean())
        assert totals.vehicle_hours_saved[name] == pytest.approx(saved.sum().mean())
        np.testing.assert_allclose(by_zone.vehicle_hours_saved[saved.index], saved.mean(axis=1), atol=1e-6)
        if name != "none":
            interval = totals.loc[name, ["vehicle_hours_saved_low", "vehicle_hours_saved_high"]]
            assert interval.tolist() == pytest.approx(stats.ttest_1samp(saved.sum(), 0).confidence_interval())
    assert totals.vehicle_hours_saved["perfect"] > 0 and totals.trips["none"] == pytest.approx(demand.volume.sum())


@pytest.mark.parametrize("replicates", [1, 2])
def test_the_city_tables_agree_with_the_others(run, replicates):
    held_out = {"split": "k-fold", "folds": 2, "methods": ["persistence", "mean"], "train_days": [3, 6]}
    radio = {"radio": {"links": "random 30%", "draws": 2}}
    study = run(networks={"replicates": replicates, "periods": 3}, held_out=held_out, schemes=radio)
    for name in ("vehicle_hours", "zones"):
        inside, outside = table(study, name), table(study, f"held_out_{name}")
        assert list(inside) == list(outside) and set(outside["sample"]) == {"held-out"}
        pd.testing.assert_frame_equal(*(rows[["scheme", "parameter", "trips"]] for rows in (inside, outside)))
    totals = table(study, "held_out_vehicle_hours")
    leading = table(study, "held_out").query("method == 'persistence' and train_days == 3")
    for end in ("", "_low", "_high"):
        np.testing.assert_allclose(totals[f"value_percent{end}"], leading[f"saving_percent{end}"], atol=1e-8)
    assert totals.value_percent_high.max() > totals.value_percent.max()


def test_only_zones_are_stored_and_a_solve_for_all_nodes_serves_them(run, tmp_path):
    small = {
        "networks": {"periods": 2, "days": 4},
        "held_out": {"methods": "persistence"},
        "objectives": {"on_time": {"budget": 40}},
    }
    names = "held_out", "held_out_objectives", "held_out_zones"

    def stored(study):
        return {name: solve for name, solve in contents_of(locate(study.out)).solves.items() if solve.group}

    whole = run(**small, trips={"origins": "all"})
    before, tables = stored(whole), [table(whole, name) for name in names]
    assert {len(solve.details()["node"].values) for solve in before.values()} == {180}
    assert stored(run(**small)).keys() == before.keys()

    zones = run(**small, out=str(tmp_path / "zones"))
    assert not stored(zones).keys() & before.keys()
    assert {len(solve.details()["node"].values) for solve in stored(zones).values()} == {36}
    for name, expected in zip(names, tables, strict=True):
        pd.testing.assert_frame_equal(table(zones, name), expected)
