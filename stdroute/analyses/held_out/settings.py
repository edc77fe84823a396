"""A config's `held_out` section, and the options of its tasks."""

from typing import Annotated, Any, NotRequired

from pydantic import BeforeValidator, Field

from stdroute.analyses.held_out.splits import MOST_DAYS, Split, Splitting
from stdroute.sweep.config.keys import SWITCH, Keys, as_list
from stdroute.sweep.study.tasks import TaskOptions


class HeldOut(Splitting):
    methods: Annotated[list[str], BeforeValidator(as_list)] = Field(
        default=["forecast"], min_length=1, description="How the traveller uses news. The report leads with the first."
    )
    train_days: Annotated[list[Annotated[int, Field(ge=1, le=MOST_DAYS)]], BeforeValidator(as_list)] | None = Field(
        default=None, min_length=1, description="The days to train on; by default all. The report leads with the first."
    )

    @property
    def splits(self) -> list[Split]:
        shared = self.model_dump(include=set(Splitting.model_fields))
        return [Split(**shared, train_days=days or None) for days in dict.fromkeys(self.train_days or [0])]


class HeldOutKeys(Keys):
    held_out: Annotated[HeldOut | None, SWITCH] = Field(
        default=None, description="Also measure each scheme on days not seen."
    )


class DriveOptions(TaskOptions):
    method: str
    version: object  # of the method
    split: dict[str, Any]  # a `Split.identity`
    detour: NotRequired[int]
    views: NotRequired[int]
    goal: NotRequired[int]
    leaving: NotRequired[int]
    nodes: NotRequired[str]  # names those that trips start at, where that is not all
