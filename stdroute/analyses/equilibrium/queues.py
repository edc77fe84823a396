"""The forward pass of queue loading: vehicles follow their splits through point queues.

A group is the travellers with one timeline of partitions. At each step its days fall into collections, and each
(group, step, collection) is a column. `split[column, link, target]` is the part of the flow at the link's tail that
takes it. Targets, the destinations, come last in every array: they share each link's time, so the work on them is plain
vector arithmetic. Links are sorted by tail, and times are in steps.

A vehicle that arrives between two steps is shared between them. Over a link shorter than a step, some therefore arrive
in the step in which they left. Nodes are taken in an order that allows for this, and circles of such links repeatedly.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, kernel, leaf
from stdroute.model.network import Array

MOST_SWEEPS = 200  # of a circle of short links, in one step


class QueueGraph(NamedTuple):
    first: Array  # (node + 1): where its links start
    heads: Array
    order: Array  # the nodes in blocks: a short link stays in its block, or leads to an earlier one
    blocks: Array  # where each starts in `order`
    barrier: Array  # (link, target): 0, or a huge time if the link is of no use
    going: Array  # (node, target): 1, or 0 at the target and where it is out of reach
    probability: Array


class Columns(NamedTuple):
    """Each is (group, step, day)."""

    of_day: Array
    days: Array  # sorted by column
    ends: Array  # for each place in `days`, where its column ends


class LinkLoads(NamedTuple):
    """`free_flow` and `capacity` are (period, link, day), and the others (step, link, day)."""

    free_flow: Array
    capacity: Array  # vehicles a step
    steps_per_period: int
    inflow: Array
    time: Array
    least: Array  # the time if nobody entered in that step


@inlined
def arrival(step: int, steps: int, time: float, least: float) -> tuple[float, np.uint64, float, float]:
    """The part of a link's vehicles that arrive within `step`; a later step; and the parts in it and in the next.

    The first follows from `least`, since `time` is not known until all of the step's vehicles have been moved.
    """
    later = min(least, 1.0)
    moment = min(step + time + 1 - later, steps)
    early = min(int(moment), steps - 1)
    if early == step:  # only in the last step
        return 1 - later, np.uint64(early), 0.0, later
    return 1 - later, np.uint64(early), later * (early + 1 - moment), later * (moment - early)


@inlined
def _time(links: LinkLoads, step: int, link: int, day: int, queue: float) -> float:
    """Free flow, plus the wait for a queue to drain from the end of `step`."""
    length, last = links.steps_per_period, len(links.capacity) - 1
    time = links.free_flow[min(step // length, last), link, day]
    if queue <= 0:
        return float(time)
    period = (step + 1) // length
    span = (period + 1) * length - step - 1
    while period < last and queue > span * links.capacity[period, link, day]:
        queue -= span * links.capacity[period, link, day]
        time, period, span = time + span, period + 1, length
    return float(time + queue / links.capacity[min(period, last), link, day])


@partial(inlined, fastmath=True)
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@inlined
def _send(weight: float, flow: Array, split: Array, to: Array) -> None:
    for target in range(len(to)):
        to[target] += weight * flow[target] * split[target]


@kernel
def advance(
    layout: QueueGraph, columns: Columns, links: LinkLoads, split: Array, shares: Array, flow: Array, queues: bool
) -> Array:
    """Carry the departures in `flow`, (group, step, node, day, target), on. Returns each group's expected steps.

    With `queues`, the links' inflows and times follow from the groups' `shares`. Otherwise the times stay.
    Whatever is still on its way at the end gathers in the last step.
    """
    groups, _, nodes, days, targets = flow.shape
    count, spent = len(layout.heads), np.zeros(groups)
    room = np.zeros((count, days)), np.zeros((groups, count, days)), np.zeros((nodes, targets)), np.zeros(targets)
    _advance(layout, columns, links, split, shares, flow, queues, links.free_flow.min() < 1, room, spent)
    return spent


@leaf
def _advance(
    layout: QueueGraph,
    columns: Columns,
    links: LinkLoads,
    split: Array,
    shares: Array,
    flow: Array,
    queues: bool,
    any_short: bool,
    room: tuple[Array, Array, Array, Array],
    spent: Array,
) -> None:
    queue, entering, sent, fresh = room
    steps, nodes, (groups, count, days) = len(links.time), len(sent), entering.shape
    for step in range(steps):
        period = min(step // links.steps_per_period, len(links.capacity) - 1)
        for link in range(count if queues else 0):
            for day in range(days):
                queue[link, day] -= links.capacity[period, link, day]
                links.least[step, link, day] = _time(links, step, link, day, queue[link, day])
        for group in range(groups):
            for day in range(days):
                chosen, least = split[columns.of_day[group, step, day]], links.least[step, :, day]
                if any_short:
                    _cross(layout, least, chosen, flow[group, step], flow[group, step + 1], day, sent, fresh)
                for node in range(nodes):
                    for link in range(layout.first[node], layout.first[node + 1]):
                        entering[group, link, day] = _dot(flow[group, step, node, day], chosen[link])
        for node in range(nodes):
            for link in range(layout.first[node], layout.first[node + 1]):
                head = layout.heads[link]
                for day in range(days):
                    if queues:
                        inflow = 0.0
                        for group in range(groups):
                            inflow += shares[group] * entering[group, link, day]
                        links.inflow[step, link, day], queue[link, day] = inflow, max(queue[link, day] + inflow, 0.0)
                        links.time[step, link, day] = _time(links, step, link, day, queue[link, day])
                    time = links.time[step, link, day]
                    _, early, sooner, later = arrival(step, steps, time, links.least[step, link, day])
                    for group in range(groups):
                        if entering[group, link, day] > 0:
                            spent[group] += layout.probability[day] * entering[group, link, day] * time
                            here, parts = flow[group, step, node, day], split[columns.of_day[group, step, day], link]
                            if sooner > 0:
                                _send(sooner, here, parts, flow[group, early, head, day])
                            if later > 0:
                                _send(later, here, parts, flow[group, early + np.uint64(1), head, day])


@inlined
def _cross(
    layout: QueueGraph, least: Array, split: Array, flow: Array, next_flow: Array, day: int, sent: Array, fresh: Array
) -> None:
    """Move the vehicles that cross short links within one step. `flow` is (node, day, target)."""
    targets = len(fresh)
    for block in range(len(layout.blocks) - 2, -1, -1):
        start, end = layout.blocks[block], layout.blocks[block + 1]
        if end - start == 1:
            node = layout.order[start]
            for link in range(layout.first[node], layout.first[node + 1]):
                if least[link] < 1:
                    _send(1 - least[link], flow[node, day], split[link], flow[layout.heads[link], day])
            continue
        for node in layout.order[start:end]:
            sent[node] = 0.0
        for _ in range(MOST_SWEEPS):
            moved = False
            for place in range(end - 1, start - 1, -1):
                node, waiting = layout.order[place], False
                for target in range(targets):
                    fresh[target] = flow[node, day, target] - sent[node, target]
                    waiting |= fresh[target] > 1e-13 * flow[node, day, target]
                if waiting:
                    moved = True
                    for target in range(targets):
                        sent[node, target] = flow[node, day, target]
                    for link in range(layout.first[node], layout.first[node + 1]):
                        if least[link] < 1:
                            _send(1 - least[link], fresh, split[link], flow[layout.heads[link], day])
            if not moved:
                break
        for node in layout.order[start:end]:  # what still circles goes on in the next step
            for target in range(targets):
                next_flow[node, day, target] += flow[node, day, target] - sent[node, target]
                flow[node, day, target] = sent[node, target]
