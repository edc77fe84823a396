"""What is kept of each departure's labels: their mean over the days, their reliability, and their cost."""

import numpy as np

from stdroute.compiled import inner, leaf
from stdroute.model.network import Array, narrowest
from stdroute.solver import simd
from stdroute.solver.graph import Graph
from stdroute.solver.objectives import Goal
from stdroute.solver.ring import Ring

#: A pass fills the first one, three or four of these.
MEASURES = ("expected_time", "standard_deviation", "percentile_95", "objective_value")


@inner
def cost_of(goal: Goal, start: int, time: int) -> float:
    slack = goal.deadline - start - time
    return goal.travel * time + (goal.early * slack if slack >= 0 else goal.miss - goal.late * slack)


@leaf
def measure_layer(
    graph: Graph, ring: Ring, t: int, days: int, probability: Array, goal: Goal, out: Array, at: int
) -> None:
    """Fill `out[measure, at, node]` for each node that has a route. `probability` is empty if all are equal."""
    labels, is_day, exact = ring.flat, ring.is_day, len(probability) == 0
    for j in graph.order:
        row = ring.layer_at[t] + j * ring.node_stride
        if exact:
            value = 0
            for r in range(0, len(is_day), simd.lanes(labels)):
                value += simd.total(simd.mask(simd.load(labels, row + r, labels), simd.load(is_day, r, labels)))
            mean = value / days
        else:
            mean = 0.0
            for r in range(days):
                mean += probability[r] * labels[np.uint64(row + r)]
        out[0, at, j] = mean
        if len(out) > 1:
            squares = 0.0
            for r in range(days):
                squares += (1 if exact else probability[r]) * (labels[np.uint64(row + r)] - mean) ** 2
            out[1, at, j] = np.sqrt(squares / days if exact else squares)
            out[2, at, j] = _percentile_95(ring, row, days, probability)
        if len(out) > 3:
            cost = 0.0
            for r in range(days):
                cost += (1 if exact else probability[r]) * cost_of(goal, t, np.int64(labels[np.uint64(row + r)]))  # type: ignore[arg-type]
            out[3, at, j] = cost / days if exact else cost


@inner
def _percentile_95(ring: Ring, row: int, days: int, probability: Array) -> int:
    """The least time that is enough with a probability of 0.95, by bisection."""
    labels, low, high = ring.flat, 0, ring.highest[0]
    zero, one = simd.splat(0, labels), simd.splat(1, labels)
    while low < high:
        middle, beyond = (low + high) // 2, 0.0
        if len(probability):
            for r in range(days):
                beyond += probability[r] * (np.int64(labels[np.uint64(row + r)]) > middle)
        else:
            limit, count = simd.splat(middle, labels), 0
            for r in range(0, len(ring.is_day), simd.lanes(labels)):
                times = simd.mask(simd.load(labels, row + r, labels), simd.load(ring.is_day, r, labels))
                count += simd.total(simd.where_equal(simd.maximum(times, limit), limit, zero, one))
            beyond = count / days
        low, high = (low, middle) if beyond <= 0.05 + 1e-12 else (middle + 1, high)
    return low


def measure_trips(graph: Graph, taken: Array, probability: Array, starts: Array, goals: list[Goal]) -> Array:
    """All four measures (departure, node) of trips (day, departure, node in `graph.order`) made by any policy."""
    (days, departures, _), nodes, highest = taken.shape, len(graph.first_arc) - 1, int(taken.max())
    dtype = narrowest(highest + 1)  # mostly the type of the in-sample labels, which spares compiling
    width = -(-days // simd.VECTOR_BYTES) * simd.VECTOR_BYTES
    labels, is_day = np.zeros((departures, nodes, width), dtype), np.zeros(width, dtype)
    labels[:, graph.order, :days], is_day[:days] = taken.transpose(1, 2, 0), np.iinfo(dtype).max
    layer_at = np.zeros(starts[-1] + 1, np.int64)
    layer_at[starts] = np.arange(departures) * nodes * width
    ring = Ring(
        labels.ravel(), layer_at, width, is_day, is_day, np.array([highest]), np.empty((0, 0), np.int64), np.array([-1])
    )
    out = np.full((len(MEASURES), departures, nodes), np.inf)
    weights = np.empty(0) if (probability == probability[0]).all() else np.array(probability)
    for departure, (start, goal) in enumerate(zip(starts.tolist(), goals, strict=True)):
        measure_layer(graph, ring, start, days, weights, goal, out, departure)
    return out
