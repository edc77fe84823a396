"""The script of a job that starts workers.

dask-jobqueue's job classes write it. They are not documented apart from its clusters, which would also submit the
jobs: no other file uses them, and `tests/sweep/test_jobs.py` holds them.
"""

import os
import re
import secrets
import shlex
import string
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from stdroute.errors import InputError
from stdroute.store.files import LATENCY_SECONDS
from stdroute.sweep.cluster.requests import lifetime_flags, with_requests
from stdroute.sweep.cluster.security import worker_files, write_private
from stdroute.sweep.cluster.worker_settings import job_environment, job_flags
from stdroute.sweep.config.keys import Cluster, Parameters
from stdroute.sweep.planning.sizing import batch_options

_JOB_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}
# Arguments of dask-jobqueue's clusters that do not describe a job.
_NOT_OF_A_JOB = (
    *("scheduler_options", "security", "protocol", "shared_temp_directory"),
    *("n_workers", "name", "silence_logs", "asynchronous"),
)
# Those whose defaults matter to this package too. dask-jobqueue looks up the rest itself.
_READ_HERE = (
    *("cores", "memory", "walltime", "queue", "disk", "resource_spec", "mem", "lsf_units", "job_name", "python"),
    *("log_directory", "shared_temp_directory", "interface", "scheduler_options"),
    *("use_stdin", "submit_command_extra", "cancel_command_extra"),
)
_FORMER_NAMES = {
    "extra": "worker_extra_args",
    "env_extra": "job_script_prologue",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}
# Variables that describe this host, this shell or a job that the driver runs in.
_NOT_INHERITED = re.compile(
    r"(PBS|SGE|SLURM|LSB|_CONDOR|XDG_RUNTIME|SSH|BASH|JOB)_.*|HOST(NAME)?|TE?MP(DIR)?|(OLD)?PWD|SHLVL|SHELLOPTS"
    r"|BASHOPTS|E?UID|PPID|_|DISPLAY|KRB5CCNAME|N(SLOTS|HOSTS|QUEUES|CPUS)|QUEUE|PE(_HOSTFILE)?|ENVIRONMENT"
)


def job_options(cluster: Cluster) -> Parameters:
    """`cluster.options`, over the defaults that Dask's own configuration holds for this batch system."""
    import dask
    import dask_jobqueue  # noqa: F401 - loads those defaults

    given = batch_options(cluster)
    defaults = dask.config.get(f"jobqueue.{given.get('config_name', cluster.kind)}", {})
    options = {name.replace("-", "_"): value for name, value in defaults.items() if value is not None}
    if (name := options.pop("name", "dask-worker")) != "dask-worker":
        options["job_name"] = name
    options = {
        name: options[name] for name in (*_READ_HERE, *_FORMER_NAMES, *_FORMER_NAMES.values()) if name in options
    }
    options |= given
    if "processes" not in cluster.options:
        options["processes"] = options.get("cores")
    for former, name in _FORMER_NAMES.items():
        value = options.pop(former, None)
        options[name] = options.get(name) or value
        form = dict if (cluster.kind, name) == ("htcondor", "job_extra_directives") else list
        if options[name] and not isinstance(options[name], form):
            example = "a mapping, as in {name: value}" if form is dict else 'a list, as in ["one", "two"]'
            raise InputError(f"cluster.options.{name} must be {example}.")
    if not (isinstance(options.get("cores"), int) and options["cores"] > 0 and options.get("memory")):
        raise InputError("cluster.options needs whole `cores`, and `memory` such as 8GB.")
    return options


