"""New analyses, generators, held-out methods and objectives, each added as the docs say."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from running import REPO, TINY, command, python, stdroute

from stdroute import Forecaster, Goal, InputError, Network, Objective, evaluate, open_results, solve


def with_toy_analysis(tmp_path, change=lambda code: code):
    """A copy of the checkout, with the analysis of CONTRIBUTING.md added as it says."""
    for name in ("stdroute", "workflow", "profiles", "config", "envs"):
        shutil.copytree(REPO / name, tmp_path / "copy" / name)
    registry = tmp_path / "copy/stdroute/analyses/__init__.py"
    registry.write_text(registry.read_text().replace('    "certify",\n', '    "certify",\n    "slowest",\n'))
    (code,) = re.findall(r"```python\n(.*?)```", (REPO / "CONTRIBUTING.md").read_text(), re.S)
    (registry.parent / "slowest").mkdir()
    (registry.parent / "slowest/__init__.py").write_text(change(code))
    return tmp_path / "copy"


def test_an_analysis_is_one_folder_and_one_line(tmp_path):
    (tmp_path / "config.yaml").write_text(TINY + "slowest: 3\n")
    stdroute("run", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(with_toy_analysis(tmp_path))})
    assert pd.read_csv(tmp_path / "results/slowest.csv").steps.tolist() == [30, 30]
    assert re.search(r"The slowest link</h2>\s*<p>30 steps", (tmp_path / "results/report.html").read_text())
    assert re.search(r"output: .*slowest.csv", (tmp_path / "results/logs/snakemake.log").read_text())


def test_the_type_check_finds_a_misspelt_field_and_a_missing_part(tmp_path):
    def spoilt(code):
        return code.replace('options["factor"]', 'options["facter"]').replace("def write(", "def rite(")

    flags = "--config-file", REPO / "pyproject.toml", "--cache-dir", tmp_path / "cache", "--no-site-packages"
    copy = with_toy_analysis(tmp_path, spoilt)
    printed = python("mypy", *flags, "--follow-imports=silent", "stdroute/analyses/slowest", cwd=copy, code=1).stdout
    assert 'has no key "facter"' in printed and 'abstract attribute "write"' in printed


def test_the_shared_layers_name_no_analysis():
    folders = [REPO / "stdroute" / name for name in ("sweep", "report", "statistics")] + [REPO / "workflow/rules"]
    files = [path for folder in folders for path in folder.rglob("*.*") if path.suffix in (".py", ".smk")]
    assert not [
        path for path in files if re.search(r"held_out|certify|placement|in_sample|break_even", path.read_text())
    ]


def test_a_study_adds_a_generator_a_method_and_an_objective(tmp_path, capsys, monkeypatch):
    page = (REPO / "docs/extending.md").read_text()
    for name, code in re.findall(r"```\w+\n# (\S+\.(?:py|yaml))\n(.*?)```", page, re.S):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code)
    stdroute("run", cwd=tmp_path)
    results = open_results(tmp_path / "results")
    assert set(results.generator.values) == {"bypass"}
    aims = pd.read_csv(tmp_path / "results/objectives.csv").set_index("scheme")
    # The fine makes the steady road of 28 the better one without news, though the other is quicker on average.
    assert (aims.objective_value["none"], aims.expected_time["none"]) == (28, 28)
    held_out = pd.read_csv(tmp_path / "results/held_out.csv").query("method == 'latest'").set_index("scheme")
    assert held_out.expected_time["perfect"] == held_out.expected_time["delayed"] < held_out.expected_time["none"]
    assert held_out.share_of_clairvoyant_percent["perfect"] == pytest.approx(100)

    monkeypatch.chdir(tmp_path)
    uses = {
        "methods/latest.py": results["method"] == "latest",
        "objectives/fine.py": results.objective != "expected_time",
        "generators/bypass.py": results.generator == "bypass",
    }
    for name, used in uses.items():
        code = (tmp_path / name).read_text()
        (tmp_path / name).write_text(code + "# changed\n")
        assert f"({int(used.sum())} to do)" in command(capsys, "run", "-n")[1]
        (tmp_path / name).write_text(code)


ROADS = Network.from_arrays([1, 1], [0, 0], [[[20, 20, 20, 20, 45], [28] * 5]])


def test_an_objective_object_is_used_as_it_is():
    class OnTime(Objective):
        """It has a built-in objective's name, and another meaning."""

        def goal(self, start):
            return Goal(start + 30, 1, 0, 0, 100)

    assert solve(ROADS, 0, "none", objective=OnTime()).objective_value[0, 1] == 28
    assert (evaluate(ROADS, ROADS, 0, "none", objective=OnTime())[0, 1] == 28).all()


def test_a_bad_goal_or_forecast_is_refused():
    class Reward(Objective):
        def goal(self, start):
            return Goal(30, -1, 0, 0, 0)

    class Blank(Forecaster):
        def predict(self, readings):
            return np.full(readings.shape, np.nan)

    with pytest.raises(InputError, match="costs of 0 or more"):
        solve(ROADS, 0, "none", objective=Reward())
    with pytest.raises(InputError, match="Method blank gave a bad forecast"):
        evaluate(ROADS, ROADS, 0, "perfect", method=Blank)
