"""How far DOT-PART is from the best policy, on sampled trips."""

from collections.abc import Iterable, Iterator
from itertools import cycle

import numpy as np

from stdroute.analyses.certify.limits import SEARCH_BYTES, SEARCH_VERSION, STATE_BYTES, TIME_BYTES
from stdroute.analyses.certify.settings import Certify, CertifyKeys, SearchOptions, TripOptions
from stdroute.analyses.certify.tables import TripSums, network_sums, write_tables
from stdroute.report.parts import Section
from stdroute.sweep.planning.budget import ROW_BYTES, solver_memory
from stdroute.sweep.study.analysis import Needs, SweptAnalysis, Worker
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.readings import needs_unseen_days
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import (
    Basis,
    Replicate,
    Task,
    TaskMaker,
    destinations_of,
    has_trigger,
    seeded,
    task_maker,
    trip_weights,
)


class Certification(SweptAnalysis[TripOptions, TripSums]):
    keys = CertifyKeys
    kinds, cost = ("certify",), 100
    rule = "certify"
    long_tables = ("certificates",)
    parts_per_worker = 8  # a search's time cannot be foreseen
    sums = staticmethod(network_sums)
    write = staticmethod(write_tables)

    def needs(self, study: Study, cell: Cell) -> Needs:
        nodes, links, periods, days = cell.outline.sizes.values()
        solves = len(study.settings) * study.section(Certify).trips
        arrays = periods * days * (STATE_BYTES * cell.outline.steps_per_period * nodes + TIME_BYTES * links)
        return Needs(solves, solves * ROW_BYTES, solver_memory(cell.outline) + SEARCH_BYTES + arrays)

    def tasks(self, study: Study, network: Replicate) -> Iterator[Task[TripOptions]]:
        section = study.section(Certify)
        search = SearchOptions(method="search", version=SEARCH_VERSION, time_limit=section.time_limit)
        trips = list(_sample_trips(study, network, section.trips))
        for index, setting in enumerate(study.settings):
            if setting.label != "perfect" and not has_trigger(study, setting) and not needs_unseen_days(study, setting):
                draws = range(min(setting.draws, len(trips)))
                makers: list[TaskMaker[TripOptions]] = [
                    task_maker(study, network, index, at, "certify") for at in draws
                ]
                for make, (origin, destination, departure) in zip(cycle(makers), trips):
                    yield make(destination, {**search, "origin": origin, "departure": departure})

    def basis(self, task: Task[TripOptions]) -> Basis:
        return Basis("search", "in-sample")

    def tables(self, study: Study) -> dict[str, bool]:
        return {"certificates": True, "gap_split": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"gap_split": True}

    def worker(self, context: Context) -> Worker[TripOptions]:
        from stdroute.analyses.certify.work import SearchWorker

        return SearchWorker(context)

    def sections(self, study: Study) -> Iterable[Section]:
        from stdroute.analyses.certify.sections import sections

        return sections(study)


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


ANALYSIS = Certification()
