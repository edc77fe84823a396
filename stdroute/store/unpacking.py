"""A group that is packed in a batch, as a lazy xarray dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from stdroute.store.batches import Group
from stdroute.store.encoding import decode_chunks


class _Packed(BackendArray):
    def __init__(self, group: Group, name: str, metadata: dict[str, Any]) -> None:
        self.group, self.stem, self.metadata = group, f"{group.path}/{name}/c", metadata
        self.shape = tuple(metadata["shape"])
        self.dtype = np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"])

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        chunks = tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])
        values = decode_chunks(self.group.read, self.stem, self.shape, chunks, self.metadata["data_type"])
        return np.asarray(values[key], self.dtype)


def open_packed(group: Group) -> xr.Dataset:
    saved = json.loads(group.read(f"{group.path}/zarr.json"))
    variables = {
        name: xr.Variable(
            own["dimension_names"], indexing.LazilyIndexedArray(_Packed(group, name, own)), own["attributes"]
        )
        for name, own in saved["consolidated_metadata"]["metadata"].items()
    }
    return xr.Dataset(variables, attrs=saved["attributes"])
