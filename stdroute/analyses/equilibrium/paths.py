"""The kernels of static loading: gradient projection over each trip's paths.

A group is the travellers who know that today is one of a set of days, and no more. A trip is one group's travel
between one pair of nodes. Equilibrium minimises the days' Beckmann objectives, weighted by their probabilities.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import inlined, kernel, leaf
from stdroute.model.network import Array
from stdroute.solver.dijkstra import Star, Tree, search

#: The last axis of `state`, (link, day, field), which fills a cache line. time = BASE + RISE * (FLOW / CAPACITY)^POWER
FLOW, TIME, SLOPE, BASE, RISE, PER_CAPACITY, POWER = range(7)
FIELDS = 8


class Groups(NamedTuple):
    """A group's days are `days[first[group]:first[group + 1]]`, with `weights` that sum to 1."""

    first: Array
    days: Array
    weights: Array
    share: Array
    chance: Array


class Paths(NamedTuple):
    """Trip t has the paths from `first_path[t]`, and path p the links from `first_link[p]`, last link first."""

    first_path: Array
    first_link: Array
    links: Array
    flow: Array


@inlined
def _set_flow(state: Array, link: int, day: int, flow: float) -> None:
    power, per = state[link, day, POWER], state[link, day, PER_CAPACITY]
    load = max(flow, 0.0) * per
    if power == 4:
        lower = load * load * load
        full = lower * load
    else:
        full = load**power
        lower = full / load if load > 1e-12 else 1e-12 ** (power - 1)  # below a power of 1, the slope at 0 is infinite
    state[link, day, FLOW] = flow
    state[link, day, TIME] = state[link, day, BASE] + state[link, day, RISE] * full
    state[link, day, SLOPE] = state[link, day, RISE] * power * lower * per


@kernel
def load(paths: Paths, groups: Groups, state: Array) -> None:
    """Add up the links' flows afresh, so that no rounding builds up."""
    links, days, _ = state.shape
    pairs, total = (len(paths.first_path) - 1) // len(groups.share), np.zeros((links, days))
    for group in range(len(groups.share)):
        flow = np.zeros(links)
        for path in range(paths.first_path[group * pairs], paths.first_path[(group + 1) * pairs]):
            for at in range(paths.first_link[path], paths.first_link[path + 1]):
                flow[paths.links[at]] += paths.flow[path]
        for member in range(groups.first[group], groups.first[group + 1]):
            for link in range(links):
                total[link, groups.days[member]] += flow[link]
    for link in range(links):
        for day in range(days):
            _set_flow(state, link, day, total[link, day])


@leaf
def renew(
    star: Star,
    tails: Array,
    tree: Tree,
    costs: Array,
    share: Array,
    origins: Array,
    destinations: Array,
    volumes: Array,
    old: Paths,
    new: Paths,
    totals: Array,
) -> bool:
    """Keep the paths in use, and add each trip's shortest if it is new. False if `new` has too little room.

    `totals` becomes (group, 2): the minutes of the whole demand on the group's paths, and on the shortest.
    """
    count, end, pairs = 0, 0, len(volumes)
    totals[:] = 0.0
    for group in range(len(share)):
        cost = costs[group]
        for pair in range(pairs):
            origin, trip = origins[pair], group * pairs + pair
            if pair == 0 or origin != origins[pair - 1]:
                search(star, cost, origin, tree)
            shortest, least, excess = tree.distance[destinations[pair]], np.inf, 0.0
            first, last = old.first_path[trip], old.first_path[trip + 1]
            room = old.first_link[last] - old.first_link[first] + len(star.closed)
            if end + room > len(new.links):
                return False
            for path in range(first, last):
                if old.flow[path] > 0:
                    start, size = old.first_link[path], old.first_link[path + 1] - old.first_link[path]
                    time = 0.0
                    for at in range(size - 1, -1, -1):  # in the search's order, so that equal paths have equal sums
                        new.links[end + at] = link = old.links[start + at]
                        time += cost[link]
                    least, excess = min(least, time), excess + old.flow[path] * (time - shortest)
                    end += size
                    new.flow[count], new.first_link[count + 1] = old.flow[path], end
                    count += 1
            totals[group, 1] += volumes[pair] * shortest
            if share[group] > 0:
                totals[group, 0] += excess / share[group]
                if shortest < least:
                    node = destinations[pair]
                    while node != origin:
                        new.links[end] = tree.via[node]
                        node = tails[tree.via[node]]
                        end += 1
                    new.flow[count] = share[group] * volumes[pair] if least == np.inf else 0.0
                    new.first_link[count + 1] = end
                    count += 1
            new.first_path[trip + 1] = count
        totals[group, 0] += totals[group, 1]
    return True


