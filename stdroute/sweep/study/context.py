"""A worker's network, and what an analysis's `work.Worker` is given with it."""

from dataclasses import dataclass, field
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import Generator, outline_of
from stdroute.model.network import Network, checksum
from stdroute.plugins import Kind, Plugins
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import build, split_string
from stdroute.solver.objectives import OBJECTIVES, Objective
from stdroute.store.batches import StoredNetwork
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tasks import Replicate, Task, built_scheme, seeded


@dataclass
class Context:
    study: Study
    replicate: Replicate
    network: Network
    extras: dict[str, Any] = field(default_factory=dict)  # from an analysis that steers

    def load(self, plugins: Plugins[Kind], name: str) -> type[Kind]:
        return self.study.load(plugins, name)

    def scheme(self, task: Task) -> Scheme:
        return built_scheme(self.study, self.replicate.cell, task.setting, task.values).scheme

    def objective(self, task: Task) -> Objective:
        if "objective" not in task.options:
            return Objective()
        name, values = split_string(task.options["objective"])
        steps = self.network.periods * self.network.steps_per_period
        built: Objective = build(self.load(OBJECTIVES, name), values, steps, ())
        return built

    def with_days(self, count: int) -> Network:
        """A generated network with further days."""
        recipe = self.study.cells[self.replicate.cell].recipe
        assert isinstance(recipe, Generator)
        return recipe.with_days(seeded(self.replicate.seed), count)


def make_network(study: Study, replicate: Replicate, stored: StoredNetwork | None) -> Network:
    cell = study.cells[replicate.cell]
    if stored and stored.facts["whole"]:
        return stored.load()
    if not isinstance(cell.recipe, Generator):
        raise InputError(f"Network {replicate.id} is damaged in the store. Run again, to import it afresh.")
    network = cell.recipe.draw(seeded(replicate.seed))
    if outline_of(network).sizes != cell.outline.sizes:
        raise InputError(f"Generator {cell.recipe.name} gave {network}. Keep the sizes the same in every draw.")
    if stored and stored.facts["checksum"] != checksum(network):
        raise InputError(
            f"Network {replicate.id} no longer comes out as it was stored. Install the NumPy release named in "
            "the store, or start in a new folder."
        )
    return network
