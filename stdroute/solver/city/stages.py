"""A pass as a list of stages: each is one event collection, over the steps for which it lasts."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array, Network
from stdroute.solver.partition import Partition, Timeline
from stdroute.solver.passes import Plan


class Stage(NamedTuple):
    low: int  # its days have the places up to but without `high`
    high: int
    first: int  # its steps, up to but without `end`
    end: int


class Stages(NamedTuple):
    """Collections only split, so the days can be placed to make every one of them a run."""

    departures: list[int]
    last: int
    day_at: Array
    alone_from: dict[int, int]  # by place: the first step from which the day can be solved by itself
    together: list[Stage]  # each after the ones that it splits into
    mixed: tuple[Array, Array]  # as `Partition.collections`: the last ones, where their days' last times differ


def stages_of(network: Network, timeline: Timeline, departures: list[int]) -> Stages:
    steps, last = network.steps_per_period, Plan(timeline).last_step(network)
    day_at = np.lexsort([partition.leader for _, partition in reversed(timeline)])
    spans: dict[tuple[int, int], tuple[int, int]] = {}
    end = last
    for period, partition in reversed(timeline):
        first = max(period, departures[0]) * steps
        for run in _runs(partition, day_at):
            spans[run] = first, spans.get(run, (first, end))[1]
        end = first
    alone_from, mixed = dict[int, int](), []
    for low, high in _runs(timeline[-1][1], day_at):
        times = network.travel_time[-1][:, day_at[low:high]]
        if (times == times[:, :1]).all():
            alone_from |= dict.fromkeys(range(low, high), spans[low, high][0] if high - low == 1 else last)
        else:
            mixed.append(day_at[low:high])
    together = [Stage(*run, *span) for run, span in spans.items() if run[1] - run[0] > 1 and span[0] < span[1]]
    collections = np.concatenate([day_at[:0], *mixed]), np.cumsum([0, *map(len, mixed)])
    return Stages(
        departures, last, day_at, alone_from, sorted(together, key=lambda own: own.high - own.low), collections
    )


def _runs(partition: Partition, day_at: Array) -> list[tuple[int, int]]:
    starts = np.flatnonzero(np.diff(partition.leader[day_at], prepend=-1)).tolist()
    return list(zip(starts, [*starts[1:], len(day_at)], strict=True))
