"""What each scheme achieves under each further objective."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.intervals import mean
from stdroute.statistics.tables import Record
from stdroute.store.store import Store
from stdroute.sweep.reading import by_network, cell_columns, checked, origin_weights, trip_sum
from stdroute.sweep.study import Study
from stdroute.sweep.tasks import Replicate, Task

_MEASURES = ("objective_value", "expected_time", "standard_deviation", "percentile_95")


def objective_rows(
    study: Study, store: Store, networks: Sequence[Replicate], tasks: Sequence[Task]
) -> Iterator[Record]:
    groups, cells = by_network(tasks, "objective"), cell_columns(study)
    samples: dict[tuple[int, str, int], list[Array]] = defaultdict(list)
    for network in networks:
        sums: dict[tuple[int, str, int], Array] = defaultdict(lambda: np.zeros(len(_MEASURES) + 1))
        for destination, own in groups[network.id].items():
            for task in own:
                with checked(store, task) as record:
                    grids = [store.grid(record, name) for name in _MEASURES]
                weights = origin_weights(study, study.cells[network.cell], destination, grids[1])
                totals = [trip_sum(study, grid, weights) for grid in grids]
                sums[network.cell, task.written_objective, task.setting] += [*totals, weights.sum()]
        for key, values in sums.items():
            samples[key].append(values[:-1] / values[-1])
    order = [objective.label for objective in study.objectives]
    for cell, objective, setting in sorted(samples, key=lambda key: (key[0], order.index(key[1]), key[2])):
        values, none = (np.array(samples[cell, objective, own]).T for own in (setting, study.plain_none))
        names = {"scheme": study.settings[setting].scheme, "parameter": study.settings[setting].parameter}
        row = cells[cell] | {"objective": objective} | names | {"sample": "in-sample", "networks": values.shape[1]}
        for name, own in zip(_MEASURES, values, strict=True):
            row |= mean(own).columns(name)
        yield row | mean(values[0] - none[0]).columns("change_from_none")
