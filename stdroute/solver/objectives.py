"""What a traveller aims for, besides the least expected time."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from stdroute.errors import InputError, ParameterError
from stdroute.model.network import Array
from stdroute.plugins import Plugins, name_after_class
from stdroute.schemes.base import format_parameters, parameters_of
from stdroute.schemes.parsing import build, split_string
from stdroute.solver.sizes import MOST_STEPS


class Goal(NamedTuple):
    """A trip's cost: so much for each step travelled, early and late, and a lump for missing the deadline.

    Parameters
    ----------
    deadline : int
        A step, counted from the start of period 0.
    travel, early, late, miss : float
        The four costs, each 0 or more.

    Examples
    --------
    >>> import stdroute
    >>> stdroute.Goal(deadline=30, travel=1, early=0.5, late=2, miss=0).sooner_is_better
    True
    """

    deadline: int
    travel: float
    early: float
    late: float
    miss: float

    @property
    def sooner_is_better(self) -> bool:
        return self.early <= self.travel


NO_GOAL = Goal(0, 1.0, 0.0, 0.0, 0.0)


def cost_of_trips(goal: Goal | Array, start: Array | int, taken: Array) -> Array:
    deadline, travel, early, late, miss = goal
    slack = deadline - start - taken
    return np.asarray(travel * taken + np.where(slack >= 0, early * slack, miss - late * slack))


@dataclass(frozen=True)
class Objective:
    """What a traveller aims for; by itself, the least expected time.

    Subclass it as a frozen dataclass whose fields are its parameters, and write `goal`.

    Examples
    --------
    >>> import stdroute
    >>> class Fine(stdroute.Objective):
    ...     def goal(self, start):
    ...         return stdroute.Goal(deadline=start + 30, travel=1, early=0, late=0, miss=100)
    >>> roads = stdroute.Network.from_arrays([1, 1], [0, 0], [[[20, 20, 20, 20, 45], [28] * 5]])
    >>> stdroute.solve(roads, 0, "none", objective=Fine()).objective_value[0, 1].item()
    28.0
    """

    name: ClassVar[str] = "expected_time"
    units: ClassVar[str] = "steps"

    def __init_subclass__(cls) -> None:
        name_after_class(cls)

    def goal(self, start: int) -> Goal:
        """For a trip that leaves at this step."""
        return NO_GOAL

    def value(self, cost: Any) -> Any:
        """What is reported, from the expected cost, which is infinite where there is no route."""
        return cost

    def __str__(self) -> str:
        return f"{self.name}:{format_parameters(parameters_of(self))}".rstrip(":")


@dataclass(frozen=True)
class OnTime(Objective):
    """The greatest probability of arriving within `budget` steps of the departure."""

    units = "probability"

    budget: int

    def __post_init__(self) -> None:
        _require_steps("budget", self.budget)

    def goal(self, start: int) -> Goal:
        return Goal(start + self.budget, 0.0, 0.0, 0.0, 1.0)

    def value(self, cost: Any) -> Any:
        return (1 - cost).clip(0, 1)


@dataclass(frozen=True)
class ScheduleDelay(Objective):
    """The least expected cost of travelling, and of arriving before or after step `arrival`.

    With `leave="free"` the departure is the earliest one, and the traveller may wait at the origin at no cost.
    """

    units = "cost"

    arrival: int
    travel: float = 1
    early: float = 0.5
    late: float = 2
    leave: Literal["fixed", "free"] = "fixed"

    def __post_init__(self) -> None:
        _require_steps("arrival", self.arrival)
        if self.leave not in ("fixed", "free"):
            raise ParameterError("leave", f"is {self.leave}. Choose from fixed and free.")
        for name in ("travel", "early", "late"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ParameterError(name, f"is {getattr(self, name)}. Give a cost for each step, 0 or more.")

    def goal(self, start: int) -> Goal:
        return Goal(self.arrival, float(self.travel), float(self.early), float(self.late), 0.0)


def leaves_freely(objective: Objective) -> bool:
    return isinstance(objective, ScheduleDelay) and objective.leave == "free"


def leaving_at_once(objective: Objective) -> Objective:
    return replace(objective, leave="fixed") if isinstance(objective, ScheduleDelay) else objective


def hurried(objective: Objective, periods: int, steps_per_period: int) -> str | None:
    """A warning, if a traveller who is free to wait may have to leave sooner than would be best."""
    last = (periods - 1) * steps_per_period
    if not leaves_freely(objective) or (arrival := objective.goal(0).deadline) <= last + steps_per_period:
        return None
    return (
        f"Everybody has to leave by step {last:,}, when the last period starts, but is not due until step {arrival:,}. "
        "Shorter trips then pay for being early, whatever the news. Choose an earlier arrival, or more periods."
    )


def _require_steps(name: str, value: int) -> None:
    if not 0 <= value <= MOST_STEPS:
        raise ParameterError(name, f"is {value}. Give a whole number of steps from 0 to {MOST_STEPS:,}.")


OBJECTIVES = Plugins[Objective](
    "objective", Objective, {kind.name: kind for kind in (Objective, OnTime, ScheduleDelay)}
)


def goal_of(objective: Objective, start: int) -> Goal:
    """The objective's goal, checked, since a user may have written it."""
    goal = objective.goal(start)
    whole = isinstance(goal, Goal) and 0 <= goal.deadline <= MOST_STEPS + start and goal.deadline % 1 == 0
    if not (whole and all(0 <= cost < math.inf for cost in goal[1:])):
        raise InputError(f"Objective {objective} gave {goal}. Give a Goal with a whole step and costs of 0 or more.")
    return Goal(int(goal.deadline), *map(float, goal[1:]))


def as_objective(objective: str | Objective, steps: int, folder: Path | None = None) -> Objective:
    """From a string such as `on_time:budget=30`. `steps` is the length of the day, which 0.5K takes a share of."""
    if isinstance(objective, Objective):
        return objective
    name, values = split_string(str(objective))
    try:
        built: Objective = build(OBJECTIVES.load(OBJECTIVES.find(name, folder)), values, steps, ())
    except ParameterError as error:
        raise InputError(f"{objective}: {error}") from None
    return built
