"""What every table needs: checked results from the store, trip weights, and each cell's columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from stdroute.model.network import Array
from stdroute.statistics.tables import write_table
from stdroute.store.store import DamageError, Record, Store
from stdroute.sweep.study import Cell, Study
from stdroute.sweep.tasks import Replicate, Task, trip_weights

SPREAD = ("standard_deviation", "percentile_95")


@dataclass
class Results:
    """What an analysis's `tables.write` is given. `steered` holds what its `steering.steer` gave."""

    study: Study
    store: Store
    networks: Sequence[Replicate]
    tasks: Sequence[Task]
    steered: Sequence[Record]

    def write(self, name: str, rows: Iterable[Record]) -> None:
        write_table(self.study.out / f"{name}.csv", rows)


def aggregate(
    study: Study, networks: Sequence[Replicate], tasks: Sequence[Task], steered: Mapping[str, Sequence[Record]] = {}
) -> None:
    """The aggregate stage: every table of a study."""
    for own in study.analyses:
        own.part("tables").write(
            Results(study, Store(study.store_location), networks, tasks, steered.get(own.name, ()))
        )


@contextmanager
def checked(store: Store, task: Task, record: Record | None = None) -> Iterator[Record]:
    """A solve's record. Damage found while reading it is noted, so the next run repairs it."""
    try:
        yield record or store.record("done", task.id)
    except DamageError as error:
        store.condemn("done", task.id, error)
        raise


def by_network(tasks: Iterable[Task], kind: str) -> dict[str, dict[str, list[Task]]]:
    """Tasks of one kind by network and destination, in the order of their settings."""
    groups: dict[str, dict[str, list[Task]]] = {}
    for task in sorted((task for task in tasks if task.kind == kind), key=lambda task: (task.setting, task.draw)):
        groups.setdefault(task.network, {}).setdefault(task.destination, []).append(task)
    return groups


def origin_weights(study: Study, cell: Cell, destination: str, expected: Array) -> Array:
    """Each node's weight as an origin: none for a node with no route to the destination."""
    return np.where(np.isfinite(expected[0]), trip_weights(study, cell, destination), 0)


def trip_sum(study: Study, grid: Array, weights: Array) -> float:
    """A (departure, node) measure, averaged over the study's departures and summed with these weights."""
    origins = np.flatnonzero(weights)
    return float((grid[study.departures][:, origins].mean(axis=0) * weights[origins]).sum())


def spread_sums(study: Study, store: Store, record: Record, weights: Array) -> list[float]:
    """`trip_sum` of each measure of spread; NaN for one that was not kept."""
    return [
        trip_sum(study, store.grid(record, name), weights) if name in record["grids"] else np.nan for name in SPREAD
    ]


def cell_columns(study: Study) -> list[dict[str, Any]]:
    """For each cell: its sizes, and the other parameters in which cells differ."""
    values = [cell.recipe.model_dump(mode="json") | cell.outline.sizes for cell in study.cells]
    names = dict.fromkeys(name for own in values for name in own)
    varied = [name for name in names if len({str(own[name]) for own in values if name in own}) > 1]
    return [
        {"cell": index, "generator": cell.recipe.name, **cell.outline.sizes}
        | {name: _plain(own.get(name, "")) for name in varied}
        for index, (cell, own) in enumerate(zip(study.cells, values, strict=True))
    ]


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value
