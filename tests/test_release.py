"""What was written for a released version keeps working. `data/release-1` is as release 1.0 left it."""

import json
import shutil
import subprocess
import sys

import pytest
from running import REPO, command, python
from surface import surface

RELEASE = REPO / "tests/data/release-1"
RULES = (
    "networks scheme none delayed radio sign pretrip perfect predictive evaluate certify solve place aggregate report"
)


def test_no_name_argument_flag_or_key_is_lost():
    today = surface(json.loads((REPO / "workflow/schemas/config.schema.json").read_text()))
    assert not set((RELEASE / "surface.txt").read_text().splitlines()) - set(today)


@pytest.mark.parametrize("name", sorted(path.name for path in (RELEASE / "configs").iterdir()))
def test_its_configs_are_accepted(name, tmp_path, capsys):
    shutil.copytree(REPO / "config/sample", tmp_path / "sample")
    code, output, _ = command(capsys, "run", shutil.copy(RELEASE / "configs" / name, tmp_path), "-n")
    assert code == 0 and "Solves:" in output


def test_its_study_folder_and_a_program_run_unchanged(tmp_path):
    study = shutil.copytree(RELEASE / "study", tmp_path / "study")
    python("snakemake", "--cores", 2, cwd=study)
    assert (study / "results/overall.csv").read_text() == (RELEASE / "overall.csv").read_text()
    printed = subprocess.check_output([sys.executable, RELEASE / "program.py", study / "results"], text=True)
    assert printed == (RELEASE / "printed.txt").read_text()
    listed = python("snakemake", "--list-rules", cwd=study).stdout
    assert {*RULES.split(), "study"} <= {line.split()[0] for line in listed.splitlines() if line.strip()}
