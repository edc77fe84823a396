"""`open_results`: a sweep as a lazy xarray dataset, checked as it is read."""

import functools
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from stdroute.errors import InputError
from stdroute.model.network import Array
from stdroute.store.batches import Solve, find_network
from stdroute.store.catalogue import GRIDS, Row
from stdroute.store.contents import AnySolve, batch_of, contents_of, find_store, networks_of
from stdroute.store.lazy import Key, LazyArray, part_of
from stdroute.store.selecting import selectable
from stdroute.store.store import DamageError, Store

_MOST_TRIED = 10  # networks, in case some are damaged


def _read_rows(solves: list[AnySolve], shape: tuple[int, ...], name: str, key: Key) -> Array:
    def one(solve: AnySolve | None) -> Array:
        padded = np.full(shape[1:], np.nan)
        if solve is not None and name in solve.grids:
            values = solve.grid(name)
            padded[: len(values), : values.shape[1]] = values
        return part_of(padded, key[1:])

    rows = np.arange(shape[0])[key[0]]
    values = np.empty(np.shape(rows) + one(None).shape)
    wanted = [(index, solves[row]) for index, row in np.ndenumerate(rows)]
    # A batch is read whole, so finish with one before the next.
    for index, solve in sorted(wanted, key=lambda pair: batch_of(pair[1])):
        values[index] = one(solve)
    return values


def _with_grids(rows: list[Row], solves: dict[str, AnySolve]) -> list[Row]:
    """One solve speaks for its kind, since in format 1 each has a record to read. Damage shows when values are read."""
    gridded: dict[str, bool] = {}
    for row in rows:
        if row.kind not in gridded:
            with suppress(DamageError):
                gridded[row.kind] = bool(solves[row.solve].grids)
    return [row for row in rows if gridded.get(row.kind, True)]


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
    rows = _with_grids([*held.current.values(), *others], held.solves)
    solves = [held.solves[row.solve] for row in rows]
    sizes = set(map(_size, solves, rows))
    shape = len(rows), *(max((size[axis] for size in sizes), default=0) for axis in (0, 1))
    readers = {name: functools.partial(_read_rows, solves, shape, name) for name in GRIDS}
    coords: dict[str, Any] = {
        name: ("solve", np.array([row[at] for row in rows])) for at, name in enumerate(Row._fields)
    }
    coords |= {"departure": np.arange(shape[1]), "node": _node_labels(store, rows, shape[2])}
    dims = "solve", "departure", "node"
    grids = {name: LazyArray(shape, np.dtype(float), readers[name]).variable(dims, GRIDS[name]) for name in GRIDS}
    attrs = {"format_version": held.format_version, **held.provenance, "unfinished": held.left}
    results = xr.Dataset(grids, coords, attrs)
    for variable in results.coords.variables.values():
        # netCDF 3, which needs no further package, has no 64-bit integers. Seeds are exact as floats.
        if variable.dtype.kind == "i" and 2**31 <= np.abs(variable.values).max(initial=0) <= 2**53:
            variable.encoding["dtype"] = "float64"
    return cast(xr.Dataset, selectable(results))


def _node_labels(store: Store, rows: list[Row], count: int) -> Array:
    """Node ids where all networks share them, and otherwise positions."""
    names, positions = list(dict.fromkeys(row.network for row in rows)), np.arange(count)
    # There may be thousands of networks. One whose ids are its positions settles it.
    for name in names[:_MOST_TRIED]:
        with suppress(DamageError):
            first = find_network(store, name).topology()["node"][:count]
            if np.array_equal(first, positions[: len(first)]):
                return positions
            break
    stored = networks_of(store)
    ids = [stored[name].topology()["node"][:count] for name in names if name in stored]
    shared = ids and len(ids[0]) == count and all(np.array_equal(ids[0], other) for other in ids)
    return ids[0] if shared else positions
