"""A config's `equilibrium` key, the options of its tasks, and what they store."""

from typing import TypedDict

from pydantic import Field

from stdroute.analyses.equilibrium.settings import EquilibriumSection
from stdroute.sweep.config.keys import Keys
from stdroute.sweep.study.tasks import TaskOptions


class EquilibriumKeys(Keys):
    equilibrium: EquilibriumSection | None = Field(
        default=None, description="Also find what information is worth when a share of all travellers has it."
    )


class ShareOptions(TaskOptions):
    """Beside these stand the method's other settings and the inputs' digest, for the identity alone."""

    loading: str
    demand_factor: float
    share: float


class ShareFacts(TypedDict):
    minutes: list[float]  # of the uninformed and the informed
    error: list[float]
    gap: float
    converged: bool
    gap_is_lower_bound: bool
    iterations: int
    seconds: float
