"""Static loading on days to come. The uninformed learn their routes once; the informed choose afresh each day."""

import numpy as np

from stdroute.analyses.equilibrium.beliefs import Beliefs, strained
from stdroute.analyses.equilibrium.convergence import Scored, blocks_of
from stdroute.analyses.equilibrium.settings import Method
from stdroute.analyses.equilibrium.static import load_by_day
from stdroute.model.network import Array
from stdroute.model.supply import Demand, Supply


def score_static(
    usual: Supply,
    demand: Demand,
    beliefs: Beliefs,
    share: float,
    levels: Array,
    rng: np.random.Generator,
    method: Method,
) -> Scored:
    """On the days of these `levels`, (link, day)."""
    stop = method.gap, method.max_iterations
    balanced, probability = beliefs.balanced_days(rng)
    training, position = _distinct(balanced)
    probability = np.bincount(position, probability)
    learnt = load_by_day(strained(usual, training, probability), demand, share, *stop)
    strain, position = _distinct(beliefs.strain_on(levels))
    parts = [
        load_by_day(strained(usual, block, np.full(size, 1 / size)), demand, share, *stop, learnt.habits)
        for days in blocks_of(strain.shape[1], balanced.shape[1])
        for block, size in [(strain[:, days], len(days))]
    ]
    # What a day's luck adds to a trip when nobody is informed has a known mean of 0, so it serves as a control
    # variate. Its slopes come from the training days, which leaves the scored days' mean unbiased.
    nobody = load_by_day(strained(usual, beliefs.mean_strain[:, None], np.ones(1)), demand, 0, *stop)
    flow, free = nobody.loaded.flow[:, 0], usual.free_flow[0, :, 0] + usual.charge
    per_strain = flow * (nobody.loaded.time[:, 0] - free) / beliefs.mean_strain / demand.volumes.sum()
    past_luck, luck = (per_strain @ (days - beliefs.mean_strain[:, None]) for days in (training, strain))
    spread = probability @ past_luck**2
    slopes = learnt.minutes @ (probability * past_luck) / spread if spread > 1e-10 else np.ones(2)
    minutes = np.hstack([part.minutes for part in parts]) - np.outer(slopes, luck)
    gap = max(float(run.loaded.gaps.max()) for run in (learnt, *parts))
    return Scored(
        minutes[:, position],
        learnt.loaded.error + np.max([part.loaded.error for part in parts], axis=0),
        gap,
        gap <= method.gap,
        learnt.loaded.iterations,
        np.hstack([part.loaded.flow for part in parts])[:, position],
    )


def _distinct(strain: Array) -> tuple[Array, Array]:
    """The days that differ, and each day's position among them."""
    _, first, position = np.unique(strain.round(10), return_index=True, return_inverse=True, axis=1)
    return strain[:, first], position.ravel()
