"""`stdroute.run`, in this process and in a script."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from running import REPO, command

import stdroute

SCRIPT = """\
import numpy as np
import stdroute

print("before")
config = {
    "networks": {"nodes": np.int64(8), "periods": 6, "days": 5, "replicates": 2},
    "schemes": {"delayed": {"lag": range(1, 3)}, "broadcast": {"every": (2,), "share": 1e-05}},
}
print(stdroute.run(config, workers=1).scheme.values.tolist())
"""
SAME = """\
networks: {nodes: 8, periods: 6, days: 5, replicates: 2}
schemes: {delayed: {lag: [1, 2]}, broadcast: {every: 2, share: 0.00001}}
"""


def test_a_script_with_no_guard_fills_the_store_that_the_command_would(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("schemes").symlink_to(REPO / "workflow/template/schemes")
    monkeypatch.setenv("MPLBACKEND", "a notebook's own")
    Path("script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=400).splitlines()
    assert printed[:2] == ["before", "2 networks, 10 solves: 0 stored, 10 to do"] and printed.count("before") == 1
    assert printed[-2:] == ["Report: results/report.html", "['none', 'delayed', 'perfect', 'broadcast']"]
    Path("same.yaml").write_text(SAME)
    assert "Solves: 10 (0 to do)" in command(capsys, "run", "same.yaml", "-n")[1]


def test_a_finished_study_is_opened_from_any_thread_and_the_signals_are_left_as_they_were(small_copy, capsys):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    out = small_copy / "results"
    assert stdroute.run(small_copy, out).identical(stdroute.open_summary(out))
    with ThreadPoolExecutor() as threads:
        threads.submit(stdroute.run, str(small_copy / "config.yaml"), out).result()
    assert capsys.readouterr().out.count(f"Report: {out / 'report.html'}") == 2
    assert before == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]


def holding_itself():
    config = {"networks": []}
    config["networks"].append(config)
    return config


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ("papr", {}, "Did you mean paper?"),
        (None, {}, "config is None. Give a path"),
        ("networks:\n  nodes: 8", {}, "Give a path, the name of a shipped study, or a dict."),
        ({}, {}, "the config: networks is missing."),
        ({"networks": {"nodes": 8}, "schemes": {"delayed": {"lag": -3}}}, {}, "the config: schemes.delayed.lag is -3."),
        ({"networks": {"generator": stdroute.Generator}}, {}, "networks.generator is <class .* goes in a file"),
        ({"schemes": {stdroute.schemes.Delayed: {}}}, {}, "schemes has the key <class"),
        ({"networks": {"nodes": {8, 9}}}, {}, "networks.nodes is {8, 9}. Give text"),
        ({"networks": {"nodes": range(10**30)}}, {}, "networks.nodes has over"),
        ({"networks": {"nodes": np.nan}}, {}, "networks.nodes is nan"),
        (holding_itself(), {}, "holds itself"),
        ("default", {"workers": 0}, "workers is 0."),
        ("default", {"out": 3}, "out is 3."),
        ({"networks": {"nodes": 8}}, {"out": "file/results"}, "file/results.*Not a directory"),
    ],
)
def test_bad_input_is_an_input_error(config, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with pytest.raises(stdroute.InputError, match=message):
        stdroute.run(config, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
