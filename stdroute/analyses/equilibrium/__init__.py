"""What information is worth when many travellers have it, and so change the traffic."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import cast

from stdroute.analyses.equilibrium.findings import headline
from stdroute.analyses.equilibrium.settings import (
    EQUILIBRIUM_VERSION,
    HELD_OUT_VERSION,
    LANES_VERSION,
    EquilibriumSection,
)
from stdroute.analyses.equilibrium.study_inputs import (
    follows_traffic,
    fresh_split,
    held_out_settings,
    inputs_of,
    method_of,
    read_inputs,
    swept_settings,
    trials_of,
)
from stdroute.analyses.equilibrium.study_keys import EquilibriumKeys, ShareOptions
from stdroute.analyses.equilibrium.tables import OVERALL, TABLES, CurveSums, network_sums, savings, write_tables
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
    savings = staticmethod(savings)
    write = staticmethod(write_tables)
    headline = staticmethod(headline)

    def prepare(self, study: Study) -> None:
        read_inputs(study)

    def needs(self, study: Study, cell: Cell) -> Needs:
        from stdroute.analyses.equilibrium.budget import needs

        solves, held_out = (
            len(_points(study)) * sum(study.settings[index].draws for index in settings)
            for settings in (swept_settings(study), held_out_settings(study))
        )
        return needs(study, cell, solves, held_out)

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[ShareOptions]]:
        cell = study.cells[network.cell]
        common = method_of(study, cell).model_dump() | {
            "version": EQUILIBRIUM_VERSION,
            "inputs": inputs_of(study, cell)["digest"],
        }
        lost = study.section(EquilibriumSection).capacity_lost
        common |= {"lanes": LANES_VERSION} if follows_traffic(cell) else {"capacity_lost": lost}
        samples = [(swept_settings(study), common)]
        if split := fresh_split(study):
            held_out = split.identity() | {"version": HELD_OUT_VERSION, "trials": trials_of(study, cell)}
            samples.append((held_out_settings(study), common | {"held_out": held_out}))
        for index, options in ((index, options) for settings, options in samples for index in settings):
            for draw in range(study.settings[index].draws):
                make: TaskMaker[ShareOptions] = task_maker(study, network, index, draw, "equilibrium")
                for factor, share in _points(study):
                    yield make("all", cast(ShareOptions, options | {"demand_factor": factor, "share": share}))

    def basis(self, task: Task[ShareOptions]) -> Basis:
        return Basis(task.options["loading"], "held-out" if "held_out" in task.options else "in-sample")

    def tables(self, study: Study) -> dict[str, bool]:
        held_out = self.applies(study) and fresh_split(study) is not None
        tables = dict.fromkeys(TABLES, True) | dict.fromkeys(OVERALL, study.config.design is not None)
        return (
            {"equilibria": True} | tables | {f"held_out_{name}": held_out and wanted for name, wanted in tables.items()}
        )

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
