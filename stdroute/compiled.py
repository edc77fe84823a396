"""The decorator behind every Numba kernel: no GIL, and machine code cached on disk.

Compiling is most of a first run. So a kernel that every study needs is a `leaf`, or `inner` where it can be: its caller
makes its arrays, since each form of `np.zeros` in a kernel compiles for as long as a short kernel does. An argument
that is a constant, is read-only or has another layout compiles a kernel once more, with all that it calls.

What goes beyond Numba's documented interface is here, and `tests/test_compiled.py` holds each point: a cache file is
named after `__qualname__`, every compilation passes through a dispatcher's `compile`, its `_cache` reads and writes the
files, loading one needs only `rtsys`, `_nrt` turns reference counts off, and `no_*_wrapper` leave out the entries.
"""

import gc
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import numba
import numpy as np
from filelock import FileLock, Timeout
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Taken before any file lock. Otherwise one thread could hold Numba's own lock, and another the file that it needs.
_ONE_THREAD = threading.RLock()
#: The longest wait for another process's compiling. Its lock may be stuck, on a file system that many share.
LOCK_SECONDS = 60
_stuck: set[str] = set()


class _Cache(FunctionCache):
    """Homes on clusters are purged, full or read-only. Whatever happens to the files only costs compiling again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba's own method also imports all that compiling needs, SciPy's BLAS included
        try:
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            if self.cache_path not in _stuck:
                super().save_overload(*args)


@cache
def _digest(name: str) -> str:
    """A hash of a module's code, and of all that its kernels can take from other files."""
    module = sys.modules[name]
    return hashlib.sha256(Path(module.__file__ or "").read_bytes() + repr(sorted(_taken(module))).encode()).hexdigest()


def _taken(module: ModuleType) -> Iterator[tuple[str, object]]:
    package = module.__name__.partition(".")[0]
    for name, value in list(vars(module).items()):
        if name.startswith("__"):
            continue
        if isinstance(value, ModuleType) or type(value).__module__.startswith("numba."):  # a kernel or an intrinsic
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            if home != module.__name__ and home.partition(".")[0] == package and not _is_package(home):
                yield name, _digest(home)
        elif isinstance(value, type) and hasattr(value, "_fields"):  # machine code knows a field by its position
            yield name, value._fields
        elif _is_constant(value):  # Numba freezes it into the machine code
            yield name, value.tolist() if isinstance(value, np.ndarray) else value


def _is_package(name: str) -> bool:
    return hasattr(sys.modules[name], "__path__")


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


@cache
def _lock(folder: str) -> FileLock:
    return FileLock(Path(folder) / "compile.lock")


def leaf(function: Function, **options: Any) -> Function:
    """A kernel that makes no array. It skips reference counting, which costs more than a short function."""
    return kernel(function, _nrt=False, **options)


def inner(function: Function) -> Function:
    """A leaf that only kernels call. Having no entry from Python, it compiles much sooner."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function, **options: Any) -> Function:
    """As `inner`, for an inner loop, where passing its arrays would cost more than its work."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True, forceinline=True, **options)


@overload
def kernel(function: Function, **options: Any) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, **options: Any) -> Any:
    if function is None:
        return lambda later: kernel(later, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    # Numba watches only a kernel's own file. The name makes its cache follow the kernels that it calls.
    function.__qualname__ += "_" + hashlib.sha256(f"{_digest(function.__module__)}{options}".encode()).hexdigest()[:8]
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except (RuntimeError, OSError):  # nowhere to write: compile in each process
        return dispatcher
    unlocked = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        # Two workers that save different signatures at once can swap their entries in Numba's index.
        with _ONE_THREAD, ExitStack() as stack:
            folder = dispatcher.stats.cache_path
            try:
                if folder not in _stuck:
                    stack.enter_context(_lock(folder).acquire(timeout=LOCK_SECONDS))
            except Timeout:
                _stuck.add(folder)
            except (OSError, NotImplementedError):  # a file system without locks
                pass
            if gc.isenabled():  # the compiler makes millions of objects, and each collection walks the whole process
                gc.disable()
                stack.callback(gc.enable)
            return unlocked(signature)

    dispatcher.compile = compile_alone
    return dispatcher
