"""Queue loading on days to come. Every class keeps the splits that it learnt on the training days.

The informed act as on the training day that is most like all that they have heard so far. If the mean of the training
days is more like it than any one of them, they act as the uninformed do.
"""

from collections import defaultdict

import numpy as np

from stdroute.analyses.equilibrium.convergence import Scored, blocks_of, relative_gaps
from stdroute.analyses.equilibrium.dynamic import RESPONSES, fit_horizon, groups_of, settle
from stdroute.analyses.equilibrium.incidents import days_of
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.traffic import Cohort, Lesson, Traffic
from stdroute.model.network import Array
from stdroute.model.supply import Supply
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import NoInformation


def score_queues(training: Problem, scheme: Scheme, share: float, usual: Supply, left: Array) -> Scored:
    """On the days that leave these shares, (period, link, day), of the usual capacities."""
    method, schemes, shares = training.method, [NoInformation(), scheme], np.array([1 - share, share])
    groups, membership = groups_of(training.classes(schemes), shares)
    teacher = Traffic(training.supply, training.demand, groups, training.clock)
    learnt = settle(teacher, membership, method.gap, method.max_iterations)
    teacher.drop_flows()
    minutes, vehicles, best = [], [], np.zeros(2)
    for days in blocks_of(left.shape[2], len(training.supply.day_ids)):
        scored = Problem(days_of(usual, left[:, :, days]), training.demand, method)
        traffic, classes = _taught(scored, training, teacher, membership, schemes, shares)
        traffic.load()
        fit_horizon(traffic, whole=True)
        minutes.append(classes @ traffic.minutes_by_day() / traffic.trips)
        vehicles.append(traffic.links.inflow.sum(axis=0)[traffic.roads])
        best += classes @ traffic.better_responses(RESPONSES) / traffic.trips * len(days) / left.shape[2]
    by_day = np.hstack(minutes)
    remaining = float(relative_gaps(by_day.mean(axis=1), best).max())
    converged = bool(learnt.gaps.max() <= method.gap)
    return Scored(by_day, learnt.error, remaining, converged, learnt.iterations, np.hstack(vehicles))


def _taught(
    scored: Problem, training: Problem, teacher: Traffic, membership: Array, schemes: list[Scheme], shares: Array
) -> tuple[Traffic, Array]:
    """The traffic of the scored days, and (class, group) whether it is part of it."""
    uninformed = teacher.fullest_plan(int(membership[0].argmax()))
    cohorts, lessons, classes = [], [], []
    for index, (scheme, timelines) in enumerate(zip(schemes, scored.classes(schemes), strict=True)):
        likest = scored.knowledge.likest_days(scheme, scored.departures, training.knowledge)
        for group in np.flatnonzero(membership[index]).tolist():
            alike = defaultdict(list)
            for period in teacher.groups[group].periods:
                alike[timelines[period], likest[period].tobytes()].append(period)
            for (timeline, _), periods in alike.items():
                for plan in teacher.plans(group):
                    cohorts.append(Cohort(timeline, tuple(periods), shares[index]))
                    lessons.append(Lesson(plan, likest[periods[0]], uninformed))
                    classes.append(index)
    traffic = Traffic(scored.supply, scored.demand, cohorts, scored.clock)
    traffic.imitate(teacher, lessons)
    return traffic, np.eye(len(schemes))[:, classes]
