"""Where to put sensors."""

from collections.abc import Iterable

from stdroute.analyses.held_out.costs import driving_memory
from stdroute.analyses.placement.settings import Placed, PlacementKeys, SensorOptions
from stdroute.analyses.placement.steering import Placer
from stdroute.analyses.placement.tables import write_tables
from stdroute.report.parts import Section
from stdroute.sweep.study.analysis import Needs, Scoring, SteeredAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import destinations_of


class SensorPlacement(SteeredAnalysis[SensorOptions, Placed]):
    keys = PlacementKeys
    rule = "place"
    write = staticmethod(write_tables)

    def prepare(self, study: Study) -> None:
        if study.config.design:
            raise study.document.error(
                ("design",),
                "has other networks at each point, so sensors have no one place. Remove it, or `placement`.",
            )

    def steer(self, study: Study, score: Scoring[SensorOptions]) -> Iterable[tuple[int, Placed]]:
        return ((cell, Placer(study, score, cell).place()) for cell in range(len(study.cells)))

    def needs(self, study: Study, cell: Cell) -> Needs:
        days = cell.outline.days
        return Needs(memory=driving_memory(cell.outline, days, days, len(destinations_of(study, cell))))

    def tables(self, study: Study) -> dict[str, bool]:
        return {"placement": True, "sensors": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"placement": True, "sensor_map": getattr(study.cells[0].recipe, "topology", "grid") == "grid"}

    def worker(self, context: Context) -> Worker[SensorOptions]:
        from stdroute.analyses.placement.work import SensorWorker

        return SensorWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.placement.sections import sections

        return sections(study)


ANALYSIS = SensorPlacement()
