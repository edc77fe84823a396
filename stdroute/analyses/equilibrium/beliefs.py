"""Static days as a class expects them, given what it hears.

A link's time is linear in its strain, (usual capacity / capacity) ^ power, and no flow can depend on what nobody
hears. So the expected strain, given what is heard, gives the expected time exactly.
"""

from dataclasses import replace

import numpy as np

from stdroute.analyses.equilibrium.incidents import Cuts, days_of
from stdroute.analyses.equilibrium.knowledge import Knowledge
from stdroute.model.network import Array
from stdroute.model.supply import Supply
from stdroute.schemes.base import Scheme


class Beliefs:
    """`history` holds the levels, (link, day), of the training days."""

    def __init__(self, cuts: Cuts, scheme: Scheme, history: Array) -> None:
        usual, left, chances = cuts.usual, cuts.left_by_level(), cuts.chances()
        self._history, self._chances, strain = history, chances, left ** -usual.power[0]
        past = Knowledge(days_of(usual, left[np.c_[history, np.zeros(len(history), np.int64)]][None]))
        reports = Knowledge(days_of(usual, np.broadcast_to(left, (1, *chances.shape)))).reports(scheme, past)
        changes = np.diff(reports, prepend=-np.inf) != 0
        alike = np.cumsum(changes) - 1  # the levels of one link that sound the same
        weight, total = (np.bincount(alike, values.ravel())[alike] for values in (chances, chances * strain))
        #: (link, level): the strain to expect on hearing of that level.
        self._expected = np.divide(total, weight, strain.flatten(), where=weight > 0).reshape(strain.shape)
        self._heard = changes[:, 1:].any(axis=1)
        self._risk = cuts.risk_elsewhere(self._heard)
        self.mean_strain = (chances * strain).sum(axis=1)

    def strain_on(self, levels: Array) -> Array:
        """(link, day), like `levels`."""
        cut = np.count_nonzero(levels[self._heard], axis=0)
        return self._with_unheard(np.take_along_axis(self._expected, levels, 1)[self._heard], self._risk[cut])

    def _with_unheard(self, heard_strain: Array, risk: Array) -> Array:
        strain = 1 + np.outer(self.mean_strain - 1, risk)
        strain[self._heard] = heard_strain
        return np.asarray(strain)

    def balanced_days(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The strains, (link, day), and probabilities of days like the training days, with every link's mean exact.

        A few days cut some links too often and others never, and the uninformed would be fitted to that. So each heard
        link's distribution is divided into a stratum for each day, and its worst strata go to its worst drawn days, as
        in a Latin hypercube. Where the usual link is cut less often than once in all those days, they stand for its
        worst days alone, and one further day stands for the rest.
        """
        drawn, days = self._history[self._heard], self._history.shape[1]
        chances, expected = self._chances[self._heard, ::-1], self._expected[self._heard, ::-1]  # the worst first
        cut_chance = chances[:, :-1].sum(axis=1)
        covered = min(1, days * np.average(cut_chance, weights=cut_chance)) if cut_chance.any() else 1
        edges = np.r_[np.linspace(0, covered, days + 1), [1] * int(covered < 1 - 1e-9)]
        probability = np.diff(edges)
        strain, cuts, surplus = np.empty((len(drawn), len(probability))), np.zeros(len(probability)), np.zeros(days)
        # Those cut too often come first, so that the others' missing cuts go to the days that lost one.
        for link in np.argsort(days * cut_chance - np.count_nonzero(drawn, axis=1), kind="stable"):
            reached, total = (np.r_[0, np.cumsum(chances[link] * values)] for values in (1, expected[link]))
            order = np.r_[np.lexsort([rng.random(surplus.shape), surplus, -drawn[link]]), days][: len(probability)]
            cut = np.empty(len(probability))
            strain[link, order] = np.diff(np.interp(edges, reached, total)) / probability
            cut[order] = np.diff(np.minimum(edges, cut_chance[link])) / probability
            cuts, surplus = cuts + cut, surplus + cut[:days] - (drawn[link] > 0)
        risk = np.interp(cuts, np.arange(len(self._risk)), self._risk)
        risk = risk / (risk @ probability) if risk.any() else np.ones(len(risk))
        return self._with_unheard(strain, risk), probability / probability.sum()


def strained(usual: Supply, strain: Array, probability: Array) -> Supply:
    """Days with these strains, (link, day)."""
    return replace(days_of(usual, np.ones((1, *strain.shape))), b=usual.b * strain, probability=probability)
