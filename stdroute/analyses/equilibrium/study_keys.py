"""A config's `equilibrium` key, the options of its tasks, and what they store."""

from typing import Any, NotRequired, TypedDict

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
    held_out: NotRequired[dict[str, Any]]  # a version, and the numbers of days and trials


class ShareFacts(TypedDict):
    minutes: list[float]  # of the uninformed and the informed
    error: list[float]
    gap: float
    converged: bool
    gap_is_lower_bound: bool
    iterations: int
    by_trial: NotRequired[list[list[float]]]  # on days to come: the minutes by class and trial
