import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml
from running import REPO, TINY, python, stdroute

import stdroute as package


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source") / "stdroute"
    shutil.copytree(REPO, copy, ignore=shutil.ignore_patterns(".*", "results", "results-*", "build", "__pycache__"))
    for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm test"):
        subprocess.run(["git", *words.split()], cwd=copy, check=True)
    return copy


def install(source, target):
    python("pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", target, source)
    return {str(path.relative_to(target)) for path in (target / "stdroute").rglob("*")}


def test_a_wheel_and_a_git_url_install_a_package_that_runs_anywhere(repository, tmp_path):
    python("build", "--no-isolation", "--outdir", tmp_path / "dist", repository)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    assert install(wheel, tmp_path / "wheel") == install(f"git+{repository.as_uri()}", tmp_path / "git")
    (tmp_path / "tiny.yaml").write_text(TINY)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}}
    out = "{odd} $HOME's results"
    assert "Compiling the solver" in stdroute("run", "tiny.yaml", "--out", out, **options).stdout
    assert (tmp_path / out / "report.html").exists()
    assert list((tmp_path / "wheel").rglob("*.nbi")), "the workers used another copy of the package"
    assert "Solves: 348" in stdroute("run", "--dry-run", **options).stdout
    stdroute("init", "study", **options)
    assert (tmp_path / "study/schemes/broadcast.py").exists()


def test_help_loads_no_heavy_library():
    code = "import sys, stdroute.cli.app; print({'numpy', 'numba', 'pandas', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_public_name_loads():
    assert all(getattr(package, name) for name in package.__all__)


def test_the_environments_hold_every_dependency():
    def names(lines):
        return {re.sub(r"^python-(?=tz)|-base$", "", re.match(r"[\w-]+", line)[0]) for line in lines}

    needed = names(tomllib.loads((REPO / "pyproject.toml").read_text())["project"]["dependencies"])
    assert needed <= names((REPO / "envs/requirements.txt").read_text().splitlines())
    *from_conda, others = yaml.safe_load((REPO / "envs/environment.yaml").read_text())["dependencies"]
    assert needed <= names(from_conda + others["pip"])
