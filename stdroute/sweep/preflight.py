"""Checking that workers can do this sweep, in functions that run where stdroute is not installed."""

import uuid
from collections.abc import Callable
from typing import Any

from stdroute import __version__
from stdroute.errors import InputError, some_of
from stdroute.machine import format_bytes
from stdroute.shipped import code_digest
from stdroute.store.files import PARTIAL
from stdroute.store.store import Store

TOKEN_KEY = f"{PARTIAL}/token"  # among the scratch files, which the next run clears


def remote_call(store: Store) -> Callable[[str], dict[str, Any]]:
    """The function that workers run: check this worker, then solve the batch in the message, if any.

    Being nested, it is sent as code rather than by name, so the scheduler needs no stdroute and a
    worker that lacks it can say so. Every batch checks again, because workers join at any time.
    """
    version, code, location, token = __version__, code_digest(), store.location, uuid.uuid4().hex
    store.files.write(TOKEN_KEY, token.encode())

    def stdroute_batch(message: str) -> dict[str, Any]:
        from importlib import import_module

        from distributed import get_worker

        try:
            import stdroute

            if stdroute.__version__ != version:
                problem = f"has stdroute {stdroute.__version__}, not {version}"
            elif getattr(import_module("stdroute.shipped"), "code_digest", str)() != code:
                problem = f"has another build of stdroute {version}"
            else:
                from stdroute.store.files import open_files

                files = open_files(location)
                problem = "" if files.read(TOKEN_KEY) == token.encode() else f"cannot see the store {location}"
                if not problem and not message:
                    key = f"records/partial/{uuid.uuid4().hex}"
                    files.write(key, b"")
                    files.remove(key)
        except ImportError as error:
            problem = f"lacks the stdroute package ({error})"
        except (OSError, ValueError) as error:
            problem = f"cannot use the store ({error})"
        if problem:
            return {"unfit": f"{get_worker().name} {problem}" if message else problem}
        if not message:
            return {}
        from stdroute.sweep.worker import run_batch

        return {"failures": run_batch(message)}

    return stdroute_batch


def unfit_error(problems: list[str]) -> InputError:
    return InputError(
        f"Worker {some_of(problems, 4)}. Give every worker stdroute {__version__} and the store at the same place."
    )


def check_workers(client: Any, call: Callable[[str], dict[str, Any]], peak_memory: float) -> None:
    workers = client.scheduler_info(n_workers=-1)["workers"]
    problems = []
    for address, answer in client.run(call, "", on_error="ignore").items():
        worker = workers.get(address, {})
        name = worker.get("name", address)
        label = address if name == address else f"{name} ({address})"
        if answer:
            problems.append(f"{label} {answer['unfit']}")
        elif 0 < (worker.get("memory_limit") or 0) < peak_memory:
            raise InputError(
                f"Worker {label} has {format_bytes(worker['memory_limit'])} of memory, and a solve needs "
                f"{format_bytes(peak_memory)}. Raise its --memory-limit."
            )
    if problems:
        raise unfit_error(problems)
