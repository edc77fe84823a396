"""What information is worth when many travellers have it, and so change the traffic."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, ClassVar

from pydantic import Field

from stdroute.analyses.equilibrium.findings import headline
from stdroute.analyses.equilibrium.settings import EQUILIBRIUM_VERSION, EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import inputs_of, method_of, read_inputs, swept_settings
from stdroute.report.parts import Table
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.analysis import Analysis, Needs
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Replicate, Task, task_maker


class EquilibriumKeys(Keys):
    equilibrium: EquilibriumSection | None = Field(
        default=None, description="Also find what information is worth when a share of all travellers has it."
    )


class ManyTravellers(Analysis):
    keys = EquilibriumKeys
    kinds: ClassVar[dict[str, int]] = {"equilibrium": 1000}
    rule = "equilibrate"
    long_tables = ("equilibria",)
    parts_per_worker = 8  # the number of iterations cannot be foreseen

    def prepare(self, study: Study) -> None:
        read_inputs(study)

    def needs(self, study: Study, cell: Cell) -> Needs:
        draws = sum(study.settings[index].draws for index in swept_settings(study))
        needs: Needs = self.part("budget").needs(study, cell, draws * len(_points(study)))
        return needs

    def tasks(self, study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
        for network, index in product(networks, swept_settings(study)):
            cell = study.cells[network.cell]
            common = method_of(study, cell).model_dump() | {
                "version": EQUILIBRIUM_VERSION,
                "inputs": inputs_of(study, cell)["digest"],
                "capacity_lost": study.config.equilibrium.capacity_lost,
            }
            for draw in range(study.settings[index].draws):
                make = task_maker(study, network, index, draw, "equilibrium")
                for factor, share in _points(study):
                    yield make("all", common | {"demand_factor": factor, "share": share})

    def coordinates(self, task: Task) -> dict[str, Any]:
        return {"method": task.options["loading"], "sample": "in-sample"}

    def tables(self, study: Study) -> dict[str, bool]:
        return dict.fromkeys(("equilibria", "equilibrium", "best_shares", "moved_flows"), True)

    def figures(self, study: Study) -> dict[str, bool]:
        return dict.fromkeys(("equilibrium_times", "equilibrium_value", "moved_flows"), True)

    def headline(self, study: Study) -> Table:
        return headline(study)


def _points(study: Study) -> list[tuple[float, float]]:
    """Each demand factor with each informed share."""
    section = study.config.equilibrium
    factors, shares = (sorted(set(map(float, own))) for own in (section.demand_factors, [0, *section.shares]))
    return list(product(factors, shares))


ANALYSIS = ManyTravellers()
