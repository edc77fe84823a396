"""Where to put sensors or signs."""

from collections.abc import Iterable

from stdroute.analyses.held_out.costs import driving_memory
from stdroute.analyses.placement.settings import Placed, Placement, PlacementKeys, SensorOptions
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
        if study.section(Placement).hops and not study.section(Placement).sign_hops:
            raise study.document.error(("placement", "hops"), "is for signs. Add `of: signs`, or remove it.")

    def steer(self, study: Study, score: Scoring[SensorOptions]) -> Iterable[tuple[int, Placed]]:
        return ((cell, Placer(study, score, cell).place()) for cell in range(len(study.cells)))

    def needs(self, study: Study, cell: Cell) -> Needs:
        days = cell.outline.days
        return Needs(memory=driving_memory(cell.outline, days, days, len(destinations_of(study, cell))))

    def tables(self, study: Study) -> dict[str, bool]:
        return {"placement": True, "sensors": not self._places_signs(study), "signs": self._places_signs(study)}

    def figures(self, study: Study) -> dict[str, bool]:
        mapped, signs = getattr(study.cells[0].recipe, "topology", "grid") == "grid", self._places_signs(study)
        return {"placement": True, "sensor_map": mapped and not signs, "sign_map": mapped and signs}

    def _places_signs(self, study: Study) -> bool:
        return self.applies(study) and study.section(Placement).of == "signs"

    def worker(self, context: Context) -> Worker[SensorOptions]:
        from stdroute.analyses.placement.work import SensorWorker

        return SensorWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.placement.sections import sections

        return sections(study)


ANALYSIS = SensorPlacement()
