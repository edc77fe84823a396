import os
import subprocess
import sys

import numpy as np
import pytest
from running import command, refusal
from scipy.optimize import nnls

from stdroute.analyses.held_out.usual import _best_mix
from stdroute.store.catalogue import Catalogue, Row
from stdroute.store.contents import contents_of, locate
from stdroute.store.platforms import this_platform
from stdroute.store.store import Outcome, Store
from stdroute.store.writer import Writer

TIMES = np.array([[0, 10.0, np.inf, np.nan], [0, 30, np.inf, np.nan]])
OTHER = {"processor": "Sandy Bridge"}


def holding(folder, kind, times, platform):
    row = Row("a", "b", "random", 4, 4, 2, 2, 0, 0, 1.0, "0", "none", "", "none", "", kind, "", "")
    (store := Store(folder)).save_catalogue(Catalogue())
    writer = Writer(store)
    writer.platform = platform and this_platform() | platform
    writer.add(row, Outcome({"expected_time": times}), False)
    writer.flush()
    return folder


@pytest.mark.parametrize(("kind", "allowed"), [("solve", 1e-9), ("evaluate", 1e-4), ("equilibrium", 1e-4)])
def test_a_merge_accepts_its_stated_tolerance_and_no_more(tmp_path, capsys, kind, allowed):
    first = holding(tmp_path / "first", kind, TIMES, OTHER)
    near, far = (
        holding(tmp_path / str(share), kind, TIMES * (1 + share * allowed), this_platform()) for share in (0.9, 1.1)
    )
    code, printed, _ = command(capsys, "merge", first, near, "--out", tmp_path / "out")
    assert code == 0 and "within the tolerance for rounding: 1." in printed
    kept = contents_of(locate(tmp_path / "out")).solves["a"]
    assert np.array_equal(kept.grid("expected_time"), TIMES, equal_nan=True)
    line = refusal(capsys, "merge", tmp_path / "out", far, "--out", tmp_path / "far")
    assert f"1.1e{round(np.log10(allowed)):03}" in line and "processor (Sandy Bridge against" in line
    assert "version" not in line


@pytest.mark.parametrize(
    ("platform", "cause"),
    [({"NumPy": "1.0"}, "NumPy (1.0 against"), ({}, "An earlier release"), (this_platform(), "of your own")],
)
def test_a_refusal_names_its_cause_and_a_lost_route_is_never_near(tmp_path, capsys, platform, cause):
    one = holding(tmp_path / "one", "evaluate", TIMES, platform)
    other = holding(tmp_path / "other", "evaluate", np.where(TIMES == 10, np.inf, TIMES), this_platform())
    assert cause in refusal(capsys, "merge", one, other, "--out", tmp_path / "out")


def test_the_mix_of_usual_times_is_scipys():
    rng = np.random.default_rng(0)
    for _ in range(200):
        errors = rng.normal(size=(6, 9)) + rng.normal(size=9)
        wanted = nnls(np.vstack([errors.T, np.ones(6)]), np.eye(10)[-1])[0]
        assert _best_mix(errors @ errors.T) == pytest.approx(wanted / wanted.sum(), abs=1e-9)


def test_usual_times_have_the_same_digits_with_another_blas_kernel():
    code = """
import numpy as np
from stdroute.analyses.held_out.usual import fit_usual
for seed in range(10):
    days = np.random.default_rng(seed).integers(1, 9, (15, 20, 30)) + np.arange(20)[:, None] // 4
    print(fit_usual(days, np.full(15, 1 / 15)).times.tobytes().hex())
"""
    kernels = {}, {"OPENBLAS_CORETYPE": "Sandybridge"}
    assert len({subprocess.check_output([sys.executable, "-c", code], env=os.environ | env) for env in kernels}) == 1
