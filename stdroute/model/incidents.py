"""Days drawn from a morning peak and random incidents, over given free-flow times."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stdroute.errors import InputError
from stdroute.model.network import LONGEST_TIME, Array, Network, allocate_times, assemble

QUEUE_REACH = 2  # links upstream of an incident that its queue reaches


class IncidentModel(BaseModel):
    """All days share the peak, so they look alike until an incident starts.

    It uses only arithmetic that IEEE 754 fixes, so a seed gives the same times on every machine.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    periods: int = Field(40, ge=1, description="Periods in a day.")
    days: int = Field(50, ge=1, description="Days, all equally likely.")
    steps_per_period: int = Field(2, ge=1, description="Clock steps in a period.")
    step_seconds: float = Field(30, gt=0, description="The length of a clock step.")
    peak: float = Field(0.5, ge=0, le=100, description="The mean share that the peak adds to free-flow times.")
    incidents: float = Field(4, ge=0, le=1e6, description="The mean number of incidents in a day.")
    severity: float = Field(6, ge=0, le=1000, description="The mean delay of an incident, in free-flow times.")
    duration: float = Field(20, ge=1, description="The mean length of an incident, in periods.")
    spillback: float = Field(0.5, ge=0, le=1, description="The share of a delay passed to each link upstream.")

    @property
    def day_minutes(self) -> float:
        return self.periods * self.steps_per_period * self.step_seconds / 60

    def draw_over(
        self, rng: np.random.Generator, tails: Any, heads: Any, seconds: Any, prone: Any = None, **labels: Any
    ) -> Network:
        """The network on these links, given their free-flow times in seconds."""
        tails, heads = np.asarray(tails), np.asarray(heads)
        times = self.draw_days(rng, tails, heads, np.asarray(seconds) / self.step_seconds, prone)
        return assemble(tails, heads, times, None, self.steps_per_period, step_seconds=self.step_seconds, **labels)

    def draw_days(
        self,
        rng: np.random.Generator,
        tails: Array,
        heads: Array,
        free_flow: Array,
        prone: Array | None = None,
    ) -> Array:
        """Travel times (period, link, day) from free-flow times in steps. Incidents slow only `prone` links."""
        worst = self.slowest(float(free_flow.max()))
        if worst > LONGEST_TIME:
            raise InputError(f"Travel times could exceed {LONGEST_TIME:,} steps. Use longer clock steps.")
        times = allocate_times((self.periods, len(tails), self.days), worst)
        prone = np.arange(len(tails)) if prone is None else prone
        period, slows = np.arange(self.periods), np.isin(np.arange(len(tails)), prone)
        phase = (period + 0.5) / self.periods
        bump = 4 * phase * (1 - phase)
        usual = 1 + self.peak * np.outer(bump * bump, rng.uniform(0.5, 1.5, len(tails)))
        times[...] = np.maximum(1, np.floor(usual * free_flow + 0.5))[:, :, None]
        for day in range(self.days):
            delays: dict[int, Array] = {}
            for _ in range(int(self.incidents + rng.random())):
                queue = {int(prone[rng.integers(len(prone))])}
                start, length = rng.integers(self.periods), self.duration * rng.uniform(0.5, 1.5)
                height, reached = self.severity * rng.uniform(0.5, 1.5), set(queue)
                for upstream in range(QUEUE_REACH + 1):
                    # The delay builds over the first fifth of the incident and clears over the last third.
                    age = (period + 1 - start - upstream) / length
                    delay = height * np.clip(np.minimum(5 * age, 3 * (1 - age)), 0, 1)
                    for link in queue:
                        delays[link] = np.maximum(delays.get(link, 0), delay)
                    queue = {feeder for link in queue for feeder in _feeders(tails, heads, link)} - reached
                    reached |= queue
                    height *= self.spillback
            for link, delay in delays.items():
                if slows[link]:
                    times[:, link, day] = np.maximum(1, np.floor((usual[:, link] + delay) * free_flow[link] + 0.5))
        return times

    def slowest(self, free_flow: float) -> int:
        """A bound on the travel times of a link."""
        return int(free_flow * (1 + 1.5 * (self.peak + self.severity))) + 2


def _feeders(tails: Array, heads: Array, link: int) -> list[int]:
    """The links that lead into `link`, other than its own opposite direction."""
    return list(np.flatnonzero((heads == tails[link]) & (tails != heads[link])).tolist())
