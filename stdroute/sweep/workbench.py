"""Each kind of task, done on one network. Tasks that follow one another share what they can."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from stdroute.bounds.certificate import Certifier
from stdroute.heldout.crossing import Folds, Run
from stdroute.heldout.folds import by_node
from stdroute.heldout.sensors import Scorer
from stdroute.heldout.splits import Split
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme
from stdroute.solver.engine import Labels, Solver
from stdroute.solver.measures import MEASURES, measure_trips
from stdroute.solver.objectives import Objective, as_objective
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.tasks import Task

TIMING_REPEATS = 3
HELD_TRIPS = 30_000_000  # kept in memory until their last fold is driven


class Workbench:
    """It has a method named for each kind of task."""

    def __init__(self, network: Network, draw_days: Callable[[int], Network]) -> None:
        self.network, self._draw_days = network, draw_days
        self._solver: Solver | None = None
        self._certifier: Certifier | None = None
        self._scorer: tuple[str, Scorer] | None = None

    def solve(self, scheme: Scheme, task: Task) -> Outcome:
        full, timing, seconds = task.options.get("full", False), task.options.get("timing", False), []
        steps = self.network.periods * self.network.steps_per_period
        aims = task.options.get("spread", False), as_objective(task.options.get("objective", "expected_time"), steps)
        for _ in range(TIMING_REPEATS if timing else 1):
            start = time.perf_counter()
            labels = self._solver_to(task.destination, share=not timing).solve(scheme, full, *aims)
            seconds.append(time.perf_counter() - start)
        return Outcome(labels.measures, self._full_labels(labels), {"seconds": min(seconds)})

    objective = solve

    def evaluations(self, entries: Sequence[tuple[Task, Scheme]]) -> Iterator[tuple[Task, Outcome]]:
        """Held-out tasks, as many together as fit in memory, since they share each fold's fits."""
        network, groups = self.network, dict[Split, dict[tuple[str, ...], list[tuple[Task, Scheme]]]]()
        for task, scheme in entries:
            key = repr(scheme), task.options["method"], task.options.get("objective", "expected_time")
            groups.setdefault(Split(**task.options["split"]), {}).setdefault(key, []).append((task, scheme))
        for split, own in groups.items():
            folds = Folds(network, split, self._draw_days)
            size = max(1, HELD_TRIPS // (network.periods * network.nodes * folds.scored.days))
            flat = [(key, *entry) for key in sorted(own) for entry in own[key]]
            for start in range(0, len(flat), size):
                parts = [list(part) for _, part in groupby(flat[start : start + size], lambda entry: entry[0])]
                schemes = {key[0]: scheme for (key, _, scheme), *_ in parts}
                runs = [
                    Run(
                        schemes[part[0][0][0]],
                        part[0][0][1],
                        [network.node_position(task.destination) for _, task, _ in part],
                        as_objective(part[0][0][2], network.periods * network.steps_per_period),
                    )
                    for part in parts
                ]
                for part, run, taken in zip(parts, runs, folds.trips(runs), strict=True):
                    for (_, task, _), destination, times in zip(part, run.destinations, taken, strict=True):
                        yield task, _held_out_outcome(folds, destination, run.objective, times, task)

    def certify(self, scheme: Scheme, task: Task) -> Outcome:
        solver, options = self._solver_to(task.destination), task.options
        if self._certifier is None or self._certifier.solver is not solver:
            self._certifier = Certifier(solver)
        origin, start = self.network.node_position(options["origin"]), time.perf_counter()
        found = self._certifier.certify(scheme, origin, options["departure"], options["time_limit"])
        bounds = {name: getattr(found, name) for name in ("perfect", "lower", "upper", "heuristic")}
        facts = {"options": options, "closed": found.closed, "seconds": time.perf_counter() - start}
        return Outcome({}, facts=facts | {"bounds": bounds if math.isfinite(found.upper) else None})

    def score(self, task: Task, problem: dict[str, Any]) -> Outcome:
        if self._scorer is None or self._scorer[0] != task.options["problem"]:
            weights = {destination: np.array(own) for destination, own in problem["weights"]}
            split = Split(**problem["split"]) if problem["split"] else None
            self._scorer = task.options["problem"], Scorer(self.network, weights, slice(*problem["departures"]), split)
        scorer, links = self._scorer[1], task.options["links"]
        facts = {"options": task.options, "times": scorer.times(links, task.options["choosing"]).tolist()}
        if not links:
            facts |= {"variances": scorer.variances().tolist(), "baseline": scorer.baseline().tolist()}
        return Outcome({}, facts=facts)

    def _solver_to(self, destination: str, share: bool = True) -> Solver:
        # Only the latest is kept, since each holds shared labels.
        position = self.network.node_position(destination)
        if not share or self._solver is None or self._solver.graph.destination != position:
            self._solver = Solver(self.network, position, share)
        return self._solver

    def _full_labels(self, labels: Labels) -> dict[str, Variable]:
        if labels.per_day is None or labels.policy is None:
            return {}
        policy = labels.policy.astype(np.min_scalar_type(-self.network.links))
        details = {
            "node": Variable(("node",), self.network.node_ids),
            "day": Variable(("day",), self.network.day_ids),
            "labels": Variable(("departure", "node", "day"), labels.per_day, {"units": "steps"}),
            "policy": Variable(("plan", "step", "node", "day"), policy, {"units": "link position"}),
            "plan_of": Variable(("departure",), labels.plan),
        }
        if labels.switches:
            periods = self.network.periods
            triggers, plans = np.full(periods, -1), np.full((periods, periods), -1)
            for departure, switch in labels.switches.items():
                triggers[departure], plans[departure] = switch
            details["trigger"] = Variable(("departure",), triggers, {"units": "node position"})
            details["plan_after"] = Variable(("departure", "period"), plans)
        return details


def _held_out_outcome(folds: Folds, destination: int, objective: Objective, taken: Array, task: Task) -> Outcome:
    days, graph = folds.scored, folds.roads.graph(destination)
    starts = np.arange(days.periods) * days.steps_per_period
    measures = measure_trips(
        graph, taken, days.probability, starts, [objective.goal(start) for start in starts.tolist()]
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
