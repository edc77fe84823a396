"""The seeded fault campaign. STDROUTE_FAULT_CASES=100 runs it in full."""

import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
from running import background, contents, records, scheduler, solve_and_aggregate, stdroute, wait_until, worker

FAULTS = [
    "sigkill",
    "ctrl-c",
    "dead worker",
    "full disk",
    "dead scheduler",
    "sigterm",
    "sigkill snakemake",
    "dead driver",
]
CAUSES = {
    "ctrl-c": "Interrupted",
    "sigterm": "Interrupted",
    "full disk": "No space left",
    "dead scheduler": "scheduler was lost",
    "dead driver": "The workflow stopped",
}
CASES = int(os.environ.get("STDROUTE_FAULT_CASES", len(FAULTS)))
SOLVES = 48
CONFIG = """\
networks: {nodes: [8, 20], periods: 10, days: 12, max_time: 4, replicates: 3}
schemes:
  slow: {lag: [1, 2, 3, 4, 5, 6]}
labels: full
keep_networks: whole
cluster: {workers: 2}
"""
SLOW = """\
import time
from stdroute.schemes import Delayed

class Slow(Delayed):
    def for_departure(self, departure):
        time.sleep(0.005)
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


@pytest.mark.parametrize("case", range(CASES), ids=lambda case: f"{case}-{FAULTS[case % len(FAULTS)]}")
def test_an_interrupted_sweep_resumes_to_the_same_bytes(study, case, tmp_path):
    config, undisturbed = study
    fault, chance, out = FAULTS[case % len(FAULTS)], random.Random(case), tmp_path / "out"
    arguments = ["stdroute", "run", config, "--out", out]
    if fault == "sigkill snakemake":
        from stdroute import SNAKEFILE

        snakefile = os.path.dirname(os.path.dirname(SNAKEFILE)) + "/Snakefile"
        arguments = ["snakemake", "-s", snakefile, "--cores", 2, "--configfile", config, "--config", f"out={out}"]
    log = tmp_path / "log"
    with ExitStack() as stack:
        flags = []
        if fault == "full disk":
            small_disk(stack, out)
        if fault == "dead scheduler":
            own_scheduler, address = stack.enter_context(scheduler(tmp_path / "scheduler"))
            stack.enter_context(worker(tmp_path / "worker", address))
            flags = ["--scheduler", address]
        with log.open("w") as file, background(*arguments, *flags, cwd=tmp_path, output=file) as run:
            # Signals strike in any stage; the other faults need solves under way.
            anywhere = fault.startswith(("sig", "ctrl")) and case >= len(FAULTS)
            stage = chance.choice(["start", "solve", "solve", "end"]) if anywhere else "solve"
            goal = {"start": 0, "solve": chance.randint(1, SOLVES - 16), "end": SOLVES}[stage]
            wait_until(lambda: (out / "logs").exists() and len(records(out)) >= goal)
            time.sleep(chance.uniform(0, 0.03 if stage == "solve" else 2.5))
            finished = records(out)
            with suppress(ProcessLookupError):
                if fault.startswith("sigkill"):
                    os.killpg(run.pid, signal.SIGKILL)
                elif fault == "ctrl-c":
                    os.killpg(run.pid, signal.SIGINT)
                elif fault == "sigterm":
                    run.terminate()
            if fault == "dead worker":
                chance.choice(descendant(run, "spawn_main")).kill()
            elif fault == "dead driver":
                descendant(run, "stages solve")[0].kill()
            elif fault == "dead scheduler":
                own_scheduler.kill()
            elif fault == "full disk":
                fill(out / "filler")
            code = run.wait(120)
        if fault == "dead worker":
            assert code == 0, log.read_text()
        elif stage == "solve":
            assert code != 0
            assert not (out / "summary.csv").exists()
            assert fault == "sigkill snakemake" or "Traceback" not in log.read_text()
            assert code == -signal.SIGKILL if fault.startswith("sigkill") else CAUSES[fault] in log.read_text()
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
