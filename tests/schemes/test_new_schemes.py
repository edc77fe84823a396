"""The tutorial, entry points, the contract check, and schemes that fail."""

import os
import re
import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from running import REPO, TINY, command, planned, records, refusal, scheduler, solve_and_aggregate, stdroute, worker

from stdroute import Coverage, InputError, Scheme, check_scheme, open_results

FRAGILE = """\
import os
from stdroute.schemes import Delayed

class Fragile(Delayed):
    def coverage(self, network, period):
        if self.lag == 1:
            raise KeyError("a slip")
        if self.lag == 2:
            os._exit(1)
        return super().coverage(network, period)
"""


def test_the_tutorial_reaches_remote_workers_the_tables_and_the_report(tmp_path, capsys, monkeypatch):
    study = tmp_path / "study"
    assert command(capsys, "init", study)[0] == 0
    assert "exists already" in refusal(capsys, "init", study)
    code, rule = (
        (study / "schemes/broadcast.py").read_text(),
        "use rule" + (study / "Snakefile").read_text().split("use rule")[1],
    )
    assert len((code + rule).splitlines()) <= 25
    tutorial = (REPO / "docs/new-schemes.md").read_text()
    assert code in tutorial and rule in tutorial
    monkeypatch.chdir(study)
    assert command(capsys, *re.search(r"^stdroute (check-scheme .*)$", tutorial, re.M)[1].split())[0] == 0

    (study / "config.yaml").write_text((study / "config.yaml").read_text().replace("every: [2, 5]", "every: [1, 5]"))
    with scheduler(tmp_path / "s") as (_, address), worker(tmp_path / "a", address), worker(tmp_path / "b", address):
        stdroute("run", "--scheduler", address, cwd=study)
    assert "localrule broadcast:" in (study / "results/logs/snakemake.log").read_text()
    gaps = pd.read_csv(study / "results/summary.csv").set_index("parameter").gap_percent
    assert gaps["every=1,share=1"] == 0 < gaps["every=5,share=0.5"]
    for sample in ("in-sample", "held-out"):
        assert open_results(study / "results").sel(scheme="broadcast", sample=sample).sizes["solve"] == 16
    assert "A bulletin every 5 periods" in (study / "results/report.html").read_text()

    (study / "schemes/broadcast.py").write_text(code.replace("% self.every", "% self.every - 1"))
    assert "Solves: 76 (32 to do)" in stdroute("run", "-n", cwd=study).stdout


def test_the_tutorials_views_and_readings_run_as_written(tmp_path, capsys, monkeypatch):
    tutorial = (REPO / "docs/new-schemes.md").read_text()
    part = tutorial[tutorial.index("## News by position") : tutorial.index("## A scheme fed by")]
    study = tmp_path / "study"
    command(capsys, "init", study)
    monkeypatch.chdir(study)
    config, commands = study / "config.yaml", []
    smaller = config.read_text().replace("replicates: 4", "replicates: 2")
    config.write_text(smaller + "  test_days: 50\ncluster: {workers: 1}\n")
    for language, text in re.findall(r"```(\w+)\n(.*?)```", part, re.S):
        if language == "python":
            (study / "schemes" / re.search(r"class (\w+)", text).expand(r"\1.py").lower()).write_text(text)
        elif language == "snakemake":
            (study / "Snakefile").write_text((study / "Snakefile").read_text() + "\n\n" + text)
        elif language == "yaml":
            config.write_text(config.read_text().replace("\nschemes:\n", "\nschemes:\n" + text))
        else:
            commands += [line.split()[1:] for line in text.splitlines()]
    assert ["run"] in commands
    for arguments in commands:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            assert command(capsys, *arguments)[0] == 0
    assert "localrule oncoming:" in (study / "results/logs/snakemake.log").read_text()
    inside, outside = (
        pd.read_csv(study / "results" / name, keep_default_na=False) for name in ("summary.csv", "held_out.csv")
    )
    for table in (inside, outside[outside.method == "forecast"]):
        time = table.set_index(table.scheme + " " + table.parameter).expected_time
        assert time["ahead hops=2"] == time["oncoming lag=0"] < time["oncoming lag=5"] < time["none "]
        assert time["perfect "] < time[table.scheme.values == "signs"].item() < time["none "]
        assert time["alerts ratio=2"] < time["none "]
    signs = open_results(study / "results").sel(scheme="signs", sample="in-sample").resolved.values
    assert len(set(signs)) == 2 and all(each.count("+") == 2 for each in signs)
    assert "as they were 5 periods ago" in (study / "results/report.html").read_text()