class JobScripts:
    """Those of one run. They are kept in `private`, with the key and the environment that they read."""

    def __init__(
        self, kind: str, options: Parameters, logs: Path, private: Path, security: Any, settings: Mapping[str, object]
    ) -> None:
        self.logs, self._private = logs, private
        #: The name of this run's jobs, unless the user names them. PBS and SGE list ten characters.
        self.mark = "stdr-" + "".join(secrets.choice(string.ascii_lowercase) for _ in range(5))
        #: Where to submit from. The systems share no way to quote a path, so an awkward one is never written.
        self.cwd = None if re.fullmatch(r"[\w./+-]+", str(logs), re.ASCII) else logs
        logs.mkdir(parents=True, exist_ok=True)
        files, own_flags = worker_files(security, private), options["worker_extra_args"] or []
        retire = (
            []
            if any("--lifetime" in str(flag) for flag in own_flags)
            else lifetime_flags(kind, options.get("walltime"))
        )
        tls = [f"{flag}={shlex.quote(str(path))}" for flag, path in files.items()]
        options = {name: value for name, value in options.items() if name not in _NOT_OF_A_JOB} | {
            "job_name": options.get("job_name") or self.mark,
            "python": options.get("python") or shlex.quote(sys.executable),
            "log_directory": "." if self.cwd else str(logs),
            "protocol": "tls",
            "worker_extra_args": [*job_flags(), *retire, *own_flags, *tls],
            "job_script_prologue": [
                *self._prologue(kind, files["--tls-key"], settings),
                *(options["job_script_prologue"] or []),
            ],
        }
        self._class = getattr(import_module(f"dask_jobqueue.{kind}"), _JOB_CLASSES[kind])
        try:
            self._options = with_requests(kind, options)
            self.text("tls://scheduler", "trial")
        except (KeyError, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            unknown = re.search(r"unexpected keyword argument '(\w+)'", str(error))
            words = f"{kind} takes no `{unknown[1]}`." if unknown else " ".join(str(error).split())
            raise InputError(f"cluster.options: {words}") from None

    def _prologue(self, kind: str, key: Path, settings: Mapping[str, object]) -> list[str]:
        lines, last = [], key
        if kind not in ("slurm", "lsf"):  # which hand on the environment themselves
            # Not `qsub -V`, after which `qstat` shows every variable, passwords too, to other users.
            inherited = {name: value for name, value in os.environ.items() if not _NOT_INHERITED.fullmatch(name)}
            last = write_private(self._private / "environment", "\n".join(_exports(inherited)))
            lines.append(f". {shlex.quote(str(last))}")
        seen = " && ".join(f"[ -r {shlex.quote(str(path))} ]" for path in dict.fromkeys([key, last]))
        unseen = f"This node cannot read {last}. Set cluster.options.shared_temp_directory to a folder that it sees."
        wait = f"for try in {' '.join('.' * int(LATENCY_SECONDS / 3))}; do {seen} && break; sleep 3; done"
        back = [f"cd {shlex.quote(os.getcwd())}"] if self.cwd else []
        refuse = f"{seen} || {{ echo {shlex.quote(unseen)} >&2; exit 1; }}"
        return [wait, refuse, *lines, *back, *_exports(job_environment(settings))]

    def text(self, scheduler: str, name: str) -> str:
        return str(self._class(scheduler, name=name, **self._options).job_script())

    def write(self, scheduler: str, name: str) -> Path:
        """The script of a job whose workers take this name."""
        path = write_private(self._private / f"{name}.sh", self.text(scheduler, name))
        path.chmod(0o700)
        return path

    def last_words(self, number: str) -> str:
        """How the log of this job ends."""
        paths = [path for path in self.logs.glob(f"*{number}*") if re.search(rf"(?<!\d){number}(?!\d)", path.name)]
        for path in sorted(paths, key=lambda path: (".e" not in path.name.lower(), path.suffix == ".log")):
            with suppress(OSError):
                if lines := path.read_text(errors="replace").strip().splitlines():
                    return f"{path} ends: {' '.join(lines[-2:])[-300:]}"
        return f"See the jobs' logs in {self.logs}."


def _exports(variables: Mapping[str, str]) -> list[str]:
    names = (name for name in variables if name.isascii() and name.isidentifier())
    return [f"export {name}={shlex.quote(variables[name])}" for name in names]
