"""Rows of a (solve, departure, node) array as Zarr shards: files that each hold many chunks, and an index of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from stdroute.model.network import Array
from stdroute.store.encoding import COMPRESSOR, array_metadata

#: The rows in a chunk of a coordinate, and the most in a shard.
MOST_ROWS = 4096
SHARD_BYTES = 2**25
_CHUNK_BYTES = 2**17
_ABSENT = 2**64 - 1


class ShardShape(NamedTuple):
    shard: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def holding(cls, periods: int, nodes: int) -> Self:
        # A grid is cut into tiles, so that a small network beside a large one stores little padding.
        counts = [math.ceil(size / most) for size, most in ((periods, 64), (nodes, 256))]
        tile = math.ceil(periods / counts[0]), math.ceil(nodes / counts[1])
        whole = tile[0] * counts[0], tile[1] * counts[1]

        def rows(size: int, shape: tuple[int, int]) -> int:
            return min(MOST_ROWS, 1 << max((size // (8 * math.prod(shape))).bit_length() - 1, 0))

        return cls((rows(SHARD_BYTES, whole), *whole), (min(rows(_CHUNK_BYTES, tile), rows(SHARD_BYTES, whole)), *tile))

    def holds(self, periods: int, nodes: int) -> bool:
        return periods <= self.shard[1] and nodes <= self.shard[2]

    def shards(self, start: int, count: int) -> range:
        """Those that these rows lie in."""
        return range(start // self.shard[0], math.ceil((start + count) / self.shard[0]))

    @property
    def _index_shape(self) -> tuple[int, ...]:
        return *(whole // part for whole, part in zip(self.shard, self.chunk, strict=True)), 2

    def metadata(self, shape: tuple[int, ...], attrs: Mapping[str, Any]) -> dict[str, Any]:
        plain = array_metadata(("solve", "departure", "node"), shape, self.shard, np.dtype(float), attrs)
        inner = {"chunk_shape": self.chunk, "codecs": plain["codecs"], "index_codecs": plain["codecs"][:1]}
        return plain | {"codecs": [{"name": "sharding_indexed", "configuration": inner | {"index_location": "end"}}]}

    def encode(self, pieces: Sequence[tuple[int, Array]]) -> bytes:
        """A shard that is NaN but for these grids (row, departure, node), each given with its first row."""
        (rows, periods, nodes), index = self.chunk, np.full(self._index_shape, _ABSENT, "<u8")
        chunks, size = [], 0
        for number in range(len(index)):
            top = number * rows
            inside = [
                (max(start - top, 0), values[max(top - start, 0) : top + rows - start])
                for start, values in pieces
                if start < top + rows and top < start + len(values)
            ]
            for i, j in self._tiles(*(max((values.shape[axis] for _, values in inside), default=0) for axis in (1, 2))):
                chunk = np.full(self.chunk, np.nan, "<f8")
                for start, values in inside:
                    part = values[:, i * periods : (i + 1) * periods, j * nodes : (j + 1) * nodes]
                    chunk[start : start + len(part), : part.shape[1], : part.shape[2]] = part
                chunks.append(bytes(COMPRESSOR.encode(chunk)))
                index[number, i, j] = size, len(chunks[-1])
                size += len(chunks[-1])
        return b"".join([*chunks, index.tobytes()])

    def decode(self, content: bytes, start: int, out: Array) -> None:
        """Fill `out` (row, departure, node) from a shard's rows, from `start` on."""
        (rows, periods, nodes), shape = self.chunk, self._index_shape
        index = np.frombuffer(content[-8 * math.prod(shape) :], "<u8").reshape(shape)
        for number in range(start // rows, math.ceil((start + len(out)) / rows)):
            top = number * rows - start
            for i, j in self._tiles(*out.shape[1:]):
                target = out[max(top, 0) : top + rows, i * periods : (i + 1) * periods, j * nodes : (j + 1) * nodes]
                offset, size = index[number, i, j].tolist()
                if offset == size == _ABSENT:
                    target[...] = np.nan
                else:
                    chunk = np.frombuffer(COMPRESSOR.decode(content[offset : offset + size]), "<f8").reshape(self.chunk)
                    target[...] = chunk[max(-top, 0) :][tuple(map(slice, target.shape))]

    def _tiles(self, periods: int, nodes: int) -> Iterator[tuple[int, int]]:
        return product(range(math.ceil(periods / self.chunk[1])), range(math.ceil(nodes / self.chunk[2])))


def shard_key(grid: str, number: int) -> str:
    return f"{grid}/c.{number}.0.0"
