"""The scores of sets of sensors on one network."""

from collections.abc import Iterator, Sequence

import numpy as np

from stdroute.analyses.held_out.splits import Split
from stdroute.analyses.placement.scoring import Scorer
from stdroute.store.store import Outcome
from stdroute.sweep.run.worker import Context
from stdroute.sweep.study.tasks import Task


class Worker:
    def __init__(self, context: Context) -> None:
        problem = context.extras["problem"]
        weights = {destination: np.array(own) for destination, own in problem["weights"]}
        split = Split(**problem["split"]) if problem["split"] else None
        self._scorer = Scorer(context.network, weights, slice(*problem["departures"]), split)

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        for task in tasks:
            scorer, links = self._scorer, task.options["links"]
            facts = {"options": task.options, "times": scorer.times(links, task.options["choosing"]).tolist()}
            if not links:
                facts |= {"variances": scorer.variances().tolist(), "baseline": scorer.baseline().tolist()}
            yield task, Outcome({}, facts=facts)
