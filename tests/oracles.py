"""Slow, obvious references that share no code with the solver, and networks to try them on."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from hypothesis import strategies as st

from stdroute import Network


@st.composite
def networks(draw, nodes=6, links=12, periods=5, days=6, longest=4, steps=3):
    """Small networks with loops, parallel links, dead ends, ties, and days that split late."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m = int(rng.integers(2, nodes + 1)), int(rng.integers(max(1, links // 2), links + 1))
    shape = int(rng.integers(1, periods + 1)), m, int(rng.integers(1, days + 1))
    times = rng.integers(1, longest + 1, shape)
    alike = rng.random(shape) > draw(st.sampled_from([1, 0.3, 0.05]))
    weights = rng.integers(1, 4, shape[2])
    return Network.from_arrays(
        rng.integers(0, n, m),
        rng.integers(0, n, m),
        np.where(alike, times[:, :, :1], times),
        weights / weights.sum() if draw(st.booleans()) else None,
        draw(st.integers(1, steps)),
        node_ids=range(n),
        centroids=np.flatnonzero(rng.random(n) < draw(st.sampled_from([0, 0, 0.3]))).tolist(),
    )


SCHEMES = [
    "perfect",
    "none",
    "pretrip",
    "delayed:lag=1",
    "delayed:lag=3",
    "radio:links=0",
    "predictive:horizon=1",
]


def time_on(network, link, step, day):
    return int(network.travel_time[min(step // network.steps_per_period, network.periods - 1), link, day])


def links_out(network, node, destination):
    return [
        link
        for link in range(network.links)
        if network.tails[link] == node
        and (network.heads[link] == destination or not network.centroids[network.heads[link]])
    ]


def seen(network, scheme, step, day, departure=0):
    """What a scheme string reveals, straight from the table in the docs."""
    period, (name, _, parameter) = step // network.steps_per_period, scheme.partition(":")
    value = int(parameter.partition("=")[2] or 0)
    through = {"none": -1, "pretrip": departure, "delayed": period - value, "predictive": period + value}.get(
        name, period
    )
    links = [value] if name == "radio" else slice(None)
    return network.travel_time[: max(through + 1, 0), links, day].tobytes()


def last_step(network, scheme):
    lag = int(scheme.partition("=")[2]) if scheme.startswith("delayed") else 0
    return (network.periods + lag) * network.steps_per_period - 1


def fractions(network):
    return [Fraction(p).limit_denominator(1000) for p in network.probability]


def exact_dot_part(network, destination, scheme, departure):
    """Labels (node, day) at one departure, in exact arithmetic."""
    p, last, days = fractions(network), last_step(network, scheme), range(network.days)

    @cache
    def collection(step, day):
        return tuple(
            r for r in days if seen(network, scheme, step, r, departure) == seen(network, scheme, step, day, departure)
        )

    @cache
    def static_cost(link, members, hops):
        head = network.heads[link]
        options = [static_cost(a, members, hops - 1) for a in links_out(network, head, destination)] if hops else []
        onward = 0 if head == destination else min(options, default=math.inf)
        return sum(p[r] * time_on(network, link, last, r) for r in members) + onward

    def through(link, step, day):
        time = time_on(network, link, step, day)
        return time + label(network.heads[link], min(step + time, last), day)

    @cache
    def label(node, step, day):
        if node == destination:
            return 0
        members = collection(step, day)
        options = [
            a for a in links_out(network, node, destination) if static_cost(a, members, network.nodes) < math.inf
        ]
        if not options:
            return math.inf
        if step == last:
            return through(min(options, key=lambda a: static_cost(a, members, network.nodes)), step, day)
        return through(min(options, key=lambda a: sum(p[r] * through(a, step, r) for r in members)), step, day)

    return np.array(
        [[label(j, departure * network.steps_per_period, r) for r in days] for j in range(network.nodes)],
        float,
    )


def policy_outcomes(network, origin, destination, scheme, departure=0, last=None, latest=None):
    """Brute force: each day's trip time, for every policy that gets every day there by step `latest`."""
    last = last_step(network, scheme) if last is None else last
    start = departure * network.steps_per_period
    latest = latest or last + network.nodes * int(network.travel_time.max())

    def drive(day, node, step, policy, times):
        if step > latest:
            return
        if node == destination:
            times = (*times, step - start)
            if day + 1 == network.days:
                yield times
            else:
                yield from drive(day + 1, origin, start, policy, times)
            return
        state = node, min(step, last), seen(network, scheme, min(step, last), day, departure)
        if state in policy:
            options = [policy[state][0]] if policy[state][1] != day else []  # met twice in a day: a loop for ever
        else:
            options = links_out(network, node, destination)
        for link in options:
            arrival = step + time_on(network, link, step, day)
            yield from drive(day, network.heads[link], arrival, policy | {state: (link, day)}, times)

    return drive(0, origin, start, {}, ())


def best_expected(network, origin, destination, scheme, departure=0):
    outcomes = policy_outcomes(network, origin, destination, scheme, departure)
    return min((float(np.dot(times, network.probability)) for times in outcomes), default=math.inf)


def table_two():
    times = [[[1, 1, 1], [2, 2, 1], [3, 3, 2]], [[1, 1, 2], [1, 2, 1], [3, 2, 2]]]
    return Network.from_arrays(list("aba"), list("bcc"), times, link_ids=["ab", "bc", "ac"], day_ids=[1, 2, 3])


def table_three():
    """The report's link (d, c) takes no time, so b-d-c is a second link from b to c."""
    times = [[[1, 2], [1, 1], [3, 3]], [[1, 2], [1, 10], [3, 3]], [[1, 2], [10, 1], [3, 3]]]
    return Network.from_arrays(list("abb"), list("bcc"), times)


def persistence_trips(train, test, lag):
    """Times (departure, node) to node 0 on the one day of `test`, re-planning on persistence forecasts."""
    steps, usual = test.steps_per_period, (train.travel_time * train.probability).sum(axis=2)
    last = (test.periods - 1 + lag) * steps

    def forecast(link, period, now):
        period, known = min(period, test.periods - 1), min(now - lag, test.periods - 1)
        if known < 0:
            return usual[period, link]
        deviation = test.travel_time[known, link, 0] - usual[known, link]
        if period <= known:
            return test.travel_time[period, link, 0]
        return max(usual[period, link] + 0.8 ** (period - known) * deviation, 1)

    def through(link, step, now, hops):
        time = float(forecast(link, step // steps, now))
        return time + to_go(test.heads[link], min(step + int(time + 0.5), last), now, hops - (step == last))

    @cache
    def to_go(node, step, now, hops):
        options = links_out(test, node, 0) if hops >= 0 else []
        return min((through(link, step, now, hops) for link in options), default=math.inf) if node else 0

    def trip(node, start):
        step = start
        while node:
            held = min(step, last)
            if to_go(node, held, held // steps, test.nodes) == math.inf:
                return math.inf
            link = min(links_out(test, node, 0), key=lambda link: through(link, held, held // steps, test.nodes))
            node, step = test.heads[link], step + time_on(test, link, step, 0)
        return step - start

    return [[trip(node, period * steps) for node in range(test.nodes)] for period in range(test.periods)]
