"""A replicate's days to come. In each trial, travellers learn from some days and are scored on others."""

from collections.abc import Iterator

import numpy as np

from stdroute.analyses.equilibrium.beliefs import Beliefs
from stdroute.analyses.equilibrium.convergence import Scored
from stdroute.analyses.equilibrium.held_out_queues import score_queues
from stdroute.analyses.equilibrium.held_out_static import score_static
from stdroute.analyses.equilibrium.incidents import Cuts, days_of
from stdroute.analyses.equilibrium.problem import Problem
from stdroute.analyses.equilibrium.settings import Method
from stdroute.analyses.equilibrium.study_keys import ShareFacts
from stdroute.analyses.held_out.splits import Split
from stdroute.model.network import Array
from stdroute.model.supply import Demand
from stdroute.schemes.base import Scheme
from stdroute.sweep.study.tasks import seeded

_BALANCING_STREAM = 5


class Trials:
    """They share out the split's scored days. The first learns from its training days, and the others from as many."""

    def __init__(self, cuts: Cuts, method: Method, split: Split, days: int, count: int, seed: int) -> None:
        self._cuts, self._method, self._seed = cuts, method, seed
        ((train, held),) = split.divide(days)
        further = split.days_needed(days) + np.arange((count - 1) * len(train)).reshape(-1, len(train))
        draw = cuts.levels if method.loading == "static" else cuts.left_by_period
        drawn, positions = draw(split.days_needed(days) + further.size), [train, *further]
        self._days = [
            (drawn[..., training], drawn[..., scored])
            for training, scored in zip(positions, np.array_split(held, count), strict=True)
        ]

    def run(self, demand: Demand, scheme: Scheme, share: float) -> tuple[ShareFacts, Array]:
        """The facts, and the vehicles (link, day)."""
        trials = list(self._each(demand, scheme, share))
        minutes = np.array([trial.minutes.mean(axis=1) for trial in trials])
        facts: ShareFacts = {
            "minutes": minutes.mean(axis=0).tolist(),
            "by_trial": minutes.T.tolist(),
            "error": np.mean([trial.error for trial in trials], axis=0).tolist(),
            "gap": max(trial.gap for trial in trials),
            "converged": all(trial.converged for trial in trials),
            "gap_is_lower_bound": False,
            "iterations": sum(trial.iterations for trial in trials),
        }
        return facts, np.hstack([trial.vehicles for trial in trials])

    def _each(self, demand: Demand, scheme: Scheme, share: float) -> Iterator[Scored]:
        usual, method, rng = self._cuts.usual, self._method, seeded(self._seed, _BALANCING_STREAM)
        for training, scored in self._days:
            if method.loading == "static":
                yield score_static(usual, demand, Beliefs(self._cuts, scheme, training), share, scored, rng, method)
            else:
                yield score_queues(Problem(days_of(usual, training), demand, method), scheme, share, usual, scored)
