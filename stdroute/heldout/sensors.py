"""The mean trip time that radio coverage of some links gives, for choosing where to put sensors."""

from collections.abc import Mapping, Sequence

import numpy as np

from stdroute.heldout.driving import Driver, drive, schedules
from stdroute.heldout.folds import Fold
from stdroute.heldout.splits import Split
from stdroute.model.days import refilled, take_days
from stdroute.model.network import Array, Network
from stdroute.schemes.builtin import Radio
from stdroute.solver.engine import Solver


class Scorer:
    """Without a split, scores are DOT-PART's, in-sample. With one, they are the fitted forecast's.

    `weights` gives each destination's weights of the origins, all by position.
    """

    def __init__(self, network: Network, weights: Mapping[int, Array], departures: slice, split: Split | None) -> None:
        self._departures, self._weights = departures, list(weights.values())
        self.choosing = self.scoring = network
        self._solvers = (
            [] if split else [Solver(network, destination, share=len(weights) < 4) for destination in weights]
        )
        if split:
            train, test = (take_days(network, days) for days in split.divide(network.days)[0])
            fold = Fold(train, test, {})
            self.choosing, self.scoring = refilled(train, train), fold.test
            self._forecaster = fold.forecaster("forecast", Radio(()))
            self._drivers = [Driver(network, destination, self._forecaster) for destination in weights]

    def variances(self) -> Array:
        """Each link's variance between the choosing days, averaged over the periods."""
        times, probability = self.choosing.travel_time, self.choosing.probability
        return np.asarray((((times - (times @ probability)[:, :, None]) ** 2) @ probability).mean(axis=0))

    def times(self, links: Sequence[int], choosing: bool) -> Array:
        """In-sample, the one mean time. Otherwise each day's, scaled so that their plain mean is the expected time."""
        network = self.choosing if choosing else self.scoring
        radio = Radio(tuple(network.link_ids[list(links)].tolist()))
        if self._solvers:
            taken, scale = np.array([solver.solve(radio).expected for solver in self._solvers])[..., None], np.ones(1)
        else:
            (own,) = schedules(radio, network, self._departures)
            if choosing:  # leave out news that comes after nearly every trip has ended
                end = own.departures[-1] + max(driver.lookahead for driver in self._drivers)
                own = own._replace(news=own.news._replace(items=[item for item in own.news.items if item[0] <= end]))
            taken = drive(network, network.travel_time, self._forecaster, self._drivers, [own])
            scale = network.probability * network.days
        means = taken[:, self._departures].mean(axis=1)
        weights = np.where(np.isfinite(means[:, :, 0]), self._weights, 0)
        return np.asarray((means[weights > 0] * weights[weights > 0, None]).sum(axis=0) / weights.sum() * scale)
