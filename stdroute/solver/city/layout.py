"""A network laid out for blocks of destinations. All blocks, schemes and threads share it."""

from typing import Any, NamedTuple

import numpy as np

from stdroute.compiled import inner, kernel
from stdroute.model.network import Array, Network
from stdroute.solver.city.lanes import TILE
from stdroute.solver.city.strips import cut_into_strips
from stdroute.solver.graph import group_by


class BlockLayout(NamedTuple):
    """Nodes are renumbered, with centroids last. Arcs are the links, sorted by tail and then by link index."""

    position: Array  # of each node in the network
    through: int  # the nodes that are not centroids
    strips: Array  # as `cut_into_strips` gives them
    first_arc: Array
    link: Array
    head: Array
    steps_per_period: int
    tile: int  # the steps that a lone day takes together
    times: Array  # (period, link, day)
    by_day: Array  # (day, period, arc)
    reach: Array  # (day, node): the longest time of an arc into the node, usual times included
    usual_reach: Array  # (node,) the longest usual time
    odd_from: Array  # (day,) the first period in which some arc lacks the usual time, or `periods`
    usual: Array  # (period, arc): the time on most days, or 0 if too many differ
    first_odd: Array  # (period * arcs + arc): where the days without the usual time start in `odd`
    odd: Array


def lay_out(network: Network, dtype: np.dtype) -> BlockLayout:
    tails, heads, nodes, steps = network.tails, network.heads, network.nodes, network.steps_per_period
    tile = max(size for size in range(1, TILE + 1) if steps % size == 0)
    position, strips = cut_into_strips(network, tile)
    number = np.argsort(position)
    link, first_arc = group_by(number[tails], nodes)
    head, times = number[heads[link]], network.travel_time.astype(dtype, copy=False)
    times.flags.writeable = False  # one signature for the kernels, copied or not
    by_day = np.empty((network.days, network.periods, network.links), dtype)
    reach = np.zeros((network.days, nodes), np.int64)
    usual = np.empty(by_day.shape[1:], dtype)
    first_odd = np.zeros(usual.size + 1, np.int64)
    _turn(times, link, head, by_day, reach)
    odd_from, usual_reach = np.full(network.days, network.periods), np.zeros(nodes, np.int64)
    odd = _odd_days(times, link, usual, first_odd, odd_from)
    np.maximum.at(usual_reach, head, usual.max(axis=0).astype(np.int64))
    reaches = np.maximum(reach, usual_reach), usual_reach, odd_from
    graph = position, int(strips[0, -1]), strips, first_arc, link, head
    return BlockLayout(*graph, steps, tile, times, by_day, *reaches, usual, first_odd, odd)


@kernel
def _turn(times: Array, link: Array, head: Array, by_day: Array, reach: Array) -> None:
    days, periods, arcs = by_day.shape
    for period in range(periods):
        for start in range(0, arcs, 128):  # few enough rows to stay in the cache for all days
            links = link[start : start + 128]
            for day in range(days):
                source, target = times[period, :, day], by_day[day, period, start:]
                for index in range(len(links)):
                    target[index] = source[np.uint64(links[index])]
    for day in range(days):
        longest = np.zeros(arcs, by_day.dtype)
        for period in range(periods):
            row = by_day[day, period]
            for arc in range(arcs):
                longest[arc] = max(longest[arc], row[arc])
        for arc in range(arcs):
            reach[day, head[arc]] = max(reach[day, head[arc]], np.int64(longest[arc]))


@kernel
def _odd_days(times: Array, link: Array, usual: Array, first_odd: Array, odd_from: Array) -> Array:
    periods, arcs, days = times.shape
    odd, found = np.empty(usual.size * (days // 4) + days, np.int32), 0
    for period in range(periods):
        for arc in range(arcs):
            row = times[period, link[arc]]
            time, others = row[0], _count_others(row, row[0])
            if others > days // 4:
                time = _majority(row)
                others = _count_others(row, time)
            usual[period, arc] = time if others <= days // 4 else 0
            if 0 < others <= days // 4:
                for day in range(days):
                    odd[found] = day
                    found += row[day] != time
            for day in range(days if others else 0):
                if row[day] != usual[period, arc]:
                    odd_from[day] = min(odd_from[day], period)
            first_odd[period * arcs + arc + 1] = found
    return odd[:found].copy()


@inner
def _count_others(row: Array, time: int) -> int:
    others = 0
    for day in range(len(row)):
        others += row[day] != time
    return others


@inner
def _majority(row: Array) -> Any:
    """Boyer and Moore's vote: the time of most days, if there is one."""
    time, lead = row[0], 0
    for other in row:
        time = time if lead else other
        lead += 1 if other == time else -1
    return time
