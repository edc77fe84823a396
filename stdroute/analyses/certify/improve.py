"""The upper bound: driving a policy through every day, and improving it where those days really go."""

import numpy as np

from stdroute.analyses.certify.problem import StateSpace
from stdroute.compiled import kernel, leaf
from stdroute.model.network import Array

_GAIN = 1e-9  # a smaller one is rounding


@leaf
def leader_of(problem: StateSpace, step: int, node: int, day: int) -> int:
    periods, nodes, _ = problem.leader.shape
    return int(problem.leader[min(step // problem.steps_per_period, periods - 1), min(node, nodes - 1), day])


@leaf
def state_key(problem: StateSpace, step: int, node: int, day: int) -> int:
    steps, nodes, days = problem.policy.shape
    step = min(step, steps - 1)
    return int((step * nodes + node) * days + leader_of(problem, step, node, day))


@leaf
def time_on(problem: StateSpace, arc: int, step: int, day: int) -> int:
    period = min(step // problem.steps_per_period, len(problem.times) - 1)
    return int(problem.times[period, problem.graph.link[arc], day])


@leaf
def _drive(problem: StateSpace, node: int, step: int, day: int) -> float:
    """The step of arrival; infinite if the policy goes round in circles."""
    policy, last = problem.policy.reshape(-1), len(problem.policy) - 1
    late_links = 0
    while node != problem.graph.destination:
        late_links += step >= last
        if late_links > problem.policy.shape[1]:
            return np.inf
        arc = policy[state_key(problem, step, node, day)]
        node, step = problem.graph.head[arc], step + time_on(problem, arc, step, day)
    return float(step)


@leaf
def total_time(problem: StateSpace, origin: int, start: int) -> float:
    """The weighted sum of the days' trip times."""
    total = 0.0
    for day in range(len(problem.weight)):
        total += problem.weight[day] * (_drive(problem, origin, start, day) - start)
    return total


@kernel
def visits(problem: StateSpace, origin: int, start: int) -> tuple[Array, Array]:
    """The key and the day of each state that a day passes. The policy must end every trip."""
    policy, keys, days = problem.policy.reshape(-1), [0][:0], [0][:0]
    for day in range(len(problem.weight)):
        node, step = origin, start
        while node != problem.graph.destination:
            keys.append(state_key(problem, step, node, day))
            days.append(day)
            arc = policy[keys[-1]]
            node, step = problem.graph.head[arc], step + time_on(problem, arc, step, day)
    return np.array(keys), np.array(days)


@kernel
def try_policy(problem: StateSpace, origin: int, start: int, keys: Array, arcs: Array) -> tuple[float, Array, Array]:
    """Set `arcs` at `keys`, and improve the result until no single change helps.

    Gives its total, and its keys and arcs at the states that it reaches. Leaves `policy` as it was.
    """
    policy = problem.policy.reshape(-1)
    undo = [(key, policy[key]) for key in keys]
    policy[keys] = arcs
    total, reached = total_time(problem, origin, start), keys[:0]
    while total < np.inf:
        reached, days = visits(problem, origin, start)
        before = total
        _sweep(problem, origin, start, reached, days, undo)
        total = total_time(problem, origin, start)
        if total > before - _GAIN:
            reached = np.unique(visits(problem, origin, start)[0])
            break
    chosen = policy[reached]
    for key, arc in undo[::-1]:
        policy[key] = arc
    return total, reached, chosen


@kernel
def _sweep(problem: StateSpace, origin: int, start: int, keys: Array, days: Array, undo: list[tuple[int, int]]) -> None:
    """DOT-PART's step at each state reached, latest first, on only the days that reach it.

    A change does not alter which days reach an earlier state, so each one lowers the total.
    """
    policy, graph, (steps, nodes, width) = problem.policy.reshape(-1), problem.graph, problem.policy.shape
    order = np.argsort(-keys, kind="mergesort")
    first = 0
    while first < len(order):
        key, end = keys[order[first]], first + 1
        while end < len(order) and keys[order[end]] == key:
            end += 1
        step, node = divmod(key // width, nodes)
        present = best = policy[key]
        least = np.inf
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            policy[key], value = arc, 0.0
            for index in order[first:end]:
                value += problem.weight[days[index]] * _drive(problem, node, step, days[index])
            value -= _GAIN * (arc == present)
            if value < least:
                best, least = arc, value
        policy[key] = best
        if best != present:
            undo.append((key, present))
            if step == steps - 1:  # states from T* on lead into one another, so other days may now be affected
                changed = total_time(problem, origin, start)
                policy[key] = present
                if changed < total_time(problem, origin, start):
                    policy[key] = best
        first = end
