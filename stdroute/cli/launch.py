"""`stdroute run`: check a study, hand it to Snakemake, and say how it went."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from stdroute import shipped
from stdroute.cli import workspace
from stdroute.cli.rules import RUN_VARIABLE
from stdroute.cli.snakemake_internals import Launch
from stdroute.errors import InputError, suggest
from stdroute.sweep.cluster.connection import require_batch_system
from stdroute.sweep.config.document import Document
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.planning.budget import check_study, require_disk
from stdroute.sweep.planning.dry_run import describe_needs
from stdroute.sweep.study.expansion import read_study
from stdroute.sweep.study.study import WORK, Study

# `python -m snakemake`, without the collector's walks over the many objects that loading makes.
_SNAKEMAKE = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze); import snakemake.__main__"


def find_config(name: str | None) -> Path:
    configs = shipped.shipped_configs()
    if name is None:
        return Path("config.yaml") if Path("config.yaml").is_file() else configs["default"]
    path = Path(name)
    if path.is_dir() and (path / "config.yaml").is_file():
        return path / "config.yaml"
    if not path.is_file() and name in configs:
        return configs[name]
    if not path.exists():
        raise InputError(
            f"There is no config {name}. Give a file, or name a shipped study. {suggest(path.stem, configs)}"
        )
    return path


def run_study(config: Path, overrides: Parameters, dry_run: bool) -> None:
    overrides = _sized_for_this_machine(config, overrides)
    study = read_study(config, overrides)
    beside = study.folder / "Snakefile"
    snakefile = beside if beside.is_file() and "stdroute" in beside.read_text(errors="replace") else None
    overrides = overrides | {"out": str(study.out)}
    run = Launch(config=str(config.absolute()), overrides=overrides, dry_run=dry_run, errors="")
    if not snakefile:  # otherwise its rules may complete the config, and Snakemake checks the whole
        if dry_run:
            describe_needs(study)
        require_disk(study, check_study(study))
    if dry_run:
        if snakefile:
            with tempfile.TemporaryDirectory() as scratch:
                _snakemake(study, snakefile, run, Path(scratch) / "snakemake.log", Path(scratch) / workspace.ERROR_FILE)
        return
    require_batch_system(study.config.cluster)
    workspace.lock_folder(study.out).release()  # Snakemake takes it for good
    _snakemake(study, snakefile, run, study.out / "logs/snakemake.log", study.out / WORK / workspace.ERROR_FILE)
    print(workspace.closing_lines(study, Path(study.config.out)))


def _sized_for_this_machine(config: Path, overrides: Parameters) -> Parameters:
    """`--cluster local` drops a number of workers that was meant for a batch system."""
    flags = overrides.get("cluster", {})
    if flags.get("kind") == "local":
        section = Document.read(config).values.get("cluster")
        if isinstance(section, dict) and section.get("kind", "local") != "local":
            return overrides | {"cluster": {"workers": None, **flags}}
    return overrides


def _snakemake(study: Study, snakefile: Path | None, run: Launch, log: Path, error: Path) -> None:
    command = [sys.executable, "-P", "-c", _SNAKEMAKE, "--cores", "all", "--nocolor"]
    command += ["--snakefile", str(snakefile or shipped.SNAKEFILE)]
    command += ["--workflow-profile", str(shipped.ROOT / "profiles/default")]
    if run["dry_run"]:
        command += ["--dry-run", "--quiet", "all"]
    # The config and flags say where solves run. A profile meant for other workflows must not move the stages.
    env = {name: value for name, value in os.environ.items() if name != "SNAKEMAKE_PROFILE"}
    log.parent.mkdir(exist_ok=True)
    error.unlink(missing_ok=True)
    # The stages print to stdout. Snakemake's own account, on stderr, goes to the log.
    with log.open("w") as file:
        process = subprocess.Popen(
            command,
            cwd=study.folder if snakefile else study.out,
            env=env | {RUN_VARIABLE: json.dumps(run | {"errors": str(error)})},
            stderr=file,
        )
    _wait(process)
    if process.returncode:
        if error.is_file() and error.read_text():
            raise InputError(error.read_text())
        if psutil.disk_usage(str(log.parent)).free < 2**16:  # too full even to leave word
            raise InputError(
                f"{study.out}: No space left on device. Free some and run again; finished solves are kept."
            )
        last = " ".join(log.read_text(errors="replace").strip().splitlines()[-3:])
        raise InputError(f"The workflow stopped: {last[-400:]} See {log}, then run again.")


def _wait(process: subprocess.Popen[bytes]) -> None:
    """Wait for Snakemake. On a signal, stop what it started: it would wait for the solves itself."""

    def interrupt(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        process.wait()
    except KeyboardInterrupt as stop:
        family = []
        with suppress(psutil.Error):
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        for member in family:
            with suppress(psutil.Error):
                member.terminate()  # the solve stage cancels its batch jobs on this
        for member in psutil.wait_procs(family, timeout=10)[1]:
            with suppress(psutil.Error):
                member.kill()
        print("Interrupted. Finished solves are stored; run the same command to go on.", file=sys.stderr)
        raise SystemExit(128 + stop.args[0]) from None
