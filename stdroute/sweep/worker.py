"""What a Dask worker does with a batch: make one network, solve on it, and store each result."""

import json
import threading
import traceback
from collections.abc import Iterator
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import GENERATORS
from stdroute.model.network import Network, checksum
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import build_scheme
from stdroute.schemes.registry import SchemeCode
from stdroute.store.store import Outcome, Store
from stdroute.sweep.tasks import Task, seeded
from stdroute.sweep.workbench import Workbench

_kept = threading.local()


def run_batch(message: str) -> dict[str, str]:
    """Give the reason for each solve that failed. Trouble with the store itself raises OSError."""
    batch = json.loads(message)
    store, shelf = Store(batch["store"]), batch.get("shelf", "done")
    # A batch runs again when its worker dies, and must not redo what it had finished.
    entries = [(Task(*task), row, scheme) for task, row, scheme in batch["tasks"] if not store.has(shelf, task[0])]
    failures = {}

    def fail(name: str, error: BaseException) -> None:
        failures[name] = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        store.commit("failed", name, reason=failures[name], traceback="".join(traceback.format_exception(error)))

    try:
        bench = _workbench(store, batch)
    except (InputError, MemoryError) as error:
        for task, _, _ in entries:
            fail(task.id, error)
        return failures
    network = bench.network
    ids = network.link_ids.tolist(), network.node_ids.tolist()
    rows, together = {task.id: row for task, row, _ in entries}, []

    def attempt(own: list[tuple[Task, Scheme]]) -> None:
        """Held-out tasks run together. If that fails, each runs alone, so that only the one to blame is lost."""
        outcomes = _outcomes(bench, own, batch)
        while True:
            try:
                task, outcome = next(outcomes)
            except StopIteration:
                return
            except (Exception, SystemExit) as error:  # a scheme is the user's code
                if len(own) == 1:
                    return fail(own[0][0].id, error)
                for entry in own:
                    if not store.has(shelf, entry[0].id):
                        attempt([entry])
                return
            if shelf == "scores":
                store.commit(shelf, task.id, **outcome.facts)
            else:
                store.save_solve(task.id, rows[task.id], tuple(batch["chunk"]), outcome)

    for task, _, name in entries:
        try:
            scheme = build_scheme(SchemeCode(**batch["codes"][name]).load(), task.values, network.periods, *ids)
        except (Exception, SystemExit) as error:
            fail(task.id, error)
            continue
        if task.kind == "evaluate":
            together.append((task, scheme))
        else:
            attempt([(task, scheme)])
    if together:
        attempt(together)
    return failures


def _outcomes(
    bench: Workbench, entries: list[tuple[Task, Scheme]], batch: dict[str, Any]
) -> Iterator[tuple[Task, Outcome]]:
    task, scheme = entries[0]
    if task.kind == "evaluate":
        yield from bench.evaluations(entries)
    else:
        yield (
            task,
            bench.score(task, batch["problem"]) if task.kind == "score" else getattr(bench, task.kind)(scheme, task),
        )


def _workbench(store: Store, batch: dict[str, Any]) -> Workbench:
    """Placement sends many small batches for one network, so a thread keeps its bench from one to the next."""
    kept, key = _kept.__dict__, f"{batch['store']} {batch['network']}"
    bench: Workbench = kept.pop(key, None)
    kept.clear()
    recipe = batch["recipe"]

    def draw_days(count: int) -> Network:
        return GENERATORS[recipe["generator"]](**recipe["parameters"]).with_days(seeded(recipe["seed"]), count)

    bench = bench if bench and "problem" in batch else Workbench(_network(store, batch), draw_days)
    if "problem" in batch:
        kept[key] = bench
    return bench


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
