"""Networks that come from files. Their fields are keys of a config's `networks` section."""

from __future__ import annotations

import glob
import hashlib
import os
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from stdroute.errors import InputError, ParameterError
from stdroute.model.generators import GENERATORS, Generator
from stdroute.model.incidents import IncidentModel
from stdroute.model.road_days import RoadDays
from stdroute.readers.account import note_neighbours
from stdroute.readers.options import DAY_SECONDS, ReadingOptions, TableOptions, Texts, TrafficOptions
from stdroute.readers.quality import Imported

if TYPE_CHECKING:
    from stdroute.readers.roads.road_file import Roads
    from stdroute.readers.traffic import LoadedRoads

#: The keys that a demand leaves without a meaning, each with the reason.
_NOT_WITH_DEMAND = {
    "peak": "the usual times hold the peak already",
    "severity": "a delay follows from the queue",
    "duration": "incident_kinds gives the durations",
    "spillback": "a queue stays on its own link",
}
Maker = Callable[[np.random.Generator], Imported]


def locate(folder: Path, name: str) -> list[Path]:
    """The file of that very name, or else what it matches with `~`, `$VARIABLES` and `*` expanded."""
    if (folder / name).exists():
        return [folder / name]
    pattern = os.path.expandvars(os.path.expanduser(name))
    found = sorted(folder / match for match in glob.glob(pattern, root_dir=folder))
    if not found:
        remedy = "Set the variable in it." if "$" in pattern else "Check the path."
        raise InputError(f"There is no file {folder / pattern if '$' not in pattern else name}. {remedy}")
    return found


def locate_one(folder: Path, name: str) -> Path:
    first, *others = locate(folder, name)
    if others:
        raise InputError(f"{name} matches several files. Name one.")
    return first


def describes_export(path: Path) -> bool:
    """An NPMRDS export carries a sentence on its source and measures. Its columns say all that is needed."""
    return path.name.lower() == "contents.txt" and any(path.parent.glob("[Tt][Mm][Cc]_[Ii]dentification*"))


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


class FileRecipe(TableOptions):
    """The readers load when first used: most stages are handed a recipe's identity, and need no more."""

    name: ClassVar[str]
    #: A change to a reader needs no new version: stored networks are compared with what the files give.
    version: ClassVar[int] = 1
    #: Whether replicates differ.
    is_random: ClassVar[bool] = False

    @abstractmethod
    def inputs(self, folder: Path) -> list[Path]: ...

    @abstractmethod
    def read(self, folder: Path) -> Maker: ...

    def contents(self, folder: Path) -> list[str]:
        return sorted(map(file_digest, self.inputs(folder)))

    def options(self) -> dict[str, JsonValue]:
        """Those that can change the network."""
        names = {"file", "files", "link_table", "demand", "max_filled"}
        options = self.model_dump(mode="json", exclude_defaults=True, exclude=names)
        return {"generator": self.name, "version": self.version, **options}

    def identity(self, folder: Path) -> dict[str, JsonValue]:
        """What is known before the files are read. Their names and order do not count."""
        return {**self.options(), "sha256": [*self.contents(folder)]}


class Readings(ReadingOptions, FileRecipe):
    """Observed travel times or speeds, with a table of links."""

    name = "readings"

    files: Texts = Field(min_length=1, description="Files of readings; * matches many.")
    link_table: str = Field(description="The table of links.")

    def inputs(self, folder: Path) -> list[Path]:
        links = locate_one(folder, self.link_table)
        found = {path.resolve(): path for name in self.files for path in locate(folder, name)}
        readings = [path for real, path in found.items() if real != links.resolve() and not describes_export(path)]
        if not readings:
            raise InputError(f"{links} is the link table. Give files of readings too.")
        return [links, *readings]

    def contents(self, folder: Path) -> list[str]:
        """A simulated run has no date, so its name says which day it is."""
        from stdroute.readers.formats.sumo_edge_data import is_edge_data
        from stdroute.readers.observations.runs import run_names

        runs = [path for path in self.inputs(folder) if is_edge_data(path)]
        named = run_names(runs) if runs else {}
        return [*super().contents(folder), *(f"{name} {file_digest(path)}" for name, path in named.items())]

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.readings import read_readings

        links, *readings = self.inputs(folder)
        imported = read_readings(readings, links, self)
        note_neighbours(imported.quality, [links, *readings])
        return lambda rng: imported


