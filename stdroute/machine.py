"""The memory and cores granted to this process, and refusal of work that cannot fit."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from stdroute.errors import InputError

# Snakemake sets these to the cores of the whole run. Processes that inherit them fight over each core.
ONE_THREAD = dict.fromkeys(
    [*(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "GOTO", "MKL", "NUMEXPR")), "VECLIB_MAXIMUM_THREADS"], "1"
)

_JOB_CORES = ("SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")  # Slurm's, PBS's, SGE's and LSF's


@cache
def granted_memory() -> int:
    """Bytes of memory: the least of the machine's, the control group's and the process's limits."""
    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_RSS)]
    return int(min(limit for limit in limits if limit > 0))


def _cgroup_limits(root: Path = Path("/")) -> list[int]:
    # A batch system sets the limit on an ancestor of the process's own group, so walk upwards.
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            innermost = Path(group.lstrip("/"))
            for folder in (innermost, *innermost.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / controllers / folder / name).read_text()))
    return limits


def granted_cores(quota: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The cores that this process may run on, or fewer if a container's quota or a batch job's grant is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        allowed, period = map(int, quota.read_text().split())
        cores = min(cores, math.ceil(allowed / period))
    for name in _JOB_CORES:  # not every site binds a job to its cores
        with suppress(KeyError, ValueError):
            cores = min(cores, max(1, int(os.environ[name])))
    return cores


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before it is allocated, anything larger than the granted memory."""
    if size > granted_memory():
        raise InputError(
            f"{what} needs {format_bytes(size)} of memory, and {format_bytes(granted_memory())} is available. {remedy}"
        )
