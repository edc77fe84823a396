"""Coarse, noisy and patchy readings, as options on any scheme."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stdroute.errors import InputError, ParameterError
from stdroute.model.folding import roads_of
from stdroute.model.network import Array, Network
from stdroute.schemes.base import Coverage, Scheme, View, parameters_of

#: Each class starts at this many times the start of the one before.
CLASS_RATIO = 1.5
FREE_FLOW_QUANTILE = 0.1
NEEDS_FLOWS = "needs each link's flow, which only a study with `networks.demand` has. Use one, or give `probes`."


@dataclass(frozen=True)
class Reporting:
    """How travel times are turned into readings: an error first, then rounding or classes. Probes read only some."""

    classes: int | None = None
    resolution: int | None = None
    noise: float = 0
    seed: int = 0
    probes: float = 1
    probe_share: float | None = None

    def __post_init__(self) -> None:
        if self.classes is not None and not 1 <= self.classes <= 100:
            raise ParameterError("classes", f"is {self.classes}. Give a number of classes from 1 to 100.")
        if self.resolution is not None and not 1 <= self.resolution < 2**31:
            raise ParameterError("resolution", f"is {self.resolution}. Give a whole number of steps, 1 or more.")
        if not 0 <= self.noise <= 1e6:
            raise ParameterError("noise", f"is {self.noise}. Give a share of a link's mean time, such as 0.2.")
        if self.seed < 0:
            raise ParameterError("seed", f"is {self.seed}. Give a whole number, 0 or more.")
        if not 0 <= self.probes <= 1:
            raise ParameterError("probes", f"is {self.probes}. Give the chance that a link is read, from 0 to 1.")
        if self.probe_share is not None and not 0 <= self.probe_share <= 1:
            raise ParameterError("probe_share", f"is {self.probe_share}. Give a share of the vehicles, from 0 to 1.")
        if self.probe_share is not None and self.probes != 1:
            raise ParameterError("probe_share", "and probes both set the chance that a link is read. Keep one.")

    @property
    def random_option(self) -> str | None:
        """The name of one that makes readings differ between days of equal times."""
        drawn = {"noise": self.noise > 0, "probes": 0 < self.probes < 1, "probe_share": bool(self.probe_share)}
        return next((name for name, is_drawn in drawn.items() if is_drawn), None)


@dataclass(frozen=True)
class Reported(Scheme):
    scheme: Scheme
    reporting: Reporting
    #: For `probe_share`: vehicles an hour on each of the road file's own links.
    flow: Array | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.scheme.name)

    def _parameters(self) -> dict[str, Any]:
        return self.scheme._parameters() | parameters_of(self.reporting)

    def coverage(self, network: Network, period: int) -> Coverage:
        return self.scheme.coverage(network, period)

    def _plain(self) -> Scheme:
        return self.scheme

    def view_from(self, network: Network, node: int) -> View | None:
        return self.scheme.view_from(network, node)

    def for_departure(self, departure: int) -> Scheme:
        scheme = self.scheme.for_departure(departure)
        return self if scheme is self.scheme else replace(self, scheme=scheme)

    def trigger(self, network: Network) -> int | None:
        return self.scheme.trigger(network)

    def after_trigger(self, period: int) -> Scheme:
        return replace(self, scheme=self.scheme.after_trigger(period))

    def readings(self, network: Network, history: Network) -> Array:
        values, how = self.scheme.readings(network, history), self.reporting
        unread = np.isnan(values)
        if how.noise:
            spread = how.noise * (history.travel_time @ history.probability).mean(axis=0)
            errors = [rng.standard_normal(values.shape[:2]) for rng in self._generators(network, history)]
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
        if how.probes < 1 or how.probe_share is not None:
            unread |= self._missed(network, history)
        return np.ascontiguousarray(np.where(unread, np.nan, values) if unread.any() else values)

    def _missed(self, network: Network, history: Network) -> Array:
        """(period, link, day): where no probe reports. What a lower chance reads, a higher one reads too."""
        roads = network.expansion.road_of if network.expansion else roads_of(network.link_ids.tolist())
        chance, shape = self._chances(network, roads), (network.periods, roads.max() + 1)
        return np.stack([rng.random(shape)[:, roads] >= chance for rng in self._generators(network, history, 1)], 2)

    def _chances(self, network: Network, roads: Array) -> Array | float:
        """Vehicles that report enter a link as a Poisson stream, and one in a period is enough."""
        share = self.reporting.probe_share
        if share is None:
            return self.reporting.probes
        if self.flow is None or not network.step_seconds:
            raise ParameterError("probe_share", NEEDS_FLOWS)
        hours = network.steps_per_period * network.step_seconds / 3600
        return np.asarray(-np.expm1(-share * self.flow[roads] * hours))

    def _generators(self, network: Network, history: Network, *stream: int) -> Iterator[np.random.Generator]:
        """Each day's, seeded by its id. Held-out days draw afresh, even if they share ids with training days."""
        for day in network.day_ids.tolist():
            name = int.from_bytes(hashlib.sha256(str(day).encode()).digest()[:8])
            yield np.random.Generator(np.random.SFC64([self.reporting.seed, network is history, name, *stream]))


def is_noisy(scheme: Scheme) -> bool:
    """Whether its options add random errors or random gaps."""
    return isinstance(scheme, Reported) and scheme.reporting.random_option is not None


def require_in_sample(scheme: Scheme) -> None:
    if is_noisy(scheme):
        raise InputError(
            f"In-sample, the random readings of {scheme} would identify the day. Use evaluate, on held-out days."
        )
