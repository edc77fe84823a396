"""`stdroute run`: check a study, hand it to Snakemake, and say how it went."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from stdroute import shipped
from stdroute.cli import workspace
from stdroute.cli.rules import RUN_VARIABLE
from stdroute.cli.snakemake_internals import Launch, document_of
from stdroute.errors import InputError, suggest
from stdroute.machine import ONE_THREAD
from stdroute.sweep.cluster.connection import require_batch_system
from stdroute.sweep.config.document import Document
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.planning.budget import check_study, require_disk
from stdroute.sweep.planning.dry_run import describe_needs
from stdroute.sweep.study.expansion import expand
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


def run_study(config: Path | Parameters, overrides: Parameters, dry_run: bool = False) -> Study:
    """Keys and values, in place of a file, count as a config in the working directory."""
    document, folder = document_of(config)
    overrides = _sized_for_this_machine(document, overrides)
    document.override(overrides)
    study = expand(document, folder)
    beside = study.folder / "Snakefile"
    snakefile = beside if beside.is_file() and "stdroute" in beside.read_text(errors="replace") else None
    if not snakefile:  # otherwise its rules may complete the config, and Snakemake checks the whole
        if dry_run:
            describe_needs(study)
        require_disk(study, check_study(study))
        if dry_run:
            return study
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if dry_run:
            log, error = scratch / "snakemake.log", scratch / workspace.ERROR_FILE
        else:
            require_batch_system(study.config.cluster)
            workspace.lock_folder(study.out).release()  # Snakemake takes it for good
            log, error = study.out / "logs/snakemake.log", study.out / WORK / workspace.ERROR_FILE
        file = config.absolute() if isinstance(config, Path) else scratch / "config.json"
        needs = str(scratch / "needs.txt") if dry_run else None
        run = Launch(config=str(file), overrides=overrides | {"out": str(study.out)}, needs=needs, errors=str(error))
        if not isinstance(config, Path):
            file.write_text(json.dumps(config))
            run["folder"] = str(folder)
        _snakemake(study, snakefile, run, log)
        if needs:
            if not Path(needs).exists():
                raise InputError(f"{snakefile} would not run the study. Give its default rule `rules.study.input`.")
            print(Path(needs).read_text("utf-8"), end="")
    if not dry_run:
        print(workspace.closing_lines(study, Path(study.config.out)))
    return study


def _sized_for_this_machine(document: Document, overrides: Parameters) -> Parameters:
    """`--cluster local` drops a number of workers that was meant for a batch system."""
    flags = overrides.get("cluster", {})
    if flags.get("kind") == "local":
        section = document.values.get("cluster")
        if isinstance(section, dict) and section.get("kind", "local") != "local":
            return overrides | {"cluster": {"workers": None, **flags}}
    return overrides


def _snakemake(study: Study, snakefile: Path | None, run: Launch, log: Path) -> None:
    command = [sys.executable, "-P", "-c", _SNAKEMAKE, "--cores", "all", "--nocolor"]
    command += ["--snakefile", str(snakefile or shipped.SNAKEFILE)]
    command += ["--workflow-profile", str(shipped.ROOT / "profiles/default")]
    if run["needs"]:
        command += ["--dry-run"]
    # The config and flags say where solves run. A profile meant for other workflows must not move the stages.
    env = {name: value for name, value in os.environ.items() if name != "SNAKEMAKE_PROFILE"}
    env |= ONE_THREAD | {RUN_VARIABLE: json.dumps(run)}
    env["MPLBACKEND"] = "agg"  # a notebook names its own, which the report's process may be unable to load
    is_relayed = sys.stdout is not sys.__stdout__  # as in a notebook, which shows only what Python itself prints
    if is_relayed:
        env["PYTHONIOENCODING"] = "utf-8:backslashreplace"
    elif sys.stdout:
        sys.stdout.flush()
    error = Path(run["errors"])
    log.parent.mkdir(exist_ok=True)
    error.unlink(missing_ok=True)
    # The stages print to stdout. Snakemake's own account, on stderr, goes to the log. A dry run's is on stdout.
    with log.open("w") as file:
        process = subprocess.Popen(
            command,
            cwd=study.folder if snakefile else study.out,
            env=env,
            stdout=file if run["needs"] else subprocess.PIPE if is_relayed else None,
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
        remedy = "`snakemake -n` says more." if run["needs"] else f"See {log}, then run again."
        raise InputError(f"The workflow stopped: {last[-400:]} {remedy}")


def _wait(process: subprocess.Popen[bytes]) -> None:
    """Wait for Snakemake. On a signal, stop what it started: it would wait for the solves itself."""

    def interrupt(number: int, frame: object) -> None:
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    with process, _on_signals(interrupt):
        try:
            for line in process.stdout or ():
                print(line.decode(errors="replace"), end="", flush=True)
            process.wait()
        except BaseException:
            with _on_signals(signal.SIG_IGN):
                _stop(process)
            print("Interrupted. Finished solves are stored; run the same command to go on.", file=sys.stderr)
            raise


@contextmanager
def _on_signals(handler: Callable[[int, Any], None] | signal.Handlers) -> Iterator[None]:
    """A notebook goes on after the run, and needs its own handlers back. Only the main thread may have any."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


def _stop(process: subprocess.Popen[bytes]) -> None:
    family = []
    with suppress(psutil.Error):
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for member in family:
        with suppress(psutil.Error):
            member.terminate()  # the solve stage cancels its batch jobs on this
    for member in psutil.wait_procs(family, timeout=10)[1]:
        with suppress(psutil.Error):
            member.kill()
