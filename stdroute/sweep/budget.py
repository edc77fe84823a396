"""What a study will need, and refusal of one that is wrong or cannot fit, before any work."""

from typing import NamedTuple

from stdroute.bounds.limits import SEARCH_BYTES, STATE_BYTES, TIME_BYTES
from stdroute.errors import InputError, ParameterError, some_of
from stdroute.machine import format_bytes, granted_memory
from stdroute.model.generators import Generator, Outline
from stdroute.model.network import narrowest
from stdroute.schemes.base import Scheme
from stdroute.schemes.reported import Reported, is_noisy
from stdroute.solver.sizes import MOST_STEPS, SHARED_BYTES
from stdroute.store.store import Store
from stdroute.sweep.study import MOST_SOLVES, Cell, Study
from stdroute.sweep.tasks import (
    all_tasks,
    build_setting,
    destinations_of,
    list_networks,
    node_positions,
    resolved_objective,
    trip_weights,
)

PROCESS_BYTES = 300e6  # a worker with Dask and Numba loaded
DRIVING_BYTES = 200e6  # the policies and trips that a held-out batch holds at once
BLOCK_BYTES = 4096  # the least disk that a file takes


class Needs(NamedTuple):
    networks: int
    solves: int
    disk: float
    memory: float  # for one worker


def check_study(study: Study) -> Needs:
    """Raise the first problem that the config holds; otherwise give the needs of all of it.

    Networks from files count once they have been read, which the networks stage does before any solve.
    """
    cells = [cell for cell in study.cells if cell.is_outlined]
    held_out = study.config.held_out
    methods = len(held_out.methods) * len(held_out.splits) if held_out else 0
    document, networks, solves, disk, memory = study.document, 0, 0, 0.0, 0.0
    draws = sum(setting.draws for setting in study.settings)
    for cell in cells:
        networks += cell.replicates
        solves += (
            cell.replicates * len(destinations_of(study, cell)) * draws * (1 + methods) * (1 + len(study.objectives))
        )
        solves += cell.replicates * len(study.settings) * (study.config.certify.trips if study.config.certify else 0)
    if solves > MOST_SOLVES:
        raise InputError(f"{document.name} asks for {solves:,} solves; the limit is {MOST_SOLVES:,}. Split the study.")
    for cell in cells:
        outline = cell.outline
        with document.at(cell.place):
            _require_fit(study, outline, _solve_needs(study, outline, 0, 1)[1])
        _check_trips(study, cell)
        for objective in study.objectives:
            with document.at(objective.place):
                resolved_objective(objective, outline)
        if held_out:
            with document.at(("held_out",)):
                if held_out.split == "fresh" and not isinstance(cell.recipe, Generator):
                    raise ParameterError("split", "is fresh, which needs generated networks. Use k-fold for files.")
                for split in held_out.splits:
                    split.divide(outline.days if split.train_days else min(outline.days, 2))
        cell_disk = 0.0
        for setting in study.settings:
            with document.at(setting.place):
                scheme, _ = build_setting(study, setting, outline, 0, 0)
                if is_noisy(scheme) and not held_out:
                    raise ParameterError("noise", "would identify the day in-sample. Add `held_out:` to the config.")
                kind = study.codes[setting.scheme].load()
                one_pass = kind.for_departure is Scheme.for_departure and kind.trigger is Scheme.trigger
                plans = 1 if one_pass and not study.objectives else outline.periods + 1
                lag = getattr(scheme, "lag", 0)
                stored, peak = _solve_needs(study, outline, lag if isinstance(lag, int) else 0, plans)
                peak += 24 * outline.periods * len(outline.link_ids) * outline.days * isinstance(scheme, Reported)
                stored *= 1 + len(study.objectives)
                _require_fit(study, outline, peak)
            cell_disk += stored * setting.draws * len(destinations_of(study, cell))
            memory = max(memory, peak)
        disk += cell.replicates * (cell_disk + _network_disk(study, cell))
    return Needs(networks, solves, disk, memory)


def _check_trips(study: Study, cell: Cell) -> None:
    document, trips, weights = study.document, study.config.trips, study.inputs.weights or {}
    destinations = destinations_of(study, cell)
    if not destinations:
        raise document.error(
            ("trips", "destinations"), f"is missing. Choose among the nodes {some_of(cell.outline.node_ids)}."
        )
    weighted = [*weights, *(origin for origins in weights.values() for origin in origins)]
    for key, nodes in (("weights", weighted), ("destinations", destinations), ("origins", trips.origins)):
        if nodes:
            with document.at(("trips", key)):
                node_positions(cell.outline, nodes)
    if (trips.origins or weights) and not any(trip_weights(study, cell, node).any() for node in destinations):
        raise document.error(
            ("trips",), "leaves no trip from an origin to another node. Change its origins or weights."
        )
    if trips.departures and not study.departures.start < study.departures.stop <= cell.outline.periods:
        raise document.error(
            ("trips", "departures"), f"is {trips.departures}. Give periods within 0-{cell.outline.periods - 1}."
        )


