"""The keys of a study's config."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from stdroute.heldout.splits import MOST_DAYS, Method, Split, Splitting
from stdroute.readers.recipes import RECIPES


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _blocks(value: Any) -> list[Any]:
    return [{} if block is None else block for block in as_list(value)]


Blocks = Annotated[list[dict[str, Any]], BeforeValidator(_blocks), Field(min_length=1)]
Nodes = Annotated[list[int | str], BeforeValidator(as_list), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Trips(Section):
    destinations: Nodes | None = Field(default=None, description="Node ids; by default the generator's own.")
    origins: Nodes | None = Field(default=None, description="Node ids to average over; by default all.")
    departures: str | None = Field(
        default=None, pattern=r"^\d{1,9}(-\d{1,9})?$", description="The periods to average over, such as 6-23."
    )
    weights: str | None = Field(default=None, description="A table of from, to and weight, or a TNTP trips file.")


class HeldOut(Splitting):
    methods: Annotated[list[Method], BeforeValidator(as_list)] = Field(
        default=["forecast"], min_length=1, description="How the traveller uses news. The report leads with the first."
    )
    train_days: Annotated[list[Annotated[int, Field(ge=1, le=MOST_DAYS)]], BeforeValidator(as_list)] | None = Field(
        default=None, min_length=1, description="The days to train on; by default all. The report leads with the first."
    )

    @property
    def splits(self) -> list[Split]:
        shared = self.model_dump(include=set(Splitting.model_fields))
        return [Split(**shared, train_days=days or None) for days in dict.fromkeys(self.train_days or [0])]


class Certify(Section):
    trips: int = Field(default=20, ge=1, le=10**6, description="Trips sampled in each network.")
    time_limit: float = Field(default=10, ge=0, description="Seconds of search for each trip and scheme.")


class Placement(Section):
    budget: int = Field(default=10, ge=1, description="Links to choose.")
    train_share: float = Field(default=0.7, gt=0, lt=1, description="The share of days to choose on, if held-out.")
    shortlist: int | None = Field(default=None, ge=1, description="Candidates scored again at a time.")


class Cluster(Section):
    kind: Literal["local", "slurm", "pbs", "sge", "lsf"] = Field(default="local", description="Who starts the workers.")
    scheduler: str | None = Field(default=None, description="A running Dask scheduler's address or scheduler file.")
    workers: int | None = Field(default=None, ge=1, description="The most worker processes.")
    wait_seconds: float | None = Field(default=None, gt=0, description="How long to go on with no worker.")
    options: dict[str, Any] = Field(default={}, description="Arguments of the dask-jobqueue cluster class.")


class Config(Section):
    """A stdroute study."""

    title: str = Field("The value of traffic information", description="The report's heading.")
    note: str = Field("", description="A paragraph under the heading.")
    seed: int = Field(0, ge=0, description="Every random draw derives from it.")
    networks: Blocks = Field(description="A generator and its parameters, or a list of them.")
    schemes: dict[str, Blocks] = Field({}, description="Each scheme's parameters. none and perfect always run.")
    trips: Trips = Field(Trips(), description="The trips that statistics average over.")
    held_out: HeldOut | None = Field(default=None, description="Also measure each scheme on days not seen.")
    certify: Certify | None = Field(default=None, description="Also split each gap, on sampled trips.")
    placement: Placement | None = Field(default=None, description="Also choose links for sensors.")
    objectives: dict[str, Blocks] = Field(default={}, description="Objectives to solve beside expected time.")
    reliability: bool = Field(
        default=True, description="Also store each trip's standard deviation and 95th percentile."
    )
    labels: Literal["expected", "full"] = Field("expected", description="full adds per-day labels and the policy.")
    keep_networks: Literal["recipe", "whole"] = Field("recipe", description="whole also stores drawn travel times.")
    timing: bool = Field(False, description="Time each solve on its own, and fit the growth.")
    cluster: Cluster = Field(Cluster(), description="Where solves run.")
    store: str | None = Field(None, description="A path or fsspec URL; by default labels.zarr in the results folder.")
    out: str = Field("results", description="The results folder.")

    @field_validator("held_out", "certify", "placement", mode="before")
    @classmethod
    def _key_alone(cls, value: Any) -> Any:
        return {} if value is None or value is True else None if value is False else value

    @field_validator("schemes", "objectives", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        names_only = isinstance(value, list) and all(isinstance(name, str) for name in value)
        return dict.fromkeys(value or ()) if names_only or value is None else value


def json_schema() -> dict[str, Any]:
    """For editors. It spells out the forms that the models accept by conversion."""

    def one_or_many(item: dict[str, Any]) -> dict[str, Any]:
        return {"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]}

    schema, blocks = Config.model_json_schema(), []
    for name, generator in RECIPES.items():
        block = generator.model_json_schema()
        schema["$defs"] |= block.pop("$defs", {})
        block["properties"] = {
            key: one_or_many(value.get("items", value)) for key, value in block["properties"].items()
        }
        block["properties"] |= {"generator": {"const": name}, "replicates": {"type": "integer", "minimum": 1}}
        blocks.append(block)
    schema["properties"]["networks"] = one_or_many({"anyOf": blocks})
    schema["properties"]["schemes"] = schema["properties"]["objectives"] = {
        "type": ["object", "array", "null"],
        "items": {"type": "string"},
        "additionalProperties": one_or_many({"type": ["object", "null"]}),
    }
    for key in ("destinations", "origins"):
        schema["$defs"]["Trips"]["properties"][key] = one_or_many({"type": ["integer", "string"]})
    for key in ("methods", "train_days"):
        own = schema["$defs"]["HeldOut"]["properties"]
        listed = own[key].get("anyOf", [own[key]])[0]
        own[key] = one_or_many(listed["items"]) | {"description": own[key]["description"]}
    return schema
