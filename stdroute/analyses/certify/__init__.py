"""How far DOT-PART is from the best policy, on sampled trips."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from stdroute.analyses.certify.limits import SEARCH_BYTES, SEARCH_VERSION, STATE_BYTES, TIME_BYTES
from stdroute.sweep.config.keys import SWITCH, Keys
from stdroute.sweep.planning.budget import ROW_BYTES, solver_memory
from stdroute.sweep.study.analysis import Analysis, Needs
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Replicate, Task, destinations_of, follows_route, seeded, task_maker, trip_weights


class Certify(Keys):
    trips: int = Field(default=20, ge=1, le=10**6, description="Trips sampled in each network.")
    time_limit: float = Field(default=10, ge=0, description="Seconds of search for each trip and scheme.")


class CertifyKeys(Keys):
    certify: Annotated[Certify | None, SWITCH] = Field(
        default=None, description="Also split each gap, on sampled trips."
    )


class Certification(Analysis):
    keys = CertifyKeys
    kinds: ClassVar[dict[str, int]] = {"certify": 100}
    rule = "certify"
    long_tables = ("certificates",)
    parts_per_worker = 8  # a search's time cannot be foreseen

    def needs(self, study: Study, cell: Cell) -> Needs:
        (nodes, links, periods, days), solves = (
            cell.outline.sizes.values(),
            len(study.settings) * study.config.certify.trips,
        )
        arrays = periods * days * (STATE_BYTES * cell.outline.steps_per_period * nodes + TIME_BYTES * links)
        return Needs(solves, solves * ROW_BYTES, solver_memory(cell.outline) + SEARCH_BYTES + arrays)

    def tasks(self, study: Study, networks: Sequence[Replicate]) -> Iterator[Task]:
        common = {"method": "search", "version": SEARCH_VERSION, "time_limit": study.config.certify.time_limit}
        for network in networks:
            trips = list(_sample_trips(study, network, study.config.certify.trips))
            for index, setting in enumerate(study.settings):
                if setting.label != "perfect" and not follows_route(study, setting) and not study.is_noisy(setting):
                    makers = [
                        task_maker(study, network, index, draw, "certify")
                        for draw in range(min(setting.draws, len(trips)))
                    ]
                    for make, (origin, destination, departure) in zip(cycle(makers), trips):
                        yield make(destination, common | {"origin": origin, "departure": departure})

    def tables(self, study: Study) -> dict[str, bool]:
        return {"certificates": True, "gap_split": True}

    def figures(self, study: Study) -> dict[str, bool]:
        return {"gap_split": True}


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
