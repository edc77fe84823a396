"""One description of a job (cores, memory, walltime, queue), as each batch system wants it asked for.

dask-jobqueue writes most directives. Here are those that it lacks or gets wrong. What the user's own directives
ask for is left to them.
"""

import math
import re
from contextlib import suppress
from typing import Any

from stdroute.errors import InputError
from stdroute.sweep.cluster.commands import CommandError, run
from stdroute.sweep.config.keys import Parameters

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_SGE_MEMORY = ("m_mem_free", "mem_free", "virtual_free", "h_rss", "h_data", "h_vmem")


def walltime_seconds(kind: str, walltime: object) -> int | None:
    """`1:30:00`, `1-12:00:00` and `90m` mean the same everywhere. Shorter forms mean what the system's manual says."""
    text = str(walltime).strip()
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) *(d|days?|h|hours?|m|min|minutes?|s|seconds?)", text):
        return math.ceil(float(match[1]) * _UNITS[match[2][0]])
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", text)):
        return None
    days, parts = int(match[1] or 0), [int(part) for part in match.groups()[1:] if part]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [60, 1] if kind in ("slurm", "lsf") or len(parts) == 2 else [1]
    return 86400 * days + sum(part * unit for part, unit in zip(parts, units, strict=False))


def lifetime_flags(kind: str, walltime: object) -> list[str]:
    """Retire workers before the batch system kills them, at times spread out so that they do not all go at once."""
    seconds = walltime_seconds(kind, walltime) or 0
    margin = min(max(15, seconds / 20), 300)
    if seconds < 3 * margin:
        return []
    return ["--lifetime", f"{seconds - 1.25 * margin:.0f}s", "--lifetime-stagger", f"{margin / 4:.0f}s"]


def with_requests(kind: str, options: Parameters) -> Parameters:
    """The arguments of dask-jobqueue's job class that ask for what `options` describes."""
    from dask.utils import parse_bytes

    options, seconds = dict(options), walltime_seconds(kind, options.get("walltime"))
    if kind == "htcondor":
        return _for_htcondor(options, seconds)
    if seconds:  # any other word, such as UNLIMITED, is for the system to judge
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        options["walltime"] = f"{hours}:{minutes:02}" if kind == "lsf" else clock
    own, skipped = list(options.get("job_extra_directives") or []), list(options.get("job_directives_skip") or [])
    asked, added = " ".join(map(str, [*own, options.get("resource_spec") or ""])), []
    megabytes = math.ceil(parse_bytes(options["memory"]) / 2**20)
    if kind == "sge":
        added = _for_sge(options["cores"], megabytes, options.get("queue"), asked)
    elif kind == "lsf" and not (options.get("mem") or options.get("lsf_units")):
        # With no unit, the site's settings decide between kB and MB. -M only limits; rusage reserves.
        added = [f"-M {megabytes}MB"] * ("-M" not in asked.split())
        added += [f'-R "rusage[mem={megabytes}MB]"'] * (not re.search(r"rusage\[[^]]*mem", asked))
        options["job_directives_skip"] = [*skipped, "#BSUB -M"]
    options["job_extra_directives"] = [line for line in added if not any(skip in line for skip in skipped)] + own
    return options


def _for_htcondor(options: Parameters, seconds: int | None) -> Parameters:
    added: dict[str, Any] = {"batch_name": options["job_name"], "transfer_executable": False}
    if (walltime := options.pop("walltime", None)) and not seconds:
        raise InputError(f'cluster.options.walltime is {walltime}. Give one such as "01:30:00" or 90m.')
    if seconds:
        added["periodic_remove"] = f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"
    if queue := options.pop("queue", None):
        print(f"HTCondor has no named queues, so cluster.options.queue ({queue}) is not used.", flush=True)
    own = options.get("job_extra_directives") or {}
    return options | {"disk": options.get("disk") or "1GB", "job_extra_directives": added | own}


def _for_sge(cores: int, megabytes: int, queue: str | None, asked: str) -> list[str]:
    # A queue's shell is csh unless the site has changed it, and the script's first line is not read.
    added = ["-S /bin/bash"]
    slots = re.search(r"-pe\s+\S+\s+(\d+)", asked)
    if cores > 1 and "-pe" not in asked.split():
        added.append(f"-pe {_sge_environment(queue)} {cores}")
    if not re.search(r"mem|rss|h_data|\bvf=|\bmf=|virtual_free", asked):
        each = math.ceil(megabytes / (int(slots[1]) if slots else cores))
        # Each site picks the resources by which it books memory: for each slot (YES), or for the job.
        rows = [line.split() for line in _qconf("-sc").splitlines()]
        booked = {row[0]: row[5] for row in rows if len(row) > 5 and row[0] in _SGE_MEMORY and "NO" not in row[4:6]}
        amounts = {name: each if way == "YES" else megabytes for name, way in booked.items()}
        added += [f"-l {name}={amount}M" for name, amount in (amounts or {"mem_free": megabytes}).items()]
    return added


def _sge_environment(queue: str | None) -> str:
    """A parallel environment that keeps a job's slots on one node. Sites name them as they like."""
    try:
        names = run(["qconf", "-spl"]).split()
    except CommandError as error:
        if "no parallel environment" not in str(error):
            return "smp"  # the usual name; qsub will say if it is wrong
        names = []
    offered = re.findall(r"[\w.-]+", _qconf("-sq", queue.partition("@")[0])) if queue else []
    for name in sorted(names, key=lambda name: name != "smp"):
        if (name in offered or not offered) and "$pe_slots" in _qconf("-sp", name):
            return name
    raise InputError(
        "Grid Engine offers no parallel environment that keeps a job's cores on one node. In cluster.options, set "
        'cores: 1, or name one as in job_extra_directives: ["-pe NAME 4"].'
    )


def _qconf(*flags: str) -> str:
    with suppress(CommandError):
        return run(["qconf", *flags])
    return ""
