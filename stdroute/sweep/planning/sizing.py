"""How many workers a study gets, and how large each is."""

from stdroute.errors import InputError
from stdroute.machine import granted_cores, granted_memory
from stdroute.sweep.config.keys import Cluster, Parameters

DEFAULT_BATCH_WORKERS = 10


def memory_per_process(cluster: Cluster) -> float | None:
    from dask.utils import parse_bytes

    options = batch_options(cluster)
    try:
        return parse_bytes(options["memory"]) / options["processes"] if "memory" in options else None
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        raise InputError("cluster.options needs whole `cores`, and `memory` such as 8GB.") from None


def batch_options(cluster: Cluster) -> Parameters:
    # One process for each core: a solve uses one, and a crash then takes no other solve with it.
    return {"processes": cluster.options.get("cores", 1), **cluster.options}


def local_workers(cluster: Cluster, cores: int | None, peak_memory: float) -> int:
    """As many as the cores and memory granted to this process allow."""
    wanted = cluster.workers or min(granted_cores(), cores or granted_cores())
    return max(1, min(wanted, int(granted_memory() // peak_memory)))


def planned_workers(cluster: Cluster, cores: int | None, peak_memory: float, timing: bool) -> int:
    if cluster.scheduler:
        return cluster.workers or 64
    if cluster.kind != "local":
        return cluster.workers or DEFAULT_BATCH_WORKERS
    return 1 if timing else local_workers(cluster, cores, peak_memory)  # neighbours would disturb the clock
