"""The options of reading, shared by `stdroute import` and a config's `networks` section."""

import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from stdroute.errors import suggest
from stdroute.model.incident_kinds import USUAL_RATE, IncidentKind
from stdroute.readers.tabular.columns import ROLES
from stdroute.readers.tabular.units import unit_size

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
DAY_SECONDS = 86400


def window_seconds(text: str) -> tuple[int, int]:
    """The start and length of a window such as 06:00-09:00, which may cross midnight."""
    match = re.fullmatch(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*[-\u2013]\s*([01]?\d|2[0-4]):([0-5]\d)\s*", text)
    if not match:
        raise ValueError("Write a window such as 06:00-09:00")
    start, end = (int(match[at]) * 3600 + int(match[at + 1]) * 60 for at in (1, 3))
    return start, (end - start) % DAY_SECONDS or DAY_SECONDS


def weekday_numbers(text: str) -> list[int]:
    days = []
    for part in re.split(r"[,+]", text):
        ends = [word.strip().lower()[:3] for word in part.split("-")]
        if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
            raise ValueError("Write weekdays such as mon-fri or sat,sun")
        first, last = WEEKDAYS.index(ends[0]), WEEKDAYS.index(ends[-1])
        days += [(first + offset) % 7 for offset in range((last - first) % 7 + 1)]
    return days


def _zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("Give a time zone such as Europe/Copenhagen or UTC") from None


def _checked_by(check: Any) -> Any:
    def validate(text: str) -> str:
        check(text)
        return text

    return AfterValidator(validate)


TimeUnit = Annotated[str, _checked_by(lambda unit: unit_size("time", unit))]
LengthUnit = Annotated[str, _checked_by(lambda unit: unit_size("length", unit))]
SpeedUnit = Annotated[str, _checked_by(lambda unit: unit_size("speed", unit))]
Zone = Annotated[str, _checked_by(_zone)]
Window = Annotated[str, _checked_by(window_seconds)]
Weekdays = Annotated[str, _checked_by(weekday_numbers)]
Texts = Annotated[list[str], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]


class TableOptions(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    columns: dict[str, str] = Field(default={}, description="The column of each role that is not recognised.")
    encoding: str | None = Field(default=None, description="The text encoding, if it is not found.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark, if it is ambiguous.")

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in ROLES:
                raise ValueError(f"There is no role {role}. {suggest(role, ROLES)}")
        return columns


class UnitOptions(TableOptions):
    time_unit: TimeUnit | None = Field(default=None, description="Of travel times: s, min or h.")
    length_unit: LengthUnit | None = Field(default=None, description="Of link lengths: m, km, mi or ft.")
    speed_unit: SpeedUnit | None = Field(default=None, description="Of speeds: km/h, mph or m/s.")


class RoadOptions(UnitOptions):
    centroids: Texts | None = Field(
        default=None, description="The nodes that no route passes through, such as 1-387 or a,b; or none."
    )
    window: Window | None = Field(default=None, description="The hours whose rules in link_tod.csv apply.")
    weekdays: Weekdays | None = Field(default=None, description="The days whose rules apply; by default mon-fri.")
    ignore_turns: bool = Field(default=False, description="Take no notice of banned turns and turn penalties.")
    layer: str | None = Field(default=None, description="The layer of links, in a GeoPackage that has several.")
    snap_metres: float | None = Field(
        default=None, ge=0, description="In a layer without node ids, line ends this close are one node; by default 1."
    )


class TrafficOptions(RoadOptions):
    demand: str | None = Field(
        default=None, description="An hour's trips, from which the usual times and the places of incidents follow."
    )
    incident_rate: float = Field(
        default=USUAL_RATE, ge=0, le=1e9, description="With a demand: incidents for each million vehicle-km."
    )
    incident_kinds: Literal["hcm"] | Annotated[dict[str, IncidentKind], Field(min_length=1)] = Field(
        default="hcm", description="With a demand: the Highway Capacity Manual's kinds, or your own by name."
    )

    @field_validator("demand", mode="before")
    @classmethod
    def _as_text(cls, path: object) -> object:
        if path == "":
            raise ValueError("Name a file of trips, or leave it out")
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @field_validator("incident_kinds", mode="wrap")
    @classmethod
    def _one_remedy(cls, kinds: object, validate: Callable[[object], object]) -> object:
        try:
            return validate(kinds)
        except ValidationError:
            raise ValueError(
                "Write hcm, or name each kind as in {crash: {share: 1, minutes: 30, capacity_left: 0.5}}, "
                "with up to 1,440 minutes and from 0.001 to 1 of the capacity left"
            ) from None


class ReadingOptions(UnitOptions):
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="How to read 03/04/2014.")
    timezone: Zone | None = Field(default=None, description="The zone of the window and the days.")
    file_timezone: Zone | None = Field(default=None, description="The zone of timestamps that name none.")
    window: Window | None = Field(default=None, description="Such as 06:00-09:00.")
    weekdays: Weekdays | None = Field(default=None, description="Such as mon-fri.")
    period_seconds: int | None = Field(
        default=None, ge=1, le=DAY_SECONDS, description="By default the readings' usual spacing."
    )
    step_seconds: float | None = Field(
        default=None, ge=0.01, description="The clock step; by default chosen from the data."
    )
    min_day_coverage: float = Field(
        default=0.5, ge=0, le=1, description="Drop days with fewer readings than this share of a usual day's."
    )
    max_filled: float = Field(default=0.5, ge=0, le=1, description="Refuse readings with a larger share of gaps.")
    stuck_run: int | None = Field(
        default=None, ge=2, description="In a run of this many equal readings, all but the first are gaps."
    )
    ignore_turns: bool = Field(default=False, description="With a SUMO network: take no notice of its turns.")
    node_names: Literal["numbers", "links"] = Field(
        default="numbers", description="Where only coordinates are given: 0, 1, 2; or start-of-7, after a link."
    )
    snap_metres: float = Field(
        default=25, ge=0, description="Link ends this close are one node, where only coordinates are given."
    )
