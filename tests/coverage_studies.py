"""Simulated studies for checking intervals. The truth is the method's saving on many more, complete, days."""

from functools import cache, partial

import numpy as np
from simulation import World, daily_means, share_held, true_times

from stdroute.analyses.held_out.splits import Split
from stdroute.model.generators import IncidentNetwork
from stdroute.model.network import take_days
from stdroute.schemes import Delayed, Radio
from stdroute.statistics.intervals import Sampling
from stdroute.sweep.study.tasks import seeded

DAYS, DRAWS, NETWORKS, FURTHER_DAYS = 30, 5, 6, 20
TOWN = IncidentNetwork(nodes=9, periods=20, days=DAYS, incidents=2, duration=12)
SCHEMES = {"late news": slice(1, 2), "radio on random links": slice(2, None)}


def schemes(rng, links, draws):
    return [Delayed(1), *(Radio(tuple(rng.permutation(links)[: -(-links // 4)].tolist()), 1) for _ in range(draws))]


def one_network(draw, split, seed):
    rng = np.random.default_rng(seed)
    observed = draw(rng, DAYS, 1000 * seed)[1]
    times, sampling = daily_means(observed, split, schemes(rng, observed.links, DRAWS))
    train = take_days(observed, split.divide(DAYS)[0][0])
    return times, sampling, true_times(train, *draw(rng, FURTHER_DAYS, 0)[:2], schemes(rng, observed.links, DRAWS))


@cache
def _town():
    return TOWN.with_days(seeded(0), 10_000)


def town_days(rng, count, first_id):
    """Further days of one and the same town."""
    days = take_days(_town(), rng.choice(_town().days, count, replace=False))
    return days, days


def several_networks(seed):
    split, rng, found = Split(split="fresh", test_days=FURTHER_DAYS), np.random.default_rng(seed), []
    for replicate in range(NETWORKS):
        days = TOWN.with_days(seeded(seed, replicate), split.days_needed(DAYS))
        own = take_days(days, np.arange(DAYS))
        found.append(daily_means(own, split, schemes(rng, own.links, 1), draw_days=lambda _, days=days: days)[0])
    times = np.mean(found, axis=2).T
    # Fresh days are unbiased, so all the studies together give the truth.
    return times, Sampling(), times.mean(axis=1)


KINDS = {
    "readings": partial(one_network, World("grid", 0.9, periods=20).draw, Split()),
    "long-gaps": partial(one_network, World("grid", 0.9, 0.4, True, periods=20).draw, Split()),
    "two-links": partial(one_network, World("parallel", 0.5, 0.2).draw, Split()),
    "incidents": partial(one_network, town_days, Split()),
    "several-networks": several_networks,
}


def coverage(kind, studies):
    found = [kind(seed) for seed in range(studies)]
    truths, shares = np.mean([truth for _, _, truth in found], axis=0), {}
    for name, rows in SCHEMES.items():
        truth = 100 * (1 - truths[rows].mean() / truths[0])
        estimates = [sampling.percent(times[:1] - times[rows], times[:1]) for times, sampling, _ in found]
        shares[name] = truth, *share_held(estimates, truth)
    return shares
