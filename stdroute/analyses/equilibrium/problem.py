"""One equilibrium problem: its checks, its clock, and the loading that solves it."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from stdroute.analyses.equilibrium.convergence import Loaded
from stdroute.analyses.equilibrium.dynamic import load_queues
from stdroute.analyses.equilibrium.knowledge import Knowledge
from stdroute.analyses.equilibrium.settings import Method
from stdroute.analyses.equilibrium.static import load_static
from stdroute.analyses.equilibrium.traffic import QueueClock
from stdroute.errors import InputError
from stdroute.machine import require_memory
from stdroute.model.network import PROBABILITY_TOLERANCE, Array
from stdroute.model.supply import Demand, Supply
from stdroute.schemes.base import Scheme
from stdroute.schemes.parsing import as_scheme

_SHORTEST_DEFAULT_STEP = 0.1  # minutes


def checked_shares(shares: Mapping[Any, float]) -> Array:
    if not isinstance(shares, Mapping) or not shares:
        raise InputError("No shares are given by scheme. Give some, such as {'none': 0.7, 'perfect': 0.3}.")
    for scheme, share in shares.items():
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InputError(f"The share of {scheme} is {share!r}. Give a number from 0 to 1.")
    total = math.fsum(shares.values())
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"The shares sum to {total:.9g}, not 1. Give every traveller a scheme; none is for no news.")
    return np.array(list(shares.values()), float) / total


class Problem:
    def __init__(self, supply: Supply, demand: Demand, method: Method) -> None:
        self.supply, self.demand, self.method = supply, demand, method
        self.static = method.loading == "static"
        self.notes: list[str] = []
        if self.static:
            if len(supply.capacity) > 1 or (demand.periods is not None and demand.periods.any()):
                raise InputError("Static loading has one period, and the tables have more. Use queue loading.")
            self.knowledge = Knowledge(supply)
            return
        if supply.charge.any():
            raise InputError("Queue loading counts only time. Set the toll and distance factors to 0.")
        self.clock, period = self._clock(), method.period_minutes or 1
        last = math.ceil(method.minutes / period - 1e-9) - 1 if demand.periods is None else demand.periods.max()
        self.departures = max(int(last), 0) + 1
        require_memory(
            40.0 * self.departures * self.clock.steps_per_period * supply.capacity[0].size,
            f"Loading {self.departures:,} periods in steps of {self.clock.step:g} min",
            "Use longer steps or fewer minutes.",
        )
        self.knowledge = Knowledge(supply, self.departures, period)

    def _clock(self) -> QueueClock:
        """Unless it is given, a step is at most a minute, a sixtieth of the departures and the usual link's time."""
        method, periods, times = self.method, self.demand.periods, self.supply.free_flow
        period = method.period_minutes or 1
        minutes = method.minutes if periods is None else period * (periods.max() + 1)
        usual = float(np.median(times[times > 0])) if times.any() else 1
        step = method.step_minutes or max(min(1, minutes / 60, usual), _SHORTEST_DEFAULT_STEP)
        steps = max(1, math.ceil(period / step - 1e-6))
        if method.step_minutes and abs(steps * step - period) > 1e-3 * period:
            raise InputError(f"Steps of {step:g} min do not make up the period of {period:g} min. Change either.")
        said = "" if method.period_minutes else " (--period-minutes sets it)"
        self.notes.append(
            f"A period is {period:g} min{said}, and a step {period / steps:.3g} min. Trips leave over {minutes:g} min."
        )
        return QueueClock(period / steps, steps, minutes)

    def scheme(self, given: str | Scheme) -> Scheme:
        return as_scheme(given, self.knowledge.network, Path())

    def classes(self, schemes: list[Scheme]) -> list[Any]:
        """What each scheme knows, in the form that `solve` takes."""
        if self.static:
            return list(map(self.knowledge.partition, schemes))
        return [self.knowledge.timelines(scheme, self.departures) for scheme in schemes]

    def solve(self, classes: list[Any], shares: Array) -> Loaded:
        stop = self.method.gap, self.method.max_iterations
        if self.static:
            return load_static(self.supply, self.demand, classes, shares, *stop)
        return load_queues(self.supply, self.demand, classes, shares, self.clock, *stop)
