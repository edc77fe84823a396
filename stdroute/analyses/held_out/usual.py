"""A link's usual time in each period, estimated so that one rare, large delay does not mark it for good."""

from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.model.smoothing import WIDTHS, smoothed

BLOCKS = 4  # of consecutive training days, left out in turn for every choice that a method makes


class Usual(NamedTuple):
    """Arrays end in (period, link). `without[block]` and `means_without[block]` rest on the other blocks alone."""

    times: Array
    block_of: Array  # (day,)
    without: Array
    means_without: Array


def fit_usual(values: Array, probability: Array) -> Usual:
    """The mix of smoothed means and raised medians of (day, period, link) that best predicts left-out days."""
    days = len(values)
    block_of = np.arange(days) * min(BLOCKS, days) // days
    shares = (block_of == np.arange(block_of[-1] + 1)[:, None]) * probability
    sums = np.stack([np.einsum("d,dpl->pl", share[share > 0], values[share > 0]) for share in shares])
    mean, weights = sums.sum(axis=0), shares.sum(axis=1)[:, None, None]
    if days == 1:
        return Usual(mean, block_of, mean[None], mean[None])
    others = (mean - sums) / (1 - weights)
    by_day = np.ascontiguousarray(values.transpose(1, 2, 0), np.float32)
    tried = np.stack([_estimates(rest, by_day[:, :, block_of != block]) for block, rest in enumerate(others)], axis=1)
    errors = ((tried - sums / weights) * (np.sqrt(weights) / mean.mean(axis=0))).reshape(len(tried), -1)
    gram = np.einsum("in,jn->ij", errors, errors)
    gram = gram / (gram.trace() or 1) + 1e-9 * np.eye(len(gram))
    mix = _best_mix(gram)
    # A few wild links can earn the medians a small share that biases all the rest, so they get most or none.
    if mix[len(WIDTHS) :].sum() < 0.5:
        mix[: len(WIDTHS)], mix[len(WIDTHS) :] = _best_mix(gram[: len(WIDTHS), : len(WIDTHS)]), 0
    whole = np.einsum("i,ipl->pl", mix, _estimates(mean, by_day))
    return Usual(whole, block_of, np.einsum("i,ibpl->bpl", mix, tried), others)


def _best_mix(gram: Array) -> Array:
    """The least w'Gw over weights of 0 or more that sum to 1: the best of the solutions of Gw = 1 on each subset.

    Plain elimination gives the same digits on every processor. LAPACK does not, and the last one decides between
    routes whose usual times tie.
    """
    size = len(gram)
    used = np.arange(1, 2**size)[:, None] >> np.arange(size) & 1
    systems = np.dstack([np.where(used[:, :, None] & used[:, None], gram, np.eye(size)), used])
    for at in range(size):
        pivots = systems[:, at] / systems[:, at, at, None]
        systems -= systems[:, :, at, None] * pivots[:, None]
        systems[:, at] = pivots
    mixes = systems[:, :, -1]
    mix = mixes[np.argmax(mixes.sum(axis=1) * (mixes >= 0).all(axis=1))]
    return np.asarray(mix / mix.sum())


def _estimates(mean: Array, by_day: Array) -> Array:
    ranked, days = np.sort(by_day, axis=2), by_day.shape[2]
    median = (ranked[:, :, (days - 1) // 2].astype(float) + ranked[:, :, days // 2]) / 2
    # What rare delays add to the median is pooled over the links.
    raised = median * smoothed((mean / median).mean(axis=1, keepdims=True), 2)
    return np.stack([*(smoothed(mean, width) for width in WIDTHS), *(smoothed(raised, width) for width in WIDTHS[:2])])
