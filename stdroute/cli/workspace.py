"""The working files of a results folder: the lock, and the receipts that Snakemake's rules make."""

import json
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from stdroute.report.parts import as_text
from stdroute.store.arrays import COLUMNS
from stdroute.store.catalogue import GRIDS
from stdroute.store.contents import POINTER
from stdroute.store.encoding import digest
from stdroute.store.files import is_url, take_lock, write_whole
from stdroute.store.store import BATCHES, CATALOGUE_KEYS, LOOSE, PACKS, Store
from stdroute.sweep.run.aggregation import Spool
from stdroute.sweep.study.analysis import Analysis
from stdroute.sweep.study.expansion import with_rules
from stdroute.sweep.study.registry import analyses_of, registered
from stdroute.sweep.study.study import WORK, Study, identify

STUDY_FILE = "study.json"
ERROR_FILE = "error.txt"
NETWORKS_RECEIPT = "networks.jsonl"
SOLVE_RECEIPT = "solve.json"


def lock_folder(out: Path) -> FileLock:
    return take_lock(out / WORK / "lock", out)


def declared(study: Study, outputs: Callable[[Analysis[Any], Study], dict[str, bool]]) -> list[str]:
    """Without what the schemes' rules give: Snakemake needs the names before it reads those."""
    study = with_rules(study, {})
    return [name for analysis in analyses_of(study) for name, wanted in outputs(analysis, study).items() if wanted]


def data_files(analysis: Analysis[Any], study: Study) -> dict[str, bool]:
    tables = {f"{name}.csv": wanted for name, wanted in analysis.tables(study).items()}
    return tables | {f"{name}.parquet": study.config.parquet for name in analysis.long_tables} | analysis.files(study)


def figure_stems(analysis: Analysis[Any], study: Study) -> dict[str, bool]:
    return analysis.figures(study)


def closing_lines(study: Study, shown_as: Path) -> str:
    table = next(filter(None, (analysis.headline(study) for analysis in reversed(analyses_of(study)))))
    warnings = "".join(f"{line}\n" for analysis in analyses_of(study) for line in analysis.warnings(study))
    return f"\n{warnings}{as_text(table)}\n\nReport: {shown_as / 'report.html'}"


def store_state(study: Study) -> str:
    """Changes when a file is added, lost or cut, or damage has been found."""
    store = Store(study.store_location)
    sizes = [store.files.sizes(folder) for folder in (BATCHES, LOOSE, PACKS, *GRIDS, *COLUMNS)]
    index = [digest(store.files.read(key) or b"") for key in (*CATALOGUE_KEYS, "zarr.json")]
    return identify(sizes, index, sorted(store.ids("networks")), sorted(store.ids("damaged") - store.ids("scores")))


def receipts_name(study: Study, rules: Sequence[str], is_begun: bool = False) -> str:
    """The folder for this run's receipts.

    Snakemake's own change detection rests on metadata that a kill or another working directory
    loses. Here a changed config, input, scheme, rule or store gives a new name, so every stage runs again,
    and the solve stage skips what the store already holds. A run that `is_begun` keeps its name: another node
    may see the store's newest files late.
    """
    stem = identify(study.fingerprint, study.store_location, rules)[:12]
    attempts = [int(path.name.rpartition("-")[2]) for path in (study.out / WORK).glob(f"{stem}-[0-9]*")]
    attempt = max(attempts, default=0)
    if is_begun:
        return f"{stem}-{attempt}"
    with suppress(FileNotFoundError):
        folder = study.out / WORK / f"{stem}-{attempt}"
        attempt += (folder / SOLVE_RECEIPT).read_text() != store_state(study) or not Spool(folder).is_whole()
    return f"{stem}-{attempt}"


def prepare(study: Study, name: str) -> None:
    work = study.out / WORK
    for path in work.iterdir():
        if path.is_dir() and path.name != name:
            shutil.rmtree(path)
    (work / ERROR_FILE).unlink(missing_ok=True)
    write_whole(work / name / STUDY_FILE, study.to_json())
    if study.config.store:
        named, place = study.config.store.removeprefix("file://"), study.store_location
        if not is_url(named) and not Path(named).expanduser().is_absolute():  # so that the study can be moved
            place = os.path.relpath(Path(place).resolve(), study.out.resolve())
        write_whole(study.out / POINTER, json.dumps({"store": place}).encode())
    else:
        (study.out / POINTER).unlink(missing_ok=True)


def withdraw_outputs(study: Study) -> None:
    """Remove an earlier config's tables and figures, so that none is taken for this one's."""
    names = ["report.html"]
    for analysis in registered().values():
        names += data_files(analysis, study)
        names += [f"figures/{name}.{kind}" for name in analysis.figures(study) for kind in ("png", "pdf")]
    for name in names:
        (study.out / name).unlink(missing_ok=True)
