"""The mean trip time with radio coverage of some links, or signs at some nodes, for choosing those places."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.news import News, schedules
from stdroute.analyses.held_out.splits import BASELINE, Split
from stdroute.model.days import completed
from stdroute.model.folding import roads_of, with_copies
from stdroute.model.hops import links_within
from stdroute.model.network import Array, Network, take_days
from stdroute.schemes.base import Scheme
from stdroute.schemes.builtin import Radio, Signs
from stdroute.solver.city.engine import CitySolver, worth_a_block
from stdroute.solver.engine import Solver
from stdroute.solver.sizes import BLOCK

#: Similar days would need a cross-validation for each of the thousands of sets that are tried.
METHOD = "regression"


class Scorer:
    """Without a split, scores are DOT-PART's, in-sample. With one, they are the regression's.

    `weights` gives each destination's weights of the origins, all by position. With `hops` it scores signs
    that show so many, and the places are nodes; otherwise they are links.
    """

    def __init__(
        self,
        network: Network,
        weights: Mapping[int, Array],
        departures: slice,
        split: Split | None,
        hops: int | None = None,
    ) -> None:
        self._departures, self._weights, self._fold = departures, weights, None
        self._roads, self._hops = roads_of(network.link_ids.tolist()), hops
        if split:
            train, test = (take_days(network, days) for days in split.divide(network.days)[0])
            starts = np.flatnonzero(np.any(list(weights.values()), axis=0)) if hops else None  # each is driven alone
            self._fold = Fold(train, test, RoadGraphs(network, starts))
            self.choosing, self.scoring = self._fold.training.days.network, self._fold.held_out.network
        else:
            self.choosing = self.scoring = completed(network)
            self._city = CitySolver(network) if worth_a_block(network, len(weights)) else None
            self._solvers = [] if self._city else [Solver(network, node, share=len(weights) < 4) for node in weights]

    def variances(self) -> Array:
        """By place. A sign has the sum of the links that it shows."""
        if not self._hops:
            return self._link_variances()
        nodes = len(self.choosing.node_ids)
        at, links = links_within(self.choosing, np.arange(nodes), self._hops)
        return np.bincount(at, self._link_variances()[links], nodes)

    def _link_variances(self) -> Array:
        """Each link's variance between the choosing days, averaged over the periods."""
        times, probability = self.choosing.travel_time, self.choosing.probability
        # Not `@`, whose last digits depend on the processor, and would reorder links that tie.
        squares = (times - np.einsum("pld,d->pl", times, probability)[:, :, None]) ** 2
        return np.asarray(np.einsum("pld,d->pl", squares, probability).mean(axis=0))

    def baseline(self) -> Array:
        """As `times` on the scoring days, for the best method without news."""
        return self.times((), False, BASELINE)

    def times(self, places: Sequence[int], choosing: bool, method: str = METHOD) -> Array:
        """In-sample, the one mean time. Otherwise each day's, scaled so that their plain mean is the expected time."""
        network, fold = self.choosing if choosing else self.scoring, self._fold
        scheme = self._scheme(places)
        if fold is None:
            means = np.array([expected[self._departures].mean(axis=0) for expected in self._expected(scheme)])
            shares = np.where(np.isfinite(means), list(self._weights.values()), 0)
            return np.asarray((means[shares > 0, None] * shares[shares > 0, None]).sum(axis=0) / shares.sum())
        (schedule,) = schedules(scheme, network, self._departures)
        if choosing:  # leave out news that comes after nearly every trip has ended
            early = schedule.news.periods <= schedule.departures[-1] + max(map(fold.lookahead, self._weights))
            schedule = schedule._replace(news=News(schedule.news.periods[early], schedule.news.known[early], 0))
        taken = fold.trips(scheme, [schedule], method, list(self._weights), on_training_days=choosing)
        weights = [values[fold.roads.origins(destination)] for destination, values in self._weights.items()]
        sums = [
            (times[:, self._departures].mean(axis=1) * weight).sum(axis=1)
            for times, weight in zip(taken, weights, strict=True)
        ]
        return np.asarray(np.sum(sums, axis=0) / np.concatenate(weights).sum() * network.probability * network.days)

    def _scheme(self, places: Sequence[int]) -> Scheme:
        if self._hops:
            return Signs(tuple(self.choosing.node_ids[list(places)].tolist()), self._hops)
        return Radio(tuple(self.choosing.link_ids[with_copies(places, self._roads)].tolist()))

    def _expected(self, scheme: Scheme) -> Iterator[Array]:
        """(departure, node), for each destination in turn."""
        if self._city is None:
            yield from (solver.solve(scheme).expected for solver in self._solvers)
            return
        destinations = list(self._weights)
        for start in range(0, len(destinations), BLOCK):
            yield from self._city.measures(destinations[start : start + BLOCK], scheme)["expected_time"]
