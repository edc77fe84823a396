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
from pathlib import Path
from typing import Any

from stdroute.cli.failure import explain
from stdroute.cli.workspace import ERROR_FILE, STUDY_FILE, store_state, task_lists, withdraw_outputs
from stdroute.model.generators import Outline
from stdroute.store.files import write_whole
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task, list_certifications, list_evaluations, list_networks, list_tasks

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
            from stdroute.sweep.budget import check_study, require_disk
            from stdroute.sweep.imports import import_networks

            outlines = import_networks(self.study)
            require_disk(self.study, check_study(self.study))
        write_whole(self.receipts / OUTLINES, json.dumps(outlines).encode())
        self._write(list_networks(self.study))

    def tasks(self) -> None:
        self._write(list_tasks(self.study, self._networks(), self.output.stem))

    def evaluate(self) -> None:
        self._write(list_evaluations(self.study, self._networks()))

    def certify(self) -> None:
        self._write(list_certifications(self.study, self._networks()))

    def solve(self) -> None:
        from stdroute.sweep.dispatch import solve_study

        withdraw_outputs(self.study.out)
        solve_study(self.study, self._networks(), self._tasks(), self.cores)
        write_whole(self.output, store_state(self.study).encode())

    def place(self) -> None:
        from stdroute.sweep.placement import place_sensors

        self._write(place_sensors(self.study, self._networks(), self.cores))

    def aggregate(self) -> None:
        from stdroute.statistics.aggregate import aggregate

        placements = list(self._read("placement.jsonl")) if self.study.config.placement else []
        aggregate(self.study, self._networks(), self._tasks(), placements)
        self._write([])

    def report(self) -> None:
        from stdroute.report.page import write_report

        write_report(self.study)
        self._write([])

    def _write(self, items: Iterable[Any]) -> None:
        write_whole(self.output, "".join(json.dumps(item) + "\n" for item in items).encode())

    def _read(self, name: str) -> Iterable[Any]:
        with (self.receipts / name).open() as file:
            yield from map(json.loads, file)

    def _networks(self) -> list[Replicate]:
        return [Replicate(*item) for item in self._read("networks.jsonl")]

    def _tasks(self) -> list[Task]:
        return [Task(*item) for name in task_lists(self.study) for item in self._read(name)]


def main(name: str, receipts: str, output: str, log: str, cores: str) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the cluster closes
    try:
        logging.basicConfig(filename=log, filemode="w", format="%(asctime)s %(name)s %(message)s")
        study = Study.from_json((Path(receipts) / STUDY_FILE).read_bytes())
        if name != "networks":
            for cell, outline in json.loads((Path(receipts) / OUTLINES).read_bytes()).items():
                study.cells[int(cell)].outline = Outline(**outline)
        getattr(Stage(study, Path(receipts), Path(output), int(cores)), name)()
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
    sys.exit(main(*sys.argv[1:]))
