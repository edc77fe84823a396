"""A pass as a list of stages: each is one event collection, over the steps for which it lasts."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array, Network
from stdroute.solver.partition import Partition, Timeline
from stdroute.solver.passes import Plan


class PassStage(NamedTuple):
    low: int  # its days have the places up to but without `high`
    high: int
    first: int  # its steps, up to but without `end`
    end: int
    mixed: bool  # it never splits, though its days' last times differ
    pool: int  # the ring that holds the sums of its days' labels
    into: int  # that of the stage which it splits from, or -1
    eldest: bool  # no other has yet been added to that ring


class Stages(NamedTuple):
    """Collections only split, so the days can be placed to make every one of them a run."""

    departures: list[int]
    last: int
    day_at: Array
    in_order: list[PassStage]  # each after the ones that it splits into


Places = tuple[int, int]


def stages_of(network: Network, timeline: Timeline, departures: list[int]) -> Stages:
    steps, last = network.steps_per_period, Plan(timeline).last_step(network)
    day_at = np.lexsort([partition.leader for _, partition in reversed(timeline)])
    spans: dict[Places, tuple[int, int]] = {}
    end = last
    for period, partition in reversed(timeline):
        first = max(period, departures[0]) * steps
        for run in _runs(partition, day_at):
            spans[run] = first, spans.get(run, (first, end))[1]
        end = first
    mixed = set()
    for low, high in _runs(timeline[-1][1], day_at):
        times = network.travel_time[-1][:, day_at[low:high]]
        if (times != times[:, :1]).any():
            mixed.add((low, high))
        elif high - low > 1:  # their static steps are those of lone days
            spans |= {(place, place + 1): (last, last) for place in range(low, high)}

    # The largest part of a stage is solved first, in the stage's own ring. So there are at most log2(days) rings.
    parts, stages = _nest(list(spans)), []
    waiting = [(run, 0, -1, True) for run in parts[None]]
    while waiting:
        run, pool, into, eldest = waiting.pop()
        stages.append(PassStage(*run, *spans[run], run in mixed, pool, into, eldest))
        by_size = sorted(parts[run], key=lambda part: part[0] - part[1])
        waiting += [(part, pool + (rank > 0), pool, rank == 0) for rank, part in enumerate(by_size)]
    return Stages(departures, last, day_at, stages[::-1])


def _runs(partition: Partition, day_at: Array) -> list[Places]:
    starts = np.flatnonzero(np.diff(partition.leader[day_at], prepend=-1)).tolist()
    return list(zip(starts, [*starts[1:], len(day_at)], strict=True))


def _nest(runs: list[Places]) -> dict[Places | None, list[Places]]:
    """The runs that lie directly within each, and under None the outermost."""
    parts: dict[Places | None, list[Places]] = {run: [] for run in (None, *runs)}
    around: list[Places] = []
    for run in sorted(runs, key=lambda run: (run[0], -run[1])):
        while around and around[-1][1] <= run[0]:
            around.pop()
        parts[around[-1] if around else None].append(run)
        around.append(run)
    return parts
