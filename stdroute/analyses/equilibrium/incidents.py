"""Days on which incidents cut the capacity of links: the draws, and for static loading their exact distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stdroute.model.incidents import IncidentModel
from stdroute.model.lane_incidents import Incidents, LaneIncidents
from stdroute.model.network import Array
from stdroute.model.supply import Supply

_LEVELS = 100  # static loading takes a loss of capacity to the nearest per cent


def with_incidents(supply: Supply, model: IncidentModel, lost: float, rng: np.random.Generator, static: bool) -> Supply:
    """Equally likely days over the one of `supply`. An incident takes the share `lost` of a road's capacity.

    It starts and lasts as in the incident model, or all day if `static`. A seed strikes the same links either way.
    """
    return days_of(supply, np.where(_struck(supply, model, rng, static), 1 - lost, 1))


def days_of(usual: Supply, left: Array) -> Supply:
    """Equally likely days that leave these shares, (period, link, day), of the usual capacities."""
    free_flow, b, power = (np.broadcast_to(values, left.shape) for values in (usual.free_flow, usual.b, usual.power))
    count = left.shape[2]
    days: dict[str, Any] = {"day_ids": np.arange(count), "probability": np.full(count, 1 / count)}
    return replace(usual, free_flow=free_flow, capacity=left * usual.capacity, b=b, power=power, **days)


def _prone(supply: Supply) -> Array:
    connector = supply.centroids[supply.tails] | supply.centroids[supply.heads] | (supply.free_flow[0, :, 0] == 0)
    return np.asarray(~connector | connector.all())


def _struck(supply: Supply, model: IncidentModel, rng: np.random.Generator, static: bool) -> Array:
    periods = 1 if static else model.periods + 1  # all are over in the last, which holds for ever
    prone, struck = np.flatnonzero(_prone(supply)), np.zeros((periods, len(supply.tails), model.days), bool)
    for day in range(model.days):
        for _ in range(int(model.incidents + rng.random())):
            link, start = prone[rng.integers(len(prone))], int(rng.integers(model.periods))
            end = min(start + max(1, round(model.duration * rng.uniform(0.5, 1.5))), model.periods)
            struck[slice(None) if static else slice(start, end), link, day] = True
    return struck


@dataclass
class Cuts(ABC):
    """One replicate's days. More days add to fewer. In static loading a link has one level a day, and 0 is no cut."""

    usual: Supply

    @abstractmethod
    def left_by_period(self, days: int) -> Array:
        """(period, link, day): the share of the capacity that remains. The last period has no incident."""

    @abstractmethod
    def levels(self, days: int) -> Array:
        """(link, day)"""

    @abstractmethod
    def left_by_level(self) -> Array:
        """The share of the capacity that remains, falling from 1."""

    @abstractmethod
    def chances(self) -> Array:
        """(link, level)"""

    def risk_elsewhere(self, heard: Array) -> Array:
        """By the number of the `heard` links that are cut: a factor on any other link's chance of a cut."""
        return np.ones(heard.sum() + 1)

    def supply(self, days: int, static: bool) -> Supply:
        left = self.left_by_level()[self.levels(days)][None] if static else self.left_by_period(days)
        return days_of(self.usual, left)


