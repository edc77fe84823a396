"""The columns that say what the choice of when to leave brings, in-sample and held out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdroute.model.network import Array
from stdroute.schemes.parsing import build
from stdroute.solver.objectives import OBJECTIVES, ScheduleDelay, hurried
from stdroute.statistics.intervals import Estimate
from stdroute.statistics.tables import Record
from stdroute.sweep.study.design import examined_cells
from stdroute.sweep.study.study import Setting, Study


class Punctuality(NamedTuple):
    """Means over trips, for each replicate. NaN where they are not known."""

    cost: Array
    late_share: Array
    departure_shift: Array


def is_schedule_delay(study: Study, label: str) -> bool:
    return issubclass(study.load(OBJECTIVES, label.partition(":")[0]), ScheduleDelay)


def lets_wait(study: Study, objective: Setting) -> bool:
    kind = study.load(OBJECTIVES, objective.scheme)
    return issubclass(kind, ScheduleDelay) and objective.values.get("leave", kind.leave) == "free"


def offers_waiting(study: Study) -> bool:
    """Only then do its tables of objectives have these columns."""
    return any(lets_wait(study, objective) for objective in study.objectives)


def hurry_warning(study: Study) -> list[str]:
    """The first, if there is any."""
    for aim in (aim for aim in study.objectives if lets_wait(study, aim)):
        for outline in (cell.outline for cell in examined_cells(study) if cell.is_outlined):
            periods, steps = outline.periods, outline.steps_per_period
            built = build(study.load(OBJECTIVES, aim.scheme), aim.values, periods * steps, ())
            if warning := hurried(built, periods, steps):
                return [warning]
    return []


def leaving_columns(
    study: Study,
    objective: str,
    found: Punctuality,
    without_news: Punctuality,
    mean: Callable[[Array], Estimate],
    percent: Callable[[Array, Array], Estimate],
) -> Record:
    if not offers_waiting(study):
        return {}
    saved = (without_news.cost - found.cost) * (1 if is_schedule_delay(study, objective) else np.nan)
    return {
        **mean(saved).columns("cost_saved"),
        **percent(saved, without_news.cost).columns("cost_saved_percent"),
        **mean(100 * found.late_share).columns("late_percent"),
        **mean(found.departure_shift).columns("departure_shift"),
        **mean(found.departure_shift - without_news.departure_shift).columns("shift_from_no_news"),
    }
