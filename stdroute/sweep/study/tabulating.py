"""What the analyses' tables share: the weights of trips, and the columns that name a cell."""

from typing import Any

import numpy as np

from stdroute.model.network import Array
from stdroute.report.parts import cell_labels
from stdroute.statistics.tables import Record, read_table
from stdroute.store.batches import Solve, StoredNetwork, find_network
from stdroute.store.store import Store
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.study import Cell, Study
from stdroute.sweep.study.tasks import Options, Task, network_of, trip_weights

RELIABILITY = ("standard_deviation", "percentile_95")


def by_destination(solved: Solved[Options], kind: str) -> dict[str, list[tuple[Task[Options], Solve]]]:
    """Those of one kind, in the order of their settings."""
    groups: dict[str, list[tuple[Task[Options], Solve]]] = {}
    for task, solve in sorted(solved, key=lambda pair: (pair[0].setting, pair[0].draw)):
        if task.kind == kind:
            groups.setdefault(task.destination, []).append((task, solve))
    return groups


def origin_weights(study: Study, cell: Cell, destination: str, expected: Array) -> Array:
    """Each node's weight as an origin: none for a node with no route to the destination."""
    return np.where(np.isfinite(expected[0]), trip_weights(study, cell, destination)[: expected.shape[1]], 0)


def trip_sum(study: Study, grid: Array, weights: Array) -> float:
    """A (departure, node) measure, averaged over the study's departures and summed with these weights."""
    origins = np.flatnonzero(weights)
    return float((grid[study.departures][:, origins].mean(axis=0) * weights[origins]).sum())


def cell_columns(study: Study) -> list[Record]:
    """For each cell: its sizes, and the other parameters in which cells differ."""
    return study.once(cell_columns, lambda: _cell_columns(study))


def _cell_columns(study: Study) -> list[Record]:
    values = [cell.recipe.model_dump(mode="json") | cell.outline.shown_sizes for cell in study.cells]
    names = dict.fromkeys(name for parameters in values for name in parameters)
    varied = [name for name in names if len({str(parameters[name]) for parameters in values if name in parameters}) > 1]
    return [
        {"cell": index, "generator": cell.recipe.name, **cell.outline.shown_sizes}
        | {name: _plain(parameters.get(name, "")) for name in varied}
        for index, (cell, parameters) in enumerate(zip(study.cells, values, strict=True))
    ]


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value


def cell_names(study: Study) -> list[str]:
    return study.once(cell_names, lambda: cell_labels(cell_columns(study)))


def table_rows(study: Study, name: str, cell: int | None = None) -> list[Record]:
    """A table that has been written: whole, or one cell's rows."""
    return [row for row in read_table(study.out / f"{name}.csv") if cell is None or row["cell"] == cell]


def first_network(study: Study, cell: int = 0) -> StoredNetwork:
    return find_network(Store(study.store_location), network_of(study, cell, 0).id)
