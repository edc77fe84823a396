"""Starting or joining a Dask cluster."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.machine import ONE_THREAD
from stdroute.sweep.cluster.batch_systems import BATCH_SYSTEMS, BatchJobs, WorkerPool, lifetime_flags
from stdroute.sweep.config.keys import Cluster
from stdroute.sweep.planning.sizing import batch_options

# A worker holds no results for Dask to spill, so pausing it could only stall the run.
_MEMORY = {f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")}
# The dispatcher decides what a lost worker means, so Dask should report each at once.
_SETTINGS = {"distributed.worker.profile.enabled": False, "distributed.scheduler.allowed-failures": 0}
_LOOPBACK = "127.0.0.1"
_LOCAL = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Otherwise a worker that happens to be restarting 15 s after an earlier death is closed for good.
    "distributed.deploy.lost-worker-timeout": "1000 days",
    # Dask's setting returns every freed array to the system, and each solve then faults it back in.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def batch_cluster(cluster: Cluster, folder: Path, logs: Path) -> Any:
    """The dask-jobqueue cluster, with no job submitted yet."""
    import dask
    import dask_jobqueue

    options = {"log_directory": str(logs), **batch_options(cluster)}
    options["log_directory"] = str(folder / options["log_directory"])
    # Workers on other nodes must reach the scheduler, but nobody else needs its web pages.
    options["scheduler_options"] = {
        "dashboard_address": f"{_LOOPBACK}:0",
        **options.get("scheduler_options", {}),
    }
    options.setdefault("worker_extra_args", ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"])
    if not any("--lifetime" in str(word) for word in options["worker_extra_args"]):
        walltime = options.get("walltime") or dask.config.get(f"jobqueue.{cluster.kind}.walltime", None)
        options["worker_extra_args"] = [*options["worker_extra_args"], *lifetime_flags(cluster.kind, walltime)]
    try:
        return getattr(dask_jobqueue, BATCH_SYSTEMS[cluster.kind].cluster)(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"cluster.options: {' '.join(str(error).split())}") from None


def require_batch_system(cluster: Cluster) -> None:
    if cluster.kind != "local" and not cluster.scheduler:
        command = BATCH_SYSTEMS[cluster.kind].submit
        if shutil.which(command) is None:
            raise InputError(
                f"The cluster is {cluster.kind}, but {command} is not installed here. Use --cluster local."
            )


@contextmanager
def connect(cluster: Cluster, workers: int, folder: Path, logs: Path) -> Iterator[tuple[Any, WorkerPool]]:
    """A client, and what keeps it in workers. A cluster that starts here has at most `workers`."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({**_MEMORY, **_SETTINGS}))
        pool = WorkerPool(cluster.wait_seconds or 60)
        if cluster.scheduler:
            client = _join(cluster.scheduler, folder)
        else:
            os.environ.update(ONE_THREAD)  # local workers inherit them, and so do jobs
            if cluster.kind == "local":
                stack.enter_context(dask.config.set(_LOCAL))
                started = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=f"{_LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.ERROR,
                )
            else:
                started = batch_cluster(cluster, folder, logs)
            stack.callback(_close, started)
            if cluster.kind != "local":
                pool = BatchJobs(started, cluster, workers, batch_options(cluster)["processes"])
                stack.callback(pool.cancel_all)
            client = Client(started)
        stack.callback(_close, client)
        yield client, pool


def _join(scheduler: str, folder: Path) -> Any:
    from distributed import Client

    is_file = scheduler.endswith(".json")
    if is_file and not (folder / scheduler).is_file():
        raise InputError(f"There is no scheduler file {scheduler}. Start `dask scheduler --scheduler-file` first.")
    try:
        return Client(scheduler_file=str(folder / scheduler)) if is_file else Client(scheduler)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The scheduler at {scheduler} cannot be reached ({' '.join(str(error).split())}). "
            "Check its address and Dask's TLS settings."
        ) from None


def _close(resource: Any) -> None:
    with suppress(Exception):  # the scheduler may be gone already
        resource.close(timeout=10)
