"""A config's `placement` section, and what passes between the choice of places, its workers and its tables."""

from typing import Annotated, Literal, NamedTuple, NotRequired, TypedDict

from pydantic import Field

from stdroute.analyses.held_out.splits import Split
from stdroute.model.network import Array
from stdroute.readers.recipes import Readings
from stdroute.sweep.config.keys import SWITCH, Keys
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.registry import has_unseen_days
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import TaskOptions


class Device(NamedTuple):
    """The words for what is placed. Its table is named for the plural."""

    name: str
    site: str
    everywhere: str


class Placement(Keys):
    of: Literal["sensors", "signs"] = Field(default="sensors", description="Sensors go on links, and signs at nodes.")
    budget: int = Field(default=10, ge=1, description="How many to place.")
    hops: int | None = Field(
        default=None, ge=1, description="For signs: how many links ahead each shows; by default 2."
    )
    train_share: float = Field(default=0.7, gt=0, lt=1, description="The share of days to choose on, if held-out.")
    shortlist: int | None = Field(default=None, ge=1, description="Candidates scored again at a time.")

    @property
    def sign_hops(self) -> int | None:
        """None for sensors."""
        return self.hops or 2 if self.of == "signs" else None

    @property
    def device(self) -> Device:
        return (
            Device("sign", "node", "a sign at every node")
            if self.sign_hops
            else Device("sensor", "link", "full coverage")
        )


class PlacementKeys(Keys):
    placement: Annotated[Placement | None, SWITCH] = Field(
        default=None, description="Also choose places for sensors or signs."
    )


def split_of(study: Study, cell: Cell) -> Split | None:
    """One reading of a real day identifies it, so in-sample the first sensor would seem to do everything.

    So would the first sign on any days, since it shows several links.
    """
    if has_unseen_days(study) or isinstance(cell.recipe, Readings) or study.section(Placement).sign_hops:
        return Split(split="past-to-future", train_share=study.section(Placement).train_share)
    return None


def weights_of(study: Study, cell: Cell) -> dict[int, Array]:
    """By the position of each destination."""
    ends = endpoints_of(study, cell)
    return dict(zip(ends.positions(ends.destinations).tolist(), map(ends.weights, ends.destinations), strict=True))


class SensorOptions(TaskOptions):
    links: list[int]  # or nodes, for signs
    choosing: bool  # scored on the days that sensors are chosen on
    problem: str


class SensorFacts(TypedDict):
    options: SensorOptions
    times: list[float]  # by day
    variances: NotRequired[list[float]]  # these two come with the empty set
    baseline: NotRequired[list[float]]


class Placed(TypedDict):
    """The places in order, and times by day: with none, with all, and for each way of choosing and number."""

    sample: str
    order: list[int]
    none: list[float]
    baseline: list[float]
    all: list[float]
    curves: list[tuple[str, int, list[float]]]
