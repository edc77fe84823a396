"""The decorator behind every Numba kernel: no GIL, and machine code cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _vector_code_digest() -> str:
    return hashlib.sha256((Path(__file__).parent / "solver/simd.py").read_bytes()).hexdigest()[:8]


@cache
def _lock(folder: str) -> FileLock:
    return FileLock(Path(folder) / "compile.lock")


def kernel(function: Function) -> Function:
    # Numba watches only a kernel's own file. The name makes its cache follow simd.py too.
    function.__qualname__ += f"_{_vector_code_digest()}"
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # nowhere to write: compile in each process
        return cast(Function, dispatcher)
    unlocked = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        # Two workers that save different signatures at once can swap their entries in Numba's index.
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(_lock(dispatcher.stats.cache_path))
            return unlocked(signature)

    dispatcher.compile = compile_alone
    return cast(Function, dispatcher)
