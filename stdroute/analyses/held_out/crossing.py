"""Many runs through every fold of a network. They share each fold's fits."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stdroute.analyses.held_out.folds import Fold, RoadGraphs
from stdroute.analyses.held_out.forecaster import Forecaster
from stdroute.analyses.held_out.news import schedules
from stdroute.analyses.held_out.splits import Split
from stdroute.errors import InputError
from stdroute.model.network import Array, Network, narrowest, take_days
from stdroute.schemes.base import Scheme
from stdroute.solver.engine import EXPECTED_TIME
from stdroute.solver.leaving import Journeys
from stdroute.solver.objectives import Objective


class Run(NamedTuple):
    scheme: Scheme
    method: str | type[Forecaster]
    destinations: Sequence[int]
    objective: Objective = EXPECTED_TIME


class Folds:
    """`draw_days` gives a generated network with that many days. `scored` is the network on the held-out days.

    Trips start at the nodes `starts`, or at all.
    """

    def __init__(
        self,
        network: Network,
        split: Split,
        draw_days: Callable[[int], Network] | None = None,
        starts: Array | None = None,
    ) -> None:
        self._parts, self._only = split.divide(network.days), list[Fold]()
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
        self._network, self.roads = network, RoadGraphs(network, starts)
        self.scored = take_days(network, np.concatenate([held for _, held in self._parts]))
        self.gap_share = 0.0 if self.scored.measured is None else 1 - float(self.scored.measured.mean())

    def trips(self, runs: Sequence[Run]) -> list[list[Array]]:
        """For each run and destination, the steps (day, departure, origin) from `RoadGraphs.origins`."""
        return [[found.taken for found in run] for run in self.journeys(runs)]

    def journeys(self, runs: Sequence[Run]) -> list[list[Journeys]]:
        """The same, with any waits before them."""
        schemes = {id(run.scheme): run.scheme for run in runs}
        timetables = {key: schedules(scheme, self._network) for key, scheme in schemes.items()}
        found: list[list[list[Journeys]]] = [[] for _ in runs]
        for fold in self._folds():
            for folds, (scheme, method, destinations, objective) in zip(found, runs, strict=True):
                made = fold.journeys(scheme, timetables[id(scheme)], method, destinations, objective)
                folds.append(
                    [Journeys(_narrow(taken), shift if shift is None else _narrow(shift)) for taken, shift in made]
                )
            fold.forget_routes()
        return [[_joined(parts) for parts in zip(*folds, strict=True)] for folds in found]

    def _folds(self) -> Iterator[Fold]:
        """A lone fold keeps its fits for the next runs. Several would take too much memory."""
        for train, held in () if self._only else self._parts:
            fold = Fold(take_days(self._network, train), take_days(self._network, held), self.roads)
            if len(self._parts) == 1:
                self._only = [fold]
            else:
                yield fold
        yield from self._only


def _narrow(steps: Array) -> Array:
    return steps.astype(narrowest(steps.max(initial=0)), copy=False)


def _joined(folds: Sequence[Journeys]) -> Journeys:
    if not folds[1:]:
        return folds[0]
    return Journeys(*(np.concatenate(parts) for parts in zip(*folds, strict=True) if parts[0] is not None))
