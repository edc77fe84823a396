"""The working files of a results folder: the lock, and the receipts that Snakemake's rules make."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from stdroute.store.audit import POINTER
from stdroute.store.files import take_lock, write_whole
from stdroute.store.store import Store
from stdroute.sweep.study import Study, identify

WORK = ".stdroute"
STUDY_FILE = "study.json"
ERROR_FILE = "error.txt"
SOLVE_RECEIPT = "solve.json"
TABLES = (
    "solves",
    "summary",
    "overall",
    "departures",
    "growth",
    "held_out",
    "held_out_overall",
    "held_out_objectives",
    "certificates",
    "gap_split",
    "objectives",
    "placement",
    "sensors",
    "break_even",
)
FIGURES = (
    "value",
    "table5",
    "growth",
    "departures",
    "lag",
    "coverage",
    "held_out",
    "history",
    "held_out_lag",
    "held_out_coverage",
    "map",
    "gap_split",
    "break_even",
    "placement",
    "sensor_map",
)


def lock_folder(out: Path) -> FileLock:
    return take_lock(out / WORK / "lock", out)


def task_lists(study: Study) -> list[str]:
    """The receipts in which rules list tasks."""
    further = {"evaluate.jsonl": study.config.held_out, "certify.jsonl": study.config.certify}
    return [f"tasks/{scheme}.jsonl" for scheme in study.codes] + [name for name, wanted in further.items() if wanted]


def store_state(study: Study) -> str:
    store = Store(study.store_location)
    return identify(
        [sorted(store.ids(shelf)) for shelf in ("done", "networks")]
        + [sorted(store.ids("damaged") - store.ids("scores"))]
    )


def receipts_name(study: Study) -> str:
    """The folder for this run's receipts.

    Snakemake's own change detection rests on metadata that a kill or another working directory
    loses. Here a changed config, input, scheme or store gives a new name, so every stage runs again,
    and the solve stage skips what the store already holds.
    """
    stem = identify(study.fingerprint, study.store_location)[:12]
    attempts = [int(path.name.rpartition("-")[2]) for path in (study.out / WORK).glob(f"{stem}-[0-9]*")]
    attempt = max(attempts, default=0)
    with suppress(FileNotFoundError):
        receipt = (study.out / WORK / f"{stem}-{attempt}" / SOLVE_RECEIPT).read_text()
        attempt += receipt != store_state(study)
    return f"{stem}-{attempt}"


def prepare(study: Study, name: str) -> None:
    work = study.out / WORK
    for path in work.iterdir():
        if path.is_dir() and path.name != name:
            shutil.rmtree(path)
    (work / ERROR_FILE).unlink(missing_ok=True)
    write_whole(work / name / STUDY_FILE, study.to_json())
    if study.config.store:
        write_whole(study.out / POINTER, json.dumps({"store": study.store_location}).encode())
    else:
        (study.out / POINTER).unlink(missing_ok=True)


def withdraw_outputs(out: Path) -> None:
    """Remove an earlier config's tables and figures, so that none is taken for this one's."""
    figures = [f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")]
    for name in ("report.html", *(f"{table}.csv" for table in TABLES), *figures):
        (out / name).unlink(missing_ok=True)
