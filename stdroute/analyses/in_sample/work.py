"""In-sample solves on one network. Those to one destination share their labels where they can."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from stdroute.solver.engine import Labels, Solver
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.tasks import Task
from stdroute.sweep.worker import Context

TIMING_REPEATS = 3


class Worker:
    def __init__(self, context: Context) -> None:
        self.context, self.network = context, context.network
        self._solver: Solver | None = None

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        for task in tasks:
            full, timing, spread = (task.options.get(name, False) for name in ("full", "timing", "spread"))
            scheme, objective, seconds = self.context.scheme(task), self.context.objective(task), []
            for _ in range(TIMING_REPEATS if timing else 1):
                start = time.perf_counter()
                labels = self._solver_to(task.destination, share=not timing).solve(scheme, full, spread, objective)
                seconds.append(time.perf_counter() - start)
            yield task, Outcome(labels.measures, self._full_labels(labels), {"seconds": min(seconds)})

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
