"""In-sample solves on one network: many destinations in blocks, and otherwise singly, sharing labels."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stdroute.analyses.in_sample.blocks import blocks_of, uses_blocks
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.model.network import Array, road_positions
from stdroute.solver.engine import Labels, Solver
from stdroute.solver.leaving import LEAVING_MEASURES
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.tasks import Task, follows_route

TIMING_REPEATS = 3


class SolveWorker:
    def __init__(self, context: Context) -> None:
        self.context, self.network = context, context.network
        self._ends = endpoints_of(context.study, context.cell)
        self._solver: Solver | None = None

    def run(self, tasks: Sequence[Task[SolveOptions]]) -> Iterator[tuple[Task[SolveOptions], Outcome]]:
        study, by_scheme = self.context.study, defaultdict[tuple[int, int], dict[str, Task[SolveOptions]]](dict)
        for task in (task for task in tasks if task.kind == "solve"):
            by_scheme[task.setting, task.draw][task.destination] = task
        shared = [
            by_node
            for (setting, _), by_node in sorted(by_scheme.items())
            if uses_blocks(study, self._ends.outline, len(by_node))
            and not follows_route(study, study.settings[setting])
        ]
        if shared:
            yield from self._in_blocks(shared)
        done = {task.id for by_node in shared for task in by_node.values()}
        yield from self._singly(task for task in tasks if task.id not in done)

    def _in_blocks(self, schemes: list[dict[str, Task[SolveOptions]]]) -> Iterator[tuple[Task[SolveOptions], Outcome]]:
        """Each scheme's tasks are by destination."""
        from stdroute.solver.city.engine import CitySolver  # most studies need not load its kernels

        solver = CitySolver(self.network)
        blocks = [[by_node[node] for node in block] for by_node in schemes for block in blocks_of(by_node)]
        # A block's schemes are stored side by side, since the tables read them together.
        for tasks in sorted(blocks, key=lambda block: block[0].destination):
            start, nodes = time.perf_counter(), [self.network.node_position(task.destination) for task in tasks]
            reliability = tasks[0].options.get("spread", False)
            found = solver.measures(nodes, self.context.scheme(tasks[0]), reliability, self._ends.width)
            seconds = (time.perf_counter() - start) / len(tasks)
            for at, task in enumerate(tasks):
                grids = self._stored({name: values[at] for name, values in found.items()})
                yield task, Outcome(grids, {}, {"seconds": seconds})

    def _singly(self, tasks: Iterable[Task[SolveOptions]]) -> Iterator[tuple[Task[SolveOptions], Outcome]]:
        for task in tasks:
            full, timing = task.options.get("full", False), task.options.get("timing", False)
            reliability = task.options.get("spread", False)
            scheme, objective, seconds = self.context.scheme(task), self.context.objective(task), []
            for _ in range(TIMING_REPEATS if timing else 1):
                start = time.perf_counter()
                labels = self._solver_to(task.destination, share=not timing).solve(scheme, full, reliability, objective)
                seconds.append(time.perf_counter() - start)
            grids = self._stored(labels.measures)
            details = self._of_leaving(grids) | self._full_labels(labels)
            grids = {name: grid for name, grid in grids.items() if name not in LEAVING_MEASURES}
            yield task, Outcome(grids, details, {"seconds": min(seconds)})

    def _of_leaving(self, grids: dict[str, Array]) -> dict[str, Variable]:
        """The store has no root arrays for these. They have every node, as all details do."""
        found: dict[str, Variable] = {}
        for name in (name for name in LEAVING_MEASURES if name in grids):
            values = np.full((self.network.periods, len(self.network.node_ids)), np.nan)
            values[:, : grids[name].shape[1]] = grids[name]
            found |= {"node": Variable(("node",), self.network.node_ids), name: Variable(("departure", "node"), values)}
        return found

    def _stored(self, grids: dict[str, Array]) -> dict[str, Array]:
        """Up to the last node that is stored, with NaN for those before it that are not."""
        nodes = self._ends.stored
        if nodes is None:
            return grids
        cropped = {name: np.full((self.network.periods, self._ends.width), np.nan) for name in grids}
        for name, values in grids.items():
            cropped[name][:, nodes] = values[:, nodes]
        return cropped

    def _solver_to(self, destination: str, share: bool = True) -> Solver:
        # Only the latest is kept, since each holds shared labels.
        position = self.network.node_position(destination)
        if not share or self._solver is None or self._solver.graph.destination != position:
            self._solver = Solver(self.network, position, share)
        return self._solver

    def _full_labels(self, labels: Labels) -> dict[str, Variable]:
        if labels.per_day is None or labels.policy is None:
            return {}
        nodes = len(self.network.node_ids)
        policy = road_positions(self.network, labels.policy).astype(np.min_scalar_type(-self.network.links))
        details = {
            "node": Variable(("node",), self.network.node_ids),
            "day": Variable(("day",), self.network.day_ids),
            "labels": Variable(("departure", "node", "day"), labels.per_day[:, :nodes], {"units": "steps"}),
            "policy": Variable(("plan", "step", "node", "day"), policy[:, :, :nodes], {"units": "link position"}),
            "plan_of": Variable(("departure",), labels.plan),
        }
        if labels.shift is not None:
            details["waited"] = Variable(("departure", "node", "day"), labels.shift[:, :nodes], {"units": "steps"})
        if self.network.expansion:
            dims = "plan", "step", "approach", "day"
            details["approach_policy"] = Variable(dims, policy[:, :, nodes:], {"units": "link position"})
        if labels.switches:
            periods = self.network.periods
            triggers, plans = np.full(periods, -1), np.full((periods, periods), -1)
            for departure, switch in labels.switches.items():
                triggers[departure], plans[departure] = switch
            details["trigger"] = Variable(("departure",), triggers, {"units": "node position"})
            details["plan_after"] = Variable(("departure", "period"), plans)
        return details
