"""Probe data, readings that are missing, and readings that give the day away."""

import warnings
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SCHEMES, networks
from running import solve_and_aggregate

from stdroute import Coverage, Forecaster, InputError, Network, Scheme, check_scheme, evaluate, expected_times, solve
from stdroute.analyses.held_out import folds
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.splits import BUILTIN_METHODS, Split
from stdroute.model.generators import IncidentNetwork
from stdroute.schemes.parsing import as_scheme
from stdroute.solver.objectives import as_objective
from stdroute.sweep.study.tasks import seeded


class Latest(Forecaster):
    def predict(self, readings):
        return np.where(np.isnan(readings), self.train.travel_time @ self.train.probability, readings)


def with_option(scheme, option):
    return scheme + ("," if ":" in scheme else ":") + option


@pytest.mark.parametrize("method", [*BUILTIN_METHODS, Latest])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_held_out_every_probe_is_the_plain_scheme_and_no_probe_is_none(method, in_blocks):
    town = IncidentNetwork(nodes=9, periods=8, days=30, steps_per_period=12, incidents=3).draw(seeded(0))
    town = replace(town, measured=seeded(1).random(town.travel_time.shape) < 0.9)
    schemes = ["perfect", "delayed:lag=2", "radio:links=1+4,noise=0.1", "pretrip:classes=3", "sign:node=4,links=all"]

    def trips(scheme, aim):
        run = Run(as_scheme(scheme, town), method, range(9 if in_blocks else 1), as_objective(aim, 96))
        with patch.object(folds, "drives_in_blocks", return_value=in_blocks):
            return np.array(parts.trips([run])[0])

    parts = Folds(town, Split(split="past-to-future"))
    for aim in ["expected_time"] if in_blocks else ["expected_time", "schedule_delay:arrival=150"]:
        none = trips("none", aim)
        assert method == "mean" or (trips("perfect", aim) != none).any()
        for scheme in schemes[: 4 if in_blocks else 5]:
            np.testing.assert_array_equal(trips(with_option(scheme, "probes=1"), aim), trips(scheme, aim))
            np.testing.assert_array_equal(trips(with_option(scheme, "probes=0"), aim), none)


@given(networks(), st.sampled_from([*SCHEMES, "sign:node=1,links=0+2"]), st.sampled_from([0, 1]))
def test_in_sample_too(network, scheme, chance):
    pair = with_option(scheme, f"probes={chance}"), scheme if chance else "none"
    np.testing.assert_array_equal(*(solve(network, 0, each, labels="full").labels for each in pair))


@pytest.mark.parametrize("scheme", ["ahead:hops=2", "signs:nodes=3+7,hops=2"])
def test_with_views_too(scheme):
    town = IncidentNetwork(nodes=25, periods=20, days=20).draw(seeded(0))
    plain, none = (solve(town, 0, each, labels="full").labels for each in (scheme, "none"))
    assert not plain.equals(none)
    for option, wanted in (("probes=1", plain), ("probes=0", none), ("classes=1", none)):
        np.testing.assert_array_equal(solve(town, 0, f"{scheme},{option}", labels="full").labels, wanted)
    days = town.select_days(range(14)), town.select_days(range(14, 20))
    for aim in ("expected_time", "schedule_delay:arrival=30,leave=free"):
        for pair in ((f"{scheme},probes=1", scheme), (f"{scheme},probes=0", "none")):
            np.testing.assert_array_equal(*(evaluate(*days, 0, each, objective=aim) for each in pair))


def two_roads(days, periods, seed):
    """The motorway takes 20, or 45 all day on one day in five. The back road takes 28."""
    motorway = np.where(seeded(seed).permutation(days) % 5, 20, 45)
    return Network.from_arrays([1, 1], [0, 0], np.tile([motorway, np.full(days, 28)], (periods, 1, 1)))


@pytest.mark.parametrize("method", ["forecast", "regression", "similar", "persistence"])
@pytest.mark.parametrize("chance", [0.2, 0.6])
def test_the_value_is_that_of_the_chance_of_having_seen_the_jam(method, chance):
    """By period t the motorway has been read with the chance 1 - (1 - p)^(t + 1), which then saves 3.4 steps."""
    train, test = two_roads(200, 4, 0), two_roads(10_000, 4, 1)
    taken = evaluate(train, test, 0, f"perfect:probes={chance}", method=method).sel(node=1).mean("day")
    # Its standard error is at most 17 x 0.2 x sqrt(0.25 / 2000) = 0.04.
    np.testing.assert_allclose(taken, 25 - 3.4 * (1 - (1 - chance) ** np.arange(1, 5)), atol=0.12)


def test_probes_read_their_share_afresh_and_more_probes_read_more():
    train, test = (Network.from_arrays([1, 1], [0, 0], np.full((100, 2, 100), 50)) for _ in range(2))
    few, fresh, many = (
        np.isfinite(as_scheme(f"perfect:probes={chance},classes=2", train).readings(days, train))
        for chance, days in ((0.2, train), (0.2, test), (0.5, train))
    )
    assert few.mean() == pytest.approx(0.2, abs=0.01) and (few & fresh).mean() == pytest.approx(0.04, abs=0.005)
    assert many[few].all() and many.mean() == pytest.approx(0.5, abs=0.01)
    with pytest.raises(InputError, match="would identify the day"):
        solve(train, 0, "perfect:probes=0.2")


