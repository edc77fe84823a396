"""The scores of sets of sensors or signs on one network."""

from collections.abc import Iterator, Sequence

from stdroute.analyses.placement.scoring import Scorer
from stdroute.analyses.placement.settings import Placement, SensorFacts, SensorOptions, split_of, weights_of
from stdroute.store.store import Outcome
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.tasks import Task


class SensorWorker:
    def __init__(self, context: Context) -> None:
        study, cell = context.study, context.cell
        self._scorer = Scorer(
            context.network,
            weights_of(study, cell),
            study.departures,
            split_of(study, cell),
            study.section(Placement).sign_hops,
        )

    def run(self, tasks: Sequence[Task[SensorOptions]]) -> Iterator[tuple[Task[SensorOptions], Outcome]]:
        for task in tasks:
            scorer, links = self._scorer, task.options["links"]
            facts = SensorFacts(options=task.options, times=scorer.times(links, task.options["choosing"]).tolist())
            if not links:
                facts |= {"variances": scorer.variances().tolist(), "baseline": scorer.baseline().tolist()}
            yield task, Outcome({}, facts=dict(facts))
