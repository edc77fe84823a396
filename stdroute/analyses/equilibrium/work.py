"""The equilibria of one network."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from stdroute.analyses.equilibrium.incidents import with_incidents
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import method_of, roads_and_demand
from stdroute.analyses.equilibrium.study_keys import ShareFacts, ShareOptions
from stdroute.readers.recipes import RoadNetwork
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import SCHEMES, NoInformation
from stdroute.schemes.parsing import build_scheme
from stdroute.store.encoding import Variable
from stdroute.store.store import Outcome
from stdroute.sweep.config.keys import Parameters
from stdroute.sweep.study.context import Context
from stdroute.sweep.study.study import Cell, Setting, Study
from stdroute.sweep.study.tasks import Task, seeded

_INCIDENT_STREAM = 4


def scheme_for(study: Study, cell: Cell, setting: Setting, values: Parameters) -> Scheme:
    """On the file's own links. The single traveller's network may hold copies of them, which these roads lack."""
    supply = roads_and_demand(study, cell)[0]
    ids = supply.link_ids.tolist(), supply.node_ids.tolist()
    return build_scheme(study.load(SCHEMES, setting.scheme), values, cell.outline.periods, *ids)


class ShareWorker:
    def __init__(self, context: Context) -> None:
        self.study = study = context.study
        self.cell = cell = context.cell
        (usual, self.demand), self.method = roads_and_demand(study, cell), method_of(study, cell)
        assert isinstance(cell.recipe, RoadNetwork)
        rng, static = seeded(context.replicate.seed, _INCIDENT_STREAM), self.method.loading == "static"
        self.supply = with_incidents(usual, cell.recipe, study.section(EquilibriumSection).capacity_lost, rng, static)

    def run(self, tasks: Sequence[Task[ShareOptions]]) -> Iterator[tuple[Task[ShareOptions], Outcome]]:
        for task in tasks:
            start, share = time.perf_counter(), task.options["share"]
            demand = self.demand._replace(volumes=self.demand.volumes * task.options["demand_factor"])
            problem = Problem(self.supply, demand, self.method)
            scheme = scheme_for(self.study, self.cell, self.study.settings[task.setting], task.values)
            loaded = problem.solve(problem.classes([NoInformation(), scheme]), np.array([1 - share, share]))
            facts: ShareFacts = {
                "minutes": loaded.expected_time.tolist(),
                "error": loaded.error.tolist(),
                "gap": float(loaded.gaps.max()),
                "converged": bool(loaded.gaps.max() <= self.method.gap),
                "gap_is_lower_bound": not loaded.exact_gap,
                "iterations": loaded.iterations,
                "seconds": time.perf_counter() - start,
            }
            hours = (self.method.period_minutes or 1) / 60
            vehicles = loaded.flow if problem.static else loaded.flow.sum(axis=0) * hours
            attrs = {"units": "veh/h" if problem.static else "veh", "converged": int(facts["converged"])}
            details = {
                "vehicles": Variable(("link", "day"), vehicles, attrs),
                "link": Variable(("link",), self.supply.link_ids),
            }
            yield task, Outcome({}, details, {"options": task.options, **facts})
