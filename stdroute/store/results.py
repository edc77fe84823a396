"""`open_results`: a sweep as a lazy xarray dataset, checked as it is read."""

from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.store.batches import Solve
from stdroute.store.catalogue import GRIDS, Row
from stdroute.store.contents import AnySolve, contents_of, find_store, networks_of
from stdroute.store.selecting import selectable
from stdroute.store.store import Store

# The kinds of task that fill a row of `expected_time`.
GRIDDED = ("solve", "objective", "evaluate")


class _CheckedRows(BackendArray):
    def __init__(self, solves: list[AnySolve], shape: tuple[int, ...], name: str) -> None:
        self.solves, self.shape, self.name, self.dtype = solves, shape, name, np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        def one(solve: AnySolve | None) -> Array:
            padded = np.full(self.shape[1:], np.nan)
            if solve is not None and self.name in solve.grids:
                values = solve.grid(self.name)
                padded[: len(values), : values.shape[1]] = values
            return np.asarray(padded[:, key[2]][key[1]])

        rows = np.arange(self.shape[0])[key[0]]
        values = np.empty(np.shape(rows) + one(None).shape)
        wanted = [(index, self.solves[row]) for index, row in np.ndenumerate(rows)]
        # A batch is read whole, so finish with one before the next.
        for index, solve in sorted(wanted, key=lambda own: own[1].batch.name if isinstance(own[1], Solve) else ""):
            values[index] = one(solve)
        return values


def _size(solve: AnySolve, row: Row) -> tuple[int, ...]:
    return solve.batch.shape[1:] if isinstance(solve, Solve) else (row.periods, row.nodes)


def open_results(place: str | Path, *, partial: bool = False, everything: bool = False) -> xr.Dataset:
    """Open every solve of a study as one dataset, which is read lazily and checked as it is read.

    ``sel`` takes any of the coordinates along ``solve`` together, each as a value, a list or a slice of numbers.

    Parameters
    ----------
    place
        A results folder, or the path or URL of a store.
    partial
        Give the finished solves of an unfinished study, which is otherwise refused.
    everything
        Add the finished solves that the latest config no longer asks for.

    Returns
    -------
    xarray.Dataset
        ``expected_time``, ``standard_deviation``, ``percentile_95`` and ``objective_value`` over (solve, departure,
        node), NaN beyond a network's own size. Reading a missing or altered chunk raises :class:`InputError`.

    Examples
    --------
    >>> results = stdroute.open_results("results")
    >>> late = results.sel(scheme="delayed", parameter="lag=2")
    >>> late.expected_time.dims
    ('solve', 'departure', 'node')
    >>> set(late.resolved.values.tolist())
    {'delayed:lag=2'}
    """
    store = find_store(place)
    held = contents_of(store)
    if held.left and not partial:
        raise InputError(
            f"{place}: {held.left:,} of {held.left + len(held.current):,} solves are not finished. Run the study "
            "again, or pass partial=True for the finished ones."
        )
    others = [solve.row for name, solve in held.solves.items() if everything and name not in held.current]
    rows = [row for row in (*held.current.values(), *others) if row.kind in GRIDDED]
    solves = [held.solves[row.solve] for row in rows]
    sizes = set(map(_size, solves, rows))
    shape = len(rows), *(max((size[axis] for size in sizes), default=0) for axis in (0, 1))
    arrays = {name: _CheckedRows(solves, shape, name) for name in GRIDS}
    coords: dict[str, Any] = {
        name: ("solve", np.array([row[at] for row in rows])) for at, name in enumerate(Row._fields)
    }
    coords |= {"departure": np.arange(shape[1]), "node": _node_labels(store, rows, shape[2])}
    dims = "solve", "departure", "node"
    grids = {name: xr.Variable(dims, indexing.LazilyIndexedArray(own), GRIDS[name]) for name, own in arrays.items()}
    attrs = {"format_version": held.format_version, **held.provenance, "unfinished": held.left}
    results = xr.Dataset(grids, coords, attrs)
    for variable in results.coords.variables.values():
        # netCDF 3, which needs no further package, has no 64-bit integers. Seeds are exact as floats.
        if variable.dtype.kind == "i" and 2**31 <= np.abs(variable.values).max(initial=0) <= 2**53:
            variable.encoding["dtype"] = "float64"
    return cast(xr.Dataset, selectable(results))


def _node_labels(store: Store, rows: list[Row], count: int) -> Array:
    """Node ids where all networks share them, and otherwise positions."""
    numbered = {"random", "incident"}  # their ids are positions, and there may be thousands of them
    if rows and not any(row.generator in numbered for row in rows):
        stored = networks_of(store)
        names = {row.network for row in rows} & stored.keys()
        ids = [stored[name].topology()["node"][:count] for name in names]
        if ids and len(ids[0]) == count and all(np.array_equal(ids[0], own) for own in ids):
            return ids[0]
    return np.arange(count)
