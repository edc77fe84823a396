"""What the analyses' tables share: the weights of trips, the columns that name a cell, and averages over cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stdroute.errors import counted
from stdroute.model.network import Array
from stdroute.report.parts import cell_labels
from stdroute.statistics.intervals import mean
from stdroute.statistics.tables import Record, read_table
from stdroute.store.batches import Solve, StoredNetwork, find_network
from stdroute.store.store import Store
from stdroute.sweep.study.analysis import Solved
from stdroute.sweep.study.design import examined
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


class _CellColumns:
    """Each is made when it is asked for: a worker meets few of a design's cells."""

    def __init__(self, study: Study) -> None:
        self._study, self._made = study, dict[int, Record]()
        firsts = [study.cells[series[0]] for series in study.series]
        self._fixed = [cell.recipe.model_dump(mode="json") | cell.outline.shown_sizes for cell in firsts]
        ranged = {factor.column for factor in study.factors} | {*firsts[0].outline.shown_sizes}
        names = dict.fromkeys(name for values in self._fixed for name in values if name not in ranged)
        self._varied = [
            name for name in names if len({str(values[name]) for values in self._fixed if name in values}) > 1
        ]

    def __getitem__(self, index: int) -> Record:
        if index not in self._made:
            cell, fixed = self._study.cells[index], self._fixed[self._study.series_of(index)]
            columns = {"cell": index, "generator": cell.recipe.name, **cell.outline.shown_sizes}
            columns |= {name: _plain(fixed.get(name, "")) for name in self._varied}
            if cell.point is not None:
                columns["point"] = cell.point
                for name in (factor.column for factor in self._study.factors):
                    columns[name] = cell.factors.get(name, columns.get(name, _plain(fixed.get(name, ""))))
            self._made[index] = columns
        return self._made[index]

    def __iter__(self) -> Iterator[Record]:
        return (self[index] for index in range(len(self._study.cells)))


def cell_columns(study: Study) -> _CellColumns:
    """For each cell: its sizes, the other parameters in which cells differ, and any point with its factors."""
    return study.once(cell_columns, lambda: _CellColumns(study))


def marked_columns(study: Study, index: int) -> Record:
    """The same once all is solved, with the key of `replicates` that stopped the cell, if the study has such."""
    cell, columns = study.cells[index], cell_columns(study)[index]
    stop = "most" if cell.falls_short else "within" if cell.precision else ""
    return columns | {"stopped_at": stop} if study.seeks_precision else columns


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value


def cell_names(study: Study) -> list[str]:
    """For the page. That shows no single point of a design, so the cells of a series share its name."""
    return study.once(cell_names, lambda: _cell_names(study))


def _cell_names(study: Study) -> list[str]:
    if not study.config.design:
        pairs = zip(cell_labels(list(cell_columns(study))), study.cells, strict=True)
        return [label + " (stopped at replicates.most)" * cell.falls_short for label, cell in pairs]
    shared = [series_columns(study, series) for series in range(len(study.series))]
    names = [name for name in shared[0] if name != "series" and len({str(row[name]) for row in shared}) > 1]
    labels = [", ".join(f"{name} {row[name]}" for name in names if row[name] != "") for row in shared]
    named = [f"{label}{', ' * bool(label)}the average over the ranges" for label in labels]
    return [name for name, series in zip(named, study.series, strict=True) for _ in series]


def series_columns(study: Study, series: int) -> Record:
    """What names one combination of the networks' lists. A column that varies with the point is blank."""
    first = study.series[series][0]
    some = [cell_columns(study)[first + (cell.point or 0)] for cell in examined(study, study.series[series])]
    varied = {*study.cells[first].factors, *(name for row in some for name in row if row[name] != some[0][name])}
    names = (name for name in some[0] if name not in ("cell", "point"))
    return {"series": series} | {name: "" if name in varied else some[0][name] for name in names}


def pooled_counts(study: Study) -> list[int]:
    """How many of each cell's networks count in an average over a study without a design.

    A cell must not weigh more because it took more networks to reach its precision.
    """
    fewest = min((cell.replicates for cell in study.cells if cell.precision), default=0)
    return [fewest if cell.precision else cell.replicates for cell in study.cells]


def over_the_ranges(study: Study) -> str:
    """For a caption; empty without a design."""
    return (
        f"on average over {counted(study.config.design.points, 'point')} of the ranges" if study.config.design else ""
    )


def table_rows(study: Study, name: str, cell: int | None = None) -> list[Record]:
    """A table that has been written: whole, or one cell's rows."""
    return [row for row in read_table(study.out / f"{name}.csv") if cell is None or row["cell"] == cell]


def page_rows(study: Study, rows: Iterable[Record], *keys: str) -> list[Record]:
    """Cells' rows as they are; or in a design, their means over the points, under the first cell of each series.

    `keys` are the columns that tell a cell's rows apart, besides the setting. Intervals become those of the means.
    """
    if not study.config.design:
        return list(rows)
    groups, ranged = defaultdict[tuple[Any, ...], list[Record]](list), {"point", *study.inputs.design}
    for row in rows:
        groups[study.series_of(row["cell"]), *map(row.get, ("scheme", "parameter", *keys))].append(row)
    return [
        {name: value for name, value in _averaged(group, keys).items() if name not in ranged}
        | {"cell": study.series[series][0]}
        for (series, *_), group in groups.items()
    ]


def _averaged(rows: list[Record], keys: Iterable[str]) -> Record:
    found = dict(rows[0])
    for name in found.keys() - {*keys}:
        if any(isinstance(row[name], str) for row in rows):
            found[name] = found[name] if all(row[name] == found[name] for row in rows) else ""
        elif not name.endswith(("_low", "_high")):
            estimate = mean(np.array([row[name] for row in rows], float))
            found |= estimate.columns(name) if f"{name}_low" in found else {name: estimate.value}
    return found


def first_rows(study: Study, name: str, *keys: str) -> list[Record]:
    """The `page_rows` of a table's first cell, or first series."""
    return page_rows(
        study, (row for row in read_table(study.out / f"{name}.csv") if row["cell"] in study.series[0]), *keys
    )


def first_network(study: Study, cell: int = 0) -> StoredNetwork:
    return find_network(Store(study.store_location), network_of(study, cell, 0).id)
