"""Many runs through every fold of a network. They share each fold's fits."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.folds import Fold, Roads
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.news import schedules
from stdroute.analyses.held_out.splits import Split
from stdroute.errors import InputError
from stdroute.model.network import Array, Network, narrowest, take_days
from stdroute.schemes.base import Scheme
from stdroute.solver.engine import EXPECTED_TIME
from stdroute.solver.objectives import Objective


class Run(NamedTuple):
    scheme: Scheme
    method: str | type[Forecaster]
    destinations: Sequence[int]
    objective: Objective = EXPECTED_TIME


class Folds:
    """`draw_days` gives a generated network with that many days. `scored` is the network on the held-out days."""

    def __init__(self, network: Network, split: Split, draw_days: Callable[[int], Network] | None = None) -> None:
        self._parts = split.divide(network.days)
        if split.split == "fresh":
            if draw_days is None:
                raise InputError("Fresh days come from a study's generator. Choose another split.")
            given, network = network, draw_days(split.days_needed(network.days))
            pairs = (
                (given.tails, network.tails),
                (given.heads, network.heads),
                (given.travel_time, network.travel_time[:, :, : given.days]),
            )
            if network.days != split.days_needed(given.days) or not all(np.array_equal(*pair) for pair in pairs):
                raise InputError("Fresh days need a generator with a `days` field, which draws its days last, in turn.")
        self._network, self.roads = network, Roads(network)
        self.scored = take_days(network, np.concatenate([held for _, held in self._parts]))
        self.gap_share = 0.0 if self.scored.measured is None else 1 - float(self.scored.measured.mean())

    def trips(self, runs: Sequence[Run]) -> list[list[Array]]:
        """For each run and destination, the steps (day, departure, origin) from the nodes in its graph's `order`."""
        schemes = {id(run.scheme): run.scheme for run in runs}
        timetables = {key: schedules(scheme, self._network) for key, scheme in schemes.items()}
        found: list[list[list[Array]]] = [[] for _ in runs]
        for train, held in self._parts:
            fold = Fold(take_days(self._network, train), take_days(self._network, held), self.roads)
            for folds, (scheme, method, destinations, objective) in zip(found, runs, strict=True):
                taken = fold.trips(scheme, timetables[id(scheme)], method, destinations, objective)
                folds.append([times.astype(narrowest(times.max())) for times in taken])
        return [[np.concatenate(parts) for parts in zip(*folds, strict=True)] for folds in found]
