"""Replicates to a precision, in rounds.

What a cell does next follows from its own networks so far, taken in their order, and never from which results came
first or were stored already. So it stops at the same place on any number of workers, and after any interruption.
"""

import math
from collections import defaultdict

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.intervals import percent
from stdroute.statistics.stopping import next_count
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
            widest = max((_widest(networks) for networks in by_analysis.values()), default=0)
            count = next_count(cell.replicates, widest, cell.precision.within, cell.precision.most)
            if count > cell.replicates:
                spans[index], cell.replicates = Span(index, cell.replicates, count), count
            else:
                cell.widest = widest
                del self._open[index]
        loads = (load._replace(spans=[spans[at] for at, *_ in load.spans if at in spans]) for load in self._asked)
        return [load for load in loads if load.spans]


def _widest(networks: dict[int, Array]) -> float:
    """The points either side of the least certain saving, as the tables will give it."""
    estimates = (percent(*pairs) for pairs in np.stack([networks[at] for at in range(len(networks))], axis=2))
    return max((found.high - found.value for found in estimates if not math.isnan(found.value)), default=0)
