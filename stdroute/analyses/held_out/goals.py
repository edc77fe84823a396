"""Routes for a deadline, on a forecast with its errors.

Being on time depends on how reliable a link's time is, not just its mean. Each link's time is taken as
the forecast times one of a few ratios, learnt on the training days and independent between links.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.methods import Predictor
from stdroute.analyses.held_out.planner import PlanClock, RouteTable
from stdroute.compiled import inner
from stdroute.model.network import Array
from stdroute.solver.graph import Graph

#: The ratios stand for these slices of the errors, finer where the rare delays are.
_EDGES = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99, 1])
CHANCES = np.diff(_EDGES)
_SLICES = len(CHANCES)
#: Errors are kept apart by the periods since the news: 0, 1, 2 to 3, 4 to 7, and more.
LEAD_CLASS = np.array([0, 1, 2, 2, 3, 3, 3, 3, 4])
FASTER = 1e-9  # a cost for each step, so that equal costs go to the faster link
_MOST_ERRORS = 4_000_000


class Aims(NamedTuple):
    """The goals of a drive, as in `solver.objectives.Goal`, and the planner's scratch for them."""

    goals: Array  # (goal, field)
    starts: Array  # (goal,): the earliest step at which a trip has it
    cost: Array  # (step, node)
    policy: Array  # (node, step)
    times: Array  # (arc, slice)
    chances: Array
    counts: Array  # (arc,)


def aims_of(graph: Graph, last: int, goals: Array, starts: Array) -> Aims:
    nodes, arcs = len(graph.first_arc) - 1, len(graph.link)
    cost, policy = np.zeros((last + 1, nodes)), np.zeros((nodes, last + 1), np.int32)
    slices = np.zeros((arcs, _SLICES), np.int64), np.zeros((arcs, _SLICES)), np.zeros(arcs, np.int64)
    return Aims(goals, starts, cost, policy, *slices)


def error_ratios(forecaster: Predictor) -> Array:
    """True time over forecast, as (without or with news, lead class, link, slice)."""
    days = forecaster.training.days
    count, periods, links = days.times.shape
    plain = _slice_means((days.times / forecaster.usual).reshape(-1, links), days.network.probability.repeat(periods))
    ratios = np.tile(plain, (2, LEAD_CLASS[-1] + 1, 1, 1))
    if not (forecaster.listens and forecaster.training.informative and len(forecaster.samples.periods)):
        return ratios
    width = 2 * len(LEAD_CLASS)
    cases = forecaster.samples.cases(count, periods, min(max(_MOST_ERRORS // (links * width), 50), 2000))
    forecasts = forecaster.predict(days, cases, 0, width)
    lead_class = LEAD_CLASS[np.minimum(np.arange(width), len(LEAD_CLASS) - 1)]
    for lead_kind in range(ratios.shape[1]):
        case, lead = np.nonzero((lead_class == lead_kind) & (cases.first[:, None] + np.arange(width) < periods))
        if len(case):
            errors = days.times[cases.day[case], cases.first[case] + lead] / forecasts[case, :, lead]
            ratios[1, lead_kind] = _slice_means(errors, days.network.probability[cases.day[case]])
    return ratios


def _slice_means(values: Array, weight: Array) -> Array:
    """The mean of each slice of each column's distribution."""
    order, means = np.argsort(values, axis=0), []
    for column, ranks in zip(values.T, order.T, strict=True):
        shares = np.append(0, weight[ranks] / weight.sum())
        means.append(np.diff(np.interp(_EDGES, shares.cumsum(), (shares * np.append(0, column[ranks])).cumsum())))
    return np.array(means) / CHANCES


@inner
def cost_at(goal: Array, t: int, to_go: float) -> float:
    """The cost from step t on, if the rest of the trip surely takes `to_go`."""
    slack = goal[0] - t - to_go
    return float((goal[1] + FASTER) * to_go + (goal[2] * slack if slack >= 0 else goal[4] - goal[3] * slack))


@inner
def plan_goal(
    graph: Graph,
    clock: PlanClock,
    forecast: Array,
    offset: int,
    ratios: Array,
    first: int,
    end: int,
    pinned: int,
    quickest: RouteTable,
    goal: Array,
    aims: Aims,
) -> None:
    """Set the costs and the policy from step `first` up to `end`. From there on, trips go the quickest way."""
    steps, cost, period = clock.steps_per_period, aims.cost, -1
    for t in range(end - 1, first - 1, -1):
        if period != t // steps:
            period = t // steps
            lead = LEAD_CLASS[min(period - first // steps, len(LEAD_CLASS) - 1)]
            _possible_times(graph, forecast[:, min(period, clock.periods - 1) - offset], ratios[lead], aims)
        cost[t, graph.destination] = cost_at(goal, t, 0.0)
        for node in graph.order[1:]:
            least = np.inf
            for arc in range(graph.first_arc[node], graph.first_arc[node + 1] if node != pinned else 0):
                head, total = graph.head[arc], 0.0
                for at in range(aims.counts[arc]):
                    time = aims.times[arc, at]
                    if t + time < end:
                        onward = cost[t + time, head]
                    else:
                        onward = cost_at(goal, t + time, quickest.value[head, min(t + time, clock.last)])
                    total += aims.chances[arc, at] * ((goal[1] + FASTER) * time + onward)
                if total < least - 1e-13 * abs(total):
                    least, cost[t, node], aims.policy[node, t] = total, total, arc


@inner
def _possible_times(graph: Graph, forecast: Array, ratios: Array, aims: Aims) -> None:
    """Each arc's possible whole times, with their chances."""
    for arc, link in enumerate(graph.link):
        count = 0
        for at in range(_SLICES):
            time = max(np.int64(forecast[link] * ratios[link, at] + 0.5), 1)
            if count and time == aims.times[arc, count - 1]:
                aims.chances[arc, count - 1] += CHANCES[at]
            else:
                aims.times[arc, count], aims.chances[arc, count] = time, CHANCES[at]
                count += 1
        aims.counts[arc] = count
