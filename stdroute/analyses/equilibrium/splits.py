"""The backward pass of queue loading: DOT-PART, with each day weighted by the flow that it brings to a node and step.

`queues.py` explains the arrays.
"""

from typing import NamedTuple

import numpy as np

from stdroute.analyses.equilibrium.queues import MOST_SWEEPS, Columns, LinkLoads, QueueGraph, arrival
from stdroute.compiled import inlined, kernel, leaf
from stdroute.model.network import Array

#: The rate at which a response is a best response.
AT_ONCE = 1e100
# A choice moves faster while it keeps moving one way, and slower when it turns.
_FASTER, _SLOWER, _FASTEST, _SLOWEST = 1.05, 0.7, 30.0, 0.1
_TRACE = 1e-14  # of a vehicle, added to every day, so that where nobody goes the days keep their probabilities


class Policy(NamedTuple):
    split: Array
    pace: Array  # (column, node, target): a factor on the rate
    leading: Array  # the same: which of the node's links was best last time


class _Room(NamedTuple):
    options: Array  # (day, link of the node, target): the time to go by that link
    means: Array  # (link of the node, target)
    parts: Array
    rows: Array  # (6, target)


@kernel
def respond(
    layout: QueueGraph,
    columns: Columns,
    links: LinkLoads,
    group: int,
    flow: Array,
    policy: Policy,
    rate: float,
    write: bool,
    label: Array,
) -> None:
    """Move one group's splits: each link gives the best one `rate` of the node's flow for each step that it loses.

    `label`, (step, node, day, target) like `flow`, comes with its last step filled. It gets the times to go under the
    new splits, if link times stay. `write` keeps those splits.
    """
    _, _, days, targets = label.shape
    widest = (layout.first[1:] - layout.first[:-1]).max()
    means, parts = np.zeros((widest, targets)), np.zeros((widest, targets))
    room = _Room(np.zeros((days, widest, targets)), means, parts, np.zeros((6, targets)))
    _sweep(layout, columns, links, group, flow, policy, rate, write, label, room, np.zeros((days, targets)))


@leaf
def _sweep(
    layout: QueueGraph,
    columns: Columns,
    links: LinkLoads,
    group: int,
    flow: Array,
    policy: Policy,
    rate: float,
    write: bool,
    label: Array,
    room: _Room,
    before: Array,
) -> None:
    days, targets = before.shape
    for step in range(len(links.time) - 1, -1, -1):
        for block in range(len(layout.blocks) - 1):
            nodes = layout.order[layout.blocks[block] : layout.blocks[block + 1]]
            settled = len(nodes) == 1
            for node in nodes[: 0 if settled else len(nodes)]:
                for day in range(days):
                    later, going = label[step + 1, node, day], layout.going[node]
                    for target in range(targets):  # from above, or a cheap circle would look like a way out
                        label[step, node, day, target] = (later[target] + 2) * going[target]
            for sweep in range(MOST_SWEEPS):
                last, changed = settled or sweep == MOST_SWEEPS - 1, False
                for node in nodes:
                    here = label[step, node]
                    for day in range(0 if last else days):
                        for target in range(targets):
                            before[day, target] = here[day, target]
                    _options(layout, links, step, node, label, room.options)
                    end = np.uint32(0)
                    while end < days:
                        start, end = end, columns.ends[group, step, end]
                        alike = columns.days[group, step, start:end]
                        column = columns.of_day[group, step, alike[0]]
                        _choose(layout, node, alike, column, flow[step, node], policy, rate, write and last, here, room)
                    for day in range(0 if last else days):
                        for target in range(targets):
                            changed |= abs(here[day, target] - before[day, target]) > 1e-9
                if last or not (changed or write):
                    break
                settled = not changed


@inlined
def _options(layout: QueueGraph, links: LinkLoads, step: int, node: int, label: Array, options: Array) -> None:
    _, _, days, targets = label.shape
    for option in range(layout.first[node + 1] - layout.first[node]):
        link = layout.first[node] + option
        head, barrier = layout.heads[link], layout.barrier[link]
        for day in range(days):
            time, to_go = links.time[step, link, day], options[day, option]
            now, early, sooner, later = arrival(step, len(links.time), time, links.least[step, link, day])
            first, second = label[early, head, day], label[early + np.uint64(1), head, day]
            for target in range(targets):
                to_go[target] = time + sooner * first[target] + later * second[target] + barrier[target]
            if now > 0:
                for target in range(targets):
                    to_go[target] += now * label[step, head, day, target]


@inlined
def _choose(
    layout: QueueGraph,
    node: int,
    days: Array,
    column: int,
    flow: Array,
    policy: Policy,
    rate: float,
    write: bool,
    label: Array,
    room: _Room,
) -> None:
    """The splits of one node on one collection of `days`, and its labels, (day, target)."""
    first, last, going = layout.first[node], layout.first[node + 1], layout.going[node]
    count, targets, options, parts = np.int64(last - first), len(going), room.options, room.parts
    if count < 2:
        for day in days:
            for target in range(targets):
                label[day, target] = count * options[day, 0, target] * going[target]
        return
    lowest, best, rates, given = room.rows[0], room.rows[1], room.rows[2], room.rows[3]
    weights, total = room.rows[4], room.rows[5]
    means, split = options[days[0]] if len(days) == 1 else room.means, policy.split[column, first:last]
    if len(days) > 1:
        total[:] = 0.0
        means[:count] = 0.0
        for day in days:
            for target in range(targets):
                weights[target] = layout.probability[day] * (flow[day, target] + _TRACE)
                total[target] += weights[target]
            for option in range(count):
                for target in range(targets):
                    means[option, target] += weights[target] * options[day, option, target]
        for option in range(count):
            for target in range(targets):
                means[option, target] /= total[target]
    for target in range(targets):
        lowest[target], best[target], given[target] = means[0, target], 0.0, 0.0
    for option in range(1, count):
        for target in range(targets):
            mean, low = means[option, target], lowest[target]
            best[target] = option if mean < low else best[target]
            lowest[target] = mean if mean < low else low
    pace, leading = policy.pace[column, node], policy.leading[column, node]
    for target in range(targets):
        rates[target] = rate * pace[target]
    for option in range(count):
        for target in range(targets):
            part, loss = split[option, target], rates[target] * (means[option, target] - lowest[target])
            loss = loss if loss < part else part
            parts[option, target] = part - loss
            given[target] += loss
    for option in range(count):
        for target in range(targets):
            parts[option, target] += given[target] if best[target] == option else 0.0
    for day in days:
        here = label[day]
        for target in range(targets):
            here[target] = parts[0, target] * options[day, 0, target]
        for option in range(1, count):
            for target in range(targets):
                here[target] += parts[option, target] * options[day, option, target]
    if write:
        for option in range(count):
            for target in range(targets):
                split[option, target] = parts[option, target]
    if write and rate < AT_ONCE:
        for target in range(targets):
            new = pace[target] * (_FASTER if leading[target] == best[target] else _SLOWER)
            most = _FASTEST if given[target] > 0 else 1.0
            new = new if new > _SLOWEST else _SLOWEST
            pace[target], leading[target] = new if new < most else most, best[target]


@leaf
def follow(nodes: Array, via: Array, heads: Array, times: Array, days: Array, label: Array) -> None:
    """The time to go on these days along a tree of links, whose `nodes` come nearest first."""
    for node in nodes:
        for day in days:
            label[node, day] = times[via[node], day] + label[heads[via[node]], day]
