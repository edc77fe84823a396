"""Side-by-side timing, and running studies as a user would."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

FIRST_RELEASE, LAST_RELEASE = "bd29a55", "98e6a94"


def one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def announce() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)


def race(ways: Mapping[str, Callable[[], object]], rounds: int = 5, repeats: int = 1) -> dict[str, float]:
    """Each way's best time. They take turns, so that a noisy spell hits them all."""
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(rounds):
        for name, way in ways.items():
            best[name] = min(best[name], *timeit.repeat(way, number=1, repeat=repeats))
    return best


class Run(NamedTuple):
    seconds: float
    output: str
    worker_bytes: int  # the peak resident memory of any one worker
    driver_bytes: int  # the same, of any other process
    workers: list[int]  # the peak of each worker


def release(commit: str) -> dict[str, str]:
    """An environment in which Python imports an earlier release, unpacked from git."""
    folder = Path(tempfile.gettempdir()) / f"stdroute-{commit}-{os.getuid()}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parent.parent)
        folder.mkdir(mode=0o700)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return os.environ | {"PYTHONPATH": str(folder)}


def first_release() -> dict[str, str]:
    return release(FIRST_RELEASE)


def run_command(*args: object, env: dict[str, str] | None = None) -> Run:
    start, peaks = time.perf_counter(), {True: dict[int, int](), False: dict[int, int]()}
    command = [sys.executable, "-P", "-m", "stdroute", *map(str, args)]
    process = psutil.Popen(command, stdout=subprocess.PIPE, text=True, env=env)
    while True:
        with suppress(psutil.Error, OSError, IndexError):
            for member in [process, *process.children(recursive=True)]:
                is_worker = "spawn_main" in " ".join(member.cmdline())
                peak = int(Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
                peaks[is_worker][member.pid] = peak
        with suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.25)[0]
            break
    if process.returncode:
        raise SystemExit(f"{command} failed")
    workers, others = (list(peaks[is_worker].values()) for is_worker in (True, False))
    return Run(time.perf_counter() - start, output, max(workers, default=0), max(others, default=0), workers)
