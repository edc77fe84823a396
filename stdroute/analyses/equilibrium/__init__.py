"""What information is worth when many travellers have it, and so change the traffic."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import cast

from stdroute.analyses.equilibrium.findings import headline
from stdroute.analyses.equilibrium.settings import EQUILIBRIUM_VERSION, EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import inputs_of, method_of, read_inputs, swept_settings
from stdroute.analyses.equilibrium.study_keys import EquilibriumKeys, ShareOptions
from stdroute.analyses.equilibrium.tables import CurveSums, network_sums, write_tables
from stdroute.report.parts import Section
from stdroute.sweep.study.analysis import Needs, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Basis, Replicate, Task, TaskMaker, task_maker


class ManyTravellers(SweptAnalysis[ShareOptions, list[CurveSums]]):
    keys = EquilibriumKeys
    kinds = ("equilibrium",)
    rule = "equilibrate"
    long_tables = ("equilibria",)
    parts_per_worker = 8  # the number of iterations cannot be foreseen
    sums = staticmethod(network_sums)
    write = staticmethod(write_tables)
    headline = staticmethod(headline)

    def prepare(self, study: Study) -> None:
        read_inputs(study)

    def needs(self, study: Study, cell: Cell) -> Needs:
        from stdroute.analyses.equilibrium.budget import needs

        draws = sum(study.settings[index].draws for index in swept_settings(study))
        return needs(study, cell, draws * len(_points(study)))

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[ShareOptions]]:
        cell = study.cells[network.cell]
        common = method_of(study, cell).model_dump() | {
            "version": EQUILIBRIUM_VERSION,
            "inputs": inputs_of(study, cell)["digest"],
            "capacity_lost": study.section(EquilibriumSection).capacity_lost,
        }
        for index in swept_settings(study):
            for draw in range(study.settings[index].draws):
                make: TaskMaker[ShareOptions] = task_maker(study, network, index, draw, "equilibrium")
                for factor, share in _points(study):
                    yield make("all", cast(ShareOptions, common | {"demand_factor": factor, "share": share}))

    def basis(self, task: Task[ShareOptions]) -> Basis:
        return Basis(task.options["loading"], "in-sample")

    def tables(self, study: Study) -> dict[str, bool]:
        return dict.fromkeys(("equilibria", "equilibrium", "best_shares", "moved_flows"), True)

    def figures(self, study: Study) -> dict[str, bool]:
        return dict.fromkeys(("equilibrium_times", "equilibrium_value", "moved_flows"), True)

    def worker(self, context: Context) -> Worker[ShareOptions]:
        from stdroute.analyses.equilibrium.work import ShareWorker

        return ShareWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.equilibrium.sections import sections

        return sections(study)


def _points(study: Study) -> list[tuple[float, float]]:
    """Each demand factor with each informed share."""
    section = study.section(EquilibriumSection)
    factors, shares = (sorted(set(map(float, values))) for values in (section.demand_factors, [0, *section.shares]))
    return list(product(factors, shares))


ANALYSIS = ManyTravellers()
