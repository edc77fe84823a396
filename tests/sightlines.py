"""Networks, a scheme and brute force for the tests of views."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
from hypothesis import strategies as st
from oracles import links_out, time_on

from stdroute import Coverage, Network, Scheme, View
from stdroute.sweep.study.tasks import seeded


def independent(tails, heads, outcomes, periods=1):
    """Every combination of the links' outcomes is a day."""
    times = np.array(list(itertools.product(*outcomes))).T
    return Network.from_arrays(tails, heads, [times] * periods)


def acyclic(seed, periods):
    """Links lead to lower nodes."""
    rng = seeded(seed)
    tails = [*range(1, 6), *rng.integers(1, 6, 4).tolist()]
    outcomes = rng.integers(1, 12, (len(tails), 2)).tolist()
    return independent(tails, [int(rng.integers(tail)) for tail in tails], outcomes, periods), outcomes


def recursion(network, outcomes):
    """V(node) = E[least of (link time + V(head))], on an `acyclic` network."""
    value = [0.0]
    for node in range(1, 6):
        links = np.flatnonzero(network.tails == node)
        choices = ([time + value[network.heads[link]] for time in outcomes[link]] for link in links)
        value.append(np.mean([min(day) for day in itertools.product(*choices)]))
    return value


def within(network, node, hops):
    tails = {node}
    for _ in range(hops - 1):
        tails |= {int(network.heads[link]) for link in range(network.links) if network.tails[link] in tails}
    return [link for link in range(network.links) if network.tails[link] in tails]


@dataclass(frozen=True)
class Mixed(Scheme):
    """Signs, and radio news of link 0."""

    nodes: tuple
    hops: int
    lag: int
    radio: bool

    def coverage(self, network, period):
        return Coverage([0], period if self.radio else -1)

    def view_from(self, network, node):
        return View(within(network, node, self.hops), self.lag) if node in self.nodes else None


MIXED = st.builds(Mixed, st.sets(st.integers(0, 4)).map(tuple), st.integers(1, 2), st.integers(0, 1), st.booleans())


def seen_at(network, scheme, node, step, day):
    period = step // network.steps_per_period
    read = min(period - scheme.lag, network.periods - 1)
    links = within(network, node, scheme.hops) if node in scheme.nodes and read >= 0 else []
    heard = network.travel_time[: period + 1 if scheme.radio else 0, 0, day]
    return step, node, *network.travel_time[read, links, day].tolist(), *heard.tolist()


def best_with_full_memory(network, scheme, origin, start, latest):
    """Every choice after every history, for trips that end by step `latest`."""

    @cache
    def arriving(node, arrivals):
        apart = defaultdict(list)
        for day, step in arrivals:
            apart[seen_at(network, scheme, node, step, day)].append(day)
        return sum(choosing(node, step, tuple(days)) for (step, *_), days in apart.items())

    @cache
    def choosing(node, step, days):
        if node == 0 or step > latest:
            return sum(network.probability[list(days)]) * (step - start) if node == 0 else math.inf
        onward = [
            arriving(int(network.heads[link]), tuple((day, step + time_on(network, link, step, day)) for day in days))
            for link in links_out(network, node, 0)
        ]
        return min(onward, default=math.inf)

    return arriving(origin, tuple((day, start) for day in range(network.days)))
