"""`open_results`: a sweep as a lazy xarray dataset, checked as it is read."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.store.audit import find_store
from stdroute.store.catalogue import FORMAT_VERSION, GRIDS, Row
from stdroute.store.store import Store

# The kinds of task that fill a row of `expected_time`.
GRIDDED = ("solve", "objective", "evaluate")


class _CheckedRows(BackendArray):
    def __init__(self, store: Store, rows: list[Row], name: str) -> None:
        self.name = name
        self.store, self.solves = store, np.array([row.solve for row in rows])
        self.dtype = np.dtype(float)
        self.shape = (
            len(rows),
            max((r.periods for r in rows), default=0),
            max((r.nodes for r in rows), default=0),
        )

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        def one(solve: str | None) -> Array:
            padded = np.full(self.shape[1:], np.nan)
            if solve is not None and self.name in (record := self.store.record("done", solve))["grids"]:
                values = self.store.grid(record, self.name)
                padded[: len(values), : values.shape[1]] = values
            return np.asarray(padded[:, key[2]][key[1]])

        solves = self.solves[key[0]]
        values = np.empty(np.shape(solves) + one(None).shape)
        for index, solve in np.ndenumerate(solves):
            values[index] = one(str(solve))
        return values


class _SolveIndex(xr.Index):
    """Lets `.sel(scheme="radio", nodes=50)` filter the solves. Xarray's own indexes allow one key at a time."""

    def __init__(self, columns: dict[Any, Array]) -> None:
        self.columns = columns

    @classmethod
    def from_variables(cls, variables: Any, *, options: Any) -> "_SolveIndex":
        return cls({name: variable.values for name, variable in variables.items()})

    def create_variables(self, variables: Any = None) -> Any:
        return {name: xr.Variable("solve", values) for name, values in self.columns.items()}

    def isel(self, indexers: Any) -> "_SolveIndex | None":
        chosen = {
            name: values[getattr(indexers["solve"], "values", indexers["solve"])]
            for name, values in self.columns.items()
        }
        return _SolveIndex(chosen) if np.ndim(chosen["scheme"]) == 1 else None

    def sel(self, labels: Any, **options: Any) -> indexing.IndexSelResult:
        matches = np.ones(len(self.columns["scheme"]), bool)
        for name, label in labels.items():
            column = self.columns[name]
            matches &= np.isin(column, np.asarray(label, str) if column.dtype.kind == "U" else label)
        if not matches.any():
            raise KeyError(f"no solve has {labels}")
        return indexing.IndexSelResult({"solve": np.flatnonzero(matches)})

    def equals(self, other: Any, **options: Any) -> bool:
        return all(
            np.array_equal(values.astype(str), other.columns[name].astype(str)) for name, values in self.columns.items()
        )


def open_results(place: str | Path, *, partial: bool = False, everything: bool = False) -> xr.Dataset:
    """A results folder or store: `expected_time(solve, departure, node)` and its fellows.

    Values are read when asked for, and a missing or altered chunk raises an error. An unfinished
    sweep is refused unless `partial`, which keeps the finished solves alone. `everything` adds
    finished solves that the latest config no longer asks for.
    """
    store, catalogue = find_store(place)
    done = store.ids("done")
    current = [catalogue.rows[index] for index in catalogue.current]
    left = sum(row.solve not in done for row in current)
    if left and not partial:
        raise InputError(
            f"{place}: {left:,} of {len(current):,} solves are not finished. Run the study again, or "
            "pass partial=True for the finished ones."
        )
    rows = [row for row in (catalogue.rows if everything else current) if row.solve in done and row.kind in GRIDDED]
    arrays = {name: _CheckedRows(store, rows, name) for name in GRIDS}
    values = arrays["expected_time"]
    coords: dict[str, Any] = {name: column[:2] for name, column in catalogue.coordinates(rows).items()}
    coords |= {"departure": np.arange(values.shape[1]), "node": _node_labels(store, rows, values.shape[2])}
    dims = "solve", "departure", "node"
    grids = {name: xr.Variable(dims, indexing.LazilyIndexedArray(own), GRIDS[name]) for name, own in arrays.items()}
    attrs = {"format_version": FORMAT_VERSION, **catalogue.provenance, "unfinished": left}
    results = xr.Dataset(grids, coords, attrs)
    return results.set_xindex(Row._fields[1:], _SolveIndex)


def _node_labels(store: Store, rows: list[Row], count: int) -> Array:
    """Node ids where all networks share them, and otherwise positions."""
    numbered = {"random", "incident"}  # their ids are positions, and there may be thousands of them
    stored = store.ids("networks")
    networks = {row.network for row in rows if row.network in stored}
    if networks and not any(row.generator in numbered for row in rows):
        first, *others = (store.topology(network)["node"] for network in networks)
        if len(first) == count and all(np.array_equal(first, ids) for ids in others):
            return first
    return np.arange(count)
