"""The networks and solves that a study asks for, each named by its content."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stdroute.bounds.limits import SEARCH_VERSION
from stdroute.errors import ParameterError
from stdroute.heldout.splits import BASELINE, CLAIRVOYANT, DETOUR_VERSION, GOAL_VERSION, METHOD_VERSIONS
from stdroute.model.generators import Outline
from stdroute.model.network import Array, index_ids, position_of
from stdroute.schemes.base import Links, Scheme
from stdroute.schemes.parsing import build_scheme, parameter_types
from stdroute.schemes.reported import Reported
from stdroute.solver.objectives import build_objective
from stdroute.solver.sizes import GAPS_VERSION, SOLVER_VERSION
from stdroute.store.catalogue import Row
from stdroute.sweep.study import Cell, Setting, Study, identify


class Replicate(NamedTuple):
    """One network of a study."""

    id: str
    cell: int
    replicate: int
    seed: int


class Task(NamedTuple):
    """One entry of a study. Entries that come to the same solve share an id."""

    id: str
    network: str
    destination: str
    setting: int
    draw: int
    values: dict[str, Any]  # the scheme's parameters, with links drawn
    resolved: str
    lag: int | None
    covered: int | None  # links, where the scheme names some
    kind: str = "solve"
    options: dict[str, Any] = {}  # noqa: RUF012
    written_objective: str = ""


def seeded(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, *stream]))


def list_networks(study: Study) -> Iterator[Replicate]:
    for index, cell in enumerate(study.cells):
        recipe = cell.identity
        for replicate in range(cell.replicates):
            seed = int(identify(study.config.seed, recipe, replicate), 16) % 2**53  # exact in JSON and CSV
            yield Replicate(identify(recipe, seed), index, replicate, seed)


def destinations_of(study: Study, cell: Cell) -> list[str]:
    named = study.config.trips.destinations or study.inputs.weights or cell.outline.destinations
    return list(dict.fromkeys(map(str, named)))


def node_positions(outline: Outline, nodes: Sequence[Any]) -> list[int]:
    positions = index_ids(outline.node_ids)
    return [position_of(node, positions, "node") for node in nodes]


def trip_weights(study: Study, cell: Cell, destination: str) -> Array:
    """Each node's weight as an origin of trips to `destination`."""
    outline = cell.outline
    origins = study.config.trips.origins or outline.origins
    weights = np.zeros(len(outline.node_ids))
    weights[slice(None) if origins is None else node_positions(outline, origins)] = 1
    if study.inputs.weights is not None:
        given, demand = study.inputs.weights.get(destination, {}), np.zeros(len(weights))
        demand[node_positions(outline, list(given))] = list(given.values())
        weights *= demand
    weights[node_positions(outline, [destination])] = 0
    return weights


def build_setting(
    study: Study, setting: Setting, outline: Outline, seed: int, draw: int
) -> tuple[Scheme, dict[str, Any]]:
    kind = study.codes[setting.scheme].load()
    types = parameter_types(kind)
    values = {
        name: _draw_links(name, value, outline.link_ids, seed, draw) if types.get(name) == Links else value
        for name, value in setting.values.items()
    }
    if setting.draws > 1 and values == setting.values:
        raise ParameterError("draws", "has nothing to draw. Remove it, or write links such as `random 1`.")
    return build_scheme(kind, values, outline.periods, outline.link_ids, outline.node_ids), values


def _draw_links(name: str, value: Any, link_ids: Sequence[Any], seed: int, draw: int) -> Any:
    """`random 3` or `random 10%` as ids. A draw's smaller sets lie within its larger ones."""
    if not (isinstance(value, str) and value.startswith("random")):
        return value
    match = re.fullmatch(r"random\s+(?:(\d+)|(\d+\.?\d*)\s*%)", value)
    links = len(link_ids)
    count = match and (int(match[1]) if match[1] else math.ceil(Fraction(match[2]) * links / 100))
    if count is None or count > links:
        raise ParameterError(name, f"is {value}. Write `random 3` or `random 10%`, for up to {links} links.")
    # Successive draws start with different links, so draws of one link never repeat.
    first = seeded(seed, 1).permutation(links)[draw % links]
    rest = seeded(seed, 2, draw).permutation(links)
    return [link_ids[at] for at in [first, *rest[rest != first][:count]][:count]]


def list_tasks(study: Study, networks: Sequence[Replicate], scheme: str) -> Iterator[Task]:
    config = study.config
    switches = {"full": config.labels == "full", "timing": config.timing, "spread": config.reliability}
    options = {key: True for key, wanted in switches.items() if wanted}
    for index, setting in enumerate(study.settings):
        if setting.scheme == scheme and not study.is_noisy(setting):
            yield from _tasks(study, networks, index, "solve", options)
            for objective, network in product(study.objectives, networks):
                own = {"objective": resolved_objective(objective, study.cells[network.cell].outline)}
                for task in _tasks(
                    study, [network], index, "objective", own | ({"full": True} if switches["full"] else {})
                ):
                    yield task._replace(written_objective=objective.label)


