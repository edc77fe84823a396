"""A study as batches. Each is described by a few numbers, so that the plan stays small however many solves it has."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from stdroute.model.generators import Outline
from stdroute.sweep.study.analysis import Analysis, Needs, SweptAnalysis
from stdroute.sweep.study.design import TYPICAL_POINTS, examined
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Span

#: A study of up to this many solves is counted exactly, and its networks and details are Zarr groups of their load.
SMALL_STUDY = 2000
# A batch should dwarf the cost of sending it, and leave little for one worker to do alone at the end.
_SHORTEST, _LONGEST, _BATCHES_PER_WORKER = 0.25, 3.0, 16
_LONGEST_PART = 60.0
_WORKERS_ON_SHORTEST = 64  # about as many as the driver can keep busy with the shortest batches


class Batch(NamedTuple):
    """One analysis's tasks on some networks of one series, or one part of those on a single network.

    A whole batch also gives the sums. So a network that is solved in parts has a whole batch after them.
    """

    analysis: str
    spans: tuple[Span, ...]
    seconds: float
    part: int = 0
    parts: int = 1


class Workload(NamedTuple):
    """What an analysis asks of each of these networks of a series."""

    analysis: SweptAnalysis[Any, Any]
    spans: Sequence[Span]
    needs: Needs

    @property
    def networks(self) -> int:
        return sum(span.stop - span.first for span in self.spans)

    @property
    def seconds(self) -> float:
        return self.networks * self.needs.seconds


def solve_seconds(outline: Outline) -> float:
    """About what one solve takes. The kernel is faster where links have few distinct times."""
    relaxations = outline.sizes["links"] * outline.periods * outline.steps_per_period * outline.days
    return 3e-4 + 1e-5 * outline.periods + relaxations / (2.5e9 if outline.longest <= 16 else 3e8)


def mean_needs(study: Study, series: range, analysis: Analysis[Any]) -> Needs:
    """Of one of its networks, but with the most memory that any needs."""
    found = []
    for cell in examined(study, series):
        needs, cost = analysis.needs(study, cell), analysis.cost if isinstance(analysis, SweptAnalysis) else 0
        found.append(needs._replace(seconds=needs.seconds or max(needs.solves, 1) * cost * solve_seconds(cell.outline)))
    solves, disk, _, details, seconds = (
        sum(column) / len(column) for column in zip(*found[:TYPICAL_POINTS], strict=True)
    )
    return Needs(math.ceil(solves), disk, max(needs.memory for needs in found), math.ceil(details), seconds)


def workloads(study: Study) -> list[Workload]:
    """Where replicates go on to a precision, those of the first round."""
    spans = [[Span(cell, 0, study.cells[cell].replicates) for cell in series] for series in study.series]
    return [
        Workload(analysis, networks, mean_needs(study, series, analysis))
        for analysis in analyses_of(study)
        if isinstance(analysis, SweptAnalysis)
        for series, networks in zip(study.series, spans, strict=True)
    ]


def cut(spans: Iterable[Span], size: int) -> Iterator[tuple[Span, ...]]:
    """The same networks, so many at a time."""
    held, room = list[Span](), size
    for cell, first, stop in spans:
        while first < stop:
            end = min(stop, first + room)
            held.append(Span(cell, first, end))
            room, first = room - (end - first), end
            if not room:
                yield tuple(held)
                held, room = [], size
    if held:
        yield tuple(held)


def is_small(study: Study, asked: list[Workload]) -> bool:
    most = (study.cells[span.cell].most_replicates * load.needs.solves for load in asked for span in load.spans)
    return sum(most) <= SMALL_STUDY


def plan(asked: list[Workload], workers: int) -> Iterator[tuple[Batch, int]]:
    """The whole batches in the order of the tables, each with the number of parts to solve it in."""
    total = sum(load.seconds for load in asked)
    shortest = max(_SHORTEST, min(_SHORTEST * workers / _WORKERS_ON_SHORTEST, total / workers))
    target = max(min(total / (_BATCHES_PER_WORKER * workers), _LONGEST), shortest)
    for analysis, spans, needs in asked:
        solves = max(needs.solves, 1)
        busy = math.ceil(analysis.parts_per_worker * workers * needs.seconds / total - 1e-9) if workers > 1 else 1
        short = math.ceil(needs.seconds / _LONGEST_PART) if analysis.parts_per_worker > 1 else 1
        parts = max(math.ceil(solves / analysis.most_in_batch), min(busy, math.ceil(needs.seconds / _SHORTEST)), short)
        # Every part lists all of the network's tasks.
        parts = min(parts, solves, max(8, 10**7 // solves))
        size = 1 if parts > 1 else max(1, min(int(target / needs.seconds), analysis.most_in_batch // solves))
        for piece in cut(spans, size):
            yield Batch(analysis.name, piece, sum(span.stop - span.first for span in piece) * needs.seconds), parts
