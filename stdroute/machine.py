"""The memory granted to this process, and refusal of work that cannot fit in it."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from stdroute.errors import InputError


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
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / controllers / folder / name).read_text()))
    return limits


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