def remaining(study: Study, whole: Needs) -> tuple[int, Needs]:
    """The number of distinct solves, and the needs of those not yet in the store."""
    store = Store(study.store_location)
    store.check_format()
    done, networks = store.ids("done"), list(list_networks(study))
    # Disk goes mostly with the size of the labels, so share it out by that.
    area = {n.id: study.cells[n.cell].outline.periods * len(study.cells[n.cell].outline.node_ids) for n in networks}
    sizes = {task.id: area[task.network] for task in all_tasks(study, networks)}
    left = [size for name, size in sizes.items() if name not in done]
    return len(sizes), whole._replace(solves=len(left), disk=whole.disk * sum(left) / sum(sizes.values()))


def require_disk(study: Study, whole: Needs) -> None:
    store = Store(study.store_location)
    store.check_format()
    free = store.files.free_bytes()
    if free is not None and whole.disk > free:
        needed = remaining(study, whole)[1].disk if store.ids("done") else whole.disk
        if needed > free:
            raise InputError(
                f"{store.location} needs about {format_bytes(needed)}, and {format_bytes(free)} is free. "
                "Free some space, store elsewhere, or keep less (labels: expected, keep_networks: recipe)."
            )


def _worker_memory(study: Study) -> float | None:
    """The memory of one worker, where it is known before the cluster is up."""
    cluster = study.config.cluster
    if cluster.scheduler:
        return None
    if cluster.kind == "local":
        return granted_memory()
    from stdroute.sweep.cluster import memory_per_process

    return memory_per_process(cluster)


def _require_fit(study: Study, outline: Outline, peak: float) -> None:
    if outline.periods * outline.steps_per_period > MOST_STEPS:
        raise InputError(f"A day has over {MOST_STEPS:,} clock steps. Use fewer periods, or longer steps.")
    available = _worker_memory(study)
    if available is not None and peak > available:
        size = ", ".join(f"{count:,} {name}" for name, count in outline.sizes.items())
        remedy = "Use a smaller network" + (", or labels: expected." if study.config.labels == "full" else ".")
        raise InputError(
            f"A solve on {size} needs {format_bytes(peak)} of memory, and a worker has "
            f"{format_bytes(available)}. {remedy}"
        )


def _network_disk(study: Study, cell: Cell) -> float:
    nodes, links, periods, days = cell.outline.sizes.values()
    times = periods * links * days * narrowest(cell.outline.longest).itemsize / 2
    return (
        20 * BLOCK_BYTES
        + 8 * (nodes + links)
        + (times if study.config.keep_networks == "whole" or not isinstance(cell.recipe, Generator) else 0)
    )


def _solve_needs(study: Study, outline: Outline, lag: int, plans: int) -> tuple[float, float]:
    """Disk and peak memory for one solve. The disk figure allows for typical compression."""
    nodes, links, periods, days = outline.sizes.values()
    steps = (periods + lag) * outline.steps_per_period
    time_bytes = narrowest(outline.longest).itemsize
    label_bytes = narrowest(min(steps + nodes * outline.longest, 2**63)).itemsize
    layer = nodes * days
    memory = PROCESS_BYTES + periods * links * days * time_bytes + 500 * links + 130 * periods * nodes
    memory += (min(steps, outline.longest) + 1) * layer * label_bytes + (links * days + 3 * layer) * 8
    memory += min(steps * layer * label_bytes, 2 * SHARED_BYTES)
    disk = BLOCK_BYTES + (3 if study.config.reliability else 1) * (BLOCK_BYTES + 4.0 * periods * nodes)
    if study.config.labels == "full":
        memory += layer * (6 * plans * steps + 8 * periods + steps * label_bytes)
        disk += 20 * BLOCK_BYTES + layer * (2 * periods + steps / 2 + plans * steps / 50)
    if study.config.held_out or study.config.placement:
        held_out = study.config.held_out
        splits = held_out.splits if held_out else []
        every = max((split.days_needed(days) for split in splits), default=days)
        scored = held_out.test_days if held_out and held_out.split == "fresh" else days
        memory += periods * (130 * links * every + 40 * nodes * scored) + 50 * steps * nodes + DRIVING_BYTES
        disk += len(splits) * len(held_out.methods if held_out else ()) * (12 * BLOCK_BYTES + periods * nodes * scored)
    if study.config.certify:
        memory += SEARCH_BYTES + STATE_BYTES * steps * layer + TIME_BYTES * periods * links * days
        disk += study.config.certify.trips * BLOCK_BYTES
    return disk, memory
