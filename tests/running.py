"""Running the real commands, and looking at what they leave."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from stdroute.cli.app import app
from stdroute.cli.failure import one_line_errors
from stdroute.store.contents import contents_of, locate, networks_of
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.run.driver import solve_study
from stdroute.sweep.study.analysis import SweptAnalysis
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.imports import import_networks
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.tasks import list_networks

REPO = Path(__file__).parent.parent
SMALL = """\
title: A <b>small</b> study
seed: 5
networks:
  - {generator: random, nodes: [8, 12], periods: 8, days: 12, max_time: 3, replicates: 3}
  - {generator: incident, nodes: 9, periods: 12, days: 10, incidents: 1, replicates: 3}
schemes:
  delayed: {lag: [0.5K, 2]}
  radio: {links: random 1, draws: 2}
  pretrip:
labels: full
keep_networks: whole
"""
TINY = """\
networks: {nodes: 8, periods: 6, days: 5, replicates: 2}
schemes:
  delayed: {lag: 2}
"""


def python(module, *args, code=0, **options):
    done = subprocess.run(
        [sys.executable, "-m", module, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=400,
        **options,
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def stdroute(*args, **options):
    return python("stdroute", *args, **options)


def command(capsys, *args):
    """Run a command in this process: its exit code, output and errors."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as end, one_line_errors():
        app([str(arg) for arg in args])
    return end.value.code, *capsys.readouterr()


def refusal(capsys, *args):
    code, _, errors = command(capsys, *args)
    assert code == 1
    assert errors.count("\n") == 1
    return errors


def planned(config, **overrides):
    study = read_study(config, {"out": str(config.parent / "results"), **overrides})
    import_networks(study)
    networks = list(list_networks(study))
    swept = [analysis for analysis in analyses_of(study) if isinstance(analysis, SweptAnalysis)]
    return (
        study,
        networks,
        [task for analysis in swept for network in networks for task in analysis.tasks(study, network)],
    )


def solve_and_aggregate(config, **overrides):
    """The two heavy stages, without Snakemake's start-up."""
    study = read_study(config, {"out": str(config.parent / "results"), **overrides})
    import_networks(study)
    solve_study(study, spool := Spool(study.out / ".stdroute/test"))
    aggregate(study, spool)
    return study


def records(out):
    """Each finished solve's facts. They hold a timing, so they change if the solve is done again."""
    return {name: json.dumps(solve.facts, sort_keys=True) for name, solve in contents_of(locate(out)).solves.items()}


def contents(out):
    """Every value of a study's results, but for timings, however they were cut into batches."""

    def arrays(group):
        return {name: own.values.tobytes() for name, own in group.decode()[0].items()} if group else {}

    held = contents_of(store := locate(out))
    found = {name: arrays(network.group) for name, network in networks_of(store).items()}
    for name, solve in held.solves.items():
        grids = {grid: solve.grid(grid).tobytes() for grid in solve.grids}
        found[name] = grids, arrays(solve.group), solve.facts | {"seconds": 0}
    found["order"] = repr(list(held.current.values()))
    return found | {name: (out / name).read_bytes() for name in ("summary.csv", "overall.csv", "departures.csv")}


def wait_until(condition, seconds=200):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "timed out"
        time.sleep(0.01)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def background(module, *args, cwd, env=None, output=subprocess.DEVNULL):
    """A process in a group of its own, which ends with the block."""
    cwd.mkdir(parents=True, exist_ok=True)
    process = subprocess.Popen(
        [sys.executable, "-m", module, *map(str, args)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=output,
        stderr=output,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
        process.wait()


LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def scheduler(folder, *args, env=None):
    """A real `dask scheduler`: its process and its address."""
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    flags = ("--port", free_port(), "--scheduler-file", file, *LOOPBACK, *args)
    with background("dask", "scheduler", *flags, cwd=folder, env=env) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


@contextmanager
def worker(folder, address, env=None, flags=()):
    """A real `dask worker`, named after its working directory."""
    folder.mkdir(exist_ok=True)
    log = folder / "worker.log"
    flags = ("--name", folder.name, "--nthreads", 1, "--no-nanny", *LOOPBACK, *flags)
    with (
        log.open("w") as file,
        background("dask", "worker", address, *flags, cwd=folder, env=env, output=file) as own,
    ):
        wait_until(lambda: "Registered to" in log.read_text())
        yield own


def shared_data(name):
    path = REPO.parent / "shared/data" / name
    if not path.exists():
        pytest.skip(f"the real data ({name}) is not beside this checkout")
    return path
