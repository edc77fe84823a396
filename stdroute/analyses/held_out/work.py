"""Held-out tasks on one network. They run together, since they share each fold's fits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from stdroute.analyses.held_out.costs import HELD_IN_BLOCKS, HELD_TRIPS
from stdroute.analyses.held_out.crossing import Folds, Run
from stdroute.analyses.held_out.folds import by_node, drives_in_blocks
from stdroute.analyses.held_out.forecaster import FORECASTERS
from stdroute.analyses.held_out.settings import DriveOptions
from stdroute.analyses.held_out.splits import METHOD_VERSIONS, Split
from stdroute.solver.leaving import Journeys, mean_outcomes
from stdroute.solver.measures import MEASURES, measure_trips
from stdroute.solver.objectives import Objective, goal_of
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.tasks import Task, follows_route


class DriveWorker:
    def __init__(self, context: Context) -> None:
        self.context, self.network = context, context.network

    def run(self, tasks: Sequence[Task[DriveOptions]]) -> Iterator[tuple[Task[DriveOptions], Outcome]]:
        alike = defaultdict[tuple[Split, bool], list[Task[DriveOptions]]](list)
        for task in tasks:
            alike[Split(**task.options["split"]), "nodes" in task.options].append(task)
        for (split, cropped), same_days in alike.items():
            starts = endpoints_of(self.context.study, self.context.cell).stored if cropped else None
            folds = Folds(self.network, split, self.context.with_days, starts)
            runs = [list(run) for _, run in groupby(sorted(same_days, key=_shared), _shared)]
            for parts in _packed((run, self._most_held(folds, run)) for run in runs):
                yield from self._together(folds, parts)

    def _most_held(self, folds: Folds, run: list[Task[DriveOptions]]) -> int:
        """Of tasks like these, at one time."""
        study, task, trips = self.context.study, run[0], self.network.periods * folds.scored.days
        plain = "objective" not in task.options and not follows_route(study, study.settings[task.setting])
        if plain and drives_in_blocks(folds.scored, len(run)):
            return max(1, HELD_IN_BLOCKS // (trips * len(folds.roads.starts)))
        return max(1, HELD_TRIPS // (trips * self.network.nodes))

    def _together(
        self, folds: Folds, parts: list[list[Task[DriveOptions]]]
    ) -> Iterator[tuple[Task[DriveOptions], Outcome]]:
        schemes, runs = {_shared(part[0])[:2]: self.context.scheme(part[0]) for part in parts}, []
        for first, *others in parts:
            name = first.options["method"]
            method = name if name in METHOD_VERSIONS else self.context.study.load(FORECASTERS, name)
            destinations = [self.network.node_position(task.destination) for task in (first, *others)]
            runs.append(Run(schemes[_shared(first)[:2]], method, destinations, self.context.objective(first)))
        for part, run, taken in zip(parts, runs, folds.journeys(runs), strict=True):
            for task, destination, times in zip(part, run.destinations, taken, strict=True):
                yield task, _outcome(folds, destination, run.objective, times, task)


def _shared(task: Task[DriveOptions]) -> tuple[int, int, str, str]:
    """Tasks that agree in this differ in their destination alone."""
    return task.setting, task.draw, task.options["method"], task.options.get("objective", "")


def _packed(runs: Iterable[tuple[list[Task[DriveOptions]], int]]) -> Iterator[list[list[Task[DriveOptions]]]]:
    """Each run comes with the most of its tasks that fit in memory. Each piece of a run makes its forecasts again."""
    packed: list[list[Task[DriveOptions]]] = []
    full = 0.0
    for run, most in runs:
        pieces = -(-len(run) // most)
        for piece in (run[len(run) * at // pieces : len(run) * (at + 1) // pieces] for at in range(pieces)):
            if full + len(piece) / most > 1:
                yield packed
                packed, full = [], 0.0
            packed.append(piece)
            full += len(piece) / most
    yield packed


def _outcome(folds: Folds, destination: int, objective: Objective, made: Journeys, task: Task[DriveOptions]) -> Outcome:
    """Grids end with the last node that trips start at, and are NaN for others. Details have only those nodes."""
    days, nodes, (taken, shift) = folds.scored, folds.roads.starts, made
    origins, starts = (
        np.searchsorted(nodes, folds.roads.origins(destination)),
        np.arange(days.periods) * days.steps_per_period,
    )
    measures = np.full((len(MEASURES), days.periods, nodes[-1] + 1), np.nan)
    measures[:, :, nodes] = np.inf
    if len(origins):
        graph, goals = folds.roads.graph(destination), [goal_of(objective, start) for start in starts.tolist()]
        graph = graph._replace(order=origins, first_arc=graph.first_arc[: len(nodes) + 1])
        found = measure_trips(graph, taken, days.probability, starts, goals)
        if shift is not None:
            found[3][:, origins] = mean_outcomes(objective, made, days)[0]
        found[3] = objective.value(found[3])
        measures[:, :, nodes] = found
    # A city's trips are most of its store, and these are exact in half the room.
    dtype = np.float32 if "nodes" in task.options and taken.max(initial=0) < 2**24 else np.float64
    steps = by_node(taken, origins, len(nodes), dtype)
    details = {
        "node": Variable(("node",), days.node_ids[nodes]),
        "day": Variable(("day",), days.day_ids),
        "probability": Variable(("day",), days.probability),
        "travel_time": Variable(("departure", "node", "day"), steps, {"units": "steps", "sample": "held-out"}),
    }
    if shift is not None:
        details["waited"] = details["travel_time"]._replace(values=by_node(shift, origins, len(nodes), dtype))
    grids = dict(zip(MEASURES[: 4 if "objective" in task.options else 3], measures, strict=False))
    return Outcome(grids, details, {"options": task.options, "gap_share": folds.gap_share})