def test_failing_solves_are_named_and_do_not_stop_the_others(tmp_path, capsys):
    (tmp_path / "schemes").mkdir()
    (tmp_path / "schemes/fragile.py").write_text(FRAGILE)
    config, out = tmp_path / "config.yaml", tmp_path / "results"
    config.write_text("networks: {nodes: 8, periods: 6, days: 5}\nschemes: {fragile: {lag: [1, 2, 3]}}")
    out.mkdir()
    (out / "summary.csv").write_text("from an earlier config")
    harsh = {
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.1s",
    }
    line = stdroute("run", cwd=tmp_path, code=1, env=os.environ | harsh).stderr
    assert line.count("\n") == 1
    assert all(part in line for part in ("2 of 5 solves failed", "fragile:lag=1", "KeyError: 'a slip'", "worker died"))
    assert not list(out.glob("*.csv"))
    status = command(capsys, "status", out)[1]
    assert status.startswith("3 done, 0 left, 2 failed") and "fragile:lag=2" in status
    kept = records(out)
    config.write_text(config.read_text().replace("1, 2, 3", "3"))
    solve_and_aggregate(config)
    assert records(out) == kept


def test_an_installed_package_offers_a_scheme(tmp_path):
    site = tmp_path / "site"
    (site / "bulletins-1.0.dist-info").mkdir(parents=True)
    (site / "bulletins-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: bulletins\nVersion: 1.0\n")
    (site / "bulletins-1.0.dist-info/entry_points.txt").write_text(
        "[stdroute.schemes]\nbroadcast = bulletins:Broadcast\n"
    )
    (site / "bulletins.py").write_text((REPO / "workflow/template/schemes/broadcast.py").read_text())
    (tmp_path / "config.yaml").write_text(TINY + "  broadcast: {every: 2, share: 0.5}\n")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert "broadcast every=2,share=0.5" in stdroute("run", **options).stdout
    with (site / "bulletins.py").open("a") as file:
        file.write("# changed\n")
    assert "(2 to do)" in stdroute("run", "-n", **options).stdout


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:\n", "schemes/own.py, line 1: SyntaxError"),
        ("\nimport absent\n", "line 2: ModuleNotFound"),
        ("", "class Own"),
    ],
)
def test_a_broken_scheme_file_is_named(tmp_path, source, message):
    (tmp_path / "schemes").mkdir()
    (tmp_path / "schemes/own.py").write_text(textwrap.dedent(source))
    (tmp_path / "config.yaml").write_text(TINY + "  own:\n")
    with pytest.raises(InputError, match=message):
        planned(tmp_path / "config.yaml")


@pytest.mark.parametrize(
    "scheme", ["none", "perfect", "pretrip", "delayed:lag=3", "radio:links=1+2", "predictive:horizon=2"]
)
def test_the_built_in_schemes_keep_the_contract(scheme):
    assert len(check_scheme(scheme)) == 4


@pytest.mark.parametrize(
    ("coverage", "message"),
    [
        (lambda network, period: Coverage([period % 2], period), "covers less"),
        (lambda network, period: Coverage([network.links], period), "not positions"),
        (lambda network, period: Coverage([0], period / 2), "whole period"),
        (lambda network, period: None, "Return a Coverage"),
        (lambda network, period: Coverage([network.travel_time[0, :, 0].argmax()], period), "depends on travel times"),
        (lambda network, period: Coverage(np.random.permutation(network.links)[:9], period), "covers|still changes"),
        (lambda network, period: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_the_contract_check_catches_a_broken_scheme(coverage, message):
    @dataclass(frozen=True)
    class Broken(Scheme):
        def coverage(self, network, period):
            return coverage(network, period)

    np.random.seed(0)
    with pytest.raises(InputError, match=message):
        check_scheme(Broken())
