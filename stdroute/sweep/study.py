"""A checked study: the config with its lists expanded and its schemes found."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

from stdroute.errors import ParameterError, suggest
from stdroute.model.generators import Generator, Outline
from stdroute.readers.recipes import LIST_KEYS, RECIPES, Recipe, locate_one
from stdroute.schemes.base import format_parameters
from stdroute.schemes.builtin import BUILTIN
from stdroute.schemes.parsing import parameter_types
from stdroute.schemes.registry import SchemeCode, find_scheme
from stdroute.shipped import code_digest
from stdroute.store.encoding import digest, to_json
from stdroute.store.files import is_url
from stdroute.sweep.config import Config, as_list
from stdroute.sweep.document import Document, Place

MOST_SOLVES = 1_000_000
MOST_COMBINATIONS = 10_000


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

    codes: dict[str, SchemeCode] = field(default_factory=dict)
    identities: dict[str, dict[str, Any]] = field(default_factory=dict)  # by recipe
    weights: dict[str, dict[str, float]] | None = None  # by destination and origin


@dataclass(frozen=True)
class Setting:
    """One combination of a scheme's parameters, as the config writes them."""

    scheme: str
    values: dict[str, Any]
    draws: int
    place: Place

    @cached_property
    def parameter(self) -> str:
        return format_parameters(self.values)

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

    @cached_property
    def plain_none(self) -> int:
        """The setting that values are measured against."""
        return next(index for index, own in enumerate(self.settings) if own.label == "none")

    def is_noisy(self, setting: Setting) -> bool:
        """Noise is valued on held-out days alone."""
        is_option = "noise" not in parameter_types(self.codes[setting.scheme].load())
        return is_option and float(setting.values.get("noise", 0)) > 0

    @property
    def codes(self) -> dict[str, SchemeCode]:
        return self.inputs.codes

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
        codes = [code.version for code in self.codes.values()]
        libraries = [version(name) for name in ("numpy", "scipy", "numba", "matplotlib")]
        return identify(json.dumps(content), sources, codes, self.inputs.weights, code_digest(), libraries)

    def to_json(self) -> bytes:
        """Everything the stages need, so that editing a file during a run changes nothing."""
        saved = {
            "name": self.document.name,
            "values": self.document.values,
            "folder": str(self.folder),
            "out": str(self.out),
            "inputs": asdict(self.inputs),
        }
        return json.dumps(saved).encode()

    @classmethod
    def from_json(cls, content: bytes) -> Study:
        saved = json.loads(content)
        codes = {name: SchemeCode(**code) for name, code in saved["inputs"]["codes"].items()}
        inputs = Inputs(**saved["inputs"] | {"codes": codes})
        return expand(Document(saved["name"], saved["values"]), Path(saved["folder"]), Path(saved["out"]), inputs)


def read_study(path: Path, overrides: Mapping[str, Any] = {}) -> Study:
    document = Document.read(path)
    document.override(overrides)
    return expand(document, path.absolute().parent)


def expand(document: Document, folder: Path, out: Path | None = None, inputs: Inputs | None = None) -> Study:
    config, inputs = document.validate(Config, document.values), inputs or Inputs()
    if config.trips.weights and inputs.weights is None:
        from stdroute.readers.weights import read_weights

        with document.at(("trips", "weights")):
            inputs.weights = read_weights(locate_one(folder, config.trips.weights))
    cells: dict[str, Cell] = {}
    for index, block in enumerate(config.networks):
        for cell in _cells(document, block, ("networks", index), folder, inputs):
            key = identify(cell.identity)
            if key not in cells or cells[key].replicates < cell.replicates:
                cells[key] = cell
    schemes: dict[str, list[dict[str, Any]]] = {
        "none": [{}],
        **config.schemes,
        "perfect": config.schemes.get("perfect", [{}]),
    }
    settings: dict[tuple[str, str], Setting] = {}
    for name, blocks in schemes.items():
        with document.at(("schemes", name)):
            inputs.codes[name] = inputs.codes.get(name) or find_scheme(name, folder)
        # Gaps and values are measured against the plain forms of these two.
        for index, block in enumerate([*blocks, {}] if name in ("none", "perfect") else blocks):
            place = ("schemes", name, index)
            with document.at(place):
                values, draws = _without_count(block, "draws")
                for combination in _combinations(values):
                    setting = Setting(name, combination, draws, place)
                    settings.setdefault((name, setting.parameter), setting)
    order = [*BUILTIN, *inputs.codes]
    ordered = sorted(settings.values(), key=lambda setting: order.index(setting.scheme))
    out = out or Path(config.out).expanduser().absolute()
    return Study(
        document,
        config,
        folder,
        out,
        inputs,
        list(cells.values()),
        ordered,
        list(_objectives(document, config).values()),
    )


def _objectives(document: Document, config: Config) -> dict[str, Setting]:
    found = {}
    for name, blocks in config.objectives.items():
        for index, block in enumerate(blocks if name != "expected_time" else ()):  # that one always runs
            with document.at(("objectives", name, index)):
                for values in _combinations(block):
                    setting = Setting(name, values, 1, ("objectives", name, index))
                    found[setting.label] = setting
    return found


def _cells(document: Document, block: dict[str, Any], place: Place, folder: Path, inputs: Inputs) -> Iterator[Cell]:
    with document.at(place):
        values, replicates = _without_count(block, "replicates")
        combinations = list(_combinations(values))
    for combination in combinations:
        name = str(combination.pop("generator", "random"))
        if name not in RECIPES:
            raise document.error((*place, "generator"), f"is {name}. {suggest(name, RECIPES)}")
        recipe: Recipe = document.validate(RECIPES[name], combination, place, also=("generator", "replicates"))
        if isinstance(recipe, Generator):
            yield Cell(recipe, recipe.identity(), replicates, place)
            continue
        if replicates > 1 and not recipe.is_random:
            raise document.error((*place, "replicates"), "would only repeat the same data. Remove it.")
        if repr(recipe) not in inputs.identities:
            with document.at(place):
                inputs.identities[repr(recipe)] = recipe.identity(folder)
        yield Cell(recipe, inputs.identities[repr(recipe)], replicates, place)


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
