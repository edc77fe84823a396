"""Each kind of task, done on one network. Tasks that follow one another share what they can."""

import math
import time
from typing import Any

import numpy as np

from stdroute.bounds.certificate import Certifier
from stdroute.heldout.folds import Folds
from stdroute.heldout.sensors import Scorer
from stdroute.heldout.splits import Split
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme
from stdroute.solver.engine import Labels, Solver
from stdroute.solver.objectives import as_objective
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.tasks import Task

TIMING_REPEATS = 3


class Workbench:
    """It has a method named for each kind of task."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._solver: Solver | None = None
        self._certifier: Certifier | None = None
        self._scorer: tuple[str, Scorer] | None = None
        self._folds: dict[Split, Folds] = {}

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

    def evaluate(self, scheme: Scheme, task: Task) -> Outcome:
        folds, network = self._folds_of(task.options["split"]), self.network
        taken = folds.trips(network.node_position(task.destination), scheme, task.options["method"])
        details = {
            "node": Variable(("node",), network.node_ids),
            "day": Variable(("day",), network.day_ids[folds.days]),
            "probability": Variable(("day",), folds.probability),
            "travel_time": Variable(("departure", "node", "day"), taken, {"units": "steps", "sample": "held-out"}),
        }
        return Outcome(_measures(taken, folds.probability), details, {"options": task.options})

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
        return Outcome({}, facts=facts if links else facts | {"variances": scorer.variances().tolist()})

    def _solver_to(self, destination: str, share: bool = True) -> Solver:
        # Only the latest is kept, since each holds shared labels.
        position = self.network.node_position(destination)
        if not share or self._solver is None or self._solver.graph.destination != position:
            self._solver = Solver(self.network, position, share)
        return self._solver

    def _folds_of(self, settings: dict[str, Any]) -> Folds:
        split = Split(**settings)
        if split not in self._folds:
            self._folds[split] = Folds(self.network, split)
        return self._folds[split]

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


def _measures(taken: Array, probability: Array) -> dict[str, Array]:
    """The mean, standard deviation and 95th percentile over the days of (departure, node, day)."""
    routed = np.isfinite(taken[:, :, 0])
    taken = np.where(routed[:, :, None], taken, 0)
    mean, order = (taken * probability).sum(axis=2), np.argsort(taken, axis=2)
    enough = np.argmax(np.cumsum(probability[order], axis=2) >= 0.95 - 1e-12, axis=2, keepdims=True)
    found = {
        "expected_time": mean,
        "standard_deviation": np.sqrt(((taken - mean[:, :, None]) ** 2 * probability).sum(axis=2)),
        "percentile_95": np.take_along_axis(taken, np.take_along_axis(order, enough, 2), 2)[:, :, 0],
    }
    return {name: np.where(routed, values, np.inf) for name, values in found.items()}
