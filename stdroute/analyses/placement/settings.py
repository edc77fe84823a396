"""A config's `placement` section, and what passes between the choice of sensors, its workers and its tables."""

from typing import Annotated, NotRequired, TypedDict

from pydantic import Field

from stdroute.analyses.held_out.splits import Split
from stdroute.model.network import Array
from stdroute.readers.recipes import Readings
from stdroute.sweep.config.keys import SWITCH, Keys
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import TaskOptions


class Placement(Keys):
    budget: int = Field(default=10, ge=1, description="Links to choose.")
    train_share: float = Field(default=0.7, gt=0, lt=1, description="The share of days to choose on, if held-out.")
    shortlist: int | None = Field(default=None, ge=1, description="Candidates scored again at a time.")


class PlacementKeys(Keys):
    placement: Annotated[Placement | None, SWITCH] = Field(default=None, description="Also choose links for sensors.")


def split_of(study: Study, cell: Cell) -> Split | None:
    """One reading of a real day identifies it, so in-sample the first sensor would seem to do everything."""
    if has_unseen_days(study) or isinstance(cell.recipe, Readings):
        return Split(split="past-to-future", train_share=study.section(Placement).train_share)
    return None


def weights_of(study: Study, cell: Cell) -> dict[int, Array]:
    """By the position of each destination."""
    ends = endpoints_of(study, cell)
    return dict(zip(ends.positions(ends.destinations).tolist(), map(ends.weights, ends.destinations), strict=True))


class SensorOptions(TaskOptions):
    links: list[int]
    choosing: bool  # scored on the days that sensors are chosen on
    problem: str


class SensorFacts(TypedDict):
    options: SensorOptions
    times: list[float]  # by day
    variances: NotRequired[list[float]]  # these two come with the empty set of links
    baseline: NotRequired[list[float]]


class Placed(TypedDict):
    """The links in order, and times by day: with no sensor, with all, and for each way of choosing and number."""

    sample: str
    order: list[int]
    none: list[float]
    baseline: list[float]
    all: list[float]
    curves: list[tuple[str, int, list[float]]]
