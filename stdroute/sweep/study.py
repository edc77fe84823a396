"""A checked study: the config with its lists expanded and its schemes found."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from stdroute import __version__
from stdroute.errors import ParameterError, suggest
from stdroute.model.generators import GENERATORS, Generator, Outline
from stdroute.schemes.base import format_parameters
from stdroute.schemes.builtin import BUILTIN
from stdroute.schemes.registry import SchemeCode, find_scheme
from stdroute.solver.sizes import SOLVER_VERSION
from stdroute.store.encoding import digest, to_json
from stdroute.store.files import is_url
from stdroute.sweep.config import Config, as_list
from stdroute.sweep.document import Document, Place

MOST_SOLVES = 1_000_000
MOST_COMBINATIONS = 10_000


def identify(*content: Any) -> str:
    """A name that follows from content alone: 96 bits of its SHA-256."""
    return digest(to_json(content))[:24]


@dataclass(frozen=True)
class Cell:
    """One combination of a generator's parameters."""

    generator: Generator
    replicates: int
    place: Place

    @cached_property
    def outline(self) -> Outline:
        return self.generator.outline()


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


@dataclass(frozen=True)
class Study:
    document: Document
    config: Config
    folder: Path  # the config's own; its relative paths start here
    out: Path
    codes: dict[str, SchemeCode]
    cells: list[Cell]
    settings: list[Setting]

    @property
    def store_location(self) -> str:
        store = self.config.store
        if store is None:
            return str(self.out / "labels.zarr")
        return store if is_url(store) else str(self.folder / Path(store.removeprefix("file://")).expanduser())

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever any output could."""
        content = self.config.model_dump(mode="json", exclude={"cluster", "out"})
        sources = [cell.generator.identity() for cell in self.cells]
        codes = [code.version for code in self.codes.values()]
        return identify(json.dumps(content), sources, codes, __version__, SOLVER_VERSION)

    def to_json(self) -> bytes:
        """Everything the stages need, so that editing a file during a run changes nothing."""
        saved = {
            "name": self.document.name,
            "values": self.document.values,
            "folder": str(self.folder),
            "out": str(self.out),
            "codes": [asdict(code) for code in self.codes.values()],
        }
        return json.dumps(saved).encode()

    @classmethod
    def from_json(cls, content: bytes) -> Study:
        saved = json.loads(content)
        codes = {code["name"]: SchemeCode(**code) for code in saved["codes"]}
        return expand(Document(saved["name"], saved["values"]), Path(saved["folder"]), Path(saved["out"]), codes)


def read_study(path: Path, overrides: Mapping[str, Any] = {}) -> Study:
    document = Document.read(path)
    document.override(overrides)
    return expand(document, path.absolute().parent)


def expand(document: Document, folder: Path, out: Path | None = None, codes: Mapping[str, SchemeCode] = {}) -> Study:
    config = document.validate(Config, document.values)
    cells: dict[str, Cell] = {}
    for index, block in enumerate(config.networks):
        for cell in _cells(document, block, ("networks", index)):
            key = identify(cell.generator.identity())
            if key not in cells or cells[key].replicates < cell.replicates:
                cells[key] = cell
    schemes: dict[str, list[dict[str, Any]]] = {
        "none": [{}],
        **config.schemes,
        "perfect": config.schemes.get("perfect", [{}]),
    }
    found: dict[str, SchemeCode] = {}
    settings: dict[tuple[str, str], Setting] = {}
    for name, blocks in schemes.items():
        with document.at(("schemes", name)):
            found[name] = codes.get(name) or find_scheme(name, folder)
        # Gaps and values are measured against the plain forms of these two.
        for index, block in enumerate([*blocks, {}] if name in ("none", "perfect") else blocks):
            place = ("schemes", name, index)
            with document.at(place):
                values, draws = _without_count(block, "draws")
                for combination in _combinations(values):
                    setting = Setting(name, combination, draws, place)
                    settings.setdefault((name, setting.parameter), setting)
    order = [*BUILTIN, *found]
    ordered = sorted(settings.values(), key=lambda setting: order.index(setting.scheme))
    out = out or Path(config.out).expanduser().absolute()
    return Study(document, config, folder, out, found, list(cells.values()), ordered)


def _cells(document: Document, block: dict[str, Any], place: Place) -> Iterator[Cell]:
    with document.at(place):
        values, replicates = _without_count(block, "replicates")
        combinations = list(_combinations(values))
    for combination in combinations:
        name = str(combination.pop("generator", "random"))
        if name not in GENERATORS:
            raise document.error((*place, "generator"), f"is {name}. {suggest(name, GENERATORS)}")
        generator = document.validate(GENERATORS[name], combination, place, also=("generator", "replicates"))
        yield Cell(generator, replicates, place)


def _without_count(block: Mapping[str, Any], key: str) -> tuple[dict[str, Any], int]:
    values = dict(block)
    count = values.pop(key, 1)
    if type(count) is not int or not 1 <= count <= MOST_SOLVES:
        raise ParameterError(key, f"is {count}. Give one whole number from 1 to {MOST_SOLVES:,}.")
    return values, count


def _combinations(values: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    choices = {name: as_list(value) for name, value in values.items()}
    for name, options in choices.items():
        if not options:
            raise ParameterError(name, "is an empty list. Give at least one value.")
    count = math.prod(map(len, choices.values()))
    if count > MOST_COMBINATIONS:
        longest = max(choices, key=lambda name: len(choices[name]))
        raise ParameterError(longest, f"makes {count:,} combinations; the limit is {MOST_COMBINATIONS:,}. Shorten it.")
    return (dict(zip(choices, combination, strict=True)) for combination in product(*choices.values()))
