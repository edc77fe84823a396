"""What a study's equilibria need, and refusal of those that cannot work."""

from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.static import static_memory
from stdroute.analyses.equilibrium.study_inputs import PLACE, method_of, roads_and_demand, swept_settings
from stdroute.analyses.equilibrium.traffic import queue_memory
from stdroute.analyses.equilibrium.work import scheme_for
from stdroute.errors import InputError
from stdroute.sweep.planning.budget import ROW_BYTES, require_fit, solver_memory
from stdroute.sweep.study.analysis import Needs
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import build_setting


def needs(study: Study, cell: Cell, solves: int) -> Needs:
    (supply, demand), (_, _, periods, days) = roads_and_demand(study, cell), cell.outline.sizes.values()
    with study.document.at(PLACE):
        problem = Problem(supply, demand, method_of(study, cell))
    groups = 2
    for setting in (study.settings[index] for index in swept_settings(study)):
        if not setting.files:  # a parameter from a file is checked once the file has been made
            with study.document.at(setting.place):
                scheme = scheme_for(study, cell, setting, build_setting(study, setting, cell.outline, 0, 0)[1])
                try:
                    problem.knowledge.require_usable(scheme, problem.static)
                except InputError as error:
                    raise InputError(f"{error} Or name the other schemes in equilibrium.schemes.") from None
            if not problem.static and scheme.for_departure(0) is not scheme:
                groups = 1 + min(problem.departures, days)
    nodes, links, pairs = len(supply.node_ids), len(supply.link_ids), len(demand.volumes)
    if problem.static:
        memory, seconds = static_memory(nodes, pairs, days + 1), 0.02 + 1e-5 * pairs * (days + 1)
    else:
        # The queues usually clear within as long again as the departures take.
        steps = 2 * max(problem.departures, periods) * problem.clock.steps_per_period
        targets = len(set(demand.destinations.tolist()))
        memory = queue_memory(nodes, links, days, targets, groups, steps)
        seconds = 2e-6 * steps * links * days * targets * groups
    memory += solver_memory(cell.outline)
    with study.document.at(PLACE):
        require_fit(
            study, cell.outline, memory, "Use fewer days or zones" + ", or a longer step" * (not problem.static) + "."
        )
    return Needs(solves, solves * (5 * ROW_BYTES + 8 * links * days), memory, solves, solves * seconds)
