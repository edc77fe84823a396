"""An upgrade computes again what it changes, and nothing else."""

import json
import os
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pins
from running import REPO, TINY, records, solve_and_aggregate

from stdroute import open_results


def test_no_result_changes_while_its_version_stays():
    recorded, found = json.loads(pins.FILE.read_text()), pins.digests()
    assert not found.keys() - recorded.keys(), "Record the new versions with `python tests/pins.py`."
    changed = [name for name in found if found[name] != recorded[name]]
    assert not changed, "These results changed, so stored ones are stale. Raise their versions."


def test_any_change_of_code_changes_a_studys_fingerprint(tmp_path):
    package = shutil.copytree(REPO / "stdroute", tmp_path / "stdroute", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tiny.yaml").write_text(TINY)
    code = "import pathlib, stdroute.sweep.study.study as s; print(s.read_study(pathlib.Path('tiny.yaml')).fingerprint)"

    def fingerprint():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."})

    found = [fingerprint(), fingerprint()]
    for pattern in ("limits.py", "splits.py", "report.html"):
        with next(package.rglob(pattern)).open("a") as file:
            file.write("# changed\n")
        found.append(fingerprint())
    assert found[0] == found[1] and len(set(found)) == 4


def test_a_released_store_opens_and_only_what_was_corrected_is_solved_again(tmp_path):
    folder = shutil.copytree(REPO / "tests/data/format-1-held-out", tmp_path / "study")
    with tarfile.open(folder / "labels.zarr.tar.gz") as archive:
        archive.extractall(folder / "results")
    before, stored = open_results(folder / "results").expected_time.load(), records(folder / "results")
    after = open_results(solve_and_aggregate(folder / "config.yaml").out)
    assert stored.items() < records(folder / "results").items()
    corrected = (before.generator == "readings") | (before.method == "forecast")
    corrected |= (before.scheme == "sign") & (before.kind == "evaluate")
    np.testing.assert_array_equal(np.isin(before.solve, after.solve), ~corrected)
    assert 8 < np.count_nonzero(~corrected) < len(before)
    certified = [name for name, record in stored.items() if '"bounds"' in record]
    assert sum(name in (folder / "results/certificates.csv").read_text() for name in certified) == len(certified) / 2

    # What was kept is what today's code gives.
    again = open_results(solve_and_aggregate(folder / "config.yaml", out=str(tmp_path / "again")).out)
    np.testing.assert_allclose(after.expected_time, again.expected_time, rtol=1e-14)
