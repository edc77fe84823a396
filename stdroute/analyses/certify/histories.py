"""The trips of a traveller who remembers: a graph grown only where the best route may lead.

A *history* is a place and a time, with the days that agree with all that the traveller has been
told and has met on the way. Taking an arc, a *move*, splits those days by the time it takes and by
the news on arrival. Histories in one state may choose differently, which a policy may not; each day
pays a Lagrange multiplier for each (state, arc), and `relaxation.py` sets these to talk them out of it.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.certify.improve import leader_of, state_key, time_on
from stdroute.analyses.certify.problem import StateSpace
from stdroute.compiled import kernel, leaf
from stdroute.model.network import Array

# Columns of `history`. Its first move is OPEN until it is expanded, or FINAL if its floor is exact.
STEP, NODE, FIRST_MEMBER, SIZE, FIRST_MOVE, STATE, NEXT = range(7)
OPEN, FINAL = -1, -2
# Columns of `state`. Its arcs own places from FIRST_CHOICE on; FIXED is one of them, from 0, or FREE.
KEY, ARCS, FIRST_CHOICE, FIXED, LAST_MULTIPLIER, NEXT_STATE = range(6)
FREE = -1
# Columns of `multiplier_of`, and places in `used`.
DAY, OWNER, CHOICE, EARLIER = range(4)
HISTORIES, MEMBERS, MOVES, CHILDREN, STATES, CHOICES, MULTIPLIERS, ORDERED, ACTIVE = range(9)
_BUCKETS = 2**17


class Histories(NamedTuple):
    used: Array
    history: Array
    value: Array  # (history,) the least weighted time to go, with multipliers; its floor until it is expanded
    best: Array  # (history,) the arc that gives it, counted within its node
    order: Array  # the expanded histories, earliest first
    member: Array  # the days of each history
    member_multiplier: Array  # where each one's multipliers start
    move_cost: Array
    move_children: Array  # move i leads to child[move_children[i]:move_children[i + 1]]
    child: Array
    state: Array
    multiplier_of: Array
    multiplier: Array
    buckets: Array  # (2, bucket): chains of histories, and of states


def allocate(capacity: int) -> Histories:
    """Untouched zeros cost no memory, so every array has room for `capacity` entries."""

    columns = {"history": (NEXT + 1,), "state": (NEXT_STATE + 1,), "multiplier_of": (EARLIER + 1,)}
    arrays = {
        name: np.zeros(
            (capacity, *columns.get(name, ())), float if name in ("value", "move_cost", "multiplier") else np.int64
        )
        for name in Histories._fields[1:-1]
    }
    return Histories(used=np.zeros(ACTIVE + 1, np.int64), buckets=np.full((2, _BUCKETS), -1), **arrays)


@leaf
def _bucket(code: int) -> int:
    return int((np.uint64(code) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(47))


@kernel
def _history(problem: StateSpace, tree: Histories, step: int, node: int, days: Array) -> int:
    """Find or add one. Routes that meet with the same days have the same future."""
    code = step * 1_000_003 + node
    for day in days:
        code = code * 8191 + day
    bucket = _bucket(code)
    found = tree.buckets[0, bucket]
    while found >= 0:
        row = tree.history[found]
        same_place = row[STEP] == step and row[NODE] == node and row[SIZE] == len(days)
        if same_place and (tree.member[row[FIRST_MEMBER] : row[FIRST_MEMBER] + len(days)] == days).all():
            return int(found)
        found = row[NEXT]
    new, start = tree.used[HISTORIES], tree.used[MEMBERS]
    tree.used[HISTORIES] += 1
    tree.used[MEMBERS] += len(days)
    for index, day in enumerate(days):
        tree.member[start + index] = day
        tree.value[new] += problem.weight[day] * problem.floor[min(step, len(problem.floor) - 1), node, day]
    alone = problem.alone[min(step // problem.steps_per_period, len(problem.alone) - 1), days[0]]
    row = tree.history[new]
    row[STEP], row[NODE], row[FIRST_MEMBER], row[SIZE] = step, node, start, len(days)
    row[FIRST_MOVE], row[NEXT] = FINAL if alone and len(days) == 1 else OPEN, tree.buckets[0, bucket]
    tree.buckets[0, bucket] = new
    return int(new)


@kernel
def arrive(problem: StateSpace, tree: Histories, node: int, days: Array, steps: Array) -> None:
    """Add as children the histories of these days, which reach `node` at these steps."""
    codes = np.empty(len(days), np.int64)
    for index, day in enumerate(days):
        codes[index] = steps[index] * len(problem.weight) + leader_of(problem, steps[index], node, day)
    order = np.argsort(codes, kind="mergesort")
    ranked, first = days[order], 0
    for end in range(1, len(days) + 1):
        if end == len(days) or codes[order[end]] != codes[order[first]]:
            tree.child[tree.used[CHILDREN]] = _history(problem, tree, steps[order[first]], node, ranked[first:end])
            tree.used[CHILDREN] += 1
            first = end


@leaf
def _state(tree: Histories, key: int, arcs: int) -> int:
    found = tree.buckets[1, _bucket(key)]
    while found >= 0 and tree.state[found, KEY] != key:
        found = tree.state[found, NEXT_STATE]
    if found < 0:
        found, row = tree.used[STATES], tree.state[tree.used[STATES]]
        row[KEY], row[ARCS], row[FIRST_CHOICE], row[FIXED], row[LAST_MULTIPLIER] = (
            key,
            arcs,
            tree.used[CHOICES],
            FREE,
            -1,
        )
        row[NEXT_STATE], tree.buckets[1, _bucket(key)] = tree.buckets[1, _bucket(key)], found
        tree.used[STATES] += 1
        tree.used[CHOICES] += arcs
    return int(found)


@kernel
def expand(problem: StateSpace, tree: Histories, history: int, multiplier_at: Array) -> bool:
    """Add a history's moves, unless the arrays are full. `multiplier_at` is scratch, one entry for each day."""
    graph, row = problem.graph, tree.history[history]
    step, node, start = row[STEP], row[NODE], row[FIRST_MEMBER]
    first, arcs = graph.first_arc[node], graph.first_arc[node + 1] - graph.first_arc[node]
    if tree.used.max() + arcs * row[SIZE] + 2 > len(tree.value):
        return False
    days = tree.member[start : start + row[SIZE]]
    state = row[STATE] = _state(tree, state_key(problem, step, node, days[0]), arcs)

    multiplier_at[days] = -1
    multiplier = tree.state[state, LAST_MULTIPLIER]
    while multiplier >= 0:
        multiplier_at[tree.multiplier_of[multiplier, DAY]] = multiplier
        multiplier = tree.multiplier_of[multiplier, EARLIER]
    for index, day in enumerate(days):
        if multiplier_at[day] < 0:
            multiplier = multiplier_at[day] = tree.used[MULTIPLIERS]
            for arc in range(arcs):
                tree.multiplier_of[multiplier + arc, DAY], tree.multiplier_of[multiplier + arc, OWNER] = day, state
                tree.multiplier_of[multiplier + arc, CHOICE] = tree.state[state, FIRST_CHOICE] + arc
            tree.multiplier_of[multiplier, EARLIER], tree.state[state, LAST_MULTIPLIER] = (
                tree.state[state, LAST_MULTIPLIER],
                multiplier,
            )
            tree.used[MULTIPLIERS] += arcs
        tree.member_multiplier[start + index] = multiplier_at[day]

    row[FIRST_MOVE], steps = tree.used[MOVES], np.empty(len(days), np.int64)
    for arc in range(first, first + arcs):
        move = tree.used[MOVES]
        for index, day in enumerate(days):
            steps[index] = step + time_on(problem, arc, step, day)
            tree.move_cost[move] += problem.weight[day] * (steps[index] - step)
        tree.move_children[move] = tree.used[CHILDREN]
        if graph.head[arc] != graph.destination:
            arrive(problem, tree, graph.head[arc], days, steps)
        tree.move_children[move + 1] = tree.used[CHILDREN]
        tree.used[MOVES] += 1
    return True


