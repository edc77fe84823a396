"""Faults that strike the whole command, and a sample of the campaign in `tests/faults.py`."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from running import REPO, background, contents, records, solve_and_aggregate, stdroute, wait_until

from stdroute.store.audit import status_of
from stdroute.store.contents import locate

FAULTS = ["ctrl-c", "full disk", "sigterm", "sigkill snakemake", "dead driver"]
CAUSES = {
    "ctrl-c": "Interrupted",
    "sigterm": "Interrupted",
    "full disk": "No space left",
    "dead driver": "The workflow stopped",
}
SOLVES = 48
CONFIG = """\
networks: {nodes: [8, 9, 10, 11, 12, 20], periods: 10, days: 12, max_time: 4}
schemes:
  slow: {lag: [1, 2, 3, 4, 5, 6]}
labels: full
keep_networks: whole
"""
SLOW = """\
import time
from stdroute.schemes import Delayed

class Slow(Delayed):
    def for_departure(self, departure):
        time.sleep(0.01)
        return self
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "schemes").mkdir()
    (folder / "schemes/slow.py").write_text(SLOW)
    (folder / "config.yaml").write_text(CONFIG)
    solve_and_aggregate(folder / "config.yaml")
    return folder / "config.yaml", contents(folder / "results")


def descendant(process, word):
    family = psutil.Process(process.pid).children(recursive=True)
    return [member for member in family if word in " ".join(member.cmdline()) and member.name() != "bash"]


def small_disk(stack, folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("filling a disk needs the right to mount a small one")
    stack.callback(subprocess.run, ["umount", "--lazy", folder])


def fill(path):
    with suppress(OSError), path.open("wb", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


def test_a_sample_of_the_campaign_reaches_every_kind():
    printed = subprocess.check_output([sys.executable, REPO / "tests/faults.py", "12"], text=True, timeout=600)
    counts = dict(line.rsplit(": ", 1) for line in printed.splitlines())
    kinds = ("worker", "walltime", "scheduler", "driver", "damaged", "missing", "migration", "merge")
    assert {counts[kind] for kind in (*kinds, "refused", "frozen", "late files")} == {"1"}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_interrupted_sweep_resumes_to_the_same_values(study, fault, tmp_path):
    (config, undisturbed), out = study, tmp_path / "out"
    arguments = ["stdroute", "run", config, "--out", out]
    if fault == "sigkill snakemake":
        from stdroute import SNAKEFILE

        snakefile = os.path.dirname(os.path.dirname(SNAKEFILE)) + "/Snakefile"
        arguments = ["snakemake", "-s", snakefile, "--cores", 2, "--configfile", config, "--config", f"out={out}"]
    log = tmp_path / "log"
    with ExitStack() as stack:
        if fault == "full disk":
            small_disk(stack, out)
        with log.open("w") as file, background(*arguments, cwd=tmp_path, output=file) as run:
            wait_until(lambda: list(out.glob("labels.zarr/records/batches/*")))
            finished = records(out)
            if fault == "sigkill snakemake":
                os.killpg(run.pid, signal.SIGKILL)
            elif fault == "ctrl-c":
                os.killpg(run.pid, signal.SIGINT)
            elif fault == "sigterm":
                run.terminate()
            elif fault == "dead driver":
                descendant(run, "stages solve")[0].kill()
            else:
                fill(out / "filler")
            code = run.wait(120)
        assert code != 0
        assert not (out / "summary.csv").exists()
        assert fault == "sigkill snakemake" or "Traceback" not in log.read_text()
        assert code == -signal.SIGKILL if fault.startswith("sigkill") else CAUSES[fault] in log.read_text()
        state = status_of(locate(out))
        assert (state.done, state.left) == (len(records(out)), SOLVES - len(records(out)))
        assert finished.items() <= records(out).items()
        finished = records(out)
        (out / "filler").unlink(missing_ok=True)

        with log.open("w") as file, background(*arguments, cwd=tmp_path, output=file) as run:
            assert run.wait(200) == 0, log.read_text()
        assert finished.items() <= records(out).items(), "a finished solve was done again"
        assert contents(out) == undisturbed
        assert (out / "report.html").read_text().rstrip().endswith("</html>")
    shutil.rmtree(out)


def test_a_second_run_on_the_same_folder_is_refused(study, tmp_path):
    with background("stdroute", "run", study[0], cwd=tmp_path) as first:
        wait_until(lambda: (tmp_path / "results/labels.zarr/zarr.json").exists())
        os.killpg(first.pid, signal.SIGSTOP)
        refused = stdroute("run", study[0], cwd=tmp_path, code=1).stderr
        assert refused.startswith("Another run is using") and refused.count("\n") == 1
