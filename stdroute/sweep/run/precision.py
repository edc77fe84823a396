"""Replicates to a precision, in rounds.

What a cell does next follows from its own networks so far, taken in their order, and never from which results came
first or were stored already. So it stops at the same place on any number of workers, and after any interruption.
"""

from collections import defaultdict

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.stopping import look
from stdroute.sweep.planning.batches import Batch, Workload
from stdroute.sweep.run.aggregation import decode_sums
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Span


class Stopping:
    def __init__(self, study: Study, asked: list[Workload]) -> None:
        self._study, self._asked = study, asked
        self._analyses = {load.analysis.name: load.analysis for load in asked}
        #: For each cell that has yet to stop, by analysis and replicate: the network's `savings`.
        self._open = {
            index: defaultdict[str, dict[int, Array]](dict) for index, cell in enumerate(study.cells) if cell.precision
        }

    def add(self, batch: Batch, piece: bytes) -> None:
        if not any(span.cell in self._open for span in batch.spans):
            return
        replicates = (replicate for _, first, stop in batch.spans for replicate in range(first, stop))
        for replicate, (cell, sums) in zip(replicates, decode_sums(batch.spans, piece), strict=True):
            if cell in self._open and (savings := self._analyses[batch.analysis].savings(self._study, sums)):
                self._open[cell][batch.analysis][replicate] = np.array(savings)

    def further(self) -> list[Workload]:
        """The next round, once every batch of the last has been added. The cells' replicates then include it."""
        spans = {}
        for index, by_analysis in list(self._open.items()):
            cell = self._study.cells[index]
            assert cell.precision
            stacks = [np.stack([found[at] for at in range(len(found))]) for found in by_analysis.values()]
            widest, wanted = look(np.hstack([np.empty((cell.replicates, 0, 2)), *stacks]), cell.precision.within)
            if (count := min(wanted, cell.precision.most)) > cell.replicates:
                spans[index], cell.replicates = Span(index, cell.replicates, count), count
            else:
                cell.widest, cell.falls_short = widest, wanted > count
                del self._open[index]
        loads = (load._replace(spans=[spans[at] for at, *_ in load.spans if at in spans]) for load in self._asked)
        return [load for load in loads if load.spans]
