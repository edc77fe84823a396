"""A checked study: the config with its lists expanded and its schemes found."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

from stdroute.errors import ParameterError
from stdroute.model.generators import Generator, Outline
from stdroute.model.trip_table import TripTable
from stdroute.plugins import Code, Kind, Plugins
from stdroute.readers.recipes import LIST_KEYS, RECIPES, FileRecipe, Recipe, locate_one
from stdroute.schemes.base import format_parameters
from stdroute.schemes.builtin import BUILTIN, SCHEMES
from stdroute.schemes.parsing import parameter_types
from stdroute.shipped import code_digest
from stdroute.solver.objectives import OBJECTIVES
from stdroute.store.encoding import digest, to_json
from stdroute.store.files import is_url
from stdroute.sweep.config.document import Document, Place
from stdroute.sweep.config.keys import Config, as_list
from stdroute.sweep.study.analysis import Analysis, config_model, registered

#: The folder of working files in the results folder.
WORK = ".stdroute"
IDENTITIES_FILE = "identities.json"
MOST_SOLVES = 100_000_000
MOST_COMBINATIONS = 10_000
GENERATOR_PLUGINS = Plugins[Recipe]("generator", Generator, RECIPES)


def identify(*content: Any) -> str:
    """A name that follows from content alone: 96 bits of its SHA-256."""
    return digest(to_json(content))[:24]


@dataclass
class Cell:
    """One combination of a generator's parameters."""

    recipe: Recipe
    identity: dict[str, Any]
    replicates: int
    place: Place

    @cached_property
    def outline(self) -> Outline:
        """For a network from files, this is set once they have been read."""
        assert isinstance(self.recipe, Generator)
        return self.recipe.outline()

    @property
    def is_outlined(self) -> bool:
        return isinstance(self.recipe, Generator) or "outline" in vars(self)


@dataclass
class Inputs:
    """What a study takes from other files than its config. The stages get a copy, not the files."""

    codes: dict[str, Code] = field(default_factory=dict)  # by noun and name, such as "scheme radio"
    #: What a scheme's own rule gives: `params`, and the paths of its `files`, each by parameter.
    rules: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    identities: dict[str, dict[str, Any]] = field(default_factory=dict)  # by recipe
    weights: dict[str, Any] | None = None  # a packed TripTable
    read: dict[str, Any] = field(default_factory=dict)  # what analyses read in `prepare`, as JSON

    def find(self, plugins: Plugins[Kind], name: str, folder: Path) -> type[Kind]:
        key = f"{plugins.noun} {name}"
        self.codes[key] = self.codes.get(key) or plugins.find(name, folder)
        return plugins.load(self.codes[key])


@dataclass(frozen=True)
class Setting:
    """One combination of a scheme's parameters, as the config writes them."""

    scheme: str
    values: dict[str, Any]
    draws: int
    place: Place
    #: The parameters that its rule's input files give: their paths, and once they are read, their values.
    files: dict[str, str] = field(default_factory=dict)
    contents: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def parameter(self) -> str:
        return format_parameters(self.values | {name: Path(path).name for name, path in self.files.items()})

    @property
    def label(self) -> str:
        return f"{self.scheme}:{self.parameter}".rstrip(":")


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
    memo: dict[str, Any] = field(default_factory=dict, compare=False)  # what is worked out once, and used often

    @cached_property
    def plain_none(self) -> int:
        """The setting that values are measured against."""
        return next(index for index, own in enumerate(self.settings) if own.label == "none")

    def is_noisy(self, setting: Setting) -> bool:
        """Noise is valued on held-out days alone."""
        is_option = "noise" not in parameter_types(self.load(SCHEMES, setting.scheme))
        return is_option and float(setting.values.get("noise", 0)) > 0

    def load(self, plugins: Plugins[Kind], name: str) -> type[Kind]:
        key = f"{plugins.noun} {name}"
        if key not in self.memo:
            self.memo[key] = self.inputs.find(plugins, name, self.folder)
        kind: type[Kind] = self.memo[key]
        return kind

    def version(self, plugins: Plugins[Any], name: str) -> str:
        """A digest of a user's own code; empty for a built-in class."""
        return self.inputs.codes[f"{plugins.noun} {name}"].version

    @cached_property
    def schemes(self) -> list[str]:
        return list(dict.fromkeys(setting.scheme for setting in self.settings))

    @cached_property
    def analyses(self) -> list[Analysis]:
        return [own for own in registered() if own.applies(self)]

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

    def to_json(self) -> bytes:
        """Everything the stages and workers need, so that editing a file during a run changes nothing."""
        saved = {
            "name": self.document.name,
            "values": self.document.values,
            "folder": str(self.folder),
            "out": str(self.out),
            "inputs": asdict(self.inputs),
            "outlines": [
                asdict(cell.outline) if cell.is_outlined and not isinstance(cell.recipe, Generator) else None
                for cell in self.cells
            ],
            "contents": [setting.contents for setting in self.settings],
        }
        return json.dumps(saved).encode()

    @classmethod
    def from_json(cls, content: bytes) -> Study:
        saved = json.loads(content)
        codes = {name: Code(**code) for name, code in saved["inputs"]["codes"].items()}
        inputs = Inputs(**saved["inputs"] | {"codes": codes})
        study = expand(Document(saved["name"], saved["values"]), Path(saved["folder"]), Path(saved["out"]), inputs)
        for cell, outline in zip(study.cells, saved["outlines"], strict=True):
            if outline:
                cell.outline = Outline(**outline)
        for setting, contents in zip(study.settings, saved["contents"], strict=True):
            setting.contents.update(contents)
        return study


