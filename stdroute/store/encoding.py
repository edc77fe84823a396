"""Arrays as the files of a Zarr version 3 group.

The store needs each chunk's exact bytes for its checksums, and zarr-python's fixed cost for each
array is several times that of a small solve. So chunks are encoded here, with numcodecs. The tests
read everything back with zarr and xarray.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numcodecs import VLenUTF8, Zstd

from stdroute.model.network import Array

CHUNK_BYTES = 2**24
COMPRESSOR = Zstd(level=1, checksum=True)
_ENCODER = json.JSONEncoder(sort_keys=True, separators=(",", ":"))
GROUP: dict[str, object] = {"zarr_format": 3, "node_type": "group"}
Shape = tuple[int, ...]
#: What decoding damaged bytes can raise.
UNREADABLE = (RuntimeError, ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, MemoryError)


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attrs: Mapping[str, Any] = {}
    chunks: Shape | None = None


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def to_json(value: Any) -> bytes:
    return _ENCODER.encode(value).encode()


def squeeze(value: Any) -> bytes:
    """Compressed JSON. The compressor's own checksum guards it."""
    return bytes(COMPRESSOR.encode(to_json(value)))


def unsqueeze(content: bytes) -> Any:
    return json.loads(COMPRESSOR.decode(content))


def _fill(dtype: np.dtype[Any]) -> Any:
    return {"f": np.nan, "U": "", "b": False}.get(dtype.kind, 0)


def array_metadata(
    dims: tuple[str, ...], shape: Shape, chunks: Shape, dtype: np.dtype[Any], attrs: Mapping[str, Any]
) -> dict[str, Any]:
    text = dtype.kind == "U"
    serializer = {"name": "vlen-utf8" if text else "bytes", "configuration": {} if text else {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if dtype.kind == "f" else _fill(dtype),
        "codecs": [serializer, {"name": "zstd", "configuration": {"level": 1, "checksum": True}}],
        "attributes": dict(attrs),
        "dimension_names": dims,
    }


def _tiles(shape: Shape, chunks: Shape) -> Iterator[tuple[str, tuple[slice, ...]]]:
    for index in product(*(range(-(-size // step)) for size, step in zip(shape, chunks, strict=True))):
        window = tuple(slice(at * step, (at + 1) * step) for at, step in zip(index, chunks, strict=True))
        yield "".join(f".{at}" for at in index), window


def encode_chunks(stem: str, values: Array, chunks: Shape) -> Iterator[tuple[str, bytes]]:
    """Every chunk, even one that is all fill, so that a missing file always means damage."""
    for suffix, window in _tiles(values.shape, chunks):
        part = values[window]
        if part.shape != chunks:
            whole = np.full(chunks, _fill(values.dtype), values.dtype)
            whole[tuple(map(slice, part.shape))] = part
            part = whole
        raw = VLenUTF8().encode(part.astype(object).ravel()) if part.dtype.kind == "U" else np.ascontiguousarray(part)
        yield stem + suffix, bytes(COMPRESSOR.encode(raw))


def decode_chunks(read: Callable[[str], bytes], stem: str, shape: Shape, chunks: Shape, data_type: str) -> Array:
    text = data_type == "string"
    values = np.empty(shape, object if text else data_type)
    for suffix, window in _tiles(shape, chunks):
        raw = COMPRESSOR.decode(read(stem + suffix))
        part = (VLenUTF8().decode(raw) if text else np.frombuffer(raw, data_type)).reshape(chunks)
        values[window] = part[tuple(map(slice, values[window].shape))]
    return values.astype(str) if text else values


def decode_array(read: Callable[[str], bytes], path: str, metadata: Mapping[str, Any]) -> Array:
    chunks = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
    return decode_chunks(read, f"{path}/c", tuple(metadata["shape"]), chunks, metadata["data_type"])


def _chunk_shape(values: Array) -> Shape:
    """Split the leading axes until a chunk is small enough."""
    chunks = [max(size, 1) for size in values.shape]
    for axis in range(len(chunks)):
        chunks[axis] = max(1, min(chunks[axis], CHUNK_BYTES // (math.prod(chunks[axis + 1 :]) * values.itemsize)))
    return tuple(chunks)


def encode_group(
    prefix: str,
    variables: Mapping[str, Variable],
    attrs: Mapping[str, Any],
    others: Mapping[str, Any] = {},
    brief: bool = False,
) -> Iterator[tuple[str, bytes]]:
    """A group's files, its own metadata last. `others` is the metadata of arrays written elsewhere.

    `brief` leaves out each array's own metadata, which the group's repeats.
    """
    arrays = dict(others)
    for name, (dims, values, array_attrs, chunks) in variables.items():
        chunks = chunks or _chunk_shape(values)
        arrays[name] = array_metadata(dims, values.shape, chunks, values.dtype, array_attrs)
        yield from encode_chunks(f"{prefix}{name}/c", values, chunks)
    for name, metadata in () if brief else arrays.items():
        yield f"{prefix}{name}/zarr.json", to_json(metadata)
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    yield f"{prefix}zarr.json", to_json(GROUP | {"attributes": attrs, "consolidated_metadata": consolidated})


def decode_group(
    read: Callable[[str], bytes], prefix: str, skip: tuple[str, ...] = ()
) -> tuple[dict[str, Variable], dict[str, Any]]:
    group = json.loads(read(f"{prefix}zarr.json"))
    variables = {
        name: Variable(tuple(array["dimension_names"]), decode_array(read, prefix + name, array), array["attributes"])
        for name, array in group["consolidated_metadata"]["metadata"].items()
        if name not in skip
    }
    return variables, group["attributes"]
