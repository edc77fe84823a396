"""The networks and solves that a study asks for, each named by its content."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, Generic, Literal, NamedTuple, NotRequired, TypedDict, TypeVar, cast

import numpy as np

from stdroute.errors import ParameterError
from stdroute.model.folding import roads_of
from stdroute.model.generators import Outline
from stdroute.model.network import Array, index_ids, position_of
from stdroute.schemes.base import Links, Nodes, Scheme
from stdroute.schemes.builtin import BUILTIN_VERSION, SCHEMES
from stdroute.schemes.parsing import build, build_scheme, parameter_types, split_string
from stdroute.schemes.reported import Reported
from stdroute.solver.objectives import OBJECTIVES, Objective, goal_of
from stdroute.solver.sizes import GAPS_VERSION, SOLVER_VERSION
from stdroute.store.catalogue import Row
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.study import MOST_SOLVES, Cell, Setting, Study, identify


class Replicate(NamedTuple):
    """One network of a study."""

    id: str
    cell: int
    replicate: int
    seed: int

    @property
    def span(self) -> Span:
        return Span(self.cell, self.replicate, self.replicate + 1)


class Span(NamedTuple):
    """Some replicates of one cell."""

    cell: int
    first: int
    stop: int


class TaskOptions(TypedDict):
    """The part of a task's identity beyond its network, destination and scheme. Each analysis adds keys of its own."""

    gaps: NotRequired[int]
    objective: NotRequired[str]
    objective_code: NotRequired[str]


Options = TypeVar("Options", bound=TaskOptions)


class Basis(NamedTuple):
    """How a result was reached, as the store's coordinates say it."""

    method: str
    sample: Literal["in-sample", "held-out"]


class Task(NamedTuple, Generic[Options]):
    """One entry of a study. Entries that come to the same solve share an id."""

    id: str
    network: str
    destination: str
    setting: int
    draw: int
    values: Parameters  # the scheme's parameters, with links drawn
    resolved: str
    lag: int | None
    covered: int | None  # links, where the scheme names some
    kind: str
    options: Options
    written_objective: str = ""


#: Gives one drawn scheme's task for a destination and options.
TaskMaker = Callable[[str, Options], Task[Options]]


def seeded(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, *stream]))


def list_networks(study: Study) -> Iterator[Replicate]:
    for index, cell in enumerate(study.cells):
        for replicate in range(cell.replicates):
            yield network_of(study, index, replicate)


def network_of(study: Study, cell: int, replicate: int) -> Replicate:
    recipe = study.cells[cell].identity
    drawn = {key: value for key, value in recipe.items() if key != "content"}  # so a fresh store draws the same
    seed = int(identify(study.config.seed, drawn, replicate), 16) % 2**53  # exact in JSON and CSV
    return Replicate(identify(recipe, seed), cell, replicate, seed)


def networks_in(study: Study, spans: Iterable[Span]) -> list[Replicate]:
    return [network_of(study, cell, replicate) for cell, first, stop in spans for replicate in range(first, stop)]


def number_of(study: Study, cell: int, replicate: int) -> int:
    """A network's place in its series, by which a store's batches are named. Further points or replicates keep it."""
    return (study.cells[cell].point or 0) * MOST_SOLVES + replicate


def numbered(study: Study, cell: int, number: int) -> Replicate:
    """The network that has this number, in the series of this cell."""
    point, replicate = divmod(number, MOST_SOLVES)
    return network_of(study, cell - (study.cells[cell].point or 0) + point, replicate)


def destinations_of(study: Study, cell: Cell) -> list[str]:
    return endpoints_of(study, cell).destinations


def node_positions(outline: Outline, nodes: Sequence[Any]) -> list[int]:
    positions = index_ids(outline.node_ids)
    return [position_of(node, positions, "node") for node in nodes]


