"""Where to put sensors."""

from typing import Annotated, ClassVar

from pydantic import Field

from stdroute.analyses.held_out import driving_memory
from stdroute.sweep.config.keys import SWITCH, Keys
from stdroute.sweep.study.analysis import Analysis, Needs
from stdroute.sweep.study.study import Cell, Study


class Placement(Keys):
    budget: int = Field(default=10, ge=1, description="Links to choose.")
    train_share: float = Field(default=0.7, gt=0, lt=1, description="The share of days to choose on, if held-out.")
    shortlist: int | None = Field(default=None, ge=1, description="Candidates scored again at a time.")


class PlacementKeys(Keys):
    placement: Annotated[Placement | None, SWITCH] = Field(default=None, description="Also choose links for sensors.")


class SensorPlacement(Analysis):
    keys = PlacementKeys
    kinds: ClassVar[dict[str, int]] = {"score": 1}
    rule, steers = "place", True

    def needs(self, study: Study, cell: Cell) -> Needs:
        return Needs(memory=driving_memory(cell.outline, cell.outline.days, cell.outline.days))

    def tables(self, study: Study) -> dict[str, bool]:
        return {"placement": True, "sensors": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"placement": True, "sensor_map": getattr(study.cells[0].recipe, "topology", "grid") == "grid"}


ANALYSIS = SensorPlacement()
