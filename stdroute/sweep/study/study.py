"""A checked study: its cells of networks, its settings of schemes, and what it takes from other files."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypedDict, TypeVar, cast

from stdroute.model.generators import Generator, Outline
from stdroute.model.road_days import PackedRoads, RoadDays
from stdroute.model.trip_table import PackedTrips, TripTable
from stdroute.plugins import Code, Kind, Plugins
from stdroute.readers.recipes import Recipe
from stdroute.schemes.base import format_parameters
from stdroute.shipped import code_digest
from stdroute.store.encoding import digest, to_json
from stdroute.store.files import is_url
from stdroute.sweep.config.document import Document, Place
from stdroute.sweep.config.keys import Config, Keys, Parameters, Precision
from stdroute.sweep.config.ranges import Factor

#: The folder of working files in the results folder.
WORK = ".stdroute"
MOST_SOLVES = 100_000_000
#: The key under which a cell's identity has its point, so that each point draws networks of its own.
POINT = "design point"
Kept = TypeVar("Kept")
SomeKeys = TypeVar("SomeKeys", bound=Keys)
Part = TypeVar("Part")


def identify(*content: Any) -> str:
    """A name that follows from content alone: 96 bits of its SHA-256."""
    return digest(to_json(content))[:24]


@dataclass
class Cell:
    """One combination of a generator's parameters, at one point if the study has a design."""

    recipe: Recipe
    identity: Parameters  # for a network from files, final once they have been read
    replicates: int  # with a `precision`, those of the first round until the solve stage has ended
    place: Place
    precision: Precision | None = None
    point: int | None = None
    #: At that point, by column: the values of its generator's factors and of all the schemes'.
    factors: dict[str, float] = field(default_factory=dict)
    #: With a `precision`, once the solve stage has ended: the points either side of its least certain saving.
    widest: float | None = None
    falls_short: bool = False  # it was `most` that stopped it
    #: For a road file, once it has been read: its own links and usual traffic, if workers may need them.
    roads: RoadDays | None = None

    @cached_property
    def outline(self) -> Outline:
        """For a network from files, this is set once they have been read."""
        assert isinstance(self.recipe, Generator)
        return self.recipe.outline()

    @property
    def most_replicates(self) -> int:
        return self.precision.most if self.precision else self.replicates

    @property
    def is_outlined(self) -> bool:
        return isinstance(self.recipe, Generator) or "outline" in vars(self)


class CellImport(TypedDict):
    cell: int
    identity: Parameters
    outline: dict[str, Any]  # the fields of an Outline
    roads: PackedRoads | None


class SchemeRule(TypedDict):
    """What a scheme's own Snakemake rule gives, by parameter."""

    params: Parameters
    files: dict[str, str]


@dataclass
class Inputs:
    """What a study takes from other files than its config. The stages get a copy, not the files."""

    codes: dict[str, Code] = field(default_factory=dict)  # by noun and name, such as "scheme radio"
    rules: dict[str, SchemeRule] = field(default_factory=dict)  # by scheme
    identities: dict[str, Parameters] = field(default_factory=dict)  # by recipe: its options and its files' hashes
    weights: PackedTrips | None = None
    read: dict[str, Any] = field(default_factory=dict)  # what analyses read in `prepare`, as JSON
    design: dict[str, list[float]] = field(default_factory=dict)  # by factor's column: its value at each point

    def find(self, plugins: Plugins[Kind], name: str, folder: Path) -> type[Kind]:
        key = f"{plugins.noun} {name}"
        self.codes[key] = self.codes.get(key) or plugins.find(name, folder)
        return plugins.load(self.codes[key])


@dataclass(frozen=True)
class Setting:
    """One combination of a scheme's parameters, as the config writes them. A range stands as its `Factor`."""

    scheme: str
    values: Parameters
    draws: int
    place: Place
    #: The parameters that its rule's input files give: their paths, and once they are read, their values.
    files: dict[str, str] = field(default_factory=dict)
    contents: Parameters = field(default_factory=dict)

    @cached_property
    def parameter(self) -> str:
        return format_parameters(self.values | {name: Path(path).name for name, path in self.files.items()})

    @cached_property
    def factors(self) -> list[Factor]:
        return [value for value in self.values.values() if isinstance(value, Factor)]

    def at(self, cell: Cell) -> Setting:
        """With the values that its ranges have at the cell's point."""
        values = {factor.name: factor.written(cell.factors[factor.column]) for factor in self.factors}
        return replace(self, values=self.values | values) if values else self

    @property
    def label(self) -> str:
        return f"{self.scheme}:{self.parameter}".rstrip(":")

    @property
    def columns(self) -> dict[str, str]:
        """How the tables name it."""
        return {"scheme": self.scheme, "parameter": self.parameter}


