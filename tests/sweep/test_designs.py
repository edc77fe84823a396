"""Ranges, and the designs that sample them."""

import json
import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from running import REPO, planned, records, refusal, solve_and_aggregate
from scipy import stats

import stdroute
from stdroute.cli.stages import Stage
from stdroute.cli.workspace import closing_lines
from stdroute.sweep.config.ranges import Factor, sample
from stdroute.sweep.planning.batches import plan, workloads
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.run.dispatch import Dispatcher
from stdroute.sweep.study.expansion import read_study, study_from_json
from stdroute.sweep.study.tasks import list_networks, seeded

SAMPLED = """\
networks:
  generator: incident
  nodes: {from: 4, to: 9}
  periods: 8
  days: 6
  severity: {from: 2, to: 12, scale: log}
  spillback: [0, 0.5]
  replicates: 2
schemes:
  delayed: {lag: {from: 1, to: 4}}
  radio: {links: {from: random 10%, to: random 90%}}
design: {points: 5}
"""
# Two roads, of which one is `delay` steps slower all day. Live news saves half of that.
PLANTED = """\
import numpy as np
import stdroute

class Planted(stdroute.Generator):
    delay: int = 1
    idle: float | None = None
    names: dict[str, str] = {}

    def draw(self, rng):
        times = np.full((1, 2, 2), 100)
        times[0, [0, 1], [0, 1]] += self.delay
        return stdroute.Network.from_arrays([1, 1], [0, 0], times, node_ids=[0, 1])
"""
BULLETIN = """\
from dataclasses import dataclass
import stdroute

@dataclass(frozen=True)
class Bulletin(stdroute.Scheme):
    late: float

    def coverage(self, network, period):
        return stdroute.Coverage(links=network.all_links, through=period - int(self.late))
"""
DESIGN = "\ndesign: {points: 8}"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(Dispatcher, "_drain", Dispatcher._run_here)  # test_precision.py has real workers
    (tmp_path / "generators").mkdir()
    (tmp_path / "generators/planted.py").write_text(PLANTED)
    (tmp_path / "config.yaml").write_text(SAMPLED)
    return tmp_path / "config.yaml"


def page_of(study):
    Stage(study, study.out, study.out / "receipt", 1).report()
    return (study.out / "report.html").read_text()


def severity(text):
    return f"networks:\n  generator: incident\n  nodes: 4\n  severity: {text}"


def scheme(text):
    return f"networks: {{nodes: 8}}\nschemes:\n  {text}{DESIGN}"


