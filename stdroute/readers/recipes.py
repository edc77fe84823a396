"""Networks that come from files. Their fields are keys of a config's `networks` section."""

from __future__ import annotations

import glob
import hashlib
import os
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from stdroute.errors import InputError
from stdroute.model.generators import GENERATORS, Generator
from stdroute.model.incidents import IncidentModel
from stdroute.readers.options import ReadingOptions, TableOptions, Texts, UnitOptions
from stdroute.readers.quality import Imported, Quality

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


def file_digest(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


class FileRecipe(TableOptions):
    """The readers load when first used: most stages need only a recipe's identity."""

    name: ClassVar[str]
    #: Raise it whenever the same files would give another network.
    version: ClassVar[int] = 1
    #: Whether replicates differ.
    is_random: ClassVar[bool] = False

    @abstractmethod
    def inputs(self, folder: Path) -> list[Path]: ...

    @abstractmethod
    def read(self, folder: Path) -> Maker: ...

    def identity(self, folder: Path) -> dict[str, Any]:
        """The options and the files' contents. Their names and order do not count."""
        options = self.model_dump(mode="json", exclude_defaults=True, exclude={"file", "files", "link_table"})
        contents = sorted(map(file_digest, self.inputs(folder)))
        return {"generator": self.name, "version": self.version, "sha256": contents, **options}


class Readings(ReadingOptions, FileRecipe):
    """Observed travel times or speeds, with a table of links."""

    name = "readings"

    files: Texts = Field(min_length=1, description="Files of readings; * matches many.")
    link_table: str = Field(description="The table of links.")

    def inputs(self, folder: Path) -> list[Path]:
        links = locate_one(folder, self.link_table)
        found = {path.resolve(): path for name in self.files for path in locate(folder, name)}
        readings = [path for real, path in found.items() if real != links.resolve()]
        if not readings:
            raise InputError(f"{links} is the link table. Give files of readings too.")
        return [links, *readings]

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.readings import read_readings

        links, *readings = self.inputs(folder)
        imported = read_readings(readings, links, self)
        return lambda rng: imported


class RoadNetwork(IncidentModel, UnitOptions, FileRecipe):
    """A TNTP or GMNS network, with days drawn by the incident model over its free-flow times."""

    name = "roads"
    is_random = True

    file: str = Field(description="A TNTP _net file, or a GMNS folder.")
    steps_per_period: int = Field(default=6, ge=1, description="Clock steps in a period.")
    step_seconds: float = Field(default=10, gt=0, description="The length of a clock step.")

    def inputs(self, folder: Path) -> list[Path]:
        from stdroute.readers.roads import companions

        return list(companions(locate_one(folder, self.file)).values())

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.roads import read_roads

        roads = read_roads(locate_one(folder, self.file), self)
        short = np.count_nonzero(roads.seconds < self.step_seconds)
        roads.quality.count("free-flow times below one step, raised to one", short)
        labels = {"link_ids": roads.link_ids, "centroids": roads.centroids, "coordinates": roads.coordinates}
        return lambda rng: Imported(
            self.draw_over(rng, roads.tails, roads.heads, roads.seconds, node_ids=roads.node_ids, **labels),
            roads.quality,
        )


class NetworkFile(FileRecipe):
    """A network from `stdroute import`, or a tidy table."""

    name = "file"

    file: str = Field(description="A NETWORK.zarr, or a table of from, to, period, day and travel_time.")

    def inputs(self, folder: Path) -> list[Path]:
        return [locate_one(folder, self.file)]

    def read(self, folder: Path) -> Maker:
        from stdroute.readers.tidy import read_tidy
        from stdroute.store.network_file import load_network, network_attributes

        (path,) = self.inputs(folder)
        if path.is_dir():
            imported = Imported(load_network(path), Quality.from_dict(network_attributes(path).get("quality", {})))
        else:
            imported = read_tidy(path, self)
        return lambda rng: imported


Recipe = Generator | FileRecipe
RECIPES: dict[str, type[Recipe]] = {**GENERATORS, **{kind.name: kind for kind in (Readings, RoadNetwork, NetworkFile)}}
#: Keys whose value is itself a list, and so is not swept.
LIST_KEYS = ("files",)