@dataclass(frozen=True)
class Study:
    document: Document
    config: Config
    folder: Path  # the config's own; its relative paths start here
    out: Path
    inputs: Inputs
    cells: list[Cell]
    settings: list[Setting]
    objectives: list[Setting]  # named and written like schemes
    factors: list[Factor]
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    def once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What is worked out once, and used often."""
        if key not in self.memo:
            self.memo[key] = make()
        return cast(Kept, self.memo[key])

    def keys(self, declared: type[SomeKeys]) -> SomeKeys:
        """The config, as the keys that one analysis declares."""
        assert isinstance(self.config, declared)
        return self.config

    def section(self, kind: type[Part]) -> Part:
        """The part of the config that has this type."""
        return next(value for value in vars(self.config).values() if isinstance(value, kind))

    @cached_property
    def series(self) -> list[range]:
        """For each combination of the networks' lists, its cells: one for each point, or else just one."""
        size = self.config.design.points if self.config.design else 1
        return [range(first, first + size) for first in range(0, len(self.cells), size)]

    def series_of(self, cell: int) -> int:
        return cell // len(self.series[0])

    @cached_property
    def seeks_precision(self) -> bool:
        return any(cell.precision for cell in self.cells)

    @cached_property
    def plain_none(self) -> int:
        """The setting that values are measured against."""
        return next(index for index, setting in enumerate(self.settings) if setting.label == "none")

    def load(self, plugins: Plugins[Kind], name: str) -> type[Kind]:
        return self.once((plugins, name), lambda: self.inputs.find(plugins, name, self.folder))

    def version(self, plugins: Plugins[Any], name: str) -> str:
        """A digest of a user's own code; empty for a built-in class."""
        return self.inputs.codes[f"{plugins.noun} {name}"].version

    @cached_property
    def schemes(self) -> list[str]:
        return list(dict.fromkeys(setting.scheme for setting in self.settings))

    @cached_property
    def trip_table(self) -> TripTable | None:
        return None if self.inputs.weights is None else TripTable.unpacked(self.inputs.weights)

    @property
    def departures(self) -> slice:
        """The departures that statistics average over."""
        first, _, last = (self.config.trips.departures or "").partition("-")
        return slice(int(first), int(last or first) + 1) if first else slice(0, None)

    @property
    def store_location(self) -> str:
        store = self.config.store
        if store is None:
            return str(self.out / "labels.zarr")
        return store if is_url(store) else str(self.folder / Path(store.removeprefix("file://")).expanduser())

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever any output could. The stages then run again, and solve only what has a new identity."""
        content = self.config.model_dump(mode="json", exclude={"cluster", "out"})
        sources = [cell.identity for cell in self.cells]
        codes = {key: code.version for key, code in self.inputs.codes.items()}
        libraries = [version(name) for name in ("numpy", "scipy", "numba", "matplotlib")]
        files = self.inputs.rules, self.inputs.weights, self.inputs.read
        return identify(json.dumps(content), sources, codes, *files, code_digest(), libraries)

    def imports(self) -> list[CellImport]:
        """What reading the files has settled, as JSON holds it."""
        return [
            {
                "cell": index,
                "identity": cell.identity,
                "outline": asdict(cell.outline),
                "roads": cell.roads.packed() if cell.roads else None,
            }
            for index, cell in enumerate(self.cells)
            if cell.is_outlined and not isinstance(cell.recipe, Generator)
        ]

    def recall_imports(self, imports: list[CellImport]) -> None:
        for saved in imports:
            cell = self.cells[saved["cell"]]
            cell.identity, cell.outline = saved["identity"], Outline(**saved["outline"])
            cell.roads = RoadDays.unpacked(roads) if (roads := saved.get("roads")) else None

    def to_json(self) -> bytes:
        """Everything the stages and workers need, so that editing a file during a run changes nothing."""
        saved = {
            "name": self.document.name,
            "values": self.document.values,
            "folder": str(self.folder),
            "out": str(self.out),
            "inputs": asdict(replace(self.inputs, design={})) | {"design": self.inputs.design},
            "imports": self.imports(),
            "contents": [setting.contents for setting in self.settings],
        }
        return json.dumps(saved).encode()
