"""How a sweep scales: with the number of solves, with workers, and with the size of one network.

Give `solves`, `workers` or `size` to run one part.
"""

import re
import sys
import tempfile
from pathlib import Path

from timing import announce, one_core, race, run_command

import stdroute
from stdroute.model.generators import RandomNetwork
from stdroute.sweep.tasks import seeded

SMALL_SOLVES = """\
networks: {{nodes: 20, periods: 10, days: 10, replicates: {}}}
schemes:
  delayed: {{lag: [1, 2, 3, 4, 5, 6, 7, 8]}}
  radio: {{links: random 1, draws: 40}}
reliability: false
"""


def solves(folder: Path) -> None:
    for count in (1_000, 10_000, 100_000):
        config, out = folder / f"{count}.yaml", folder / str(count)
        config.write_text(SMALL_SOLVES.format(count // 50))
        run = run_command("run", config, "--out", out)
        jobs = re.findall(r"^total +(\d+)", (out / "logs/snakemake.log").read_text(), re.M)[0]
        files = [path.stat() for path in (out / "labels.zarr").rglob("*") if path.is_file()]
        again = run_command("run", config, "--out", out)
        assert "solves" not in again.output
        print(
            f"{count:,} solves: {run.seconds:.1f} s (workers {re.findall(r'solves in (.*)', run.output)[0]}), "
            f"{len(files):,} files, {sum(file.st_size for file in files) / 1e6:.0f} MB, "
            f"driver {run.driver_bytes / 1e6:.0f} MB, {jobs} Snakemake jobs, rerun {again.seconds:.1f} s",
            flush=True,
        )


def workers(folder: Path) -> None:
    """The whole solve stage of real runs, with Python's and the cluster's start and stop."""
    stages: dict[int, list[float]] = {1: [], 2: []}
    busy: dict[int, list[float]] = {1: [], 2: []}
    for attempt, count in enumerate([1, 2] * 3):
        out = folder / f"workers-{attempt}"
        run = run_command("run", "paper", "--out", out, "--workers", count)
        start = max(path.stat().st_mtime for path in out.glob(".stdroute/*/tasks/*"))
        stages[count].append(next(out.glob(".stdroute/*/solve.json")).stat().st_mtime - start)
        busy[count].append(float(re.findall(r"solves in (.*) s", run.output)[0]))
    for name, seconds in (("solve stage", stages), ("from the first task to the last", busy)):
        one, two = map(min, seconds.values())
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
        for part in (solves, workers, size):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(Path(scratch))
