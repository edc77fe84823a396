"""The command behind each Snakemake rule: `python -m stdroute.cli.stages STAGE RECEIPTS OUTPUT LOG CORES`.

Each stage imports only what it needs, since most take less time than loading Dask or Matplotlib.
"""

import gc
import json
import logging
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from stdroute.cli.failure import explain
from stdroute.cli.workspace import ERROR_FILE, STUDY_FILE, declared, store_state, withdraw_outputs
from stdroute.errors import InputError, counted
from stdroute.model.generators import Outline
from stdroute.store.files import write_whole
from stdroute.store.store import Store
from stdroute.sweep.run.aggregation import Spool, aggregate
from stdroute.sweep.study.analysis import registered
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import build_setting

OUTLINES = "outlines.json"


@dataclass
class Stage:
    study: Study
    receipts: Path
    output: Path
    cores: int

    def networks(self) -> None:
        outlines = {}
        if not all(cell.is_outlined for cell in self.study.cells):
            from stdroute.sweep.planning.budget import check_study, require_disk
            from stdroute.sweep.study.imports import import_networks

            outlines = import_networks(self.study)
            require_disk(self.study, check_study(self.study))
        write_whole(self.receipts / OUTLINES, json.dumps([self.study.inputs.rules, outlines]).encode())
        self._write({"recipe": cell.identity, "replicates": cell.replicates} for cell in self.study.cells)

    def tasks(self) -> None:
        scheme = self.output.stem
        if self.study.inputs.rules.get(scheme, {}).get("files"):
            from stdroute.sweep.study.rule_inputs import read_inputs

            write_whole(self._contents_file(scheme), json.dumps(read_inputs(self.study, scheme)).encode())
            self.load_contents([scheme])
        settings = [own for own in self.study.settings if own.scheme == scheme]
        with self.study.document.at(("schemes", scheme)):
            for setting, cell in product((own for own in settings if own.files), self.study.cells):
                build_setting(self.study, setting, cell.outline, 0, 0)
        self._write({"parameter": own.parameter, "draws": own.draws} for own in settings)

    def analysis(self) -> None:
        own = next(own for own in registered() if own.rule == self.output.stem)
        if own not in self.study.analyses:
            self._write([])
        elif own.steers:
            from stdroute.sweep.run.dispatch import Dispatcher

            store = Store(self.study.store_location)
            with (
                store.files.sole_writer(str(self.study.out)),
                Dispatcher(self.study, store, self.cores) as dispatcher,
            ):
                self._write(own.part("steering").steer(self.study, dispatcher))
        else:
            self._write({"solves": own.needs(self.study, cell).solves * cell.replicates} for cell in self.study.cells)

    def solve(self) -> None:
        from stdroute.sweep.run.driver import solve_study

        withdraw_outputs(self.study)
        solve_study(self.study, Spool(self.receipts), self.cores)
        write_whole(self.output, store_state(self.study).encode())

    def aggregate(self) -> None:
        steered = {own.name: list(self._read(f"{own.rule}.jsonl")) for own in self.study.analyses if own.steers}
        aggregate(self.study, Spool(self.receipts), steered)
        for name in declared(self.study, "tables"):  # what a scheme's rule gives may leave one with no rows
            (self.study.out / f"{name}.csv").touch()
        self._write([])

    def report(self) -> None:
        import yaml

        from stdroute.report.page import write_report
        from stdroute.sweep.study.provenance import provenance

        study, config, origin = self.study, self.study.config, provenance(self.study)
        counts = (
            counted(sum(cell.replicates for cell in study.cells), "network"),
            counted(len(study.settings), "information scheme"),
        )
        write_report(
            study.out,
            (section for own in study.analyses for section in own.part("sections").sections(study)),
            declared(study, "figures"),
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

    def load_contents(self, schemes: Iterable[str]) -> None:
        """Give these schemes' settings what their rules read from files."""
        for setting in self.study.settings:
            if setting.files and setting.scheme in schemes:
                setting.contents.update(json.loads(self._contents_file(setting.scheme).read_bytes()))

    def _contents_file(self, scheme: str) -> Path:
        return self.receipts / f"tasks/{scheme}.inputs.json"

    def _write(self, items: Iterable[Any]) -> None:
        write_whole(self.output, "".join(json.dumps(item) + "\n" for item in items).encode())

    def _read(self, name: str) -> Iterable[Any]:
        with (self.receipts / name).open() as file:
            yield from map(json.loads, file)


def main(name: str, receipts: str, output: str, log: str, cores: str) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the cluster closes
    try:
        logging.basicConfig(filename=log, filemode="w", format="%(asctime)s %(name)s %(message)s")
        study = Study.from_json((Path(receipts) / STUDY_FILE).read_bytes())
        stage = Stage(study, Path(receipts), Path(output), int(cores))
        if name != "networks":
            rules, outlines = json.loads((Path(receipts) / OUTLINES).read_bytes())
            if rules != study.inputs.rules:  # Snakemake missed the change, and the tasks listed are out of date
                (Path(receipts) / "networks.jsonl").unlink()
                raise InputError("A scheme's rule has changed since its tasks were listed. Run again.")
            for cell, outline in outlines.items():
                study.cells[int(cell)].outline = Outline(**outline)
            stage.load_contents(study.schemes if name != "tasks" else ())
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
