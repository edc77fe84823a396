"""The command behind each Snakemake rule: `python -m stdroute.cli.stages STAGE RECEIPTS OUTPUT LOG CORES`.

Each stage imports only what it needs, since most take less time than loading Dask or Matplotlib.
"""

import gc
import json
import logging
import signal
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from stdroute.analyses.in_sample import require_valued
from stdroute.cli.failure import explain
from stdroute.cli.handover import await_earlier_stages, sign
from stdroute.cli.workspace import (
    ERROR_FILE,
    NETWORKS_RECEIPT,
    STUDY_FILE,
    data_files,
    declared,
    figure_stems,
    store_state,
    withdraw_outputs,
)
from stdroute.errors import InputError, counted
from stdroute.store.files import LATENCY_SECONDS, eventually, write_whole
from stdroute.store.store import Store
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.study.analysis import SteeredAnalysis
from stdroute.sweep.study.design import examined_cells
from stdroute.sweep.study.expansion import study_from_json
from stdroute.sweep.study.registry import analyses_of, registered
from stdroute.sweep.study.study import Study, identify
from stdroute.sweep.study.tasks import build_setting

IMPORTS = "imports.json"


@dataclass
class Stage:
    study: Study
    receipts: Path
    output: Path
    cores: int

    def networks(self) -> None:
        from stdroute.sweep.planning.budget import check_study, require_disk
        from stdroute.sweep.study.imports import import_networks

        import_networks(self.study)
        require_disk(self.study, check_study(self.study))
        write_whole(self.receipts / IMPORTS, json.dumps(self.study.imports()).encode())

    def scheme(self) -> None:
        from stdroute.sweep.study.rule_inputs import read_inputs

        study, scheme = self.study, self.output.stem
        contents = read_inputs(study, scheme) if scheme in study.inputs.rules else {}
        with study.document.at(("schemes", scheme)):
            for setting, cell in product(study.settings, examined_cells(study)):
                if setting.scheme == scheme and setting.files:
                    setting.contents.update(contents)
                    build_setting(study, setting, cell, 0, 0)
                    require_valued(study, cell, setting)
        self._write(contents)

    def steer(self) -> None:
        from stdroute.sweep.run.dispatch import Dispatcher

        study, store = self.study, Store(self.study.store_location)
        analysis = next(analysis for analysis in registered().values() if analysis.rule == self.output.stem)
        assert isinstance(analysis, SteeredAnalysis)
        with store.files.sole_writer(str(study.out)), Dispatcher(study, store, self.cores) as dispatcher:
            asked = analysis.applies(study)
            self._write(list(analysis.steer(study, partial(dispatcher.score, analysis.name))) if asked else [])

    def solve(self) -> None:
        from stdroute.sweep.run.driver import solve_study

        withdraw_outputs(self.study)
        solve_study(self.study, Spool(self.receipts), self.cores)
        write_whole(self.output, store_state(self.study).encode())

    def aggregate(self) -> None:
        steered = {
            analysis.name: self._read(f"{analysis.rule}.jsonl")
            for analysis in analyses_of(self.study)
            if isinstance(analysis, SteeredAnalysis)
        }
        aggregate(self.study, Spool(self.receipts), steered)
        for name in declared(self.study, data_files):  # what a scheme's rule gives may leave one with no rows
            (self.study.out / name).touch()
        self._write([])

    def report(self) -> None:
        import yaml

        from stdroute.report.page import write_report
        from stdroute.sweep.study.provenance import provenance

        study, config, origin = self.study, self.study.config, provenance(self.study)
        counts = (
            counted(sum(cell.replicates for cell in study.cells), "network"),
            *([counted(config.design.points, "point")] if config.design else []),
            counted(len(study.settings), "information scheme"),
        )
        write_report(
            study.out,
            (section for analysis in analyses_of(study) for section in analysis.sections(study)),
            declared(study, figure_stems),
            self.cores,
            title=config.title,
            note=config.note,
            scope=f"{', '.join(counts)}, seed {config.seed}",
            config=yaml.safe_dump(
                json.loads(origin["config"]), sort_keys=False, default_flow_style=None, allow_unicode=True
            ),
            versions=json.loads(origin["versions"]),
        )
        self._write([])

    def recall(self, name: str) -> None:
        """Give the study what the stages before this one have read from its files."""
        study, receipt = self.study, self.receipts / NETWORKS_RECEIPT
        if receipt.read_text().strip() != identify(study.inputs.rules):  # Snakemake missed the change
            receipt.unlink()
            raise InputError("A scheme's rule has changed since the last run. Run again.")
        if name in ("aggregate", "report"):
            Spool(self.receipts).recall(study)
        if not all(cell.is_outlined for cell in study.cells):
            study.recall_imports(self._read(IMPORTS))
        for setting in study.settings:
            if setting.files and name != "scheme":
                setting.contents.update(self._read(f"tasks/{setting.scheme}.jsonl"))

    def _write(self, content: object) -> None:
        write_whole(self.output, json.dumps(content).encode())

    def _read(self, name: str) -> Any:
        return json.loads(_awaited(self.receipts / name))


def _awaited(path: Path) -> bytes:
    eventually(path.is_file, LATENCY_SECONDS)
    return path.read_bytes()


def main(name: str, receipts: str, output: str, log: str, cores: str) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the cluster closes
    try:
        logging.basicConfig(filename=log, filemode="w", format="%(asctime)s %(name)s %(message)s")
        study = study_from_json(_awaited(Path(receipts) / STUDY_FILE))
        stage = Stage(study, Path(receipts), Path(output), int(cores))
        if name != "networks":
            stage.recall(name)
        await_earlier_stages(study, stage.receipts, name, LATENCY_SECONDS)
        sign(stage.receipts, name)
        getattr(stage, name)()
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        logging.exception("The %s stage failed", name)
        line = explain(error) or f"The {name} stage failed: {error!r}. {Path(log).absolute()} has the details."
        print(line, file=sys.stderr)
        with suppress(OSError):
            (Path(receipts).parent / ERROR_FILE).write_text(line)
        return 1
    return 0


# Loading Dask and Numba makes millions of objects and no garbage. Local workers run this line too.
gc.set_threshold(100_000)

if __name__ == "__main__":
    code = main(*sys.argv[1:])
    gc.freeze()  # spares the collector a walk over all of them at exit
    sys.exit(code)
