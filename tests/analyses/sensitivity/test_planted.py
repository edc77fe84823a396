"""Whole studies whose generators plant a known saving."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from running import REPO, solve_and_aggregate

from stdroute.analyses.sensitivity import ANALYSIS
from stdroute.report.page import write_report
from stdroute.statistics.intervals import mean


def solved(folder, name, **overrides):
    shutil.copytree(REPO / "tests/data/planted", folder, dirs_exist_ok=True)
    return solve_and_aggregate(folder / name, **overrides)


def page_of(study):
    facts = dict.fromkeys(("title", "note", "scope", "config"), "")
    write_report(study.out, ANALYSIS.sections(study), [], **facts, versions={})
    return (study.out / "report.html").read_text()


@pytest.fixture(scope="module")
def ishigami(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("ishigami"), "ishigami.yaml", networks={"noise": 8})


@pytest.fixture(scope="module")
def two_roads(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("two-roads"), "two-roads.yaml")


def test_the_ishigami_functions_indices_are_found_through_noise(ishigami):
    rows = pd.read_csv(ishigami.out / "sensitivity.csv")
    assert rows[["scheme", "factor", "sample"]].values.tolist() == [
        ["perfect", factor, "in-sample"] for factor in ("x1", "x2", "x3", "idle")
    ]
    for name, truth in ("first_order", [0.3139, 0.4424, 0, 0]), ("total", [0.5576, 0.4424, 0.2437, 0]):
        assert rows[name].tolist() == pytest.approx(truth, abs=0.04)
        assert (rows[f"{name}_low"] <= truth).all() and (rows[f"{name}_high"] >= truth).all()
    chance = 8**2 / 9
    assert rows.chance_share.iloc[0] == pytest.approx(chance / (chance + 13.845), abs=0.03)
    assert rows.total.iloc[3] < 0.005 and rows.total_high.iloc[3] < 0.07


def test_the_ishigami_functions_effects_are_found(ishigami):
    rows = pd.read_csv(ishigami.out / "sensitivity_effects.csv")
    along = np.linspace(rows.factor_from, rows.factor_to, 200)
    own = {"x1": 3.5 + (1 + 0.02 * math.pi**4) * np.sin(along), "x2": 7 * np.sin(along) ** 2}
    truth = 20 + np.select([rows.factor == name for name in own], [line.mean(axis=0) for line in own.values()], 3.5)
    assert len(rows) == 48 and ((rows.saving_percent_low < truth) & (truth < rows.saving_percent_high)).mean() > 0.87
    assert (rows.saving_percent_high - rows.saving_percent).mean() < 0.5
    assert "depends most on x1." in page_of(ishigami)


def test_the_two_road_formula_is_recovered_held_out(two_roads):
    rows = pd.read_csv(two_roads.out / "held_out.csv").query("scheme == 'delayed'")
    truth = rows.spread * rows.memory**rows.delayed_lag / math.sqrt(math.pi)
    assert ((rows.saving_seconds_low <= truth) & (truth <= rows.saving_seconds_high)).mean() > 0.87
    errors = (rows.saving_seconds - truth) / rows.spread
    for name in ("spread", "memory", "delayed_lag"):
        for _, half in errors.groupby(rows[name] > rows[name].median()):
            error = mean(half.to_numpy())
            margin = 1.5 * (error.high - error.value)  # six at once, so at 99.5% each
            # The formula is for a traveller who knows the process. One who learns it can only do worse.
            assert -0.02 - margin < error.value < margin < 0.03


def test_a_scheme_has_its_own_factors_and_a_map_against_its_rival(two_roads):
    rows = pd.read_csv(two_roads.out / "sensitivity.csv")
    assert rows.groupby("scheme").factor.apply(list).to_dict() == {
        "delayed": ["spread", "memory", "lag"],
        "perfect": ["spread", "memory"],
    }
    assert set(rows["sample"]) == {"held-out"} and rows.chance_share.isna().all()
    patches = pd.read_csv(two_roads.out / "sensitivity_pairs.csv")
    points = pd.read_csv(two_roads.out / "held_out.csv").query("method == 'forecast'")
    late, live = (points.query(f"scheme == '{name}'").set_index("point") for name in ("delayed", "perfect"))
    assert patches.points.sum() == 64 and set(patches.y_factor) == {"delayed_lag"}
    for patch in patches.itertuples():
        inside = late[patch.x_factor].between(patch.x_from, patch.x_to) & late.delayed_lag.between(
            patch.y_from, patch.y_to
        )
        assert patch.lead_points == pytest.approx((late.saving_percent - live.saving_percent)[inside].mean())
    assert "Where one service beats another" in page_of(two_roads)


@pytest.mark.parametrize(
    ("points", "networks", "words"),
    [
        (16, {}, "It takes 32 points"),
        (32, {"x1": 0, "x2": 0, "noise": 0}, "the same at every point"),
        (32, {"x1": 0, "x2": 0, "noise": 8}, "no better than a constant"),
        (256, {"noise": 8, "replicates": 1}, "Set replicates: 2."),
    ],
)
def test_words_stand_in_for_indices_that_would_mislead(tmp_path, points, networks, words):
    study = solved(tmp_path, "ishigami.yaml", design={"points": points}, networks={"noise": 0} | networks)
    rows, page = pd.read_csv(study.out / "sensitivity.csv"), page_of(study)
    assert rows.filter(regex="^(first_order|total)").isna().all(axis=None) and rows.note.str.contains(words).all()
    assert words in page and "depends most" not in page and 'id="factors"' not in page
