"""Starting or joining a Dask cluster."""

import logging
import os
import shutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.machine import ONE_THREAD
from stdroute.sweep.cluster.batch_systems import BatchJobs, WorkerPool
from stdroute.sweep.cluster.commands import BATCH_SYSTEMS, Queue
from stdroute.sweep.cluster.job_scripts import JobScripts, job_options
from stdroute.sweep.cluster.security import (
    cluster_security,
    open_scheduler_warning,
    private_folder,
    remove_private_folders,
)
from stdroute.sweep.cluster.worker_settings import LOOPBACK, MALLOC, WORKER_SETTINGS
from stdroute.sweep.config.keys import Cluster, Parameters

# The dispatcher decides what a lost worker means, so Dask should report each at once.
_SETTINGS = {**WORKER_SETTINGS, "distributed.scheduler.allowed-failures": 0}
_LOCAL = {
    # Otherwise a worker that happens to be restarting 15 s after an earlier death is closed for good.
    "distributed.deploy.lost-worker-timeout": "1000 days",
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in MALLOC.items()},
}
_DASHBOARD_PAGES = [f"distributed.http.{name}" for name in ("scheduler.info", "scheduler.json", "statics")]
_DASHBOARD_PORT = 8787


class _LocalWorkers(WorkerPool):
    def __init__(self, cluster: Any, patience: float) -> None:
        super().__init__(patience)
        self._cluster = cluster

    def replace(self, worker: object) -> bool:
        for name, nanny in list(self._cluster.workers.items()):
            if str(name) == str(worker) and (process := nanny.pid):
                with suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)  # its nanny starts another
                return True
        return False


def require_batch_system(cluster: Cluster) -> None:
    """Refuse, before any work, a cluster that cannot start here."""
    if cluster.scheduler:
        return
    if cluster.kind != "local" and shutil.which(command := BATCH_SYSTEMS[cluster.kind].submit) is None:
        raise InputError(f"The cluster is {cluster.kind}, but {command} is not installed here. Use --cluster local.")
    if cluster.dashboard and find_spec("bokeh") is None:
        raise InputError('The dashboard needs Bokeh. Install the `dashboard` extra: pip install ".[dashboard]".')


@contextmanager
def connect(cluster: Cluster, workers: int, folder: Path, logs: Path) -> Iterator[tuple[Any, WorkerPool]]:
    """A client, and what keeps it in workers. A cluster that starts here has at most `workers`."""
    import dask
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        if cluster.scheduler:
            client, pool = _join(cluster.scheduler, folder), WorkerPool(cluster.wait_seconds or 60)
        else:
            os.environ.update(ONE_THREAD)  # local workers inherit them
            remove_private_folders(logs)
            if cluster.kind == "local":
                started, pool = _start_local(stack, cluster, workers)
            else:
                started, pool = _start_batch(stack, cluster, workers, folder, logs)
            if cluster.dashboard:
                server = started.scheduler.http_server
                print(f"Dask's dashboard: http://{server.address}:{server.port}/status", flush=True)
            client = Client(started)
        stack.callback(_close, client)
        yield client, pool


def _pages(stack: ExitStack, cluster: Cluster, own: Parameters) -> Parameters:
    """The scheduler's arguments for its web pages. They ask for no key, so there are none unless the user asks."""
    import dask

    if not (own.get("dashboard") or own.get("dashboard_address")):
        routes = _DASHBOARD_PAGES if cluster.dashboard else []
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": routes}))
    port = _DASHBOARD_PORT if cluster.dashboard is True else int(cluster.dashboard)
    shown = bool(cluster.dashboard or own.get("dashboard_address"))
    return {"dashboard": shown, "dashboard_address": own.get("dashboard_address") or f"{LOOPBACK}:{port}"}


def _start_local(stack: ExitStack, cluster: Cluster, workers: int) -> tuple[Any, WorkerPool]:
    import dask
    from distributed import LocalCluster

    stack.enter_context(dask.config.set(_LOCAL))
    started = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        protocol="tls",
        security=cluster_security(),
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs=_pages(stack, cluster, {}),
        memory_limit=0,
        silence_logs=logging.ERROR,
    )
    stack.callback(_close, started)
    return started, _LocalWorkers(started, cluster.wait_seconds or 60)


def _start_batch(stack: ExitStack, cluster: Cluster, workers: int, folder: Path, logs: Path) -> tuple[Any, WorkerPool]:
    """A scheduler, with no job submitted yet."""
    from distributed import Scheduler, SpecCluster

    options = job_options(cluster)
    own = dict(options.get("scheduler_options") or {})
    security = cluster_security(own.get("security") or options.get("security"))
    if options.get("security") is False or not str(own.get("protocol") or options.get("protocol") or "tls").startswith(
        "tls"
    ):
        print("cluster.options asks for a cluster without TLS, which anyone could use. It gets TLS.", flush=True)
    shared = Path(os.path.expandvars(options.get("shared_temp_directory") or logs)).expanduser()
    private = stack.enter_context(private_folder(folder / shared))
    settings = {name: value for name, value in _SETTINGS.items() if not name.startswith("distributed.scheduler")}
    settings["distributed.comm.require-encryption"] = True
    scripts = JobScripts(
        cluster.kind, options, folder / options.get("log_directory", logs), private, security, settings
    )
    if "host" in own:
        own["host"] = str(own["host"]).rpartition("://")[2]
    else:
        own.setdefault("interface", options.get("interface"))
    own |= _pages(stack, cluster, own) | {"protocol": "tls", "security": security}
    try:
        started = SpecCluster(scheduler={"cls": Scheduler, "options": own}, security=security, silence_logs="error")
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        words = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"The scheduler cannot start: {words} (Check cluster.options.)") from None
    stack.callback(_close, started)
    queue = Queue(cluster.kind, options, scripts.cwd)
    pool = BatchJobs(started.scheduler, queue, scripts, workers, options["processes"], cluster.wait_seconds)
    stack.callback(pool.cancel_all)
    return started, pool


def _join(scheduler: str, folder: Path) -> Any:
    from distributed import Client

    is_file = scheduler.endswith(".json")
    if is_file and not (folder / scheduler).is_file():
        raise InputError(f"There is no scheduler file {scheduler}. Start `dask scheduler --scheduler-file` first.")
    try:
        client = Client(scheduler_file=str(folder / scheduler)) if is_file else Client(scheduler)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The scheduler at {scheduler} cannot be reached ({' '.join(str(error).split())}). "
            "Check its address and Dask's TLS settings."
        ) from None
    if warning := open_scheduler_warning(client.scheduler.address, bool(client.security.tls_client_cert)):
        print(warning, flush=True)
    return client


def _close(resource: Any) -> None:
    with suppress(Exception):  # the scheduler may be gone already
        resource.close(timeout=10)
