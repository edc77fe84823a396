"""Planning a block on one forecast, as `planner.make_plan` does for one destination, and following it through a day.

A policy is (lane, node, step), flattened. It holds the rank of the arc to take among those of its node.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.blocks.lanes import (
    NO_ARC,
    any_less,
    keep_idle,
    load_run,
    mark,
    plus,
    relax,
    repeat,
    store_ranks,
    store_run,
)
from stdroute.analyses.held_out.blocks.sizes import WIDTH
from stdroute.analyses.held_out.planner import PlanClock
from stdroute.compiled import inner, leaf
from stdroute.model.network import Array
from stdroute.solver.simd import VECTOR_BYTES, prefetch

_ONE = (0,)
_FEWEST_WAITING = 48  # short arcs: enough that one need not wait for another's result


class Arcs(NamedTuple):
    """The links, sorted by tail and then by link index. Nodes are renumbered, with centroids last."""

    first_arc: Array
    link: Array
    head: Array
    through: int  # the nodes that are not centroids


class ArcTimes(NamedTuple):
    """A forecast, as (period, arc)."""

    length: Array
    jump: Array  # the time in whole steps


class BlockPlan(NamedTuple):
    """Arrays that end in lanes are flattened."""

    value: Array  # (node, step, lane)
    stride: int  # the steps of a node, which repeats its last value for two runs
    onward: Array  # (arc,) where the values of its head start
    surcharge: Array  # (arc, lane), on top of its length: infinite where the lane may not take it
    arrival: Array  # (node, lane): 0 at the lane's destination, and infinite elsewhere
    limit: Array  # (node, lane): a higher value has outgrown its type
    nearest_first: Array  # the nodes; any order is right, and a good one is quick
    constants: Array  # (2, lane): infinity and `NO_ARC`
    idle: Array  # (lane,) infinite where the values must stay, and otherwise 0; this and the rest are scratch
    targets: Array  # of the short arcs that wait
    sources: Array
    delays: Array  # (arc, lane)


@leaf
def plan_block(
    arcs: Arcs,
    clock: PlanClock,
    forecast: ArcTimes,
    first: int,
    kept: int,
    ends: Array,
    plan: BlockPlan,
    run: tuple[int, ...],
    policy: Array,
) -> bool:
    """Set each lane's values from step `first` up to its end, and the policy up to `kept`. False if that is unsound.

    The forecast starts with the period of `first`. `run` has an item for each step that a node plans together.
    """
    steps, last, end, sound = clock.steps_per_period, clock.last, 0, True
    offset = min(first // steps, clock.periods - 1)
    for lane in range(WIDTH):
        end = max(end, ends[lane])
    for t in range(end if end == last else end - len(run), first - 1, -len(run)):
        column = min(t // steps, clock.periods - 1) - offset
        length, jump = forecast.length[column], forecast.jump[column]
        for lane in range(WIDTH):
            plan.idle[lane] = 0 if t < ends[lane] or ends[lane] == last else plan.constants[0]
        if t == last:
            _settle(arcs, length, last, plan)
        else:
            _plan_run(arcs, length, jump, t, last, plan, run)
        if t < kept:
            sound &= _choose(arcs, length, jump, t, last, plan, run, policy)
    return sound


@inner
def _plan_run(arcs: Arcs, length: Array, jump: Array, t: int, last: int, plan: BlockPlan, run: tuple[int, ...]) -> None:
    """A short arc ends within the run. Such arcs wait until their heads have had a turn, and then go step by step.

    No arc into a centroid is short: only the lane that ends there reads it, and finds 0 at every step.
    """
    value, stride, targets, sources = plan.value, plan.stride, plan.targets, plan.sources
    nodes, waiting, farthest, idle, any_idle = len(arcs.first_arc) - 1, 0, 0, load_run(plan.idle, 0, _ONE)[0], False
    for lane in range(WIDTH):
        any_idle |= plan.idle[lane] > 0
    for node in range(nodes):
        least, at = repeat(plan.arrival, node, run), node * stride
        for ahead in range(0, len(run) * WIDTH, VECTOR_BYTES // value.itemsize):
            prefetch(value, (at + 4 * stride + t) * WIDTH + ahead)
        for arc in range(np.uint64(arcs.first_arc[node]), np.uint64(arcs.first_arc[node + 1])):
            onward = plan.onward[arc]
            if jump[arc] >= len(run) or onward >= arcs.through * stride:
                least = relax(value, onward + min(t + jump[arc], last), plus(plan.surcharge, arc, length[arc]), least)
            else:
                targets[np.uint64(waiting)], sources[np.uint64(waiting)] = at, onward + jump[arc]
                store_run(plan.delays, waiting, (plus(plan.idle, 0, plus(plan.surcharge, arc, length[arc])),))
                waiting, farthest = waiting + 1, max(farthest, onward)
        store_run(value, at + t, keep_idle(value, at + t, idle, least) if any_idle else least)
        if (waiting >= _FEWEST_WAITING and farthest <= at) or node == nodes - 1:
            for step in range(t + len(run) - 1, t - 1, -1):
                for index in range(np.uint64(waiting)):
                    target, delay = targets[index] + step, load_run(plan.delays, index, _ONE)[0]
                    store_run(value, target, relax(value, sources[index] + step, delay, load_run(value, target, _ONE)))
            waiting = 0


@inner
def _settle(arcs: Arcs, length: Array, last: int, plan: BlockPlan) -> None:
    """Bellman-Ford at the last step."""
    value, stride, idle, unsettled = plan.value, plan.stride, load_run(plan.idle, 0, _ONE)[0], True
    for node in plan.nearest_first:
        at = node * stride + last
        store_run(value, at, keep_idle(value, at, idle, load_run(plan.arrival, node, _ONE)))
    while unsettled:
        unsettled = False
        for node in plan.nearest_first:
            at = node * stride + last
            least = before = load_run(value, at, _ONE)
            for arc in range(np.uint64(arcs.first_arc[node]), np.uint64(arcs.first_arc[node + 1])):
                least = relax(value, plan.onward[arc] + last, plus(plan.surcharge, arc, length[arc]), least)
            least = keep_idle(value, at, idle, least)
            unsettled |= any_less(least, before)
            store_run(value, at, least)
    for node in range(len(plan.nearest_first)):
        least = load_run(value, node * stride + last, _ONE)
        for at in range(node * stride + last + 1, (node + 1) * stride):
            store_run(value, at, least)


@inner
def _choose(
    arcs: Arcs, length: Array, jump: Array, t: int, last: int, plan: BlockPlan, run: tuple[int, ...], policy: Array
) -> bool:
    """Arcs go backwards, so that the lowest of a tie stays. False if a value is past its limit."""
    value, stride, nodes, sound = plan.value, plan.stride, len(arcs.first_arc) - 1, True
    for node in range(nodes):
        least, ranks = load_run(value, node * stride + t, run), repeat(plan.constants, 1, run)
        sound &= not any_less(repeat(plan.limit, node, run), least)
        for rank in range(arcs.first_arc[node + 1] - arcs.first_arc[node] - 1, -1, -1):
            arc = np.uint64(arcs.first_arc[node] + rank)
            source, time = plan.onward[arc] + min(t + jump[arc], last), plus(plan.surcharge, arc, length[arc])
            ranks = mark(value, source, time, least, value.dtype.type(rank), ranks)
        store_ranks(policy, node * stride + t, nodes * stride, least, ranks)
    return sound


@leaf
def follow_block(
    arcs: Arcs,
    nearest_first: Array,
    stride: int,
    times: Array,
    policies: Array,
    by_step: tuple[Array, Array],
    trips: tuple[Array, Array],
    scratch: Array,
    taken: Array,
) -> None:
    """Set the steps (lane, start, origin) that trips take on one day, or 0 where there is no route.

    `times` is (period, arc), and `policies` several policies; both are flattened. `by_step` says where the part that
    holds at each step begins in them.
    """
    (times_from, policy_from), (starts, origins) = by_step, trips
    last, head, first_arc = len(times_from) - 1, arcs.head, arcs.first_arc
    moving, nodes, steps, rest = scratch[0], scratch[1], scratch[2], scratch[3]
    for lane in range(len(taken)):
        # From the last step on the routes form a tree, and `rest` is the time along it.
        policy, unsettled = policies[lane * len(nearest_first) * stride :], True
        for node in nearest_first:
            rest[node] = 0
        while unsettled:
            unsettled = False
            for node in nearest_first:
                rank = policy[policy_from[last] + node * stride]
                if rank != NO_ARC:
                    time = times[times_from[last] + first_arc[node] + rank] + rest[head[first_arc[node] + rank]]
                    unsettled, rest[node] = unsettled | (time != rest[node]), time
        # All origins move in turn, so that one's wait for memory hides behind the others'.
        for index, start in enumerate(starts):
            out, count = taken[lane, index], 0
            for at, origin in enumerate(origins):
                moving[count], nodes[count], steps[count], out[at] = at, origin, start, rest[origin]
                count += (rest[origin] > 0) & (start < last)
            while count:
                for at in range(np.uint64(count)):
                    tail, t = nodes[at], steps[at]
                    arc = first_arc[np.uint64(tail)] + policy[np.uint64(policy_from[np.uint64(t)] + tail * stride)]
                    nodes[at], steps[at] = head[np.uint64(arc)], t + times[np.uint64(times_from[np.uint64(t)] + arc)]
                left = np.uint64(0)
                for at in range(np.uint64(count)):
                    trip, node, t = moving[at], nodes[at], steps[at]
                    remaining = rest[np.uint64(node)]
                    moving[left], nodes[left], steps[left], out[np.uint64(trip)] = trip, node, t, t - start + remaining
                    left += np.uint64((remaining > 0) & (t < last))
                count = np.int64(left)  # type: ignore[assignment]
