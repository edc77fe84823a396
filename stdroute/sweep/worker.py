"""What a Dask worker does with a batch: make one network, work on it, and store each result."""

import json
import threading
import traceback
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import Generator, outline_of
from stdroute.model.network import Network, checksum
from stdroute.plugins import Code, Kind, Plugins
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES
from stdroute.schemes.parsing import build, build_scheme, split_string
from stdroute.solver.objectives import OBJECTIVES, Objective
from stdroute.store.store import Store
from stdroute.sweep.analysis import Analysis, analysis_of, registered
from stdroute.sweep.study import GENERATOR_PLUGINS, identify
from stdroute.sweep.tasks import Task, seeded

_kept = threading.local()


@dataclass
class Context:
    """What an analysis's `work.Worker` is given. `message` holds the batch, with what the analysis added to it."""

    network: Network
    message: dict[str, Any]

    def load(self, plugins: Plugins[Kind], name: str) -> type[Kind]:
        code = self.message["codes"].get(f"{plugins.noun} {name}")
        return plugins.load(Code(**code) if code else Code(name))

    def scheme(self, task: Task) -> Scheme:
        kind = self.load(SCHEMES, self._scheme_names[task.setting])
        return build_scheme(kind, task.values, self.network.periods, *self._ids)

    def objective(self, task: Task) -> Objective:
        name, values = split_string(task.options.get("objective", Objective.name))
        steps = self.network.periods * self.network.steps_per_period
        built: Objective = build(self.load(OBJECTIVES, name), values, steps, ())
        return built

    def with_days(self, count: int) -> Network:
        """A generated network with further days."""
        return _generator(self.message).with_days(seeded(self.message["recipe"]["seed"]), count)

    @cached_property
    def _scheme_names(self) -> dict[int, str]:
        return {Task(*task).setting: name for task, _, name in self.message["tasks"]}

    @cached_property
    def _ids(self) -> tuple[list[Any], list[Any]]:
        return self.network.link_ids.tolist(), self.network.node_ids.tolist()


def run_batch(message: str) -> dict[str, str]:
    """Give the reason for each solve that failed. Trouble with the store itself raises OSError."""
    batch = json.loads(message)
    store, failures = Store(batch["store"]), dict[str, str]()
    tasks, rows = [Task(*task) for task, _, _ in batch["tasks"]], {task[0]: row for task, row, _ in batch["tasks"]}
    analysis = analysis_of(tasks[0].kind) if tasks else registered()[0]
    # A batch runs again when its worker dies, and must not redo what it had finished.
    left = {task.id: task for task in tasks if not store.has(analysis.records, task.id)}

    def fail(name: str, error: BaseException) -> None:
        failures[name] = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        store.commit("failed", name, reason=failures[name], traceback="".join(traceback.format_exception(error)))

    def attempt(own: list[Task]) -> None:
        """Tasks share work. If they fail together, each runs alone, so that only the one to blame is lost."""
        outcomes = worker.run(own)
        while True:
            try:
                task, outcome = next(outcomes)
            except StopIteration:
                return
            except (Exception, SystemExit) as error:  # a scheme is the user's code
                if len(own) == 1:
                    return fail(own[0].id, error)
                break
            if rows[task.id] is None:
                store.commit(analysis.records, task.id, **outcome.facts)
            else:
                store.save_solve(task.id, rows[task.id], tuple(batch["chunk"]), outcome)
            del left[task.id]
        for task in own:
            if task.id in left:
                attempt([task])

    try:
        worker = _worker(analysis, store, batch)
    except (InputError, MemoryError) as error:
        for name in left:
            fail(name, error)
    else:
        attempt(list(left.values()))
    return failures


def _worker(analysis: Analysis, store: Store, batch: dict[str, Any]) -> Any:
    """Steering sends many small batches for one network, so a thread keeps that worker from one to the next."""
    kept, key = _kept.__dict__, identify({name: value for name, value in batch.items() if name != "tasks"})
    worker = kept.pop(key, None)
    kept.clear()
    worker = worker or analysis.part("work").Worker(Context(_network(store, batch), batch))
    if analysis.steers:
        kept[key] = worker
    return worker


def _generator(batch: dict[str, Any]) -> Generator:
    recipe = batch["recipe"]
    generator = GENERATOR_PLUGINS.load(Code(**batch["codes"][f"generator {recipe['generator']}"]))(
        **recipe["parameters"]
    )
    assert isinstance(generator, Generator)
    return generator


def _network(store: Store, batch: dict[str, Any]) -> Network:
    name, recipe = batch["network"], batch["recipe"]
    # Only a record that stood when the run began is sure not to be in the middle of a change.
    stored = store.record("networks", name) if batch["stored"] else None
    if stored and stored["whole"]:
        return store.network(name)
    network = _generator(batch).draw(seeded(recipe["seed"]))
    if outline_of(network).sizes != batch["sizes"]:
        raise InputError(f"Generator {recipe['generator']} gave {network}. Keep the sizes the same in every draw.")
    if stored and stored["checksum"] != checksum(network):
        raise InputError(
            f"Network {name} no longer comes out as it was stored. Install the NumPy release named in "
            "the store, or start in a new folder."
        )
    if batch["keep"]:
        store.save_network(name, network, batch["keep"] == "whole", **recipe)
    return network
