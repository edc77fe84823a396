"""What a study will need, and refusal of one that is wrong or cannot fit, before any work."""

import os

from stdroute.errors import InputError, some_of
from stdroute.machine import format_bytes, granted_memory
from stdroute.model.generators import Generator, Outline
from stdroute.model.network import narrowest
from stdroute.solver.sizes import MOST_STEPS, SHARED_BYTES
from stdroute.store.store import Store
from stdroute.sweep.analysis import Needs
from stdroute.sweep.imports import read_outlines
from stdroute.sweep.study import MOST_SOLVES, Cell, Study
from stdroute.sweep.tasks import (
    all_tasks,
    destinations_of,
    list_networks,
    node_positions,
    objective_options,
    trip_weights,
)

PROCESS_BYTES = 300e6  # a worker with Dask and Numba loaded
BLOCK_BYTES = 4096  # the least disk that a file takes


def check_study(study: Study) -> Needs:
    """Raise the first problem that the config holds; otherwise give the needs of all of it.

    Networks from files count once they have been read, which the networks stage does before any solve.
    """
    solves, disk, memory = 0, 0.0, 0.0
    for cell in (cell for cell in study.cells if cell.is_outlined):
        with study.document.at(cell.place):
            require_fit(study, cell.outline, solver_memory(cell.outline))
        _check_trips(study, cell)
        for objective in study.objectives:
            with study.document.at(objective.place):
                objective_options(study, objective, cell.outline)
        parts = [analysis.needs(study, cell) for analysis in study.analyses]
        solves += cell.replicates * sum(part.solves for part in parts)
        disk += cell.replicates * (sum(part.disk for part in parts) + _network_disk(study, cell))
        memory = max(memory, *(part.memory for part in parts))
        with study.document.at(cell.place):
            require_fit(study, cell.outline, memory)
    if solves > MOST_SOLVES:
        name = study.document.name
        raise InputError(f"{name} asks for {solves:,} solves; the limit is {MOST_SOLVES:,}. Split the study.")
    return Needs(solves, disk, memory)


def count_solves(study: Study, cell: Cell) -> int:
    """Those of one network, for every setting, draw, destination and objective."""
    draws = sum(setting.draws for setting in study.settings)
    return draws * len(destinations_of(study, cell)) * (1 + len(study.objectives))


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


def require_fit(study: Study, outline: Outline, peak: float, remedy: str = "Use a smaller network.") -> None:
    if outline.periods * outline.steps_per_period > MOST_STEPS:
        raise InputError(f"A day has over {MOST_STEPS:,} clock steps. Use fewer periods, or longer steps.")
    available = _worker_memory(study)
    if available is not None and peak > available:
        size = ", ".join(f"{count:,} {name}" for name, count in outline.sizes.items())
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


def solver_memory(outline: Outline, lag: int = 0) -> float:
    """A worker's peak during one solve that keeps expected times alone."""
    nodes, links, periods, days = outline.sizes.values()
    steps, layer = (periods + lag) * outline.steps_per_period, nodes * days
    label_bytes = narrowest(min(steps + nodes * outline.longest, 2**63)).itemsize
    memory = PROCESS_BYTES + periods * links * days * narrowest(outline.longest).itemsize + 500 * links
    memory += (min(steps, outline.longest) + 1) * layer * label_bytes + (links * days + 3 * layer) * 8
    return memory + 130 * periods * nodes + min(steps * layer * label_bytes, 2 * SHARED_BYTES)


def describe_needs(study: Study) -> None:
    """Print what a dry run says."""
    read_outlines(study)
    for scheme, rule in study.inputs.rules.items():
        if rule["files"] and not all(map(os.path.exists, rule["files"].values())):
            raise InputError(f"The solves of {scheme} depend on a file that a rule has yet to make. Use snakemake -n.")
        for setting in (own for own in study.settings if own.scheme == scheme and own.files):
            from stdroute.sweep.rule_inputs import read_inputs

            setting.contents.update(read_inputs(study, scheme))
    total, left = remaining(study, check_study(study))
    print(f"Networks: {sum(cell.replicates for cell in study.cells):,}\nSolves: {total:,} ({left.solves:,} to do)")
    print(f"Disk needed: about {format_bytes(left.disk)}\nPeak memory per worker: about {format_bytes(left.memory)}")
