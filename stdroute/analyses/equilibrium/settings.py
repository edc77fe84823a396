"""The settings that `equilibrate` and a config's `equilibrium` section share."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Method(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    loading: Literal["static", "queue"] = Field(default="static", description="How flows become times.")
    gap: float = Field(default=1e-4, gt=0, lt=1, description="The relative gap at which to stop.")
    max_iterations: int | None = Field(default=None, ge=1, description="Stop after so many, converged or not.")
    minutes: float = Field(default=60, ge=1e-3, le=1e5, description="Queues: the time over which the volumes leave.")
    period_minutes: float | None = Field(default=None, ge=1e-3, le=1e5, description="Queues: a period; by default 1.")
    step_minutes: float | None = Field(default=None, ge=1e-3, description="Queues: the clock step.")
