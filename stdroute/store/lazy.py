"""Stored arrays as xarray variables that are read when they are used.

`xarray.core.indexing` is used as xarray's guide "How to add a new backend" documents, and in this file alone.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stdroute.model.network import Array
from stdroute.store.batches import Group
from stdroute.store.encoding import Shape, decode_array

#: A position, slice or array of positions for each axis. Each applies to its axis alone.
Key = tuple[int | slice | Array, ...]


@dataclass(eq=False, repr=False)
class LazyArray(BackendArray):
    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Key], Array]

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def variable(self, dims: Sequence[str], attrs: Mapping[str, Any]) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs)


def part_of(values: Array, key: Key) -> Array:
    for axis in reversed(range(len(key))):
        values = values[(slice(None),) * axis + (key[axis],)]
    return np.asarray(values)


def _read_packed(group: Group, name: str, metadata: Mapping[str, Any], dtype: np.dtype[Any], key: Key) -> Array:
    return np.asarray(part_of(decode_array(group.read, f"{group.path}/{name}", metadata), key), dtype)


def open_packed(group: Group) -> xr.Dataset:
    """A group that is packed in a batch."""
    saved, variables = json.loads(group.read(f"{group.path}/zarr.json")), {}
    for name, metadata in saved["consolidated_metadata"]["metadata"].items():
        dtype = np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"])
        array = LazyArray(tuple(metadata["shape"]), dtype, partial(_read_packed, group, name, metadata, dtype))
        variables[name] = array.variable(metadata["dimension_names"], metadata["attributes"])
    return xr.Dataset(variables, attrs=saved["attributes"])
