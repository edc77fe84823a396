"""What a Dask worker does with a batch: make one network, solve on it, and store each result."""

import json
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from stdroute.errors import InputError
from stdroute.model.generators import GENERATORS
from stdroute.model.network import Network, checksum
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import build
from stdroute.schemes.registry import SchemeCode
from stdroute.solver.engine import Labels, Solver
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome, Store
from stdroute.sweep.tasks import Task, seeded

TIMING_REPEATS = 3


def run_batch(message: str) -> dict[str, str]:
    """Give the reason for each solve that failed. Trouble with the store itself raises OSError."""
    batch = json.loads(message)
    store = Store(batch["store"])
    # A batch runs again when its worker dies, and must not redo what it had finished.
    entries = [(Task(*task), row, scheme) for task, row, scheme in batch["tasks"] if not store.has("done", task[0])]
    failures = {}

    def fail(name: str, error: BaseException) -> None:
        failures[name] = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        store.commit("failed", name, reason=failures[name], traceback="".join(traceback.format_exception(error)))

    try:
        network = _network(store, batch)
    except (InputError, MemoryError) as error:
        for task, _, _ in entries:
            fail(task.id, error)
        return failures
    link_ids, solvers = network.link_ids.tolist(), _one_at_a_time(network)
    for task, row, name in entries:
        try:
            scheme = build(SchemeCode(**batch["codes"][name]).load(), task.values, network.periods, link_ids)
            outcome = _solve(solvers(task.destination), scheme, task)
        except (Exception, SystemExit) as error:  # a scheme is the user's code
            fail(task.id, error)
        else:
            store.save_solve(task.id, row, tuple(batch["chunk"]), outcome)
    return failures


def _network(store: Store, batch: dict[str, Any]) -> Network:
    name, recipe = batch["network"], batch["recipe"]
    # Only a record that stood when the run began is sure not to be in the middle of a change.
    stored = store.record("networks", name) if batch["stored"] else None
    if stored and stored["whole"]:
        return store.network(name)
    network = GENERATORS[recipe["generator"]](**recipe["parameters"]).draw(seeded(recipe["seed"]))
    if stored and stored["checksum"] != checksum(network):
        raise InputError(
            f"Network {name} no longer comes out as it was stored. Install the NumPy release named in "
            "the store, or start in a new folder."
        )
    if batch["keep"]:
        store.save_network(name, network, batch["keep"] == "whole", **recipe)
    return network


def _one_at_a_time(network: Network) -> Callable[[str], Solver]:
    """Solvers by destination. Only the latest is kept, since each holds shared labels."""
    latest: dict[str, Solver] = {}

    def solver(destination: str) -> Solver:
        if destination not in latest:
            latest.clear()
            latest[destination] = Solver(network, network.node_position(destination), share=True)
        return latest[destination]

    return solver


def _solve(solver: Solver, scheme: Scheme, task: Task) -> Outcome:
    full, timing, seconds = task.options.get("full", False), task.options.get("timing", False), []
    for _ in range(TIMING_REPEATS if timing else 1):
        start = time.perf_counter()
        labels = (Solver(solver.network, solver.graph.destination) if timing else solver).solve(scheme, full)
        seconds.append(time.perf_counter() - start)
    return Outcome(labels.expected, _details(solver.network, labels), {"seconds": min(seconds)})


def _details(network: Network, labels: Labels) -> dict[str, Variable]:
    if labels.per_day is None or labels.policy is None:
        return {}
    policy = labels.policy.astype(np.min_scalar_type(-network.links))
    return {
        "node": Variable(("node",), network.node_ids),
        "day": Variable(("day",), network.day_ids),
        "labels": Variable(("departure", "node", "day"), labels.per_day, {"units": "steps"}),
        "policy": Variable(("plan", "step", "node", "day"), policy, {"units": "link position"}),
        "plan_of": Variable(("departure",), labels.plan),
    }