@pytest.mark.parametrize(
    ("text", "place", "remedy"),
    [
        (severity("{from: 2, to: 2}") + DESIGN, "line 4: networks.severity runs from 2 to 2, an empty", "Widen it"),
        (severity("{}") + DESIGN, "line 4: networks.severity is a range with no `from`", "Write both ends"),
        (severity("{from: 5, to: 2}") + DESIGN, "line 4: networks.severity runs from 5 to 2, which is rev", "Swap"),
        (severity("{from: 0, to: 2, scale: log}") + DESIGN, "line 4: networks.severity runs", "Start above 0"),
        (severity("{from: -1, to: 2, scale: log}") + DESIGN, "line 4: networks.severity runs", "Start above 0"),
        (severity("{from: 1, to: 2}"), "line 4: networks.severity is a range, but nothing", "Add `design:"),
        (
            severity("{from: 1, to: 2}") + "\ndesign: {points: 131073}",
            "line 5: design.points",
            "limit is 131,072. Lower",
        ),
        (severity("{from: 1, to: 2}\n  days: [2, 3]\ndesign: {points: 131072}"), "line 6: design.points", "Use fewer"),
        (severity("{from: 1, to: 2}\n  replicates: 9999999") + DESIGN, "line 6: design.points makes", "Use fewer"),
        (severity("{from: 1, to: 2}") + "\ndesign: {points: 0}", "line 5: design.points is 0", "Give 2 or more"),
        (severity("2") + DESIGN, "line 5: design has no range", "Write one"),
        (severity("{from: 1, to: 1001}") + DESIGN, "line 4: networks.severity is 1001", "or equal to 1000"),
        (severity("{from: 1, too: 2}") + DESIGN, "line 4: networks.severity has the key too", "Did you mean to?"),
        (severity("{from: 1, to: 2, scale: ln}") + DESIGN, "line 4: networks.severity has scale: ln", "Write log"),
        (severity("{from: 1, to: many}") + DESIGN, "line 4: networks.severity has many", "Give a number"),
        (severity("{from: 1%, to: 2%}") + DESIGN, "line 4: networks.severity runs", "Give plain numbers"),
        (scheme("delayed: {lag: {from: 0.5, to: 3}}"), "line 3: schemes.delayed.lag runs", "Give whole ends"),
        (scheme("delayed: {lag: {from: 1, to: 0.5K}}"), "line 3: schemes.delayed.lag runs", "the same unit"),
        (scheme("delayed: {lag: {from: -1, to: 9999}}"), "line 3: schemes.delayed.lag is -1", "0 or more"),
        (scheme("delayed: {lag: [{from: 1, to: 2}, {from: 3, to: 4}]}"), "line 3: schemes.delayed.lag has", "the same"),
        (scheme("radio: {links: {from: 1, to: 5}}"), "line 3: schemes.radio.links runs", "random 5%"),
        (scheme("radio: {links: {from: random 1, to: random 25}}"), "line 3: schemes.radio.links is", "up to 24"),
        (
            scheme("radio: {links: {from: random 1, to: random 20}}")
            .replace("8}", "{from: 6, to: 90}}", 1)
            .replace("points: 8", "points: 256"),
            "line 3: schemes.radio.links is random 20",
            "up to 18",
        ),
        (scheme("perfect: {noise: {from: 0, to: 1}}"), "line 3: schemes.perfect.noise would", "Add `held_out:`"),
        (severity("1\n  replicates: {within: 0, most: 9}"), "line 5: networks.replicates.within", "greater than 0"),
        (severity("1\n  replicates: {within: 1}"), "line 5: networks.replicates.most is missing", "Add it"),
    ],
)
def test_a_wrong_design_is_refused_with_its_line_before_any_work(text, place, remedy, config, capsys):
    config.write_text(text)
    message = refusal(capsys, "run", config, "--out", config.parent / "results", "--dry-run")
    assert place in message and remedy in message
    assert not (config.parent / "results").exists()


@given(st.floats(1e-6, 1e6), st.floats(1e-4, 1e3), st.booleans(), st.integers(0, 2**40))
def test_each_of_64_equal_stretches_of_a_range_has_one_of_64_points(low, growth, log, seed):
    factor = Factor("x", "", low, low * (1 + growth), log, False)
    values = np.array(sample([factor], 64, seed)["x"])
    assert factor.low <= values.min() and values.max() <= factor.high
    edges = (np.geomspace if log else np.linspace)(factor.low, factor.high, 65)
    slack = 1e-3 * np.diff(edges)
    assert (edges[:-1] - slack <= np.sort(values)).all() and (np.sort(values) <= edges[1:] + slack).all()
    assert np.sort(factor.share(values)) == pytest.approx((np.arange(64) + 0.5) / 64, abs=0.51 / 64)


def test_whole_numbers_stay_whole_and_the_ends_are_as_likely_as_the_rest():
    found = sample([Factor("even", "", 3, 10, False, True), Factor("log", "", 1, 15, True, True)], 64, 1)
    assert sorted(found["even"]) == np.repeat(range(3, 11), 8).tolist()
    assert {type(value) for value in found["log"]} == {int}
    assert np.histogram(found["log"], [1, 2, 4, 8, 16])[0].tolist() == [16] * 4


