"""What `stdroute.compiled` needs of Numba. `make lowest` and `make newest` run this on its oldest and newest."""

import importlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock, Timeout
from numba import int64
from numba.core import event
from numba.core.errors import NumbaError

from stdroute.compiled import inner, kernel, leaf

HEADER = "from stdroute.compiled import inlined, kernel, leaf\n"
FILES = {
    "limits.py": "STEP = 1",
    "solver/inner.py": "from toy.limits import STEP\n@inlined\ndef inner(x): return x + STEP",
    "solver/middle.py": "from toy.solver import inner\n@leaf\ndef middle(x): return inner.inner(x)",
    "analysis/outer.py": "from toy.solver.middle import middle\n@kernel\ndef outer(x): return 10 * middle(x)",
}
# Each step edits a file, and then imports the package afresh, as a new process would.
PROGRAM = """
import importlib, json, sys
from pathlib import Path
import stdroute.compiled

for name, old, new in json.loads(sys.argv[1]):
    path = Path("toy", name)
    path.write_text(path.read_text().replace(old, new))
    for module in [module for module in sys.modules if module.startswith("toy")]:
        del sys.modules[module]
    importlib.reload(stdroute.compiled)
    from toy.analysis.outer import middle, outer
    print(outer(1), *(name for name in ("middle", "outer") if globals()[name].stats.cache_misses))
"""


def test_a_cache_follows_what_its_kernel_uses_and_nothing_else(tmp_path):
    for name, code in FILES.items():
        (tmp_path / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "toy" / name).write_text(HEADER + code)
    steps = {
        ("limits.py", "", ""): "20 middle outer",
        ("limits.py", "STEP", "UNUSED = 5\nSTEP"): "20",
        ("analysis/outer.py", "10 *", "100 *"): "200 outer",
        ("solver/inner.py", "x +", "x + 2 *"): "300 middle outer",
        ("limits.py", "STEP = 1", "STEP = 2"): "500 middle outer",
    }
    command = [sys.executable, "-B", "-c", PROGRAM, json.dumps(list(steps))]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=200)
    assert printed.splitlines() == list(steps.values())


def test_a_leaf_counts_no_references():
    def allocate(size):
        return np.empty(size)

    assert len(kernel(allocate)(3)) == 3
    with pytest.raises(NumbaError):
        leaf(allocate)(3)


@inner
def halve(x):
    return x // 2


def test_a_kernel_calls_one_that_has_no_entry_from_python():
    assert kernel(lambda x: halve(x) + 1)(8) == 5
    halve.compile((int64,))  # a caller that comes from the cache does not load it
    (compiled,) = halve.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cpython_wrapper_name)


def test_a_kernel_is_compiled_with_its_cache_locked():
    class Watcher(event.Listener):
        locked = False

        def on_start(self, _):
            try:
                with FileLock(f"{unfit.stats.cache_path}/compile.lock", timeout=0):
                    pass
            except Timeout:
                self.locked = True

        def on_end(self, _):
            pass

    @kernel
    def unfit(x):  # it is never cached, so every run of this test compiles it
        return x.no_such_attribute

    watcher = Watcher()
    with event.install_listener("numba:compile", watcher), pytest.raises(NumbaError):
        unfit(1)
    assert watcher.locked


@pytest.mark.parametrize("mishap", ["emptied", "spoilt", "unwritable", "locked"])
def test_trouble_with_the_cache_only_costs_compiling_again(mishap, tmp_path, monkeypatch):
    (tmp_path / f"{mishap}.py").write_text(HEADER + "@kernel\ndef twice(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("stdroute.compiled.LOCK_SECONDS", 0.1)
    twice = importlib.import_module(mishap).twice
    assert twice(1) == 2
    folder = Path(twice.stats.cache_path)
    for path in folder.glob("*.nb?") if mishap == "spoilt" else ():
        path.write_bytes(path.read_bytes()[:30])
    if mishap in ("emptied", "unwritable"):
        shutil.rmtree(folder)
    if mishap == "unwritable":
        folder.touch()  # permissions do not bind root
    with FileLock(folder / "compile.lock" if mishap == "locked" else tmp_path / "other.lock"):
        assert twice(1.5) == 3


def test_a_cached_solve_announces_no_compiling_and_loads_no_heavy_library():
    program = """
import gc, sys
from numba.core import event
from stdroute.model.network import Network
from stdroute.schemes.builtin import Perfect
from stdroute.solver.engine import Solver

with event.install_recorder("numba:compile") as recorder:
    labels = Solver(Network.from_arrays([1, 1], [0, 0], [[[2, 9], [5, 5]]]), 0).solve(Perfect())
heavy = {"scipy.linalg", "pandas", "xarray"} & set(sys.modules)
print(labels.expected.max(), gc.isenabled(), len(recorder.buffer), *heavy)
"""
    printed = [subprocess.check_output([sys.executable, "-c", program], text=True, timeout=200) for _ in range(2)]
    assert printed[1].split() == ["3.5", "True", "0"]
