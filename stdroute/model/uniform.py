"""The travel times of Gao (2010): independent and uniform."""

import numpy as np

from stdroute.compiled import kernel
from stdroute.model.network import Array, allocate_times

_BLOCK = 2**16  # values drawn at a time: few enough to stay in the cache
_HALVES_ADDED = {"down": 0, "nearest": 1, "up": 2}


def uniform_times(rng: np.random.Generator, shape: tuple[int, int, int], longest: int, rounding: str) -> Array:
    """U(0, `longest`), rounded and raised to at least 1.

    It works in integers on the generator's raw bits, which NumPy keeps the same in every release.
    """
    times = allocate_times(shape, longest)
    flat = times.reshape(-1)
    for start in range(0, len(flat), _BLOCK):
        block = flat[start : start + _BLOCK]
        bits = np.asarray(rng.bit_generator.random_raw((len(block) + 1) // 2)).view(np.uint32)
        _scale(bits, np.uint32(2 * longest), np.uint32(_HALVES_ADDED[rounding]), block)
    return times


@kernel
def _scale(bits: Array, halves: np.uint32, added: np.uint32, out: Array) -> None:
    for index in range(len(out)):
        half_steps = np.uint32((np.uint64(bits[index]) * np.uint64(halves)) >> np.uint64(32))
        out[index] = max(np.uint32(np.uint32(half_steps + added) >> np.uint32(1)), np.uint32(1))
