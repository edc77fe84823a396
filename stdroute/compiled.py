"""The decorator behind every Numba kernel: no GIL, and machine code cached on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _callees_digest(folder: Path) -> str:
    files = [*sorted(folder.glob("*.py")), Path(__file__).parent / "solver/graph.py"]
    compiled = [code for code in map(Path.read_bytes, files) if re.search(rb"^@(kernel|leaf|_operation)", code, re.M)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]


@cache
def _lock(folder: str) -> FileLock:
    return FileLock(Path(folder) / "compile.lock")


def leaf(function: Function) -> Function:
    """A kernel that makes no array. It skips reference counting, which costs more than a short function."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A leaf for an inner loop, where passing its arrays would cost more than its work."""
    return kernel(function, _nrt=False, forceinline=True)


@overload
def kernel(function: Function, **options: Any) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, **options: Any) -> Any:
    return _compiled(function, options) if function else lambda later: _compiled(later, options)


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    # Numba watches only a kernel's own file. The name makes its cache follow the kernels that it calls.
    function.__qualname__ += f"_{_callees_digest(Path(function.__code__.co_filename).parent)}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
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