@kernel
def enlist(tree: Histories, expanded: Array) -> None:
    """Merge newly expanded histories into `order`."""
    steps = tree.history[:, STEP]
    old = tree.used[ORDERED] - 1
    place = old + len(expanded)
    for history in expanded[np.argsort(-steps[expanded], kind="mergesort")]:
        while old >= 0 and steps[tree.order[old]] > steps[history]:
            tree.order[place] = tree.order[old]
            place, old = place - 1, old - 1
        tree.order[place] = history
        place -= 1
    tree.used[ORDERED] += len(expanded)


@leaf
def evaluate(tree: Histories) -> None:
    """Set each expanded history's value and best arc, latest first."""
    value, multipliers, member_multiplier, child, bounds = (
        tree.value,
        tree.multiplier,
        tree.member_multiplier,
        tree.child,
        tree.move_children,
    )
    for place in range(tree.used[ORDERED] - 1, -1, -1):
        history = tree.order[place]
        state, move, start = (
            tree.history[history, STATE],
            tree.history[history, FIRST_MOVE],
            tree.history[history, FIRST_MEMBER],
        )
        fixed, best, least = tree.state[state, FIXED], 0, np.inf
        for arc in range(max(fixed, 0), tree.state[state, ARCS] if fixed == FREE else fixed + 1):
            total = tree.move_cost[move + arc]
            for index in range(np.uint64(bounds[move + arc]), np.uint64(bounds[move + arc + 1])):
                total += value[np.uint64(child[index])]
            if total < least:
                for member in range(np.uint64(start), np.uint64(start + tree.history[history, SIZE])):
                    total += multipliers[np.uint64(member_multiplier[member] + arc)]
                if total < least:
                    best, least = arc, total
        value[history], tree.best[history] = least, best
