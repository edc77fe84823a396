"""Checking that workers can do this sweep, in functions that run where stdroute is not installed."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stdroute.errors import InputError, some_of
from stdroute.shipped import code_digest
from stdroute.store.files import PARTIAL
from stdroute.version import __version__

TOKEN_KEY = f"{PARTIAL}/token"  # among the scratch files, which the next run clears
#: Takes a packed job, and gives its packed reply; or else text, which says why the worker is unfit.
RemoteCall = Callable[[bytes], bytes | str]


def remote_call(location: str, token: str, memory: float, module: str, patience: float = 0) -> RemoteCall:
    """The function that workers run: check this worker, then give any message to `serve` in `module`.

    Being nested, it is sent as code rather than by name, so the scheduler needs no stdroute and a
    worker that lacks it can say so. Every job checks, because workers join at any time. A job waits
    `patience` seconds for its host to see the run's files.
    """
    version, code, token_key, trial_key = __version__, code_digest(), TOKEN_KEY, f"{PARTIAL}/{token}.trial"

    def stdroute_job(message: bytes, dask_worker: Any = None) -> bytes | str:
        from importlib import import_module

        from distributed import get_worker

        worker, problem = dask_worker or get_worker(), ""
        try:
            stdroute = import_module("stdroute")

            if stdroute.__version__ != version:
                problem = f"has stdroute {stdroute.__version__}, not {version}"
            elif getattr(import_module("stdroute.shipped"), "code_digest", str)() != code:
                problem = f"has another build of stdroute {version}"
            elif getattr(worker, "stdroute_token", None) != token:
                from stdroute.machine import format_bytes
                from stdroute.store.files import BarredError, eventually, open_files

                files, limit = open_files(location), worker.memory_manager.memory_limit or memory
                if not eventually(lambda: files.read(token_key) == token.encode(), patience if message else 0):
                    if patience and not message:  # waiting here would silence the worker
                        return b""
                    problem = f"cannot see the store {location}"
                elif limit < memory:
                    problem = f"has {format_bytes(limit)} of memory, and a solve needs {format_bytes(memory)}"
                else:
                    files.enter(token, worker.id)
                    with suppress(BarredError):  # its job will say so
                        files.write(key := f"{trial_key}-{uuid.uuid4().hex}", b"")
                        files.remove(key)
                    worker.stdroute_token = token
        except ImportError as error:
            problem = f"lacks the stdroute package ({error})"
        except (OSError, ValueError) as error:
            problem = f"cannot use the store ({error})"
        if problem:
            label = worker.address if worker.name == worker.address else f"{worker.name} ({worker.address})"
            return f"{label} {problem}"
        return import_module(module).serve(location, token, message) if message else b""

    return stdroute_job


def unfit_error(problems: list[str]) -> InputError:
    return InputError(
        f"Worker {some_of(problems, 4)}. Give every worker stdroute {__version__}, the store at the same place, "
        "and a --memory-limit that holds a solve."
    )


def check_workers(client: Any, call: RemoteCall, seconds: float) -> None:
    """Those present at the start, all at once, so that one message names every unfit one."""
    with suppress(TimeoutError):  # one is slow or frozen, and its first job will check it
        if problems := list(filter(None, client.run(call, b"", on_error="ignore", callback_timeout=seconds).values())):
            raise unfit_error(problems)
