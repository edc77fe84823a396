"""The measures of `measures.py` for a block of destinations, equal to those bit for bit."""

import numpy as np

from stdroute.compiled import inner, kernel
from stdroute.model.network import Array
from stdroute.solver import simd

_TAIL = 0.05 + 1e-12


@kernel
def measure_totals(totals: Array, origin_of: Array, days: int, no_route: int, out: Array) -> None:
    """Fill `out[destination, origin]` from one departure's `totals[kept, lane]`."""
    for lane in range(len(out)):
        for kept in range(len(totals)):
            total = np.int64(totals[kept, lane])
            out[lane, origin_of[kept]] = np.inf if total == days * no_route else total / days


@kernel
def measure_days(labels: Array, origin_of: Array, probability: Array, no_route: int, out: Array) -> None:
    """Fill `out[measure, destination, origin]` from one departure's `labels[kept, day, lane]`."""
    origins, days, _ = labels.shape
    flat, exact, late = labels.reshape(-1), len(probability) == 0, 0
    width = simd.lanes(flat)
    while (late + 1) / days <= _TAIL:
        late += 1
    mean, squares, slowest = np.empty(width), np.empty(width), np.empty((late + 1) * width, labels.dtype)
    for kept in range(origins):
        times, origin = labels[kept], origin_of[kept]
        for lane in range(width):
            mean[lane] = squares[lane] = 0
        for r in range(days):
            weight = 1.0 if exact else probability[r]
            for lane in range(width):
                mean[lane] += weight * times[r, lane]
        for lane in range(width if exact else 0):
            mean[lane] /= days
        for r in range(days if len(out) > 1 else 0):
            weight = 1.0 if exact else probability[r]
            for lane in range(width):
                squares[lane] += weight * (times[r, lane] - mean[lane]) ** 2
        if exact and len(out) > 1:
            _keep_slowest(flat, kept * days * width, days, slowest)
        for lane in range(out.shape[1]):
            routed = times[0, lane] != no_route
            out[0, lane, origin] = mean[lane] if routed else np.inf
            if len(out) > 1:
                out[1, lane, origin] = np.sqrt(squares[lane] / days if exact else squares[lane]) if routed else np.inf
                enough = slowest[late * width + lane] if exact else _percentile_95(times, lane, probability)
                out[2, lane, origin] = enough if routed else np.inf


@inner
def _keep_slowest(labels: Array, start: int, days: int, slowest: Array) -> None:
    """Each lane's longest times, in falling order."""
    width = simd.lanes(labels)
    for at in range(0, len(slowest), width):
        simd.store(slowest, at, simd.splat(0, labels))
    for r in range(days):
        time = simd.load(labels, start + r * width, labels)
        for at in range(0, len(slowest), width):
            held = simd.load(slowest, at, labels)
            simd.store(slowest, at, simd.maximum(held, time))
            time = simd.minimum(held, time)


@inner
def _percentile_95(labels: Array, lane: int, probability: Array) -> int:
    low = high = np.int64(labels[0, lane])
    for r in range(len(labels)):
        low, high = min(low, np.int64(labels[r, lane])), max(high, np.int64(labels[r, lane]))
    while low < high:
        middle, beyond = (low + high) // 2, 0.0
        for r in range(len(labels)):
            beyond += probability[r] * (np.int64(labels[r, lane]) > middle)
        low, high = (low, middle) if beyond <= _TAIL else (middle + 1, high)
    return int(low)
