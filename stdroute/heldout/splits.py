"""Ways to divide a network's days into training days and held-out days."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stdroute.errors import InputError
from stdroute.model.network import Array

Method = Literal["forecast", "persistence", "mean"]
#: Part of a held-out result's identity. Raise it whenever a method's decisions could change.
METHOD_VERSION = 1


class Split(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    split: Literal["leave-one-out", "k-fold", "past-to-future"] = Field(
        default="k-fold", description="How days are held out."
    )
    folds: int = Field(default=5, ge=2, description="For k-fold: blocks of consecutive days.")
    train_share: float = Field(
        default=0.7, gt=0, lt=1, description="For past-to-future: the share of days to train on."
    )

    def identity(self) -> dict[str, object]:
        used = {"k-fold": {"folds"}, "past-to-future": {"train_share"}}.get(self.split, set())
        return self.model_dump(include={"split", *used})

    def divide(self, count: int) -> list[tuple[Array, Array]]:
        """Positions of the training days and the held-out days, for each fold."""
        days = np.arange(count)
        if count < 2:
            raise InputError("A network of one day has none to hold out. Give it more days.")
        if self.split == "past-to-future":
            first = min(max(round(self.train_share * count), 1), count - 1)
            return [(days[:first], days[first:])]
        folds = count if self.split == "leave-one-out" else min(self.folds, count)
        return [(np.setdiff1d(days, held), held) for held in np.array_split(days, folds)]
