"""What a Dask worker does with a batch: make one network, solve on it, and store each result."""

import json
import traceback
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import GENERATORS
from stdroute.model.network import Network, checksum
from stdroute.schemes.parsing import build
from stdroute.schemes.registry import SchemeCode
from stdroute.store.store import Store
from stdroute.sweep.tasks import Task, seeded
from stdroute.sweep.workbench import Workbench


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
    link_ids, bench = network.link_ids.tolist(), Workbench(network)
    for task, row, name in entries:
        try:
            scheme = build(SchemeCode(**batch["codes"][name]).load(), task.values, network.periods, link_ids)
            outcome = getattr(bench, task.kind)(scheme, task)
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