class RoadNetwork(IncidentModel, TrafficOptions, FileRecipe):
    """A road network, with incidents drawn over its free-flow times or its usual traffic."""

    name = "roads"
    is_random = True

    file: str = Field(description="The file or folder of a road network.")
    # The incident model is given these two once they have been worked out.
    steps_per_period: int | None = Field(  # type: ignore[assignment]
        default=None, ge=1, description="Timestamps steps in a period. Alone, it makes the step 10 s."
    )
    step_seconds: float | None = Field(  # type: ignore[assignment]
        default=None, gt=0, description="The clock step; by default chosen from the data."
    )
    period_seconds: int | None = Field(
        default=None, ge=1, le=DAY_SECONDS, description="By default 60, or six steps if the step is named."
    )

    @model_validator(mode="after")
    def _every_key_counts(self) -> Self:
        given = self.model_fields_set
        for key in sorted(given):
            if self.demand and key in _NOT_WITH_DEMAND:
                raise ParameterError(key, f"means nothing with a demand: {_NOT_WITH_DEMAND[key]}. Remove it.")
            if not self.demand and key in ("incident_rate", "incident_kinds"):
                raise ParameterError(key, "needs a demand. Give one, or remove it.")
        if {"incidents", "incident_rate"} <= given:
            raise ParameterError("incidents", "and the rate both say how many incidents there are. Keep one.")
        return self

    @property
    def _incidents_a_day(self) -> float | None:
        """With a demand, `incidents` has no default: if given, it takes the place of the rate."""
        return self.incidents if "incidents" in self.model_fields_set else None

    def options(self) -> dict[str, JsonValue]:
        options = super().options()
        return options | {"incidents": self._incidents_a_day} if self.demand else options

    def inputs(self, folder: Path) -> list[Path]:
        from stdroute.readers.formats import road_file

        file, kind = road_file(locate_one(folder, self.file), self)
        demand = [locate_one(folder, self.demand)] if self.demand else []
        return [file.path, *kind.companions(file).values(), *demand]

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.formats import read_roads, road_file

        file, kind = road_file(locate_one(folder, self.file), self)
        if not self.demand:
            return self.over(read_roads(file.path, kind, self))
        from stdroute.readers.roads.supply import roads_with_curves
        from stdroute.readers.traffic import LoadedRoads

        loaded = LoadedRoads(*roads_with_curves(file.path, kind, self), locate_one(folder, self.demand), self)
        return self.over(loaded.roads, loaded)

    def over(self, roads: Roads, loaded: LoadedRoads | None = None) -> Maker:
        from stdroute.readers.formats.tntp import declared_zones
        from stdroute.readers.roads.junctions import expanded_junctions
        from stdroute.readers.roads.road_file import RoadLayout
        from stdroute.readers.roads.zones import zone_nodes

        def zones() -> dict[str, list[str]]:
            return zone_nodes(roads, self.centroids, declared_zones(roads.path, self))

        if self.demand and not loaded:
            raise InputError("A graph gives no capacities, which a demand needs. Give a TNTP or GMNS network.")
        approaches = expanded_junctions(roads, self)
        layout = RoadLayout(roads, self.centroids, approaches)
        step, steps = layout.clock(self.step_seconds, self.steps_per_period, self.period_seconds)
        shared = self.model_dump(include=set(IncidentModel.model_fields))
        model = IncidentModel.model_validate(shared | {"step_seconds": step, "steps_per_period": steps})
        traffic = loaded.traffic(self, model.day_minutes, self._incidents_a_day) if loaded else None
        days = RoadDays(layout.road_links(), model, traffic, approaches)
        return lambda rng: Imported(days.network(rng, self.days), roads.quality, zones, days)


class NetworkFile(FileRecipe):
    """A network from `stdroute import`, or a tidy table."""

    name = "file"

    file: str = Field(description="A NETWORK.zarr, or a table of from, to, period, day and travel_time.")

    def inputs(self, folder: Path) -> list[Path]:
        return [locate_one(folder, self.file)]

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.formats import format_of, require_known_kind, tidy
        from stdroute.readers.formats import imported as stored
        from stdroute.readers.formats.base import Candidate

        (path,) = self.inputs(folder)
        kind = stored.FORMAT if path.is_dir() else format_of(Candidate(path, self), TableOptions)
        if not kind:
            require_known_kind(Candidate(path, self), tidy.REQUIRED)
        imported: Imported = (kind or tidy.FORMAT).read(path, self)
        if kind is not stored.FORMAT:
            note_neighbours(imported.quality, [path])
        return lambda rng: imported


Recipe = Generator | FileRecipe
RECIPES: dict[str, type[Recipe]] = {**GENERATORS, **{kind.name: kind for kind in (Readings, RoadNetwork, NetworkFile)}}
#: Keys whose value is itself a list, and so is not swept.
LIST_KEYS = ("files", "centroids")