def read_study(path: Path, overrides: Mapping[str, Any] = {}) -> Study:
    document = Document.read(path)
    document.override(overrides)
    return expand(document, path.absolute().parent)


def expand(document: Document, folder: Path, out: Path | None = None, inputs: Inputs | None = None) -> Study:
    config, inputs = document.validate(config_model(), document.values), inputs or Inputs()
    out = out or Path(config.out).expanduser().absolute()
    if config.trips.weights and inputs.weights is None:
        from stdroute.readers.trips.weights import read_weights

        with document.at(("trips", "weights")):
            inputs.weights = read_weights(locate_one(folder, config.trips.weights)).packed()
    cells: dict[str, Cell] = {}
    for index, block in enumerate(config.networks):
        for cell in _cells(document, block, ("networks", index), folder, out, inputs):
            key = identify(cell.identity)
            if key not in cells or cells[key].replicates < cell.replicates:
                cells[key] = cell
    schemes: dict[str, list[dict[str, Any]]] = {
        "none": [{}],
        **config.schemes,
        "perfect": config.schemes.get("perfect", [{}]),
    }
    schemes |= {name: [{}] for name in inputs.rules if name not in schemes}
    settings: dict[tuple[str, str], Setting] = {}
    for name, blocks in schemes.items():
        with document.at(("schemes", name)):
            inputs.find(SCHEMES, name, folder)
        rule = inputs.rules.get(name, {})
        params, files = rule.get("params", {}), rule.get("files", {})
        for index, block in enumerate(blocks):
            for key in block.keys() & {*params, *files}:
                raise document.error(("schemes", name, index, key), "is given by the scheme's rule too. Keep one.")
        given = [(block | params, files) for block in blocks]
        # Gaps and values are measured against the plain forms of these two.
        for index, (block, own) in enumerate([*given, ({}, {})] if name in ("none", "perfect") else given):
            place = ("schemes", name, index)
            with document.at(place):
                values, draws = _without_count(block, "draws")
                for combination in _combinations(values):
                    setting = Setting(name, combination, draws, place, own)
                    settings.setdefault((name, setting.parameter), setting)
    order = [*BUILTIN, *schemes]
    ordered = sorted(settings.values(), key=lambda setting: order.index(setting.scheme))
    objectives = list(_objectives(document, config).values())
    study = Study(document, config, folder, out, inputs, list(cells.values()), ordered, objectives)
    for objective in objectives:
        with document.at(objective.place):
            study.load(OBJECTIVES, objective.scheme)
    for analysis in study.analyses:
        analysis.prepare(study)
    return study


def _objectives(document: Document, config: Config) -> dict[str, Setting]:
    found = {}
    for name, blocks in config.objectives.items():
        for index, block in enumerate(blocks if name != "expected_time" else ()):  # that one always runs
            with document.at(("objectives", name, index)):
                for values in _combinations(block):
                    setting = Setting(name, values, 1, ("objectives", name, index))
                    found[setting.label] = setting
    return found


def _cells(
    document: Document, block: dict[str, Any], place: Place, folder: Path, out: Path, inputs: Inputs
) -> Iterator[Cell]:
    with document.at(place):
        values, replicates = _without_count(block, "replicates")
        combinations = list(_combinations(values))
    for combination in combinations:
        name = str(combination.pop("generator", "random"))
        with document.at((*place, "generator")):
            kind = inputs.find(GENERATOR_PLUGINS, name, folder)
        recipe: Recipe = document.validate(kind, combination, place, also=("generator", "replicates"))
        if isinstance(recipe, Generator):
            code = inputs.codes[f"generator {name}"].version
            yield Cell(recipe, recipe.identity() | ({"code": code} if code else {}), replicates, place)
            continue
        if replicates > 1 and not recipe.is_random:
            raise document.error((*place, "replicates"), "would only repeat the same data. Remove it.")
        if repr(recipe) not in inputs.identities:
            with document.at(place):
                inputs.identities[repr(recipe)] = _file_identity(recipe, folder, out)
        yield Cell(recipe, inputs.identities[repr(recipe)], replicates, place)


def _file_identity(recipe: FileRecipe, folder: Path, out: Path) -> dict[str, Any]:
    """Working it out means importing the files, so take it from the last run if they and the code are the same."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads((out / WORK / IDENTITIES_FILE).read_bytes())
        identity: dict[str, Any] = saved[code_digest()][repr(recipe)]
        if identity["sha256"] == recipe.contents(folder):
            return identity
    return recipe.identity(folder)


def _without_count(block: Mapping[str, Any], key: str) -> tuple[dict[str, Any], int]:
    values = dict(block)
    count = values.pop(key, 1)
    if type(count) is not int or not 1 <= count <= MOST_SOLVES:
        raise ParameterError(key, f"is {count}. Give one whole number from 1 to {MOST_SOLVES:,}.")
    return values, count


def _combinations(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    choices = {name: [value] if name in LIST_KEYS else as_list(value) for name, value in values.items()}
    for name, options in choices.items():
        if not options:
            raise ParameterError(name, "is an empty list. Give at least one value.")
    count = math.prod(map(len, choices.values()))
    if count > MOST_COMBINATIONS:
        longest = max(choices, key=lambda name: len(choices[name]))
        raise ParameterError(longest, f"makes {count:,} combinations; the limit is {MOST_COMBINATIONS:,}. Shorten it.")
    return (dict(zip(choices, combination, strict=True)) for combination in product(*choices.values()))