@dataclass
class EvenCuts(Cuts):
    """A set number of incidents a day, which strike all roads alike and take the same share."""

    model: IncidentModel
    lost: float
    new_rng: Callable[[], np.random.Generator]

    def _struck(self, days: int, static: bool) -> Array:
        return _struck(self.usual, self.model.model_copy(update={"days": days}), self.new_rng(), static)

    def left_by_period(self, days: int) -> Array:
        return np.where(self._struck(days, static=False), 1 - self.lost, 1)

    def levels(self, days: int) -> Array:
        return self._struck(days, static=True)[0].astype(np.int64)

    def left_by_level(self) -> Array:
        return np.array([1, 1 - self.lost])

    def chances(self) -> Array:
        cut = _prone(self.usual) * (1 - self._heard_cuts(0, spared=1)[0])
        return np.stack([1 - cut, cut], axis=1)

    def risk_elsewhere(self, heard: Array) -> Array:
        """The day's count is nearly fixed, so an incident that is heard of is one fewer elsewhere."""
        prone, risk = _prone(self.usual), np.ones(heard.sum() + 1)
        count, usual_chance = int((heard & prone).sum()), self.chances()[:, 1].max()
        if count < prone.sum() and usual_chance:
            chance, with_spared = (self._heard_cuts(count, spared) for spared in (0, 1))
            risk[: count + 1] = (
                1 - np.divide(with_spared, chance, np.ones(count + 1), where=chance > 0)
            ) / usual_chance
        return risk

    def _heard_cuts(self, heard: int, spared: int) -> Array:
        """The chance that 0, 1, ... of so many heard roads are cut, and none of `spared` other roads."""
        roads, cut = _prone(self.usual).sum(), np.arange(heard + 1)
        whole, part = divmod(self.model.incidents, 1)
        before = after = 1.0 * (cut == 0)
        for _ in range(int(whole) + 1):
            before, after = after, after * (roads - spared - heard + cut) / roads
            after[1:] += (before * (heard - cut) / roads)[:-1]
        return np.asarray((1 - part) * before + part * after)


@dataclass
class LaneCuts(Cuts):
    """The incidents of a network with a demand.

    In static loading, one takes from a link the vehicles that it could have passed during the incident, as a share of
    those that it can pass in the whole day. Of several on one link, the one that takes most holds.
    """

    model: LaneIncidents
    period_minutes: float
    draw: Callable[[int], Incidents]

    def left_by_period(self, days: int) -> Array:
        found, length = self.draw(days), self.period_minutes
        left = np.ones((periods_with(self.model, length), len(self.usual.tails), days))
        edges, ends = length * np.arange(len(left) + 1), found.start + found.minutes
        for link, day in set(zip(found.link.tolist(), found.day.tolist(), strict=True)):
            same = np.flatnonzero((found.link == link) & (found.day == day))[:, None]
            moments = np.unique(np.r_[edges, found.start[same[:, 0]], ends[same[:, 0]]])
            active = (found.start[same] <= moments[:-1]) & (moments[:-1] < ends[same])
            lost = np.where(active, 1 - found.left[same], 0).max(axis=0) * np.diff(moments)
            # Rounded, or the last digits would tell apart the periods of like incidents.
            left[:, link, day] = (1 - np.add.reduceat(lost, np.searchsorted(moments, edges[:-1])) / length).round(9)
        return left

    def levels(self, days: int) -> Array:
        found, day_minutes = self.draw(days), self.model.day_minutes
        lost = (1 - found.left) * np.minimum(found.minutes, day_minutes - found.start) / day_minutes
        levels = np.zeros((len(self.usual.tails), days), np.int64)
        np.maximum.at(levels, (found.link, found.day), np.minimum(_LEVELS * lost + 0.5, _LEVELS - 1).astype(np.int64))
        return levels

    def left_by_level(self) -> Array:
        return 1 - np.arange(_LEVELS) / _LEVELS

    def chances(self) -> Array:
        kinds, least_lost = self.model.kinds, (np.arange(1, _LEVELS) - 0.5) / _LEVELS
        reaching = np.zeros((len(self.usual.tails), _LEVELS - 1))  # the chance that an incident reaches each level
        for chance, left, minutes in zip(kinds.chance.T, kinds.left.T, kinds.minutes, strict=True):
            part_of_day = least_lost / np.maximum(1 - left, 1e-9)[:, None]  # that it must last
            too_short = np.searchsorted(np.sort(minutes), part_of_day * self.model.day_minutes) / len(minutes)
            reaching += chance[:, None] * (1 - too_short) * np.maximum(1 - part_of_day, 0)
        return np.diff(np.exp(-self.model.expected[:, None] * reaching), prepend=0, append=1)


def periods_with(model: LaneIncidents, period_minutes: float) -> int:
    """Until the last incident is over, and one more."""
    return math.ceil((model.day_minutes + model.kinds.minutes.max()) / period_minutes) + 1
