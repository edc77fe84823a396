"""DOT-PART as section 5.3 of Gao (2010) writes it, in float64: the tuned kernel's check and baseline.

C[t, a, r] is the time on link a in period t on day r, p[r] the day's weight, EV[t, r] its event
collection, S[t, j, r] its label and mu[t, j, r] the link chosen at node j. The destination is d.
"""

from typing import NamedTuple

import numpy as np

from stdroute.compiled import kernel
from stdroute.model.network import Array, Network, equally_likely
from stdroute.schemes.base import Scheme, known_periods, known_since, last_news, readings_of
from stdroute.solver.dijkstra import Star, Tree, empty_tree, search, star_of
from stdroute.solver.static import TIE_TOLERANCE


class PlainResult(NamedTuple):
    expected: Array  # (departure, node)
    passes: list[tuple[Array, Array]]  # S and mu for each departure, if they were kept


def float_times(network: Network) -> Array:
    """C, with each period repeated for each of its clock steps."""
    return np.repeat(network.travel_time, network.steps_per_period, axis=0).astype(np.float64)


def solve_plainly(
    network: Network,
    d: int,
    scheme: Scheme,
    C: Array | None = None,
    departures: int | None = None,
    keep: bool = False,
) -> PlainResult:
    """Solve for the first `departures` departures, or for all. As in Gao (2010), no node triggers news."""
    C = float_times(network) if C is None else C
    steps = network.steps_per_period
    # Weights of 1 keep the sums whole, and so exact, where days are equally likely.
    p, tolerance = np.array(network.probability), TIE_TOLERANCE
    if equally_likely(network):
        p, tolerance = np.ones(network.days), 0.0
    usable = (network.tails != d) & (~network.centroids[network.heads] | (network.heads == d))
    into = star_of(network.heads, network.tails, network.centroids)
    roads = np.flatnonzero(usable), network.tails, network.heads, into, empty_tree(into)
    result, previous = PlainResult(np.empty((departures or network.periods, network.nodes)), []), None
    for t0 in range(len(result.expected)):
        heard = scheme.for_departure(t0)
        if heard is not previous:
            Q = np.array([known_periods(heard, network, t) for t in range(last_news(heard, network) + 1)])
            readings, since = readings_of(heard, network, network), known_since(heard, network) * steps
            seen = C if readings is network.travel_time else np.repeat(readings, steps, axis=0)
            EV = generate_event_collections(seen[since:], np.repeat(np.maximum(Q * steps - since, 0), steps, axis=0))
            S, mu = dot_part(network.nodes, *roads, C, p, EV, d, t0 * steps, tolerance)
        previous = heard
        result.expected[t0] = S[t0 * steps] @ p / p.sum()
        if keep:
            result.passes.append((S, mu))
    return result


@kernel
def generate_event_collections(C: Array, Q: Array) -> Array:
    """Q[t, a] is the number of link a's periods known at t."""
    R = C.shape[2]
    EV = np.zeros((len(Q), R), np.int64)
    D, size = np.zeros(R, np.int64), 1
    for t in range(len(Q)):
        for a in range(Q.shape[1]):
            for revealed in range(Q[t - 1, a] if t else 0, Q[t, a]):
                if size == R:
                    break
                parts = {(D[0], C[revealed, a, 0]): 0}
                for r in range(R):
                    D[r] = parts.setdefault((D[r], C[revealed, a, r]), len(parts))
                size = len(parts)
        EV[t] = D
    return EV


@kernel
def dot_part(
    n: int,
    A: Array,
    tail: Array,
    head: Array,
    into: Star,
    tree: Tree,
    C: Array,
    p: Array,
    EV: Array,
    d: int,
    t0: int,
    tolerance: float,
) -> tuple[Array, Array]:
    K, m, R = C.shape
    T = len(EV) - 1
    S = np.full((T + 1, n, R), np.inf)
    mu = np.full((T + 1, n, R), -1, np.int32)
    S[:, d] = 0

    # Step 2: shortest paths on each collection's mean times, then executed on each of its days.
    for collection in range(EV[T].max() + 1):
        days = np.flatnonzero(EV[T] == collection)
        mean = np.zeros(m)
        for a in A:
            for day in days:
                mean[a] += p[day] * C[K - 1, a, day]
        distance, nearest_first = tree.distance, tree.order[: search(into, mean, d, tree)]
        choice = np.full(n, -1)
        for a in A[::-1]:  # backwards, so that the lowest of the tied links stays
            if mean[a] + distance[head[a]] - distance[tail[a]] <= tolerance * distance[tail[a]]:
                choice[tail[a]] = a
        for j in nearest_first[1:]:
            for day in days:
                mu[T, j, day] = choice[j]
                S[T, j, day] = C[K - 1, choice[j], day] + S[T, head[choice[j]], day]

    # Main loop.
    for t in range(T - 1, t0 - 1, -1):
        c = C[min(t, K - 1)]
        collections = EV[t].max() + 1
        members = np.argsort(EV[t], kind="mergesort")
        first = np.searchsorted(EV[t][members], np.arange(collections + 1))
        e = np.full((n, collections), np.inf)
        best = np.full((n, collections), -1, np.int32)
        for a in A:
            j, k = tail[a], head[a]
            for collection in range(collections):
                temp = 0.0
                for member in range(first[collection], first[collection + 1]):
                    r = members[member]
                    temp += p[r] * (c[a, r] + S[min(t + int(c[a, r]), T), k, r])
                better = temp + tolerance * temp < e[j, collection]
                best[j, collection] = a if better else best[j, collection]
                e[j, collection] = temp if better else e[j, collection]
        for j in range(n):
            for r in range(R):
                a = best[j, EV[t, r]]
                if a >= 0:
                    mu[t, j, r] = a
                    S[t, j, r] = c[a, r] + S[min(t + int(c[a, r]), T), head[a], r]
    return S, mu
