"""What every worker that stdroute starts is told, on this machine or in a job."""

import gc
import os
import shlex
from collections.abc import Mapping

from stdroute.machine import ONE_THREAD

LOOPBACK = "127.0.0.1"
#: Dask's settings.
WORKER_SETTINGS: dict[str, object] = {
    # A worker holds no results for Dask to spill, so pausing it could only stall the run.
    **{f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",  # or a worker and its nanny each wake 50 times a second
    "distributed.worker.http.routes": [],  # these pages ask for no key
}
#: Dask's own value returns every freed array to the system, and each solve then faults it back in.
MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def job_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """The variables that give a job's workers these settings of Dask's, and all else that a local one inherits."""
    dask = {
        f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": repr(value) for name, value in settings.items()
    }
    malloc = {name: os.environ.get(name, value) for name, value in MALLOC.items()}
    # As `python -P` does, so that a study's own files hide no installed module.
    return {**ONE_THREAD, **malloc, **dask, "PYTHONSAFEPATH": "1"}


def job_flags() -> list[str]:
    """Those of `dask worker`, quoted for a shell."""
    collector = f"import gc; gc.set_threshold({gc.get_threshold()[0]})"
    return ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", "--preload", shlex.quote(collector)]
