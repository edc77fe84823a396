import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import BRAESS, trips
from running import REPO, planned, records, refusal, solve_and_aggregate

import stdroute
from stdroute.analyses.equilibrium import ANALYSIS, findings, sections, tables
from stdroute.analyses.equilibrium.work import ShareWorker
from stdroute.report.page import write_report
from stdroute.report.parts import as_text
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.expansion import study_from_json

CONFIG = """\
networks: {generator: roads, file: town, periods: 4, days: 4, incidents: 8, replicates: 2}
trips: {destinations: 8}
schemes: {radio: {links: random 50%, draws: 2}}
equilibrium:
  demand: town/demand.csv
  shares: [0.3, 1]
  demand_factors: 1.5
"""
FRESH = {"split": "fresh", "test_days": 6}
QUEUES = {"loading": "queue", "gap": 0.05, "minutes": 20, "step_minutes": 2.5, "schemes": "perfect"}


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
    worker = ShareWorker(Context(study_from_json(study.to_json()), networks[0], None))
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
    assert page.index("<h2>The answer") < page.index("Do not plan on these values") < page.index("the mean trip takes")
    assert as_text(ANALYSIS.headline(study)).startswith("Do not plan on these values")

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
    study = solve_and_aggregate(config, equilibrium={"max_iterations": 2, "schemes": "perfect"}, held_out=FRESH)
    for name in (name for name, written in ANALYSIS.tables(study).items() if written):
        table = pd.read_csv(study.out / f"{name}.csv")
        assert not table.converged.any() and (table.filter(like="finding") == "NOT CONVERGED").all(axis=None)
    assert pd.read_csv(study.out / "best_shares.csv").best_share.isna().all()
    assert as_text(ANALYSIS.headline(study)).startswith("NOT CONVERGED: 6 of 6 runs")
    page = page_of(study)
    assert "<p>NOT CONVERGED" in page and "shorter" not in page


@pytest.mark.parametrize(
    ("networks", "loading"),
    [("replicates: 2", {}), ("demand: town/demand.csv", {}), ("demand: town/demand.csv, replicates: 2", QUEUES)],
)
def test_a_study_leads_with_days_to_come_and_keeps_its_in_sample_values(config, networks, loading):
    text = CONFIG.replace("replicates: 2", networks).replace("periods: 4", "periods: 4, period_seconds: 300")
    config.write_text(text.replace("  demand: town/demand.csv\n", "") if "demand" in networks else text)
    study = solve_and_aggregate(config, equilibrium=loading)
    stored, before = records(study.out), {name: (study.out / f"{name}.csv").read_bytes() for name in tables.TABLES}
    study = solve_and_aggregate(config, equilibrium=loading, held_out=FRESH)
    assert stored.items() < records(study.out).items()
    assert before == {name: (study.out / f"{name}.csv").read_bytes() for name in before}
    seen, fresh = (pd.read_csv(study.out / f"{name}equilibrium.csv") for name in ("", "held_out_"))
    assert list(fresh)[: seen.shape[1]] == list(seen) and set(fresh["sample"]) == {"held-out"}
    assert fresh[list(findings.CURVE_KEYS)].equals(seen[list(findings.CURVE_KEYS)])
    assert set(fresh.trips) == {1.5 * pd.read_csv(config.parent / "town/demand.csv").volume.sum()}
    without = fresh.groupby("scheme").everybody_minutes.transform("first")
    assert fresh.everybody_saved_minutes.values == pytest.approx(without - fresh.everybody_minutes)
    last = fresh.iloc[-1]
    assert last.everybody_saved_minutes_low < last.everybody_saved_minutes < last.everybody_saved_minutes_high
    closing, page = as_text(ANALYSIS.headline(study)), page_of(study)
    assert "(held-out)" in closing and "live news of every link" in closing and "Do not plan" not in closing
    assert closing.startswith(f"Only {6 * study.cells[0].replicates} days to come were scored")
    assert f"the mean trip takes {without.iloc[-1]:.1f} minutes without news" in page and "radio" not in page


def test_with_a_demand_the_days_are_those_of_the_lone_traveller(config):
    config.write_text(CONFIG.replace("periods: 4", "periods: 30, demand: town/demand.csv"))
    study, networks, _ = planned(config, equilibrium={"loading": "queue"})
    context = Context(study_from_json(study.to_json()), networks[1], None)
    capacity, times = ShareWorker(context).supply.capacity, context.with_days(4).travel_time
    cut, delayed = (capacity < capacity[-1]).any(axis=0), (times > times.min(axis=(0, 2))[:, None]).any(axis=0)
    found = context.incidents(4)
    assert set(zip(*np.nonzero(cut), strict=True)) == set(zip(found.link, found.day, strict=True))
    assert delayed.any() and cut[delayed].all()


def test_a_scheme_with_readings_of_its_own_has_no_static_value_for_days_to_come(config):
    (config.parent / "schemes").mkdir()
    (config.parent / "schemes/total.py").write_text(
        "import stdroute\n"
        "class Total(stdroute.Scheme):\n"
        "    def coverage(self, network, period): return stdroute.Coverage([0], period)\n"
        "    def readings(self, network, history):\n"
        "        return 0 * network.travel_time + network.travel_time.sum(axis=1, keepdims=True)\n"
    )
    config.write_text(CONFIG.replace("radio: {links: random 50%, draws: 2}", "total: {}"))
    study = solve_and_aggregate(config, equilibrium={"schemes": "total"}, held_out=FRESH)
    assert as_text(ANALYSIS.headline(study)).count("\nThere is no value on days to come for total")
    assert "no value on days to come" in (page := page_of(study)) and "the mean trip takes" not in page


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
        ("  demand: town/demand.csv\n", "", "line 4: equilibrium has no demand"),
        ("town/demand.csv", "lost.csv", "lost.csv, line 2: to is '99'"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(config, capsys, old, new, cause):
    (config.parent / "lost.csv").write_text("from,to,volume\n1,99,5\n")
    config.write_text(CONFIG.replace(old, new))
    assert cause in refusal(capsys, "run", config, "-n", "--out", config.parent / "results")
    assert not (config.parent / "results/labels.zarr").exists()


def test_capacity_lost_is_refused_where_incidents_take_lanes(config, capsys):
    config.write_text(CONFIG.replace("file: town", "file: town, demand: town/demand.csv") + "  capacity_lost: 0.5\n")
    assert "line 8: equilibrium.capacity_lost means nothing" in refusal(capsys, "run", config, "-n")
