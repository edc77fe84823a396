"""Held-out tasks on one network. They run together, since they share each fold's fits."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.folds import by_node
from stdroute.analyses.held_out.forecaster import FORECASTERS
from stdroute.analyses.held_out.settings import DriveOptions
from stdroute.analyses.held_out.splits import METHOD_VERSIONS, Split
from stdroute.model.network import Array
from stdroute.solver.measures import MEASURES, measure_trips
from stdroute.solver.objectives import Objective, goal_of
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.tasks import Task

HELD_TRIPS = 30_000_000  # kept in memory until their last fold is driven


class DriveWorker:
    def __init__(self, context: Context) -> None:
        self.context, self.network = context, context.network

    def run(self, tasks: Sequence[Task[DriveOptions]]) -> Iterator[tuple[Task[DriveOptions], Outcome]]:
        for split, same_split in groupby(tasks, lambda task: Split(**task.options["split"])):
            folds, ordered = Folds(self.network, split, self.context.with_days), sorted(same_split, key=_shared)
            size = max(1, HELD_TRIPS // (self.network.periods * self.network.nodes * folds.scored.days))
            for start in range(0, len(ordered), size):
                yield from self._together(
                    folds, [list(part) for _, part in groupby(ordered[start : start + size], _shared)]
                )

    def _together(
        self, folds: Folds, parts: list[list[Task[DriveOptions]]]
    ) -> Iterator[tuple[Task[DriveOptions], Outcome]]:
        schemes, runs = {_shared(part[0])[:2]: self.context.scheme(part[0]) for part in parts}, []
        for first, *others in parts:
            name = first.options["method"]
            method = name if name in METHOD_VERSIONS else self.context.study.load(FORECASTERS, name)
            destinations = [self.network.node_position(task.destination) for task in (first, *others)]
            runs.append(Run(schemes[_shared(first)[:2]], method, destinations, self.context.objective(first)))
        for part, run, taken in zip(parts, runs, folds.trips(runs), strict=True):
            for task, destination, times in zip(part, run.destinations, taken, strict=True):
                yield task, _outcome(folds, destination, run.objective, times, task)


def _shared(task: Task[DriveOptions]) -> tuple[int, int, str, str]:
    """Tasks that agree in this differ in their destination alone."""
    return task.setting, task.draw, task.options["method"], task.options.get("objective", "")


def _outcome(folds: Folds, destination: int, objective: Objective, taken: Array, task: Task[DriveOptions]) -> Outcome:
    days, graph = folds.scored, folds.roads.graph(destination)
    starts = np.arange(days.periods) * days.steps_per_period
    measures = measure_trips(
        graph, taken, days.probability, starts, [goal_of(objective, start) for start in starts.tolist()]
    )
    measures[3] = objective.value(measures[3])
    details = {
        "node": Variable(("node",), days.node_ids),
        "day": Variable(("day",), days.day_ids),
        "probability": Variable(("day",), days.probability),
        "travel_time": Variable(
            ("departure", "node", "day"), by_node(taken, graph), {"units": "steps", "sample": "held-out"}
        ),
    }
    grids = dict(zip(MEASURES[: 4 if "objective" in task.options else 3], measures, strict=False))
    return Outcome(grids, details, {"options": task.options, "gap_share": folds.gap_share})
