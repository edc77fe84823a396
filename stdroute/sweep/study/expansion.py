"""From a config to a study: lists expanded, ranges sampled, and generators, schemes and objectives found."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from stdroute.errors import ParameterError
from stdroute.model.generators import Generator
from stdroute.plugins import Code, Plugins
from stdroute.readers.recipes import LIST_KEYS, RECIPES, Recipe, locate_one
from stdroute.schemes.builtin import BUILTIN, SCHEMES
from stdroute.schemes.parsing import parameter_types
from stdroute.schemes.reported import Reporting
from stdroute.solver.objectives import OBJECTIVES
from stdroute.statistics.stopping import FIRST_LOOK
from stdroute.sweep.config.document import Document, Place
from stdroute.sweep.config.keys import MOST_CELLS, Config, Parameters, Precision, as_list
from stdroute.sweep.config.ranges import Factor
from stdroute.sweep.study.design import Ranges
from stdroute.sweep.study.registry import analyses_of, config_model
from stdroute.sweep.study.study import MOST_SOLVES, POINT, Cell, Inputs, SchemeRule, Setting, Study, identify

MOST_COMBINATIONS = 10_000
GENERATOR_PLUGINS = Plugins[Recipe]("generator", Generator, RECIPES)


def study_from_json(content: bytes) -> Study:
    saved = json.loads(content)
    codes = {name: Code(**code) for name, code in saved["inputs"]["codes"].items()}
    inputs = Inputs(**saved["inputs"] | {"codes": codes})
    study = expand(Document(saved["name"], saved["values"]), Path(saved["folder"]), Path(saved["out"]), inputs)
    study.recall_imports(saved["imports"])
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
            inputs.weights = read_weights(locate_one(folder, config.trips.weights), config.trips.columns).packed()
    ranges = Ranges(document, config)
    combinations = [
        combination
        for index, block in enumerate(config.networks)
        for combination in _network_combinations(document, block, ("networks", index), folder, inputs, ranges)
    ]
    schemes: dict[str, list[Parameters]] = {
        "none": [{}],
        **config.schemes,
        "perfect": config.schemes.get("perfect", [{}]),
    }
    schemes |= {name: [{}] for name in inputs.rules if name not in schemes}
    settings: dict[tuple[str, str], Setting] = {}
    for name, blocks in schemes.items():
        with document.at(("schemes", name)):
            types = parameter_types(Reporting) | parameter_types(inputs.find(SCHEMES, name, folder))
        rule = inputs.rules.get(name, SchemeRule(params={}, files={}))
        params, files = rule["params"], rule["files"]
        for index, block in enumerate(blocks):
            for key in block.keys() & {*params, *files}:
                raise document.error(("schemes", name, index, key), "is given by the scheme's rule too. Keep one.")
        given = [(block | params, files) for block in blocks]
        # Gaps and values are measured against the plain forms of these two.
        for index, (block, paths) in enumerate([*given, ({}, {})] if name in ("none", "perfect") else given):
            place = ("schemes", name, index)
            with document.at(place):
                values, draws = _without_count(block, "draws")
                for combination in _combinations(values):
                    setting = Setting(name, ranges.read(combination, types, name), draws, place, paths)
                    settings.setdefault((name, setting.parameter), setting)
    order = [*BUILTIN, *schemes]
    ordered = sorted(settings.values(), key=lambda setting: order.index(setting.scheme))
    objectives = list(_objectives(document, config).values())
    if config.design and (count := len(combinations) * config.design.points) > MOST_CELLS:
        problem = f"and the networks' lists make {count:,} cells; the limit is {MOST_CELLS:,}. Use fewer of either."
        raise document.error(("design", "points"), problem)
    points, series = ranges.points(inputs), dict[str, list[Cell]]()
    for networks in combinations:
        made = list(_cells(document, networks, points, ranges, folder, inputs))
        key = identify([cell.identity for cell in made])
        if key not in series or series[key][0].most_replicates < made[0].most_replicates:
            series[key] = made
    cells = [cell for made in series.values() for cell in made]
    study = Study(document, config, folder, out, inputs, cells, ordered, objectives, list(ranges.factors.values()))
    for objective in objectives:
        with document.at(objective.place):
            study.load(OBJECTIVES, objective.scheme)
    for analysis in analyses_of(study):
        analysis.prepare(study)
    return study


def with_rules(study: Study, rules: dict[str, SchemeRule]) -> Study:
    """The same study, with what these rules give its schemes."""
    if rules == study.inputs.rules:
        return study
    return expand(study.document, study.folder, study.out, replace(study.inputs, rules=rules))


def _objectives(document: Document, config: Config) -> dict[str, Setting]:
    found = {}
    for name, blocks in config.objectives.items():
        for index, block in enumerate(blocks if name != "expected_time" else ()):  # that one always runs
            with document.at(("objectives", name, index)):
                for values in _combinations(block):
                    setting = Setting(name, values, 1, ("objectives", name, index))
                    found[setting.label] = setting
    return found


class _Combination(NamedTuple):
    """One value from each list of a block of networks. A range stands as its `Factor`."""

    kind: type[Recipe]
    values: Parameters
    replicates: int
    precision: Precision | None
    place: Place


def _network_combinations(
    document: Document, block: Parameters, place: Place, folder: Path, inputs: Inputs, ranges: Ranges
) -> Iterator[_Combination]:
    precision = None
    if isinstance(asked := block.get("replicates"), dict):
        precision = document.validate(Precision, asked, (*place, "replicates"))
        block = block | {"replicates": min(FIRST_LOOK, precision.most)}
    with document.at(place):
        values, replicates = _without_count(block, "replicates")
        combinations = list(_combinations(values))
    for combination in combinations:
        with document.at((*place, "generator")):
            kind = inputs.find(GENERATOR_PLUGINS, str(combination.pop("generator", "random")), folder)
        with document.at(place):
            values = ranges.read(combination, {name: field.annotation for name, field in kind.model_fields.items()})
        yield _Combination(kind, values, replicates, precision, place)


def _cells(
    document: Document,
    combination: _Combination,
    points: list[dict[str, float]],
    ranges: Ranges,
    folder: Path,
    inputs: Inputs,
) -> Iterator[Cell]:
    """One for each point, or else just one."""
    kind, values, replicates, precision, place = combination
    ranged = {name: value for name, value in values.items() if isinstance(value, Factor)}
    columns = [column for column, factor in ranges.factors.items() if factor.scheme or factor.name in ranged]

    def recipe_at(point: Mapping[str, float]) -> Recipe:
        given = values | {name: factor.written(point[name]) for name, factor in ranged.items()}
        return document.validate(kind, given, place, also=("generator", "replicates"))

    # So that an end which the generator refuses is named, whichever points are drawn.
    for name, factor in ranged.items():
        for end in (factor.low, factor.high):
            recipe_at(points[0] | {name: end})
    first = recipe_at(points[0] if points else {})
    if isinstance(first, Generator):
        code = inputs.codes[f"generator {first.name}"].version
        shared: Parameters = {"code": code} if code else {}
    else:
        if replicates > 1 and not first.is_random:
            raise document.error((*place, "replicates"), "would only repeat the same data. Remove it.")
        if points and not first.is_random:
            problem = f"draws new networks at each point, and generator {first.name} has only one. Give lists."
            raise document.error(("design",), problem)
        if (key := repr((first, first.options()))) not in inputs.identities:
            with document.at(place):
                inputs.identities[key] = first.identity(folder)
        shared = {"sha256": inputs.identities[key]["sha256"]}

    def identity(recipe: Recipe) -> Parameters:
        return (recipe.identity() if isinstance(recipe, Generator) else recipe.options()) | shared

    if not points:
        yield Cell(first, identity(first), replicates, place, precision)
    for number, point in enumerate(points):
        recipe, factors = recipe_at(point), {column: point[column] for column in columns}
        own = identity(recipe) | {POINT: [number, *sorted(ranged)]}
        yield Cell(recipe, own, replicates, place, precision, number, factors)


def _without_count(block: Parameters, key: str) -> tuple[Parameters, int]:
    values = dict(block)
    count = values.pop(key, 1)
    if type(count) is not int or not 1 <= count <= MOST_SOLVES:
        raise ParameterError(key, f"is {count}. Give one whole number from 1 to {MOST_SOLVES:,}.")
    return values, count


def _combinations(values: Parameters) -> Iterator[Parameters]:
    choices = {name: [value] if name in LIST_KEYS else as_list(value) for name, value in values.items()}
    for name, options in choices.items():
        if not options:
            raise ParameterError(name, "is an empty list. Give at least one value.")
    count = math.prod(map(len, choices.values()))
    if count > MOST_COMBINATIONS:
        longest = max(choices, key=lambda name: len(choices[name]))
        raise ParameterError(longest, f"makes {count:,} combinations; the limit is {MOST_COMBINATIONS:,}. Shorten it.")
    return (dict(zip(choices, combination, strict=True)) for combination in product(*choices.values()))