def test_the_points_of_a_seed_never_change(config):
    """Stored solves rest on them. It would fail if SciPy scrambled in another way."""
    assert read_study(config).cells[1].factors == {
        "nodes": 4,
        "severity": 2.83648,
        "delayed_lag": 3,
        "radio_links": 59.40589,
    }


def test_each_point_has_what_its_own_networks_give_when_solved_alone(config):
    study = solve_and_aggregate(config)
    summary = pd.read_csv(study.out / "summary.csv", keep_default_na=False).set_index(["cell", "scheme"])
    assert len(summary) == 2 * 5 * 4
    assert set(summary.parameter) == {"", "lag=1..4", "links=random 10%..90%"}
    networks, times = list(list_networks(study)), []
    assert len({network.seed for network in networks}) == 20
    for network in networks:
        row = summary.loc[network.cell, "delayed"]
        values = {name: row[name] for name in ("nodes", "periods", "days", "severity", "spillback")}
        drawn = type(study.cells[0].recipe)(**values).draw(seeded(network.seed))
        solved = (stdroute.solve(drawn, 0, name) for name in ("none", f"delayed:lag={row.delayed_lag}"))
        times.append([np.asarray(found.expected_time)[:, 1:].mean() for found in solved])
        radio = summary.loc[network.cell, "radio"]
        assert int(radio.links_covered) == np.ceil(radio.radio_links * radio.links / 100)
    none, delayed = np.reshape(times, (10, 2, 2)).mean(axis=1).T
    assert summary.xs("delayed", level="scheme").value_percent.values == pytest.approx(100 * (1 - delayed / none))
    overall = pd.read_csv(study.out / "overall.csv").set_index("scheme").loc["delayed"]
    interval = stats.ttest_1samp(none - delayed, 0).confidence_interval()
    assert (overall.value_steps_low, overall.value_steps_high) == pytest.approx(interval)
    assert stdroute.open_summary(study.out).severity.values.tolist() == [
        cell.factors["severity"] for cell in study.cells
    ]


def test_more_points_replicates_or_schemes_keep_every_stored_solve(config, capsys):
    before = records(solve_and_aggregate(config).out)
    more = SAMPLED.replace("points: 5", "points: 9").replace("replicates: 2", "replicates: 3")
    config.write_text(more.replace("design:", "  sign: {node: 1, links: {from: random 1, to: random 3}}\ndesign:"))
    capsys.readouterr()
    after = records(solve_and_aggregate(config).out)
    assert f": {len(before)} stored, {2 * 9 * 3 * 5 - len(before)} to do" in capsys.readouterr().out
    assert before.items() < after.items()
    config.write_text(SAMPLED.replace("points: 5", "points: 3"))
    solve_and_aggregate(config)
    assert " 0 to do" in capsys.readouterr().out


def test_a_users_generator_takes_ranges_and_is_drawn_for_no_table(config, monkeypatch):
    ranges = "delay: {from: 2, to: 60}, idle: {from: 1e-3, to: 1, scale: log}, names: {from: a, to: b}"
    config.write_text(f"networks: {{generator: planted, {ranges}}}\ndesign: {{points: 200}}")
    study = solve_and_aggregate(config)
    perfect = pd.read_csv(study.out / "summary.csv").query("scheme == 'perfect'")
    assert perfect.value_steps.tolist() == (perfect.delay / 2).tolist()
    assert [factor.name for factor in study.factors] == ["delay", "idle"]
    later = study_from_json(study.to_json())
    monkeypatch.setattr(type(later.cells[0].recipe), "draw", None)
    Spool(study.out / ".stdroute/test").recall(later)
    assert {cell.outline.days for cell in later.cells} == {2}
    page = page_of(later)
    assert "on average over 200 points" in page and page.count("<tr>") < 40


