"""What `stdroute run --dry-run` says."""

import math
from os.path import exists, relpath

from stdroute.errors import counted
from stdroute.machine import format_bytes
from stdroute.store.arrays import COLUMNS
from stdroute.store.catalogue import GRIDS
from stdroute.store.shards import MOST_ROWS, ShardShape
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import is_small, plan, workloads
from stdroute.sweep.planning.budget import check_study, plain_files
from stdroute.sweep.planning.inventory import Survey, survey
from stdroute.sweep.planning.sizing import planned_workers
from stdroute.sweep.study.design import examined_cells
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.imports import read_outlines
from stdroute.sweep.study.study import Study

#: Past this many solves, they are counted on a sample of the networks.
MOST_COUNTED = 100_000
_STAGE_SECONDS = 7  # to start Snakemake and Dask, and to draw the report


def describe_needs(study: Study) -> None:
    read_outlines(study)
    unmade = [file for rule in study.inputs.rules.values() for file in rule["files"].values() if not exists(file)]
    for setting in (setting for setting in study.settings if setting.files and not unmade):
        from stdroute.sweep.study.rule_inputs import read_inputs

        setting.contents.update(read_inputs(study, setting.scheme))
    store, needs, asked = Store(study.store_location), check_study(study), workloads(study)
    store.check_format()
    found = Survey(needs.solves, needs.solves, 1, False, []) if unmade else survey(study, store, asked, MOST_COUNTED)
    workers = planned_workers(study.config.cluster, None, needs.memory, study.config.timing)
    batches = sum(parts for _, parts in plan(asked, workers))
    cells = examined_cells(study)
    periods = max(cell.outline.periods for cell in cells)
    layout = ShardShape.holding(periods, max(endpoints_of(study, cell).width for cell in cells))
    arrays = len(GRIDS) * len(layout.shards(0, found.solves)) + len(COLUMNS) * math.ceil(found.solves / MOST_ROWS)
    files = (
        35 + arrays + batches * (1 if is_small(study, asked) else 3) + plain_files(study, needs.solves, needs.details)
    )
    seconds = sum(load.seconds for load in asked) * found.share * found.solves / max(needs.solves, 1)
    first, most = (sum(getattr(cell, name) for cell in study.cells) for name in ("replicates", "most_replicates"))
    further = f" at first, which the figures below are for; up to {most:,} for the precision"
    print(f"Networks: {first:,}{further if most > first else ''}")
    print(f"Solves: {found.about(found.solves)} ({found.about(found.left)} to do)")
    print(f"Disk needed: about {format_bytes(needs.disk * found.share)}")
    print(f"Files in the store: about {int(float(f'{files:.2g}')):,}")
    print(f"Peak memory per worker: about {format_bytes(needs.memory)}")
    print(
        f"Time: roughly {_duration(_STAGE_SECONDS + seconds / min(workers, batches))} on {counted(workers, 'worker')}"
    )
    if unmade:
        print(f"A rule has yet to make {', '.join(map(relpath, unmade))}, so all solves are counted as still to do.")


def _duration(seconds: float) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    return next(counted(round(seconds / size), unit) for unit, size in units if seconds >= 2 * size)
