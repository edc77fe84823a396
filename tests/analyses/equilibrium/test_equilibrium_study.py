import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import BRAESS, trips
from running import REPO, planned, records, refusal, solve_and_aggregate

import stdroute
from stdroute.analyses.equilibrium import ANALYSIS, findings, sections, tables
from stdroute.analyses.equilibrium.work import Worker
from stdroute.report.page import write_report
from stdroute.report.parts import as_text
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Study

CONFIG = """\
networks: {generator: roads, file: town, periods: 4, days: 4, incidents: 8, replicates: 2}
trips: {destinations: 8}
schemes: {radio: {links: random 50%, draws: 2}}
equilibrium:
  demand: town/demand.csv
  shares: [0.3, 1]
  demand_factors: 1.5
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)  # the fault campaign has real workers
    shutil.copytree(REPO / "config/sample/town", tmp_path / "town")
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "config.yaml"


def days_table(supply):
    period, link, day = np.indices(supply.capacity.shape).reshape(3, -1)
    ends = {"from": supply.node_ids[supply.tails[link]], "to": supply.node_ids[supply.heads[link]]}
    curves = {"free_flow": supply.free_flow.ravel(), "capacity": supply.capacity.ravel()}
    return pd.DataFrame({"link": supply.link_ids[link], "period": period, "day": day} | ends | curves)


def page_of(study):
    write_report(study.out, sections.sections(study), [], title="", note="", scope="", config="", versions={})
    return (study.out / "report.html").read_text()


@pytest.mark.parametrize("loading", [{"loading": "static", "gap": 1e-9}, {"loading": "queue", "gap": 1e-2}])
def test_a_worker_without_the_files_gives_what_equilibrate_does(config, loading):
    study, networks, tasks = planned(config, equilibrium=loading | {"capacity_lost": 0.75})
    demand = pd.read_csv(config.parent / "town/demand.csv").eval("volume = volume * 1.5")
    shutil.rmtree(config.parent / "town")
    worker = Worker(Context(Study.from_json(study.to_json()), networks[0], None))
    task = next(own for own in tasks if own.options.get("share") == 0.3)
    ((_, outcome),) = worker.run([task])
    found = stdroute.equilibrate(days_table(worker.supply), demand, {"none": 0.7, task.resolved: 0.3}, **loading)
    assert outcome.facts["minutes"] == pytest.approx(found.expected_time.values, rel=1e-8)
    vehicles = found.flow.sum("period") / 60 if "period" in found.flow.dims else found.flow
    assert outcome.details["vehicles"].values == pytest.approx(vehicles.values, abs=1e-3)
    assert set(np.unique(worker.supply.capacity)) == {200, 800, 650, 2600}


def test_a_study_is_tabulated_and_resumed(config):
    study = solve_and_aggregate(config)
    solves, curve, moved = (
        pd.read_csv(study.out / f"{own}.csv") for own in ("equilibria", "equilibrium", "moved_flows")
    )
    assert len(solves) == 2 * 3 * 3 and solves.gap.max() <= 1e-8
    means = solves.groupby(["scheme", "share"])[["informed_minutes", "uninformed_minutes"]].mean()
    for row in curve.itertuples():
        informed, uninformed = means.loc[row.scheme, row.share]
        everybody, without = row.share * informed + (1 - row.share) * uninformed, means.loc[row.scheme, 0].iloc[1]
        assert row.everybody_saved_percent == pytest.approx(100 * (1 - everybody / without), abs=1e-9)
        assert row.advantage_percent == pytest.approx(100 * (1 - informed / uninformed), abs=1e-9)
    details = xr.open_datatree(study.out / "labels.zarr", engine="stdroute")["details"]
    ends = [solves.query("scheme == 'perfect' and share == @share").solve for share in (0, 1)]
    before, after = (np.array([details[name].vehicles.values for name in own]) for own in ends)
    assert moved.query("scheme == 'perfect'").moved.values == pytest.approx(abs(after - before).mean(axis=(0, 2)))
    page = page_of(study)
    assert "in-sample" in page and "NOT CONVERGED" not in page and page.count("<figure") == 3

    stored = records(study.out)
    solve_and_aggregate(config, equilibrium={"shares": [0.3, 0.6, 1]})
    assert stored.items() < records(study.out).items() and len(records(study.out)) == len(stored) + 2 * 3


def test_a_change_of_demand_or_incidents_makes_new_solves_of_equilibrium_alone(config):
    def names(**section):
        study, _, tasks = planned(config, equilibrium=section)
        return study.fingerprint, *({own.id for own in tasks if own.kind == kind} for kind in ("solve", "equilibrium"))

    first, changes = names(), [names(capacity_lost=0.4), names(gap=1e-5)]
    with (config.parent / "town/demand.csv").open("a") as file:
        file.write("1,2,5\n")
    for fingerprint, single, many in [*changes, names()]:
        assert fingerprint != first[0] and single == first[1] and not many & first[2]


def test_an_unconverged_study_says_so_everywhere_and_finds_nothing(config):
    study = solve_and_aggregate(config, equilibrium={"max_iterations": 2, "schemes": "perfect"})
    for name in ANALYSIS.tables(study):
        table = pd.read_csv(study.out / f"{name}.csv")
        assert not table.converged.any() and (table.filter(like="finding") == "NOT CONVERGED").all(axis=None)
    assert pd.read_csv(study.out / "best_shares.csv").best_share.isna().all()
    assert as_text(ANALYSIS.headline(study)).startswith("NOT CONVERGED: 6 of 6 runs")
    page = page_of(study)
    assert "<p>NOT CONVERGED" in page and "shorter" not in page


def test_harm_is_found_in_the_network_of_braess():
    def point(share):
        found = stdroute.equilibrate(BRAESS, trips((1, 2, 6)), {"none": 1 - share, "perfect": share}, gap=1e-9)
        facts = {"minutes": found.expected_time.values, "error": found.error.values, "gap": found.gap}
        return [tables.point_of(share, [facts | {"converged": True, "gap_is_lower_bound": False}])]

    rows, best = tables.curve_of([point(share) for share in (0, 1 / 6, 1)])
    assert [row["everybody_saved_finding"] for row in rows] == ["within error", "loss", "loss"]
    assert [row["advantage_finding"] for row in rows] == ["gain", "gain", "within error"]
    assert best["best_share"] == 0
    assert "harm at a share of 16.67%, 100%: the mean trip takes up to 5.42% longer" in findings.in_words(best, rows)


@pytest.mark.parametrize(
    ("minutes", "error", "best", "finding"),
    [
        ([[10], [9], [9.5]], 0.01, 0.5, "loss"),
        ([[10], [9], [8.99]], 0.01, 0.5, "within error"),
        ([[10], [9], [8.99]], 0.001, 1, "within error"),
        ([[10, 10], [9, 9.01], [8.9, 9.9]], 0.001, 0.5, "within chance"),
    ],
)
def test_an_effect_within_error_or_chance_is_no_finding(minutes, error, best, finding):
    state = {"error": [error] * 2, "gap": 0, "converged": True, "gap_is_lower_bound": False}
    points = [
        [tables.point_of(share, [state | {"minutes": [own] * 2}]) for own in networks]
        for share, networks in zip((0, 0.5, 1), minutes, strict=True)
    ]
    found = tables.curve_of(points)[1]
    assert (found["best_share"], found["beyond_best_finding"]) == (best, finding)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("generator: roads, file: town", "generator: incident, nodes: 9", "line 1: networks.generator is incident"),
        ("radio: {links: random 50%, draws: 2}", "delayed: {lag: 1}", "line 3: schemes.delayed: News of delayed:lag=1"),
        ("[0.3, 1]", "[0.3, 30]", "line 6: equilibrium.shares is 30"),
        ("demand_factors: 1.5", "schemes: [radios]", "Did you mean radio?"),
        ("demand_factors: 1.5", "minutes: 30", "line 7: equilibrium.minutes means nothing"),
        ("demand_factors: 1.5", "loading: queue\n  step_minutes: 0.7", "do not make up the period"),
        ("demand_factors: 1.5", "loading: queue\n  step_minutes: 0.001\n  minutes: 100000", "of memory"),
        ("town/demand.csv", "lost.csv", "lost.csv, line 2: to is '99'"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(config, capsys, old, new, cause):
    (config.parent / "lost.csv").write_text("from,to,volume\n1,99,5\n")
    config.write_text(CONFIG.replace(old, new))
    assert cause in refusal(capsys, "run", config, "-n", "--out", config.parent / "results")
    assert not (config.parent / "results/labels.zarr").exists()
