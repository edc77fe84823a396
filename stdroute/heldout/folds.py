"""Held-out trip times for each fold of a network, with what was fitted kept for reuse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stdroute.errors import InputError, suggest
from stdroute.heldout.driving import Driver, drive, schedules
from stdroute.heldout.forecast import FORECASTERS, Forecaster
from stdroute.heldout.splits import Split
from stdroute.model.days import refilled, take_days
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Scheme, readings_of
from stdroute.schemes.builtin import Predictive
from stdroute.solver.engine import Solver

CLAIRVOYANT = "clairvoyant"


class Fold:
    """Training days and held-out days. Gaps in both are filled from the training days alone."""

    def __init__(self, train: Network, test: Network, fitted: dict[str, Forecaster]) -> None:
        self._train, self.test, self._forecasters = train, refilled(test, train), fitted

    @cached_property
    def _history(self) -> Network:
        return refilled(self._train, self._train)

    def forecaster(self, method: str, scheme: Scheme) -> Forecaster:
        if method not in FORECASTERS:
            raise InputError(f"There is no method {method}. {suggest(method, FORECASTERS)}")
        key = method if _reports_exactly(scheme) else f"{method} {scheme!r}"
        if key not in self._forecasters:
            for other in [other for other in self._forecasters if other not in FORECASTERS]:
                del self._forecasters[other]  # fits to inexact readings serve one scheme each
            self._forecasters[key] = FORECASTERS[method](
                self._history, readings_of(scheme, self._history, self._history)
            )
        return self._forecasters[key]

    def readings(self, scheme: Scheme) -> Array:
        return self.test.travel_time if _reports_exactly(scheme) else readings_of(scheme, self.test, self._history)

    def trips(self, destination: int, scheme: Scheme, method: str) -> Array:
        """Steps (departure, node, held-out day)."""
        test = self.test
        if method == CLAIRVOYANT:
            return np.asarray(Solver(test, destination).solve(Predictive(test.periods), full=True).per_day)
        forecaster = self.forecaster(method, scheme)
        drivers = [Driver(test, destination, forecaster)]
        return np.asarray(drive(test, self.readings(scheme), forecaster, drivers, schedules(scheme, test))[0])


def _reports_exactly(scheme: Scheme) -> bool:
    return type(scheme).readings is Scheme.readings


class Folds:
    def __init__(self, network: Network, split: Split) -> None:
        self.network, self._parts = network, split.divide(network.days)
        self.days = np.concatenate([held for _, held in self._parts])
        self.probability = network.probability[self.days] / network.probability[self.days].sum()
        self._fitted: list[dict[str, Forecaster]] = [{} for _ in self._parts]

    def trips(self, destination: int, scheme: Scheme, method: str) -> Array:
        """Steps (departure, node, day) for the days at `self.days`."""
        taken = []
        for (train, held), fitted in zip(self._parts, self._fitted, strict=True):
            # Only the fits are kept: every fold's training days at once could fill the memory.
            fold = Fold(take_days(self.network, train), take_days(self.network, held), fitted)
            taken.append(fold.trips(destination, scheme, method))
        return np.concatenate(taken, axis=2)


def require_same_roads(train: Network, test: Network) -> None:
    same: Sequence[tuple[str, bool]] = (
        ("nodes", np.array_equal(train.node_ids, test.node_ids)),
        ("links", all(np.array_equal(getattr(train, n), getattr(test, n)) for n in ("tails", "heads", "link_ids"))),
        ("periods", (train.periods, train.steps_per_period) == (test.periods, test.steps_per_period)),
        ("clock steps", train.step_seconds == test.step_seconds),
    )
    for what, equal in same:
        if not equal:
            raise InputError(
                f"The training and test networks have different {what}. Take both from one with select_days."
            )