def test_a_users_scheme_takes_a_range_and_meets_the_same_networks_and_days_as_the_others(config):
    (config.parent / "schemes").mkdir()
    (config.parent / "schemes/bulletin.py").write_text(BULLETIN)
    config.write_text(
        """\
networks: {generator: incident, nodes: 4, periods: {from: 6, to: 9}, days: 6}
schemes: {bulletin: {late: {from: 1, to: 3}}, delayed: {lag: [1, 2]}, radio: {links: 1, lag: {from: 0, to: 0.5K}}}
objectives: {on_time: {budget: 12}}
held_out: {split: fresh, test_days: 6, methods: persistence}
design: {points: 4}
"""
    )
    study = solve_and_aggregate(config)
    for table in ("summary", "held_out", "held_out_objectives"):
        rows = pd.read_csv(study.out / f"{table}.csv")
        own, delayed = rows.query("scheme == 'bulletin'"), rows.query("scheme == 'delayed'")
        twins = delayed[delayed.parameter == "lag=" + delayed.bulletin_late.astype(int).astype(str)]
        assert sorted(own.bulletin_late.astype(int)) == [1, 1, 2, 2] and own.bulletin_late.nunique() == 4
        assert own.expected_time.tolist() == twins.expected_time.tolist()
        assert delayed.expected_time.nunique() > 4
    assert "news of link 1, 0% to 50% of the day late" in page_of(study)


def test_points_make_as_few_batches_as_replicates(config):
    counts = []
    for text in ("severity: 4, replicates: 5000}", "severity: {from: 2, to: 6}}\ndesign: {points: 5000}"):
        config.write_text("networks: {generator: incident, nodes: 4, periods: 6, days: 5, " + text)
        counts.append(len(list(plan(workloads(read_study(config)), 2))))
    assert counts[0] == counts[1] < 50


def test_the_schema_takes_ranges_and_a_precision():
    schema = json.loads((REPO / "workflow/schemas/config.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(SAMPLED.replace("replicates: 2", "replicates: {within: 1, most: 9}")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(SAMPLED.replace("to: 9", "upto: 9")), schema)


def test_observed_days_are_refused_since_they_would_pass_for_many_networks(config, capsys):
    shutil.copytree(REPO / "config/sample", config.parent / "sample")
    networks = "{generator: readings, files: sample/readings.csv.gz, link_table: sample/links.csv}"
    config.write_text(scheme("delayed: {lag: {from: 1, to: 3}}").replace("{nodes: 8}", networks))
    assert "line 4: design draws new networks" in refusal(capsys, "run", config, "--dry-run")


def test_held_out_values_and_equilibria_on_roads_are_averaged_over_the_points(config):
    shutil.copytree(REPO / "config/sample/town", config.parent / "town")
    config.write_text(
        """\
networks: {generator: roads, file: town, periods: 4, days: 4, incidents: {from: 4, to: 12}}
trips: {destinations: 8}
schemes: {predictive: {horizon: {from: 1, to: 2}}}
held_out: {split: fresh, test_days: 4, methods: persistence}
equilibrium: {demand: town/demand.csv, shares: 1, schemes: predictive}
design: {points: 3}
"""
    )
    study = solve_and_aggregate(config)
    for table, overall, column, keys in (
        ("held_out", "held_out_overall", "expected_time", ["scheme", "method"]),
        ("held_out_equilibrium", "held_out_equilibrium_overall", "everybody_minutes", ["share"]),
    ):
        points, means = (pd.read_csv(study.out / f"{name}.csv").groupby(keys)[column] for name in (table, overall))
        assert set(points.size()) == {3} and points.std().min() > 0
        assert means.mean().values == pytest.approx(points.mean().values)
    assert "an exact forecast, 1 to 2 minutes ahead" in page_of(study)
    assert "on average over 3 points" in closing_lines(read_study(config, {"out": str(study.out)}), study.out)
    stored = {task.id for task in planned(config)[2]}
    assert stored == records(study.out).keys()
    assert stored < {task.id for task in planned(config, design={"points": 5})[2]}
