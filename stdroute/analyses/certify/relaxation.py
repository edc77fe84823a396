"""The lower bound: a Lagrangian relaxation of the rule that all days in a state take the same arc.

With x = 1 where a day takes an arc in a state, and y = 1 where the policy does, the rule is x <= y.
For any multipliers of 0 or more, every policy takes at least

    the least (time + multipliers paid) of a traveller who remembers
    - for each state, the largest sum of multipliers on one of its arcs,

because a policy is one way to travel, and pays no more than that sum in any state.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.certify import histories as h
from stdroute.analyses.certify.histories import Histories
from stdroute.analyses.certify.problem import StateSpace
from stdroute.compiled import kernel, leaf
from stdroute.model.network import Array

_MEMORY = 0.9  # of the running average of x that guides branching and rounding


class Dual(NamedTuple):
    active: Array  # the multipliers that are above 0, or paid in the latest solution
    is_active: Array
    paid: Array  # (multiplier,) x in the latest solution
    flow: Array  # (choice,) a running average of the weight of days on it
    sums: Array  # (choice, 4) scratch: the multipliers, the weight that pays, the weight that could, and y
    states: Array  # scratch


def allocate(capacity: int) -> Dual:
    return Dual(
        active=np.zeros(capacity, np.int64),
        is_active=np.zeros(capacity, bool),
        paid=np.zeros(capacity),
        flow=np.zeros(capacity),
        sums=np.zeros((capacity, 4)),
        states=np.zeros(capacity, np.int64),
    )


@kernel
def set_multipliers(tree: Histories, dual: Dual, places: Array, multipliers: Array) -> None:
    """Start again from these multipliers, without those in states that are fixed."""
    for multiplier in dual.active[: tree.used[h.ACTIVE]]:
        tree.multiplier[multiplier] = dual.paid[multiplier] = dual.is_active[multiplier] = 0
    dual.flow[: tree.used[h.CHOICES]] = tree.used[h.ACTIVE] = 0
    for index, multiplier in enumerate(places):
        if tree.state[tree.multiplier_of[multiplier, h.OWNER], h.FIXED] == h.FREE:
            _activate(tree, dual, multiplier)
            tree.multiplier[multiplier] = multipliers[index]


@leaf
def _activate(tree: Histories, dual: Dual, multiplier: int) -> None:
    if not dual.is_active[multiplier]:
        dual.is_active[multiplier], dual.active[tree.used[h.ACTIVE]] = True, multiplier
        tree.used[h.ACTIVE] += 1


@kernel
def _trace(problem: StateSpace, tree: Histories, dual: Dual, roots: Array, memory: float) -> int:
    """Follow the best solution, note the multipliers it pays, and expand where it ends early. Counts such ends."""
    dual.flow[: tree.used[h.CHOICES]] *= memory
    waiting, expanded, ends = list(roots), [0][:0], 0
    scratch = np.empty(len(problem.weight), np.int64)
    while waiting:
        history = waiting.pop()
        row, arc = tree.history[history], tree.best[history]
        if row[h.FIRST_MOVE] == h.OPEN:
            ends += 1
            if h.expand(problem, tree, history, scratch):
                expanded.append(history)
        elif row[h.FIRST_MOVE] != h.FINAL:
            for member in range(row[h.FIRST_MEMBER], row[h.FIRST_MEMBER] + row[h.SIZE]):
                dual.flow[tree.state[row[h.STATE], h.FIRST_CHOICE] + arc] += (1 - memory) * problem.weight[
                    tree.member[member]
                ]
                if tree.state[row[h.STATE], h.FIXED] == h.FREE:
                    _activate(tree, dual, tree.member_multiplier[member] + arc)
                    dual.paid[tree.member_multiplier[member] + arc] += 1
            move = row[h.FIRST_MOVE] + arc
            for index in range(tree.move_children[move], tree.move_children[move + 1]):
                waiting.append(tree.child[index])
    if expanded:
        h.enlist(tree, np.array(expanded))
    return ends


@leaf
def _move_multipliers(problem: StateSpace, tree: Histories, dual: Dual, step: float) -> float:
    """Move each multiplier by step x (x - y), and give the refund as it was before the move.

    y is the mix of a state's arcs that leaves the sums of their multipliers level, which is where the
    refund, their maximum, is least.
    """
    sums, states, active = dual.sums, 0, dual.active[: tree.used[h.ACTIVE]]
    for multiplier in active:
        choice, weight = tree.multiplier_of[multiplier, h.CHOICE], problem.weight[tree.multiplier_of[multiplier, h.DAY]]
        sums[choice, 0] += tree.multiplier[multiplier]
        sums[choice, 1] += weight * dual.paid[multiplier]
        sums[choice, 2] += weight
        first = tree.state[tree.multiplier_of[multiplier, h.OWNER], h.FIRST_CHOICE]
        if sums[first, 3] == 0:
            sums[first, 3], dual.states[states] = 1, tree.multiplier_of[multiplier, h.OWNER]
            states += 1
    refund = 0.0
    for state in dual.states[:states]:
        first = tree.state[state, h.FIRST_CHOICE]
        end, most, level = first + tree.state[state, h.ARCS], 0.0, 0.0
        for choice in range(first, end):
            most = max(most, sums[choice, 0])
            sums[choice, 1] += sums[choice, 0] / step
        refund += most
        for _ in range(end - first):  # water-filling: the level rises as arcs drop out
            above, width = -1.0, 0.0
            for choice in range(first, end):
                if sums[choice, 1] > level:
                    above, width = above + sums[choice, 1] / sums[choice, 2], width + 1 / sums[choice, 2]
            if above <= level * width:
                break
            level = above / width
        for choice in range(first, end):
            sums[choice, 3] = (sums[choice, 1] - level) / sums[choice, 2] if sums[choice, 1] > level else 0
    kept = 0
    for multiplier in active:
        weight, y = (
            problem.weight[tree.multiplier_of[multiplier, h.DAY]],
            sums[tree.multiplier_of[multiplier, h.CHOICE], 3],
        )
        tree.multiplier[multiplier] = max(
            0.0, tree.multiplier[multiplier] + step * weight * (dual.paid[multiplier] - y)
        )
        dual.paid[multiplier] = 0
        if tree.multiplier[multiplier] > 1e-9:
            active[kept] = multiplier
            kept += 1
        else:
            tree.multiplier[multiplier] = dual.is_active[multiplier] = 0
    tree.used[h.ACTIVE] = kept
    for state in dual.states[:states]:
        first = tree.state[state, h.FIRST_CHOICE]
        sums[first : first + tree.state[state, h.ARCS]] = 0
    return refund


@kernel
def ascend(problem: StateSpace, tree: Histories, dual: Dual, roots: Array, steps: Array, enough: float) -> float:
    """Take these steps on the multipliers, and give the best bound met. Stops once it reaches `enough`."""
    bound = -np.inf
    for step in steps:
        h.evaluate(tree)
        travelled = tree.value[roots].sum()
        _trace(problem, tree, dual, roots, _MEMORY)
        bound = max(bound, travelled - _move_multipliers(problem, tree, dual, step))
        if bound >= enough:
            break
    return bound


@kernel
def remember(problem: StateSpace, tree: Histories, dual: Dual, roots: Array, rounds: int, enough: float) -> float:
    """The bound without multipliers. `flow` then holds just those routes."""
    set_multipliers(tree, dual, roots[:0], tree.multiplier[:0])
    bound, ends = 0.0, 1
    for _ in range(rounds):
        h.evaluate(tree)
        bound, ends = tree.value[roots].sum(), _trace(problem, tree, dual, roots, 0.0)
        dual.paid[dual.active[: tree.used[h.ACTIVE]]] = 0
        if ends == 0 or bound >= enough:
            break
    return bound


@kernel
def read_flows(problem: StateSpace, tree: Histories, dual: Dual) -> tuple[Array, Array, int]:
    """The keys and the most used arcs of the states with flow, and the free state most at odds, or -1."""
    _, nodes, days = problem.policy.shape
    keys, arcs, worst, most = [0][:0], [0][:0], -1, 0.0
    for state in range(tree.used[h.STATES]):
        row = tree.state[state]
        flow = dual.flow[row[h.FIRST_CHOICE] : row[h.FIRST_CHOICE] + row[h.ARCS]]
        total = flow.sum()
        if total > 0 or row[h.FIXED] != h.FREE:
            arc = np.argmax(flow) if row[h.FIXED] == h.FREE else row[h.FIXED]
            keys.append(row[h.KEY])
            arcs.append(problem.graph.first_arc[row[h.KEY] // days % nodes] + arc)
            if row[h.FIXED] == h.FREE and total - flow[arc] > most:
                worst, most = state, total - flow[arc]
    return np.array(keys), np.array(arcs).astype(np.int32), worst
