"""What each scheme achieves under each further objective."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from stdroute.analyses.in_sample.leaving import Punctuality, leaving_columns, offers_waiting
from stdroute.analyses.in_sample.settings import SolveOptions
from stdroute.model.network import Array
from stdroute.solver.leaving import LEAVING_MEASURES
from stdroute.statistics.intervals import mean, percent
from stdroute.statistics.tables import Record
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.study import Study
from stdroute.sweep.study.tabulating import by_destination, cell_columns, origin_weights, trip_sum
from stdroute.sweep.study.tasks import Replicate

_MEASURES = ("objective_value", "expected_time", "standard_deviation", "percentile_95")
#: An objective, a setting, and one network's `_MEASURES` and `LEAVING_MEASURES`.
ObjectiveSums = tuple[str, int, list[float]]


def objective_sums(study: Study, network: Replicate, solved: Solved[SolveOptions]) -> list[ObjectiveSums]:
    sums: dict[tuple[str, int], Array] = defaultdict(lambda: np.zeros(len(_MEASURES) + len(LEAVING_MEASURES) + 1))
    waits = offers_waiting(study)
    for destination, pairs in by_destination(solved, "objective").items():
        for task, solve in pairs:
            grids = [solve.grid(name) for name in _MEASURES]
            details = solve.details(skip=("labels", "policy", "approach_policy", "waited")) if waits else {}
            grids += [details[name].values if name in details else grids[0] * np.nan for name in LEAVING_MEASURES]
            weights = origin_weights(study, study.cells[network.cell], destination, grids[1])
            totals = [trip_sum(study, grid, weights) for grid in grids]
            sums[task.written_objective, task.setting] += [*totals, weights.sum()]
    return [(*key, (values[:-1] / values[-1]).tolist()) for key, values in sums.items()]


def objective_rows(study: Study, networks: Iterable[tuple[int, list[ObjectiveSums]]]) -> Iterator[Record]:
    """`networks` gives each one's cell and `objective_sums`."""
    cells = cell_columns(study)
    samples: dict[tuple[int, str, int], list[list[float]]] = defaultdict(list)
    for cell, sums in networks:
        for objective, setting, measures in sums:
            samples[cell, objective, setting].append(measures)
    order = [objective.label for objective in study.objectives]
    for cell, objective, setting in sorted(samples, key=lambda key: (key[0], order.index(key[1]), key[2])):
        values, none = (np.array(samples[cell, objective, index]).T for index in (setting, study.plain_none))
        names = study.settings[setting].columns
        row = cells[cell] | {"objective": objective} | names | {"sample": "in-sample", "networks": values.shape[1]}
        for name, sample in zip(_MEASURES, values, strict=False):
            row |= mean(sample).columns(name)
        row |= mean(values[0] - none[0]).columns("change_from_none")
        found, without_news = (Punctuality(each[0], *each[len(_MEASURES) :]) for each in (values, none))
        yield row | leaving_columns(study, objective, found, without_news, mean, percent)
