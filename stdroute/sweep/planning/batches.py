"""A study as batches. Each is described by a few numbers, so that the plan stays small however many solves it has."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from stdroute.model.generators import Outline
from stdroute.sweep.study.analysis import Needs, SweptAnalysis
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.study import Study

#: A study of up to this many solves is counted exactly, and its networks and details are Zarr groups of their load.
SMALL_STUDY = 2000
# A batch should dwarf the cost of sending it, and leave little for one worker to do alone at the end.
_SHORTEST, _LONGEST, _BATCHES_PER_WORKER = 0.25, 3.0, 16
_LONGEST_PART = 60.0
_WORKERS_ON_SHORTEST = 64  # about as many as the driver can keep busy with the shortest batches


class Batch(NamedTuple):
    """One analysis's tasks on some replicates of one cell, or one part of those on a single replicate.

    A whole batch also gives the sums. So a network that is solved in parts has a whole batch after them.
    """

    analysis: str
    cell: int
    first: int
    stop: int
    seconds: float
    part: int = 0
    parts: int = 1


class Workload(NamedTuple):
    """What an analysis asks of each network of a cell."""

    analysis: SweptAnalysis[Any, Any]
    cell: int
    replicates: int
    needs: Needs

    @property
    def seconds(self) -> float:
        return self.replicates * self.needs.seconds


def solve_seconds(outline: Outline) -> float:
    """About what one solve takes. The kernel is faster where links have few distinct times."""
    relaxations = outline.sizes["links"] * outline.periods * outline.steps_per_period * outline.days
    return 3e-4 + 1e-5 * outline.periods + relaxations / (2.5e9 if outline.longest <= 16 else 3e8)


def workloads(study: Study) -> list[Workload]:
    found = []
    for analysis in (analysis for analysis in analyses_of(study) if isinstance(analysis, SweptAnalysis)):
        for index, cell in enumerate(study.cells):
            needs = analysis.needs(study, cell)
            seconds = needs.seconds or max(needs.solves, 1) * analysis.cost * solve_seconds(cell.outline)
            found.append(Workload(analysis, index, cell.replicates, needs._replace(seconds=seconds)))
    return found


def is_small(asked: list[Workload]) -> bool:
    return sum(load.replicates * load.needs.solves for load in asked) <= SMALL_STUDY


def plan(asked: list[Workload], workers: int) -> Iterator[tuple[Batch, int]]:
    """The whole batches in the order of the tables, each with the number of parts to solve it in."""
    total = sum(load.seconds for load in asked)
    shortest = max(_SHORTEST, min(_SHORTEST * workers / _WORKERS_ON_SHORTEST, total / workers))
    target = max(min(total / (_BATCHES_PER_WORKER * workers), _LONGEST), shortest)
    for analysis, cell, replicates, needs in asked:
        solves = max(needs.solves, 1)
        busy = math.ceil(analysis.parts_per_worker * workers * needs.seconds / total - 1e-9) if workers > 1 else 1
        short = math.ceil(needs.seconds / _LONGEST_PART) if analysis.parts_per_worker > 1 else 1
        parts = max(math.ceil(solves / analysis.most_in_batch), min(busy, math.ceil(needs.seconds / _SHORTEST)), short)
        # Every part lists all of the network's tasks.
        parts = min(parts, solves, max(8, 10**7 // solves))
        size = 1 if parts > 1 else max(1, min(int(target / needs.seconds), analysis.most_in_batch // solves))
        for first in range(0, replicates, size):
            stop = min(first + size, replicates)
            yield Batch(analysis.name, cell, first, stop, (stop - first) * needs.seconds), parts
