"""A worker's network, and what an analysis's worker is given with it."""

from dataclasses import dataclass, replace
from typing import Any

from stdroute.errors import InputError
from stdroute.model.generators import Generator, outline_of
from stdroute.model.lane_incidents import Incidents
from stdroute.model.network import Network, checksum
from stdroute.model.road_days import UsualTraffic
from stdroute.schemes.base import Scheme
from stdroute.schemes.reported import Reported
from stdroute.solver.objectives import Objective
from stdroute.store.batches import StoredNetwork
from stdroute.store.platforms import differences, this_platform
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Replicate, Task, built_scheme, objective_of, seeded

_UNKNOWN_CAUSE = "Install the NumPy release named in the store"


@dataclass
class Context:
    study: Study
    replicate: Replicate
    network: Network

    @property
    def cell(self) -> Cell:
        return self.study.cells[self.replicate.cell]

    def scheme(self, task: Task[Any]) -> Scheme:
        scheme = built_scheme(self.study, self.replicate.cell, task.setting, task.values).scheme
        if isinstance(scheme, Reported) and scheme.reporting.probe_share is not None and self.traffic:
            return replace(scheme, flow=self.traffic.flow)
        return scheme

    def objective(self, task: Task[Any]) -> Objective:
        return objective_of(self.study, self.cell, task)

    def with_days(self, count: int) -> Network:
        """A generated or road network, with its own days and then further ones."""
        recipe, rng = self.cell.recipe, seeded(self.replicate.seed)
        if isinstance(recipe, Generator):
            return recipe.with_days(rng, count)
        assert self.cell.roads
        return self.cell.roads.network(rng, count)

    @property
    def traffic(self) -> UsualTraffic | None:
        """With `networks.demand`: the usual flows and the distribution of incidents, on the file's own links.

        Those are the links of `read_supply`, and the first links of the network.
        """
        return self.cell.roads.traffic if self.cell.roads else None

    def incidents(self, count: int) -> Incidents:
        """With `networks.demand`: the very incidents of the days of `with_days(count)`."""
        assert self.traffic
        return self.traffic.incidents.draw(seeded(self.replicate.seed), count)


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
        unlike = differences(stored.platform, this_platform())
        cause = f"That run and this one differ in {unlike}. Run as then" if unlike else _UNKNOWN_CAUSE
        raise InputError(
            f"Network {replicate.id} no longer comes out as it was stored. {cause}, or start in a new folder."
        )
    return network
