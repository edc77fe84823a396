"""The settings of `equilibrate`, and of a config's `equilibrium` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from stdroute.sweep.config.keys import Keys, as_list

#: Part of a stored equilibrium's identity. Raise it whenever the same problem could give another result.
EQUILIBRIUM_VERSION = 3
#: The same, for what only days that follow the traffic, or only days to come, depend on.
LANES_VERSION = HELD_OUT_VERSION = 1
LONE_TRIALS = 5  # on days to come, for a network without replicates
QUEUE_ONLY = ("minutes", "period_minutes", "step_minutes")


class _Shared(Keys):
    loading: Literal["static", "queue"] = Field(default="static", description="How flows become times.")
    max_iterations: int | None = Field(default=None, ge=1, description="Stop after so many, converged or not.")
    minutes: float = Field(default=60, ge=1e-3, le=1e5, description="Queues: the time over which the volumes leave.")
    step_minutes: float | None = Field(default=None, ge=1e-3, description="Queues: the clock step.")


class Method(_Shared):
    gap: float = Field(default=1e-4, gt=0, lt=1)
    period_minutes: float | None = Field(default=None, ge=1e-3, le=1e5)


class EquilibriumSection(_Shared):
    demand: str | None = Field(
        default=None,
        description="TNTP trips, GMNS demand, or a table of from, to and volume; by default networks.demand.",
    )
    shares: Annotated[list[Annotated[float, Field(ge=0, le=1)]], BeforeValidator(as_list)] = Field(
        default=[0.1, 0.2, 0.3, 0.5, 0.75, 1],
        min_length=1,
        max_length=1000,
        description="The informed shares to sweep. The rest have no news, and 0 always runs.",
    )
    demand_factors: Annotated[list[Annotated[float, Field(gt=0, le=1e6)]], BeforeValidator(as_list)] = Field(
        default=[1], min_length=1, max_length=100, description="Multiples of the demand to sweep."
    )
    schemes: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)] | None = Field(
        default=None, description="Which of the study's schemes the informed have, in turn; by default all."
    )
    capacity_lost: float = Field(
        default=0.5, ge=0, lt=1, description="Without networks.demand: the share of capacity that an incident takes."
    )
    gap: float | None = Field(
        default=None, gt=0, lt=1, description="The relative gap at which to stop: 1e-8, or 1e-4 with queues."
    )
    toll_factor: float | None = Field(default=None, ge=0, description="Minutes that a unit of toll counts for.")
    distance_factor: float | None = Field(default=None, ge=0, description="Minutes that a unit of length counts for.")

    @property
    def target_gap(self) -> float:
        return self.gap or (1e-8 if self.loading == "static" else 1e-4)

    def method(self, period_minutes: float) -> Method:
        shared = self.model_dump(include=set(_Shared.model_fields))
        return Method(**shared, gap=self.target_gap, period_minutes=period_minutes)
