"""`open_results`: a sweep as a lazy xarray dataset, checked as it is read."""

from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.store.audit import find_store
from stdroute.store.catalogue import FORMAT_VERSION, GRIDS, Row
from stdroute.store.selecting import selectable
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
    for variable in results.coords.variables.values():
        # netCDF 3, which needs no further package, has no 64-bit integers. Seeds are exact as floats.
        if variable.dtype.kind == "i" and 2**31 <= np.abs(variable.values).max(initial=0) <= 2**53:
            variable.encoding["dtype"] = "float64"
    return cast(xr.Dataset, selectable(results))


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
