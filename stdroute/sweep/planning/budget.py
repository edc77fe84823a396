"""What a study will need, and refusal of one that is wrong or cannot fit, before any work."""

from dataclasses import replace

from stdroute.errors import InputError, some_of
from stdroute.machine import format_bytes, granted_memory
from stdroute.model.generators import Generator, Outline
from stdroute.model.network import narrowest
from stdroute.solver.sizes import MOST_STEPS, SHARED_BYTES
from stdroute.store.store import Store
from stdroute.sweep.planning.batches import SMALL_STUDY, mean_needs, workloads
from stdroute.sweep.planning.inventory import survey
from stdroute.sweep.planning.sizing import memory_per_process
from stdroute.sweep.study.analysis import Needs
from stdroute.sweep.study.design import examined
from stdroute.sweep.study.endpoints import endpoints_of
from stdroute.sweep.study.registry import analyses_of
from stdroute.sweep.study.study import MOST_SOLVES, Cell, Study
from stdroute.sweep.study.tasks import build_setting, destinations_of, objective_options

PROCESS_BYTES = 300e6  # a worker with Dask and Numba loaded
ROW_BYTES = 100  # a solve's coordinates and facts
BLOCK_BYTES = 4096  # the least disk that a file takes


def check_study(study: Study) -> Needs:
    """Raise the first problem that the config holds; otherwise give the needs of all of it.

    Networks from files count once they have been read, which the networks stage does before any solve.
    """
    solves, most, details, disk, memory = 0, 0, 0, 0.0, 0.0
    for series in (series for series in study.series if study.cells[series[0]].is_outlined):
        for cell in examined(study, series):
            with study.document.at(cell.place):
                require_fit(study, cell.outline, solver_memory(cell.outline))
            _check_ends(study, cell)
            _check_trips(study, cell)
            for objective in study.objectives:
                with study.document.at(objective.place):
                    objective_options(study, objective, cell.outline)
        parts, cell = [mean_needs(study, series, analysis) for analysis in analyses_of(study)], study.cells[series[0]]
        networks = sum(study.cells[index].replicates for index in series)
        solves += networks * sum(part.solves for part in parts)
        most += len(series) * cell.most_replicates * sum(part.solves for part in parts)
        details += networks * sum(part.details for part in parts)
        disk += networks * (sum(part.disk for part in parts) + _network_disk(study, cell))
        memory = max(memory, *(part.memory for part in parts))
        with study.document.at(cell.place):
            require_fit(
                study, max(examined(study, series), key=lambda cell: solver_memory(cell.outline)).outline, memory
            )
    if most > MOST_SOLVES:
        limit = f"{most:,} solves; the limit is {MOST_SOLVES:,}."
        if study.config.design:
            raise study.document.error(("design", "points"), f"makes {limit} Use fewer points or replicates.")
        raise InputError(f"{study.document.name} asks for {'up to ' * (most > solves)}{limit} Split the study.")
    return Needs(solves, disk + BLOCK_BYTES * plain_files(study, solves, details), memory, details)


def plain_files(study: Study, solves: int, details: int) -> int:
    """About how many the networks and details take, where they are groups of their setting."""
    small = solves <= SMALL_STUDY
    networks = sum(cell.replicates for cell in study.cells if small or not isinstance(cell.recipe, Generator))
    return 14 * networks + 10 * details * small


def count_solves(study: Study, cell: Cell) -> int:
    """Those of one network, for every setting, draw, destination and objective."""
    draws = sum(setting.draws for setting in study.settings)
    return draws * len(destinations_of(study, cell)) * (1 + len(study.objectives))


def _check_ends(study: Study, cell: Cell) -> None:
    """An end of a range that its scheme refuses is named, whichever points are drawn."""
    for setting in (setting for setting in study.settings if not setting.files):
        ends = ({factor.name: factor.written(end)} for factor in setting.factors for end in (factor.low, factor.high))
        with study.document.at(setting.place):
            for end in ends:
                build_setting(study, replace(setting, values=setting.values | end), cell, 0, 0)


def _check_trips(study: Study, cell: Cell) -> None:
    document, trips, ends = study.document, study.config.trips, endpoints_of(study, cell)
    with document.at(("trips", "weights")):
        weighted = len(ends.listed)
    with document.at(("trips", "destinations")):
        ends.positions(ends.destinations)
    if not ends.destinations:
        nodes = some_of(cell.outline.node_ids)
        raise document.error(("trips", "destinations"), f"is missing. Write zones or all, or choose among {nodes}.")
    with document.at(("trips", "origins")):
        chosen = (trips.origins or trips.is_citywide) and len(ends.origins)
    if (chosen or weighted) and not any(ends.weights(node).any() for node in ends.destinations):
        raise document.error(
            ("trips",), "leaves no trip from an origin to another node. Change its origins or weights."
        )
    if trips.departures and not study.departures.start < study.departures.stop <= cell.outline.periods:
        raise document.error(
            ("trips", "departures"), f"is {trips.departures}. Give periods within 0-{cell.outline.periods - 1}."
        )


def require_disk(study: Study, whole: Needs) -> None:
    store = Store(study.store_location)
    store.check_format()
    store.files.require_reachable()
    free = store.files.free_bytes()
    if free is not None and whole.disk > free:
        known = all(cell.is_outlined for cell in study.cells) and all(
            setting.contents or not setting.files for setting in study.settings
        )
        needed = whole.disk * (survey(study, store, workloads(study), SMALL_STUDY).share if known else 1)
        if needed > free:
            raise InputError(
                f"{store.location} needs about {format_bytes(needed)}, and {format_bytes(free)} is free. "
                "Free some space, store elsewhere, or keep less (labels: expected, keep_networks: recipe)."
            )


def worker_memory(study: Study) -> float | None:
    """The memory of one worker, where it is known before the cluster is up."""
    cluster = study.config.cluster
    if cluster.scheduler:
        return None
    if cluster.kind == "local":
        return granted_memory()
    return memory_per_process(cluster)


def require_fit(study: Study, outline: Outline, peak: float, remedy: str = "Use a smaller network.") -> None:
    if outline.periods * outline.steps_per_period > MOST_STEPS:
        raise InputError(f"A day has over {MOST_STEPS:,} clock steps. Use fewer periods, or longer steps.")
    available = worker_memory(study)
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
        1000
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


def viewing_memory(outline: Outline, lag: int) -> float:
    """What views add to that: a second pass, and in both the labels of every step that a route may span."""
    nodes, _, periods, days = outline.sizes.values()
    steps = (periods + lag) * outline.steps_per_period
    return nodes * days * (2 * (steps + 2) * narrowest(min(steps + nodes * outline.longest, 2**63)).itemsize + 50)