def trip_weights(study: Study, cell: Cell, destination: str) -> Array:
    """Each node's weight as an origin of trips to `destination`."""
    return endpoints_of(study, cell).weights(destination)


def build_setting(study: Study, setting: Setting, cell: Cell, seed: int, draw: int) -> tuple[Scheme, Parameters]:
    kind, outline = study.load(SCHEMES, setting.scheme), cell.outline
    values = _drawn_values(study, setting.at(cell), outline, seed, draw)
    return build_scheme(kind, values, outline.periods, outline.link_ids, outline.node_ids), values


def _drawn_values(study: Study, setting: Setting, outline: Outline, seed: int, draw: int) -> Parameters:
    types = parameter_types(study.load(SCHEMES, setting.scheme))
    values = {
        name: _draw_ids(name, value, outline, types[name], seed, draw) if types.get(name) in (Links, Nodes) else value
        for name, value in setting.values.items()
    }
    if setting.draws > 1 and values == setting.values:
        raise ParameterError("draws", "has nothing to draw. Remove it, or write links such as `random 1`.")
    return values | setting.contents


class Built(NamedTuple):
    scheme: Scheme
    identity: tuple[str, str, str]
    traits: tuple[str, int | None, int | None]  # a task's `resolved`, `lag` and `covered`


def built_scheme(study: Study, cell: int, index: int, values: Parameters) -> Built:
    """A setting with its links drawn. Small networks draw the same ones again and again, so the latest are kept."""
    name, outline = study.settings[index].scheme, study.cells[cell].outline
    is_numbered = isinstance(outline.link_ids, range) and isinstance(outline.node_ids, range)
    layout = (outline.periods, outline.link_ids, outline.node_ids) if is_numbered else cell
    kept, key = study.once(Built, dict[tuple[object, int, str], Built]), (layout, index, repr(values))
    built = kept.get(key)
    if built is None:
        scheme = build_scheme(study.load(SCHEMES, name), values, outline.periods, outline.link_ids, outline.node_ids)
        plain = scheme.scheme if isinstance(scheme, Reported) else scheme
        named = [getattr(plain, name) for name, kind in parameter_types(type(plain)).items() if kind == Links]
        lag = getattr(plain, "lag", None)
        traits = str(scheme), lag if isinstance(lag, int) else None, len(named[0]) if named else None
        built = Built(scheme, (name, scheme_version(study, name), repr(scheme._parameters())), traits)
        if len(kept) >= 1000:
            kept.clear()
        if not study.version(SCHEMES, name):  # a user's scheme may keep something of the network that it last saw
            kept[key] = built
    return built


def _draw_ids(name: str, value: Any, outline: Outline, kind: object, seed: int, draw: int) -> Any:
    """`random 3` or `random 10%` as ids of links or nodes. A draw's smaller sets lie within its larger ones."""
    if not (isinstance(value, str) and value.startswith("random")):
        return value
    match = re.fullmatch(r"random\s+(?:(\d+)|(\d+\.?\d*)\s*%)", value)
    noun, ids = ("links", outline.link_ids) if kind == Links else ("nodes", outline.node_ids)
    # Without the copies of links that folding made.
    size = int(roads_of(ids).max()) + 1 if kind == Links and not isinstance(ids, range) else len(ids)
    count = match and (int(match[1]) if match[1] else math.ceil(Fraction(match[2]) * size / 100))
    if count is None or count > size:
        raise ParameterError(name, f"is {value}. Write `random 3` or `random 10%`, for up to {size} {noun}.")
    # Successive draws start with different ids, so draws of one never repeat.
    first = _first_drawn(seed, size)[draw % size]
    if count == 1:
        return [ids[first]]
    rest = seeded(seed, 2, draw).permutation(size)
    return [ids[at] for at in [first, *rest[rest != first][:count]][:count]]


@lru_cache(maxsize=1)
def _first_drawn(seed: int, size: int) -> Array:
    return seeded(seed, 1).permutation(size)


