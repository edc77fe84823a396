"""How a sweep scales. Name some of `small`, `million`, `ten_million`, `driver`, `workers` and `size`, or run all.

A number among the names takes the place of ten million, for a short trial. Ten million solves need 8 GB of disk.
"""

import filecmp
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import announce, first_release, one_core, race, run_command

import stdroute
from stdroute.model.generators import RandomNetwork
from stdroute.store.catalogue import Name
from stdroute.store.store import BATCHES
from stdroute.sweep.study.tasks import seeded

SMALL_SOLVES = """\
networks: {{nodes: 10, periods: 8, days: 8, replicates: {}}}
schemes:
  delayed: {{lag: [1, 2, 3]}}
  radio: {{links: random 1, draws: 45}}
"""
# Its 25 draws are different links, so every solve is a distinct one.
DISTINCT_SOLVES = """\
networks: {{nodes: 10, periods: 8, days: 8, replicates: {}}}
schemes:
  delayed: {{lag: [1, 2, 3]}}
  radio: {{links: random 1, lag: 0, draws: 25}}
  predictive: {{horizon: [1, 2]}}
"""
PER_NETWORK = 32
EVERY_DESTINATION = """\
networks: {{nodes: 32, periods: 4, days: 4, replicates: {}}}
trips: {{destinations: all}}
schemes:
  delayed: {{lag: [1, 2, 3]}}
  radio: {{links: random 1, lag: 0, draws: 18}}
  predictive: {{horizon: [1, 2]}}
"""
PER_NETWORK_TO_ALL = 32 * 25
MANY = next((int(word) for word in sys.argv[1:] if word.isdigit()), 10**7)


def config_of(folder: Path, solves: int) -> Path:
    (path := folder / f"{solves}.yaml").write_text(DISTINCT_SOLVES.format(-(-solves // PER_NETWORK)))
    return path


def count_files(out: Path) -> int:
    return sum(path.is_file() for path in (out / "labels.zarr").rglob("*"))


def small(folder: Path) -> None:
    """50,000 solves, of which 35,000 are distinct, beside release 1.0.0."""
    seconds = {}
    for replicates in (3, 1000):  # the first compiles the kernels
        (config := folder / "small.yaml").write_text(SMALL_SOLVES.format(replicates))
        for name, env in (("then", first_release()), ("now", None)):
            seconds[name] = run_command("run", config, "--out", folder / f"{name}-{replicates}", env=env).seconds
    then, now = folder / "then-1000", folder / "now-1000"
    assert all(filecmp.cmp(then / name, now / name, False) for name in ("summary.csv", "overall.csv", "departures.csv"))
    rows = [pd.read_csv(out / "solves.csv", dtype=str).drop(columns="seconds") for out in (then, now)]
    assert rows[0].equals(rows[1])
    print(
        f"{len(rows[0]):,} solves, equal tables: {seconds['then']:.1f} s and {count_files(then):,} files then, "
        f"{seconds['now']:.1f} s and {count_files(now):,} files now ({seconds['then'] / seconds['now']:.2f}x)"
    )


def million(folder: Path) -> None:
    for solves in (10_000, 1_000_000):
        words = "run", config_of(folder, solves), "--out", (out := folder / str(solves))
        foreseen = " ".join(run_command(*words, "--dry-run").output.splitlines()[2:])
        run, again = run_command(*words), run_command(*words)
        assert "solves" not in again.output
        size = sum(path.stat().st_size for path in (out / "labels.zarr").rglob("*") if path.is_file())
        print(
            f"{re.findall(r'of (.* solves) in', run.output)[0]}: {run.seconds:.1f} s, {count_files(out):,} files, "
            f"{size / 1e6:.0f} MB, driver {run.driver_bytes / 1e6:.0f} MB, worker {run.worker_bytes / 1e6:.0f} MB, "
            f"rerun {again.seconds:.1f} s ({again.seconds / run.seconds:.2%}). Dry run: {foreseen}",
            flush=True,
        )


def ten_million(folder: Path) -> None:
    """From command to report. A batch's record is written as it ends, so the records' times give the rates."""
    for solves in (5 * PER_NETWORK_TO_ALL, MANY):  # the first compiles the kernels
        (config := folder / "all.yaml").write_text(EVERY_DESTINATION.format(solves // PER_NETWORK_TO_ALL))
        print(f"Running {solves:,} solves. To follow: stdroute status {(out := folder / f'all-{solves}')}", flush=True)
        run = run_command("run", config, "--out", out)
    ended, status = time.time(), run_command("status", out)
    assert status.output.startswith(f"{MANY:,} done, 0 left") and (out / "report.html").is_file()
    records = sorted(
        (path.stat().st_mtime, Name.parse(path.name).solves) for path in (out / "labels.zarr" / BATCHES).iterdir()
    )
    times, counts = np.array([record for record in records if record[1]]).T
    done = counts.cumsum()
    edges = np.linspace(done[0], done[-1], 11)  # from the first record on, so that no start-up flatters the end
    rates = np.diff(edges) / np.diff(np.interp(edges, done, times))
    size = sum(path.stat().st_size for path in (out / "labels.zarr").rglob("*") if path.is_file())
    print(
        f"{MANY:,} solves to their report in {run.seconds:.0f} s, of which {ended - times[-1]:.0f} s after the last "
        f"solve. {count_files(out):,} files, {size / 1e9:.2f} GB, driver {run.driver_bytes / 1e6:.0f} MB, worker "
        f"{run.worker_bytes / 1e6:.0f} MB, status {status.seconds:.1f} s.\n"
        f"Solves a second, tenth by tenth: {' '.join(f'{rate:,.0f}' for rate in rates)}\n"
        f"The last tenth goes {rates[-1] / rates[0]:.1%} as fast as the first.",
        flush=True,
    )
    shutil.rmtree(out)


def driver(folder: Path) -> None:
    subprocess.run([sys.executable, Path(__file__).with_name("driver.py"), config_of(folder, MANY), folder], check=True)


def workers(folder: Path) -> None:
    """Whole runs, from command to report."""
    config, runs = config_of(folder, 130_000), {}
    for turn, count in enumerate((1, 2, 1, 2)):
        run = run_command("run", config, "--out", folder / f"workers-{turn}", "--workers", count)
        found = run.seconds, float(re.findall(r"solves in (.*) s", run.output)[0])
        runs[count] = min(found, runs.get(count, found))
    for name, one, two in zip(("command to report", "the solves, with Dask's start"), *runs.values(), strict=True):
        print(f"{name}: one worker {one:.1f} s, two {two:.1f} s ({one / two:.2f}x)")


def size(folder: Path) -> None:
    one_core()
    usual = {"nodes": 500, "periods": 100, "days": 300}
    sizes = {"usual": usual} | {f"10x {name}": usual | {name: 10 * count} for name, count in usual.items()}
    networks = {name: RandomNetwork(**own).draw(seeded(1)) for name, own in sizes.items()}
    for scheme in ("perfect", "none"):
        times = race(
            {name: lambda n=n, s=scheme: stdroute.solve(n, 0, s) for name, n in networks.items()}, rounds=4, repeats=2
        )
        print(scheme, ", ".join(f"{name} {1e3 * t:.0f} ms ({t / times['usual']:.1f}x)" for name, t in times.items()))


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (small, million, ten_million, driver, workers, size):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(Path(scratch))
