"""Coarse and noisy readings, as options on any scheme."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stdroute.errors import InputError, ParameterError
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Coverage, Scheme, parameters_of

#: Each class starts at this many times the start of the one before.
CLASS_RATIO = 1.5
FREE_FLOW_QUANTILE = 0.1


@dataclass(frozen=True)
class Reporting:
    """How travel times are turned into readings: an error first, then rounding or classes."""

    classes: int | None = None
    resolution: int | None = None
    noise: float = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.classes is not None and not 1 <= self.classes <= 100:
            raise ParameterError("classes", f"is {self.classes}. Give a number of classes from 1 to 100.")
        if self.resolution is not None and not 1 <= self.resolution < 2**31:
            raise ParameterError("resolution", f"is {self.resolution}. Give a whole number of steps, 1 or more.")
        if not 0 <= self.noise <= 1e6:
            raise ParameterError("noise", f"is {self.noise}. Give a share of a link's mean time, such as 0.2.")
        if self.seed < 0:
            raise ParameterError("seed", f"is {self.seed}. Give a whole number, 0 or more.")


@dataclass(frozen=True)
class Reported(Scheme):
    scheme: Scheme
    reporting: Reporting

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.scheme.name)

    def _parameters(self) -> dict[str, Any]:
        return self.scheme._parameters() | parameters_of(self.reporting)

    def coverage(self, network: Network, period: int) -> Coverage:
        return self.scheme.coverage(network, period)

    def for_departure(self, departure: int) -> Scheme:
        scheme = self.scheme.for_departure(departure)
        return self if scheme is self.scheme else replace(self, scheme=scheme)

    def trigger(self, network: Network) -> int | None:
        return self.scheme.trigger(network)

    def after_trigger(self, period: int) -> Scheme:
        return replace(self, scheme=self.scheme.after_trigger(period))

    def readings(self, network: Network, history: Network) -> Array:
        values, how = self.scheme.readings(network, history), self.reporting
        if how.noise:
            spread = how.noise * (history.travel_time @ history.probability).mean(axis=0)
            errors = [self._errors(day, network is history, values.shape[:2]) for day in network.day_ids.tolist()]
            values = np.maximum(values + spread[:, None] * np.stack(errors, axis=2), 1)
        if how.resolution is not None:
            values = np.maximum(np.floor(values / how.resolution + 0.5), 0.25) * how.resolution
        if how.classes is not None:
            free = np.quantile(history.travel_time, FREE_FLOW_QUANTILE, axis=(0, 2), method="lower")[:, None]
            start, exact = free.astype(float), values
            values = np.broadcast_to(start, values.shape)
            for _ in range(how.classes - 1):  # a class is reported as the time at which it starts
                start = start * CLASS_RATIO
                values = np.where(exact >= start, start, values)
        return np.ascontiguousarray(values)

    def _errors(self, day: object, is_history: bool, shape: tuple[int, ...]) -> Array:
        """Seeded by the day's id. Held-out days draw afresh, even if they share ids with training days."""
        name = int.from_bytes(hashlib.sha256(str(day).encode()).digest()[:8])
        return np.random.Generator(np.random.SFC64([self.reporting.seed, is_history, name])).standard_normal(shape)


def is_noisy(scheme: Scheme) -> bool:
    return isinstance(scheme, Reported) and scheme.reporting.noise > 0


def require_in_sample(scheme: Scheme) -> None:
    if is_noisy(scheme):
        raise InputError(f"In-sample, the noise of {scheme} would identify the day. Use evaluate, on held-out days.")
