"""The equilibria of one network."""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from stdroute.analyses.equilibrium.incidents import Cuts, EvenCuts, LaneCuts
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.analyses.equilibrium.study_inputs import fresh_split, method_of, roads_and_demand, trials_of
from stdroute.analyses.equilibrium.study_keys import ShareFacts, ShareOptions
from stdroute.analyses.equilibrium.trials import Trials
from stdroute.model.network import Array
from stdroute.model.supply import Demand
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


def cuts_of(context: Context) -> Cuts:
    study, cell = context.study, context.cell
    usual = roads_and_demand(study, cell)[0]
    if context.traffic:
        return LaneCuts(usual, context.traffic.incidents, method_of(study, cell).period_minutes or 1, context.incidents)
    assert isinstance(cell.recipe, RoadNetwork)
    new_rng = partial(seeded, context.replicate.seed, _INCIDENT_STREAM)
    return EvenCuts(usual, cell.recipe, study.section(EquilibriumSection).capacity_lost, new_rng)


class ShareWorker:
    def __init__(self, context: Context) -> None:
        self.study, self.cell, self.seed = context.study, context.cell, context.replicate.seed
        self.demand, self.method = roads_and_demand(self.study, self.cell)[1], method_of(self.study, self.cell)
        self.cuts, self.static = cuts_of(context), self.method.loading == "static"
        self.supply = self.cuts.supply(self.cell.outline.days, self.static)

    @cached_property
    def _trials(self) -> Trials:
        split, count = fresh_split(self.study), trials_of(self.study, self.cell)
        assert split
        return Trials(self.cuts, self.method, split, self.cell.outline.days, count, self.seed)

    def run(self, tasks: Sequence[Task[ShareOptions]]) -> Iterator[tuple[Task[ShareOptions], Outcome]]:
        for task in tasks:
            start, share = time.perf_counter(), task.options["share"]
            demand = self.demand._replace(volumes=self.demand.volumes * task.options["demand_factor"])
            scheme = scheme_for(self.study, self.cell, self.study.settings[task.setting], task.values)
            solve = self._trials.run if "held_out" in task.options else self._in_sample
            facts, vehicles = solve(demand, scheme, share)
            attrs = {"units": "veh/h" if self.static else "veh", "converged": int(facts["converged"])}
            details = {
                "vehicles": Variable(("link", "day"), vehicles, attrs),
                "link": Variable(("link",), self.supply.link_ids),
            }
            yield task, Outcome({}, details, {"options": task.options, **facts, "seconds": time.perf_counter() - start})

    def _in_sample(self, demand: Demand, scheme: Scheme, share: float) -> tuple[ShareFacts, Array]:
        problem = Problem(self.supply, demand, self.method)
        loaded = problem.solve(problem.classes([NoInformation(), scheme]), np.array([1 - share, share]))
        facts: ShareFacts = {
            "minutes": loaded.expected_time.tolist(),
            "error": loaded.error.tolist(),
            "gap": float(loaded.gaps.max()),
            "converged": bool(loaded.gaps.max() <= self.method.gap),
            "gap_is_lower_bound": not loaded.exact_gap,
            "iterations": loaded.iterations,
        }
        hours = (self.method.period_minutes or 1) / 60
        return facts, loaded.flow if self.static else loaded.flow.sum(axis=0) * hours