def objective_options(study: Study, objective: Setting, outline: Outline) -> TaskOptions:
    """Its part of a task's identity. The worker builds it again from the string."""
    kind, steps = study.load(OBJECTIVES, objective.scheme), outline.periods * outline.steps_per_period
    built, version = build(kind, objective.values, steps, ()), study.version(OBJECTIVES, objective.scheme)
    goal_of(built, 0)
    return {"objective": str(built), "objective_code": version} if version else {"objective": str(built)}


def objective_of(study: Study, cell: Cell, task: Task[Any]) -> Objective:
    if "objective" not in task.options:
        return Objective()
    name, values = split_string(task.options["objective"])
    steps = cell.outline.periods * cell.outline.steps_per_period
    built: Objective = build(study.load(OBJECTIVES, name), values, steps, ())
    return built


def tasks_of(study: Study, network: Replicate, index: int, kind: str, options: Options) -> Iterator[Task[Options]]:
    """One setting's tasks of one kind, for every draw and destination."""
    for draw in range(study.settings[index].draws):
        make: TaskMaker[Options] = task_maker(study, network, index, draw, kind)
        for destination in destinations_of(study, study.cells[network.cell]):
            yield make(destination, options)


def objective_tasks(
    study: Study, network: Replicate, index: int, kind: str, options: Options, objectives: Sequence[Setting] = ()
) -> Iterator[Task[Options]]:
    """The same under each of these objectives, or of the study's."""
    for objective in objectives or study.objectives:
        aimed = _joined(options, objective_options(study, objective, study.cells[network.cell].outline))
        for task in tasks_of(study, network, index, kind, aimed):
            yield task._replace(written_objective=objective.label)


def _joined(options: Options, shared: TaskOptions) -> Options:
    return cast(Options, {**options, **shared})


def scheme_version(study: Study, name: str) -> str:
    return study.version(SCHEMES, name) or BUILTIN_VERSION


def task_maker(study: Study, network: Replicate, index: int, draw: int, kind: str) -> TaskMaker[Options]:
    """Its tasks are named by all that can change their results."""
    cell = study.cells[network.cell]
    outline = cell.outline
    values = _drawn_values(study, study.settings[index].at(cell), outline, network.seed, draw)
    _, scheme, traits = built_scheme(study, network.cell, index, values)

    def make(destination: str, options: Options) -> Task[Options]:
        options = _joined(options, gap_options(outline))
        name = identify(network.id, destination, *scheme, SOLVER_VERSION, kind, options)
        return Task(name, network.id, destination, index, draw, values, *traits, kind, options)

    return make


def follows_route(study: Study, setting: Setting) -> bool:
    """Whether what the scheme reveals depends on the route taken."""
    return has_trigger(study, setting) or shows_views(study, setting)


def has_trigger(study: Study, setting: Setting) -> bool:
    return study.load(SCHEMES, setting.scheme).trigger is not Scheme.trigger


def shows_views(study: Study, setting: Setting) -> bool:
    return study.load(SCHEMES, setting.scheme).view_from is not Scheme.view_from


def gap_options(outline: Outline) -> TaskOptions:
    return {"gaps": GAPS_VERSION} if outline.has_gaps else {}


def catalogue_row(study: Study, network: Replicate, task: Task[Any], basis: Basis) -> Row:
    cell, setting = study.cells[network.cell], study.settings[task.setting]
    return Row(
        task.id,
        network.id,
        cell.recipe.name,
        **cell.outline.shown_sizes,
        replicate=network.replicate,
        seed=network.seed,
        step_seconds=float(cell.outline.step_seconds or math.nan),
        destination=task.destination,
        scheme=setting.scheme,
        parameter=setting.parameter,
        resolved=task.resolved,
        objective=task.options.get("objective", "expected_time"),
        kind=task.kind,
        method=basis.method,
        sample=basis.sample,
    )