def test_the_chance_follows_the_flow_and_a_road_is_read_once_for_all_its_copies():
    ids, times = ["a", "b", "b@2>0"], np.full((100, 3, 100), 50)
    roads = Network.from_arrays([1, 1, 2], [0, 0, 0], times, None, 6, link_ids=ids, step_seconds=10)
    scheme = as_scheme("perfect:probe_share=0.05", roads)
    read = np.isfinite(replace(scheme, flow=np.array([120.0, 1200])).readings(roads, roads))
    np.testing.assert_allclose(read.mean(axis=(0, 2))[:2], 1 - np.exp([-0.1, -1]), atol=0.015)
    np.testing.assert_array_equal(read[:, 1], read[:, 2])
    with pytest.raises(InputError, match=r"networks\.demand"):
        evaluate(roads, roads, 0, scheme)


@pytest.mark.parametrize("option", ["probes=1.5", "probes=nan", "probe_share=-1", "probes=0.5,probe_share=0.1"])
def test_bad_chances_are_refused(option):
    with pytest.raises(InputError, match=r"from 0 to 1|Keep one"):
        as_scheme(f"perfect:{option}", two_roads(5, 1, 0))


@dataclass(frozen=True)
class Own(Scheme):
    kind: str
    every: int = 1

    def coverage(self, network, period):
        return Coverage(network.all_links, through=period - (period + 1) % self.every)

    def readings(self, network, history):
        times = network.travel_time.astype(float)
        return {
            "random": np.where(np.random.default_rng(0).random(times.shape) < 0.5, times, np.nan),
            "pairs": times.reshape(-1, 2, *times.shape[1:]).mean(axis=1).repeat(2, axis=0),
            "total": 0 * times + times.sum(axis=1, keepdims=True),
            "alerts": np.where(times > 30, times, np.nan),
        }[self.kind]


@pytest.mark.parametrize("scheme", [Own("random"), Own("pairs")])
def test_readings_that_give_the_day_away_bring_a_warning(scheme):
    town = IncidentNetwork(nodes=9, periods=8, days=10).draw(seeded(0))
    for ask in (
        lambda: solve(town, 0, scheme),
        lambda: expected_times(town, [0], scheme),
        lambda: check_scheme(scheme),
    ):
        with pytest.warns(UserWarning, match="tell days apart") as caught:
            ask()
        assert len(caught) == 1


@pytest.mark.parametrize("scheme", [Own("pairs", every=2), Own("total"), Own("alerts")])
def test_readings_that_follow_from_the_times_so_far_bring_none(scheme):
    with warnings.catch_warnings(action="error"):
        assert check_scheme(scheme)


def test_a_service_that_reports_only_jams_has_the_whole_value():
    roads = two_roads(50, 2, 0)
    assert solve(roads, 0, Own("alerts")).expected_time.sel(departure=0, node=1) == pytest.approx(21.6)
    assert evaluate(roads, roads, 0, Own("alerts")).sel(node=1).mean() == pytest.approx(21.6)


APP = """\
import numpy as np, stdroute
class App(stdroute.Scheme):
    def coverage(self, network, period): return stdroute.Coverage(network.all_links, period)
    def readings(self, network, history):
        return np.where(np.random.default_rng(0).random(network.travel_time.shape) < 0.5, network.travel_time, np.nan)
"""
ROADS = """\
<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 3
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power ;
1 2 2000 5 4 0.15 4 ;
1 3 2000 3 2 0.15 4 ;
3 2 2000 3 2.2 0.15 4 ;
"""
STUDY = """\
networks: {generator: roads, file: net.tntp, demand: trips.csv, length_unit: km, periods: 20, days: 30, incidents: 2}
schemes: {app: {}, perfect: {probe_share: [0, 0.01, 1]}}
trips: {destinations: [2]}
cluster: {workers: 1}
"""


def test_a_study_gives_them_held_out_values_alone(tmp_path):
    (tmp_path / "schemes").mkdir()
    files = {"schemes/app.py": APP, "net.tntp": ROADS, "trips.csv": "origin,destination,trips\n1,2,3400\n"}
    for name, text in (files | {"config.yaml": STUDY}).items():
        (tmp_path / name).write_text(text)
    config = tmp_path / "config.yaml"
    with pytest.raises(InputError, match=r"line 2.*probe_share would identify the day"):
        solve_and_aggregate(config, out=str(tmp_path / "refused"))
    study = solve_and_aggregate(config, held_out={"split": "fresh", "test_days": 60})
    inside, outside = (pd.read_csv(study.out / name, keep_default_na=False) for name in ("summary.csv", "held_out.csv"))
    assert set(inside.scheme + inside.parameter) == {"none", "perfect", "perfectprobe_share=0"}
    value = outside[outside.method == "forecast"].set_index(["scheme", "parameter"]).value_percent
    # Over 20 vehicles enter each link in a period, so with all of them reporting none goes unread.
    assert 0 == value["perfect", "probe_share=0"] < value["perfect", "probe_share=0.01"] < value["perfect", ""]
    assert value["perfect", "probe_share=1"] == value["perfect", ""] and value["app", ""] > 0
    config.write_text(STUDY.replace(", perfect: {probe_share: [0, 0.01, 1]}", ""))
    with pytest.raises(InputError, match=r"tell days apart.*Add `held_out:`"):
        solve_and_aggregate(config, out=str(tmp_path / "refused"))
