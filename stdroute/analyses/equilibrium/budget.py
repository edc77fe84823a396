"""What a study's equilibria need, and refusal of those that cannot work."""

from stdroute.analyses.equilibrium.convergence import LEAST_BLOCK
from stdroute.analyses.equilibrium.incidents import periods_with
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.static import static_memory
from stdroute.analyses.equilibrium.study_inputs import (
    PLACE,
    fresh_split,
    method_of,
    roads_and_demand,
    swept_settings,
    trials_of,
)
from stdroute.analyses.equilibrium.traffic import queue_memory
from stdroute.analyses.equilibrium.work import scheme_for
from stdroute.errors import InputError
from stdroute.sweep.planning.budget import ROW_BYTES, require_fit, solver_memory
from stdroute.sweep.study.analysis import Needs
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import build_setting


def needs(study: Study, cell: Cell, solves: int, held_out: int) -> Needs:
    """For so many solves in-sample, and so many on days to come."""
    (supply, demand), (_, _, periods, days) = roads_and_demand(study, cell), cell.outline.sizes.values()
    with study.document.at(PLACE):
        problem = Problem(supply, demand, method_of(study, cell))
    if cell.roads and cell.roads.traffic:
        periods = periods_with(cell.roads.traffic.incidents, problem.method.period_minutes or 1)
    split, trials = fresh_split(study), trials_of(study, cell)
    trained, scored = (split.train_days or days, split.test_days) if split else (0, 0)
    at_once, groups = max(days, trained, min(scored, LEAST_BLOCK)), 2
    for setting in (study.settings[index] for index in swept_settings(study)):
        if not setting.files:  # a parameter from a file is checked once the file has been made
            with study.document.at(setting.place):
                scheme = scheme_for(study, cell, setting, build_setting(study, setting, cell, 0, 0)[1])
                try:
                    problem.knowledge.require_usable(scheme, problem.static)
                except InputError as error:
                    raise InputError(f"{error} Or name the other schemes in equilibrium.schemes.") from None
            if not problem.static and scheme.for_departure(0) is not scheme:
                groups = 1 + (problem.departures if split else min(problem.departures, days))
    loaded = supply.with_turn_links()
    nodes, links, pairs = len(loaded.node_ids), len(loaded.link_ids), len(demand.volumes)
    if problem.static:
        memory, seconds = static_memory(nodes, pairs, at_once + 2), 0.02 + 1e-5 * pairs * (days + 1)
    else:
        # The queues usually clear within as long again as the departures take.
        steps = 2 * max(problem.departures, periods) * problem.clock.steps_per_period
        targets = len(set(demand.destinations.tolist()))
        memory = queue_memory(nodes, links, at_once, targets, groups, steps)
        seconds = 2e-6 * steps * links * days * targets * groups
    memory += solver_memory(cell.outline)
    if split:
        memory += 8 * links * (days + trials * trained + scored) * (8 if problem.static else 2 * periods)
    with study.document.at(PLACE):
        require_fit(
            study, cell.outline, memory, "Use fewer days or zones" + ", or a longer step" * (not problem.static) + "."
        )
    # Queues are driven through the scored days a few times, where training takes hundreds of passes.
    effort = solves + held_out * (trials * trained + scored / (1 if problem.static else 20)) / days
    disk = (solves + held_out) * 5 * ROW_BYTES + 8 * links * (solves * days + held_out * scored)
    return Needs(solves + held_out, disk, memory, solves + held_out, effort * seconds)
