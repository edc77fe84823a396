"""One scheme and destination, as the arrays that the search works on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stdroute.analyses.certify.limits import STATE_BYTES, TIME_BYTES
from stdroute.machine import require_memory
from stdroute.model.network import Array, Network, equally_likely
from stdroute.schemes.base import Coverage, Scheme, known_periods, last_news, readings_of
from stdroute.schemes.views import views_of
from stdroute.solver.engine import Solver
from stdroute.solver.graph import Graph
from stdroute.solver.sights import Sights


class StateSpace(NamedTuple):
    """A state is (step, node, collection). It is keyed by its place in `policy`, flattened."""

    graph: Graph
    times: Array  # (period, link, day)
    steps_per_period: int
    weight: Array  # (day,), with a mean of 1
    leader: Array  # (period, node, day): the lowest day of its collection; one node stands for all, without views
    alone: Array  # (period, day): whether `floor` is exact for a history of just that day
    floor: Array  # (step, node, day): labels with perfect information on top of the scheme's
    policy: Array  # (step, node, leader) arcs, up to T*; the search changes it and puts it back


@dataclass(frozen=True)
class _WithPerfect(Scheme):
    """All that a scheme reveals, and every link up to the present. DOT-PART is exact for this."""

    scheme: Scheme

    def coverage(self, network: Network, period: int) -> Coverage:
        # A coarse forecast counts as an exact one, which only lowers the floor.
        known = np.maximum(known_periods(self.scheme, network, period), min(period + 1, network.periods))
        return Coverage(network.all_links, known - 1)


def pose(solver: Solver, scheme: Scheme) -> StateSpace:
    """`scheme` is as it applies to the trip. With views, `policy` is the floor's, for a day that is known."""
    network, graph = solver.network, solver.graph
    views = views_of(scheme, network)
    periods = max(last_news(scheme, network) + 1, network.periods + int(views.lags.max()) if views else 0)
    steps = periods * network.steps_per_period
    require_memory(
        STATE_BYTES * steps * network.nodes * network.days + TIME_BYTES * network.travel_time.size,
        "Certifying",
        "Use a smaller network.",
    )
    timeline = solver.timeline(scheme)
    leader = np.empty((periods, network.nodes if views else 1, network.days), np.int64)
    alone = np.ones((periods, network.days), bool)
    floor, links = solver.every_step(solver.timeline(_WithPerfect(scheme)))
    if views:
        sights = Sights(views, readings_of(scheme, network, network), timeline)
        for period, node in np.ndindex(leader.shape[:2]):
            leader[period, node] = sights.at(node, period).leader
    else:
        for period, partition in timeline:
            leader[period:], alone[period:] = partition.leader, np.bincount(partition.leader)[partition.leader] == 1
        links = solver.every_step(timeline)[1]
    arc_of = np.full(network.links + 1, -1, np.int32)
    arc_of[graph.link] = np.arange(len(graph.link))
    policy = arc_of[links][np.minimum(np.arange(steps), len(links) - 1)]
    weight = np.ones(network.days) if equally_likely(network) else network.probability * network.days
    times = network.travel_time.astype(np.int32)
    return StateSpace(graph, times, network.steps_per_period, weight, leader, alone, floor.astype(np.float64), policy)
