"""The config keys that all analyses share."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)

#: Of a design: its points, times the combinations of the networks' lists.
MOST_CELLS = 2**17


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _blocks(value: Any) -> list[Any]:
    return [{} if block is None else block for block in as_list(value)]


#: Keys and values that a generator, a scheme or an objective checks for itself.
Parameters = dict[str, Any]
Blocks = Annotated[list[Parameters], BeforeValidator(_blocks), Field(min_length=1)]
Nodes = Annotated[list[int | str], BeforeValidator(as_list), Field(min_length=1)]
#: Without brackets, these words stand for nodes.
NODE_WORDS = ("zones", "all")


def _word_or_nodes(value: Any, as_nodes: ValidatorFunctionWrapHandler) -> Any:
    return value if value in NODE_WORDS else as_nodes(value)


if TYPE_CHECKING:
    Places = list[int | str] | str
else:  # a union would report each of its members' errors
    Places = Annotated[Nodes, WrapValidator(_word_or_nodes), PlainSerializer(lambda value: value)]

#: An analysis's key may stand alone, or be true or false.
SWITCH = BeforeValidator(lambda value: {} if value is None or value is True else None if value is False else value)


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Trips(Keys):
    destinations: Places | None = Field(
        default=None, description="Node ids, zones or all; by default the generator's own."
    )
    origins: Places | None = Field(
        default=None, description="Node ids to average over, zones or all; by default all, or zones for trips to zones."
    )
    departures: str | None = Field(
        default=None, pattern=r"^\d{1,9}(-\d{1,9})?$", description="The periods to average over, such as 6-23."
    )
    weights: str | None = Field(default=None, description="A table of pairs, a square table, OMX or TNTP trips.")
    columns: dict[Literal["from", "to", "from_zone", "to_zone", "weight", "zone"], str] = Field(
        default={}, description="In the weights: the column of each role; or OMX's matrix (weight) and lookup (zone)."
    )

    @property
    def is_citywide(self) -> bool:
        return isinstance(self.destinations, str) or self.origins == "zones"


class Cluster(Keys):
    kind: Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor"] = Field(
        default="local", description="Who starts the workers."
    )
    scheduler: str | None = Field(default=None, description="A running Dask scheduler's address or scheduler file.")
    workers: int | None = Field(default=None, ge=1, description="The most worker processes.")
    wait_seconds: float | None = Field(default=None, gt=0, description="How long to go on with no worker.")
    options: Parameters = Field(default={}, description="Arguments of the dask-jobqueue cluster class.")
    dashboard: bool | Annotated[int, Field(ge=1024, le=65535)] = Field(
        default=False, description="Serve Dask's dashboard on loopback: true, or its port."
    )


class Design(Keys):
    points: int = Field(strict=True, description="The points at which the ranges are sampled; best a power of 2.")

    @field_validator("points")
    @classmethod
    def _within_limits(cls, points: int) -> int:
        if points > MOST_CELLS:
            raise ValueError(f"The limit is {MOST_CELLS:,}. Lower it, and run further studies with other seeds")
        if points < 2:
            raise ValueError("Give 2 or more, such as 256")
        return points


class Precision(Keys):
    """In the place of a number of replicates: add networks until every saving is known this well."""

    within: float = Field(gt=0, description="The percentage points either side of a saving, in its 95% interval.")
    most: int = Field(ge=2, lt=10**8, strict=True, description="The most networks of a cell.")


class Config(Keys):
    """A stdroute study."""

    title: str = Field("The value of traffic information", description="The report's heading.")
    note: str = Field("", description="A paragraph under the heading.")
    seed: int = Field(0, ge=0, description="Every random draw derives from it.")
    networks: Blocks = Field(description="A generator and its parameters, or a list of them.")
    schemes: dict[str, Blocks] = Field({}, description="Each scheme's parameters. none and perfect always run.")
    design: Design | None = Field(None, description="Sample the ranges, with a scrambled Sobol sequence.")
    trips: Trips = Field(Trips(), description="The trips that statistics average over.")
    objectives: dict[str, Blocks] = Field(default={}, description="Objectives to solve beside expected time.")
    keep_networks: Literal["recipe", "whole"] = Field("recipe", description="whole also stores drawn travel times.")
    timing: bool = Field(False, description="Time each solve on its own, and fit the growth.")
    parquet: bool = Field(False, description="Also write each table that has a row for each solve as Parquet.")
    cluster: Cluster = Field(Cluster(), description="Where solves run.")
    store: str | None = Field(None, description="A path or fsspec URL; by default labels.zarr in the results folder.")
    out: str = Field("results", description="The results folder.")

    user: Any = Field(default=None, description="Free for a study's own rules.")

    @field_validator("schemes", "objectives", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        names_only = isinstance(value, list) and all(isinstance(name, str) for name in value)
        return dict.fromkeys(value or ()) if names_only or value is None else value
