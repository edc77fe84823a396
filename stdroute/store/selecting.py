"""Xarray objects whose `sel` filters the solves by any of their coordinates at once.

Xarray selects by one coordinate of a dimension at a time, and takes `method` for a keyword of its own. A custom index
cannot mend that. `sel(method="forecast")` names no coordinate, so xarray asks no index and gives every solve. An index
for each coordinate allows only one in a `sel`, and with one index for all, none of them can be dropped.
So the coordinates are ordinary ones, and subclasses change only `sel`.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
import xarray as xr

from stdroute.errors import some_of
from stdroute.model.network import Array

_FILL_METHODS = (None, "nearest", "pad", "ffill", "backfill", "bfill")


def _matches(column: Array, label: Any) -> Array:
    text = any(isinstance(value, str) for value in column[:1].tolist())
    if not isinstance(label, slice):
        return np.isin(column, np.asarray(label, str) if text else label)
    if text or label.step is not None:
        raise KeyError(f"{label} cannot filter solves: a slice needs numbers and no step. Give a list.")
    low, high = -np.inf if label.start is None else label.start, np.inf if label.stop is None else label.stop
    return np.asarray((low <= column) & (column <= high))


def _sel(
    self: Any,
    indexers: Mapping[Any, Any] | None = None,
    method: Any = None,
    tolerance: Any = None,
    drop: bool = False,
    **named: Any,
) -> Any:
    """Xarray's `sel`, in which coordinates along `solve`, `method` among them, filter the solves together."""
    labels = {**(indexers or {}), **named}
    is_label = isinstance(method, str) and "method" in self.coords and (self.coords["method"].values == method).any()
    if is_label or not isinstance(method, str | None) or method not in _FILL_METHODS:
        labels["method"], method = method, None
    columns = {name for name, coord in self.coords.variables.items() if coord.dims == ("solve",)} - set(self.xindexes)
    filters = {name: labels.pop(name) for name in list(labels) if name in columns}
    chosen = self
    for name, label in filters.items():
        column = chosen.coords[name].values
        chosen = chosen.isel(solve=np.flatnonzero(_matches(column, label)))
        if not chosen.sizes["solve"]:
            raise KeyError(f"no solve has {filters}. For {name}, choose from {some_of(list(dict.fromkeys(column)))}.")
    plain: Any = xr.Dataset if isinstance(self, xr.Dataset) else xr.DataArray
    return plain.sel(chosen, labels, method, tolerance, drop)


class Dataset(xr.Dataset):
    __slots__ = ()
    sel = _sel


class DataArray(xr.DataArray):
    __slots__ = ()
    sel = _sel


def selectable(found: Any) -> Any:
    """An xarray object with this module's `sel` while it has solves to select, and with xarray's own after that."""
    if type(found) not in (xr.Dataset, Dataset, xr.DataArray, DataArray):
        return found
    plain, subclass = (xr.Dataset, Dataset) if isinstance(found, xr.Dataset) else (xr.DataArray, DataArray)
    kind: Any = subclass if "solve" in found.dims or "method" in found.coords else plain
    if type(found) is kind:
        return found
    if plain is xr.DataArray:
        # Only xarray's internal `fastpath` shares the variable, so that an edit of `results.x.attrs` reaches `results`.
        coords = dict(found.coords.variables)
        return kind(found.variable, coords, name=found.name, indexes=found.xindexes, fastpath=True)
    dataset = kind(found.data_vars.variables, found.coords, found.attrs)
    dataset.encoding = found.encoding
    return dataset


def _staying_selectable(method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda *args, **options: selectable(method(*args, **options)))


# Many of xarray's methods, such as `where`, would give its own classes back.
for _kind in (Dataset, DataArray):
    for _name, _method in inspect.getmembers_static(_kind, inspect.isfunction):
        if not _name.startswith("_") or _name in ("__getitem__", "__array_ufunc__"):
            setattr(_kind, _name, _staying_selectable(_method))
