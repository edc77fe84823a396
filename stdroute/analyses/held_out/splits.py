"""Ways to divide a network's days into training days and held-out days, and the versions of the methods."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stdroute.errors import InputError, ParameterError
from stdroute.model.network import Array

BUILTIN_METHODS = ("forecast", "regression", "similar", "persistence", "mean")
#: Two references that every study runs: the best method without news, and knowing the whole day.
BASELINE, CLAIRVOYANT = "baseline", "clairvoyant"
#: Part of a held-out result's identity. Raise one whenever that method's decisions could change.
METHOD_VERSIONS = {
    "forecast": 2,
    "regression": 2,
    "similar": 2,
    BASELINE: 2,
    "persistence": 1,
    "mean": 1,
    CLAIRVOYANT: 1,
}
#: The same, for detours to a sign, for routes to a deadline, and for the choice of when to leave.
DETOUR_VERSION = GOAL_VERSION = LEAVING_VERSION = 1
#: The same, for travellers with views.
VIEWS_VERSION = 2
VIEW_METHODS = ("forecast", "regression", "persistence", "mean")
MOST_DAYS = 1_000_000


def require_view_method(method: str, scheme: str) -> None:
    """The others forecast a whole day at a time, which cannot be done for each traveller at each node."""
    if method not in VIEW_METHODS:
        raise InputError(
            f"Method {method} cannot follow {scheme}, under which each traveller sees different roads. "
            "Use forecast, regression or persistence."
        )


class Splitting(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    split: Literal["leave-one-out", "k-fold", "past-to-future", "fresh"] = Field(
        default="k-fold", description="How days are held out. fresh draws new ones from the generator."
    )
    folds: int = Field(default=5, ge=2, description="For k-fold: blocks of consecutive days.")
    train_share: float = Field(
        default=0.7, gt=0, lt=1, description="For past-to-future: the share of days to train on."
    )
    test_days: int = Field(default=200, ge=2, le=MOST_DAYS, description="For fresh: the days to score on.")


class Split(Splitting):
    train_days: int | None = Field(default=None, ge=1, le=MOST_DAYS)

    def identity(self) -> dict[str, object]:
        used = {"k-fold": {"folds"}, "past-to-future": {"train_share"}, "fresh": {"test_days"}}.get(self.split, set())
        return self.model_dump(include={"split", "train_days", *used}, exclude_none=True)

    def days_needed(self, given: int) -> int:
        """With `fresh`, the network's own days come first, then the days scored, then any further training days."""
        return max(given, self.train_days or 0) + self.test_days if self.split == "fresh" else given

    def divide(self, given: int) -> list[tuple[Array, Array]]:
        """Positions of the training days and the held-out days, for each fold."""
        days = np.arange(self.days_needed(given))
        if self.split == "fresh":
            held = days[given : given + self.test_days]
            return [(np.setdiff1d(days, held)[: self.train_days], held)]
        if given < 2:
            raise InputError("A network of one day has none to hold out. Give it more days.")
        if self.split == "past-to-future":
            blocks = [days[min(max(round(self.train_share * given), 1), given - 1) :]]
        else:
            blocks = np.array_split(days, given if self.split == "leave-one-out" else min(self.folds, given))
        return [(self._nearest(np.setdiff1d(days, held), held), held) for held in blocks]

    def _nearest(self, train: Array, held: Array) -> Array:
        if self.train_days is None:
            return train
        if self.train_days > len(train):
            raise ParameterError(
                "train_days", f"is {self.train_days}, but {self.split} leaves {len(train)} days to train on. Lower it."
            )
        return np.sort(train[np.argsort(np.abs(train - held.mean()), kind="stable")[: self.train_days]])
