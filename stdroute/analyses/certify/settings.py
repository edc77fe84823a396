"""A config's `certify` section, the options of its tasks, and what they store."""

from typing import Annotated, TypedDict

from pydantic import Field

from stdroute.sweep.config.keys import SWITCH, Keys
from stdroute.sweep.study.tasks import TaskOptions


class Certify(Keys):
    trips: int = Field(default=20, ge=1, le=10**6, description="Trips sampled in each network.")
    time_limit: float = Field(default=10, ge=0, description="Seconds of search for each trip and scheme.")


class CertifyKeys(Keys):
    certify: Annotated[Certify | None, SWITCH] = Field(
        default=None, description="Also split each gap, on sampled trips."
    )


class SearchOptions(TypedDict):
    method: str
    version: int
    time_limit: float


class TripOptions(TaskOptions, SearchOptions):
    origin: str
    departure: int


BOUNDS = ("perfect", "lower", "upper", "heuristic")


class TripFacts(TypedDict):
    options: TripOptions
    closed: bool
    seconds: float
    bounds: dict[str, float] | None  # None for a trip with no route