def resolved_objective(objective: Setting, outline: Outline) -> str:
    return str(build_objective(objective.scheme, objective.values, outline.periods * outline.steps_per_period))


def list_evaluations(study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
    held_out = study.config.held_out
    if held_out is None:
        return
    for split, index in product(held_out.splits, range(len(study.settings))):
        references = ["mean", CLAIRVOYANT, BASELINE] if index == study.plain_none else []
        by_route = study.codes[study.settings[index].scheme].load().trigger is not Scheme.trigger
        for method in dict.fromkeys([*held_out.methods, *references]):
            options = {"method": method, "version": METHOD_VERSIONS[method], "split": split.identity()}
            options |= {"detour": DETOUR_VERSION} if by_route and method != "mean" else {}
            yield from _tasks(study, networks, index, "evaluate", options)
            for objective, network in product(study.objectives, networks):
                own = {
                    "objective": resolved_objective(objective, study.cells[network.cell].outline),
                    "goal": GOAL_VERSION,
                }
                for task in _tasks(study, [network], index, "evaluate", options | own):
                    yield task._replace(written_objective=objective.label)


def list_certifications(study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
    certify = study.config.certify
    if certify is None:
        return
    common = {"method": "search", "version": SEARCH_VERSION, "time_limit": certify.time_limit}
    for network in networks:
        trips = list(_sample_trips(study, network, certify.trips))
        for index, setting in enumerate(study.settings):
            by_route = study.codes[setting.scheme].load().trigger is not Scheme.trigger
            if setting.label != "perfect" and not by_route and not study.is_noisy(setting):
                for number, (origin, destination, departure) in enumerate(trips):
                    options = common | {"origin": origin, "departure": departure}
                    yield _task(study, network, index, number % setting.draws, destination, "certify", options)


def _sample_trips(study: Study, network: Replicate, count: int) -> Iterator[tuple[str, str, int]]:
    """Origins, destinations and departures, by their weights. A larger sample starts with a smaller one."""
    cell = study.cells[network.cell]
    destinations, departures = destinations_of(study, cell), range(cell.outline.periods)[study.departures]
    weights = np.cumsum([trip_weights(study, cell, destination) for destination in destinations])
    for pair, time in seeded(network.seed, 3).random((count, 2)):
        destination, origin = divmod(
            int(np.searchsorted(weights, pair * weights[-1], "right")), len(cell.outline.node_ids)
        )
        yield str(cell.outline.node_ids[origin]), destinations[destination], departures[int(time * len(departures))]


def all_tasks(study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
    for scheme in study.codes:
        yield from list_tasks(study, networks, scheme)
    yield from list_evaluations(study, networks)
    yield from list_certifications(study, networks)


def _tasks(
    study: Study, networks: Sequence[Replicate], index: int, kind: str, options: dict[str, Any]
) -> Iterator[Task]:
    """One setting's tasks of one kind, for every network, draw and destination."""
    for network in networks:
        for draw in range(study.settings[index].draws):
            for destination in destinations_of(study, study.cells[network.cell]):
                yield _task(study, network, index, draw, destination, kind, options)


def _task(
    study: Study, network: Replicate, index: int, draw: int, destination: str, kind: str, options: dict[str, Any]
) -> Task:
    setting = study.settings[index]
    built, values = build_setting(study, setting, study.cells[network.cell].outline, network.seed, draw)
    version, parameters = study.codes[setting.scheme].version, built._parameters()
    plain = built.scheme if isinstance(built, Reported) else built
    named = [getattr(plain, name) for name, own in parameter_types(type(plain)).items() if own == Links]
    lag = getattr(plain, "lag", None)
    traits = lag if isinstance(lag, int) else None, len(named[0]) if named else None
    options = options | gap_options(study.cells[network.cell].outline)
    name = identify(network.id, destination, setting.scheme, version, repr(parameters), SOLVER_VERSION, kind, options)
    return Task(name, network.id, destination, index, draw, values, str(built), *traits, kind, options)


def gap_options(outline: Outline) -> dict[str, int]:
    return {"gaps": GAPS_VERSION} if outline.has_gaps else {}


def catalogue_row(study: Study, network: Replicate, task: Task) -> Row:
    cell, setting = study.cells[network.cell], study.settings[task.setting]
    method, days = task.options.get("method", "dot-part"), task.options.get("split", {}).get("train_days")
    return Row(
        solve=task.id,
        network=network.id,
        generator=cell.recipe.name,
        **cell.outline.sizes,
        replicate=network.replicate,
        seed=network.seed,
        step_seconds=float(cell.outline.step_seconds or math.nan),
        destination=task.destination,
        scheme=setting.scheme,
        parameter=setting.parameter,
        resolved=task.resolved,
        objective=task.options.get("objective", "expected_time"),
        kind=task.kind,
        method=f"{method}:train_days={days}" if days else method,
        sample="held-out" if "split" in task.options else "in-sample",
    )