@kernel
def contested(paths: Paths, links: int) -> tuple[Array, Array, Array]:
    """The trips with a choice; and where each path's links start and end, without those on all of its trip's."""
    trips = np.flatnonzero(paths.first_path[1:] - paths.first_path[:-1] > 1)
    spans, uses, end = np.empty((len(paths.flow), 2), np.int64), np.zeros(links, np.int64), 0
    kept = np.empty(len(paths.links), np.uint32)
    for trip in trips:
        first, last = paths.first_path[trip], paths.first_path[trip + 1]
        for at in range(paths.first_link[first], paths.first_link[last]):
            uses[paths.links[at]] += 1
        for path in range(first, last):
            spans[path, 0] = end
            for at in range(paths.first_link[path], paths.first_link[path + 1]):
                if uses[paths.links[at]] < last - first:
                    kept[end] = paths.links[at]
                    end += 1
            spans[path, 1] = end
        for at in range(paths.first_link[first], paths.first_link[last]):
            uses[paths.links[at]] = 0
    return trips, spans, kept


@inlined
def _move(state: Array, groups: Groups, group: int, links: Array, ways: Array, count: int, amount: float) -> float:
    """Move flow from the links of way -1 to those of way 1. Returns the time that a further move would save."""
    saving = 0.0
    for member in range(groups.first[group], groups.first[group + 1]):
        day, on_day = groups.days[member], 0.0
        for at in range(count):
            _set_flow(state, links[at], day, state[links[at], day, FLOW] + ways[at] * amount)
            on_day -= ways[at] * state[links[at], day, TIME]
        saving += groups.weights[member] * on_day
    return saving


@leaf
def balance(
    paths: Paths,
    groups: Groups,
    state: Array,
    trips: Array,
    spans: Array,
    kept: Array,
    excess: Array,
    marks: Array,
    links: Array,
    ways: Array,
) -> None:
    """One Newton step for each trip, from each of its paths to the quickest. `excess` is what each was losing."""
    pairs, flow = (len(paths.first_path) - 1) // len(groups.share), paths.flow
    for index, trip in enumerate(trips):
        group, first, last = trip // pairs, paths.first_path[trip], paths.first_path[trip + 1]
        best, least, spent, volume = first, np.inf, 0.0, 0.0
        for path in range(first, last):
            time = 0.0
            for member in range(groups.first[group], groups.first[group + 1]):
                day, on_day = groups.days[member], 0.0
                for at in range(spans[path, 0], spans[path, 1]):
                    on_day += state[kept[at], day, TIME]
                time += groups.weights[member] * on_day
            spent, volume = spent + flow[path] * time, volume + flow[path]
            if time < least:
                best, least = path, time
        excess[index] = max(spent - volume * least, 0.0) * groups.chance[group] / groups.share[group]
        for path in range(first, last):
            if path == best or flow[path] == 0:
                continue
            for at in range(spans[best, 0], spans[best, 1]):
                marks[kept[at]] = True
            count = 0
            for at in range(spans[path, 0], spans[path, 1]):
                if not marks[kept[at]]:
                    links[count], ways[count] = kept[at], -1.0
                    count += 1
                marks[kept[at]] = False
            for at in range(spans[best, 0], spans[best, 1]):
                if marks[kept[at]]:
                    links[count], ways[count], marks[kept[at]] = kept[at], 1.0, False
                    count += 1
            saving, slope = 0.0, 0.0
            for member in range(groups.first[group], groups.first[group + 1]):
                day, weight = groups.days[member], groups.weights[member]
                for at in range(count):
                    saving -= weight * ways[at] * state[links[at], day, TIME]
                    slope += weight * state[links[at], day, SLOPE]
            if saving <= 1e-15 * least:
                continue
            moved, change = 0.0, min(flow[path], saving / slope)
            for _ in range(60):  # a step onto an empty link, whose slope is 0, can go much too far
                moved += change
                if _move(state, groups, group, links, ways, count, change) > -0.7 * saving - 1e-14 * least:
                    break
                change = -0.5 * moved
            flow[path] -= moved
            flow[best] += moved
