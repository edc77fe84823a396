"""The processor time of small studies, beside the last release: `python benchmarks/start.py [ROUNDS]`."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import LAST_RELEASE, announce, release

SIX_SOLVES = "networks: {nodes: 8, periods: 6, days: 5, replicates: 2}\nschemes: {delayed: {lag: 2}}\n"


def run(config: object, env: dict[str, str], kernels: Path) -> tuple[float, float]:
    """The processor seconds of all its processes, and the seconds on the clock."""
    env = env | {"NUMBA_CACHE_DIR": str(kernels), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as out:
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        command = [sys.executable, "-P", "-m", "stdroute", "run", str(config), "--out", out]
        subprocess.run(command, env=env, stdout=subprocess.DEVNULL, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - start


def main(rounds: int = 2) -> None:
    announce()
    sides = {LAST_RELEASE: release(LAST_RELEASE), "this checkout": dict(os.environ)}
    with tempfile.TemporaryDirectory() as scratch:
        (six := Path(scratch, "six.yaml")).write_text(SIX_SOLVES)
        for name, env in sides.items():
            run(six, env, Path(scratch, name))
        for title, config, cold in (("6 solves", six, False), ("default, with no kernel cached", "default", True)):
            times: dict[str, list[tuple[float, float]]] = {name: [] for name in sides}
            for turn in range(rounds):
                for name, env in sides.items():
                    times[name].append(run(config, env, Path(scratch, f"{name} {turn}" if cold else name)))
            (old, old_clock), (new, new_clock) = map(min, times.values())
            print(
                f"{title}: {new:.1f} s of processor time against {old:.1f} s, or {new / old:.0%}; "
                f"{new_clock:.1f} s against {old_clock:.1f} s on the clock",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
