"""Vector operations on a run of consecutive steps or periods. Nothing is bounds-checked."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range
from numba.extending import intrinsic

from stdroute.solver import simd

#: Steps in a vector. Every row needs this much spare room after it.
LANES = 32
_INT32 = ir.IntType(32)


def _operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(prefer_literal=True)(define)


def _run_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = simd.data_of(context, builder, kind, array)
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(data.type.pointee, LANES).as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    return simd.broadcast(builder, value, LANES)


def _compare(context: Any, builder: Any, signature: Any, args: Any, relation: str) -> tuple[Any, Any, Any, Any]:
    """The target's address and values, the candidates, and the lanes in which they stand in this relation."""
    values, target, source, length, count = args[:5]
    target, source = (_run_at(context, builder, signature.args[0], values, at) for at in (target, source))
    present, candidate = (
        builder.load(target, align=1),
        builder.fadd(builder.load(source, align=1), _splat(builder, length)),
    )
    lanes = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))
    wanted = builder.icmp_signed("<", lanes, _splat(builder, builder.trunc(count, _INT32)))
    return target, present, candidate, builder.and_(wanted, builder.fcmp_ordered(relation, candidate, present))


@_operation
def lower(_: Any, values: Any, target: Any, source: Any, length: Any, count: Any) -> Any:
    """Lower `count` values from `target` on to those from `source` on plus `length`. Gives whether any fell."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, present, candidate, better = _compare(context, builder, signature, args, "<")
        fell = builder.icmp_unsigned("!=", builder.bitcast(better, ir.IntType(LANES)), ir.IntType(LANES)(0))
        with builder.if_then(fell):
            builder.store(builder.select(better, candidate, present), address, align=1)
        return fell

    return types.boolean(values, types.intp, types.intp, values.dtype, types.intp), emit


@_operation
def mark(_: Any, values: Any, target: Any, source: Any, length: Any, count: Any, policy: Any, arc: Any) -> Any:
    """Set `policy`, which is laid out like `values`, to `arc` wherever that arc gives the value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        chosen = _compare(context, builder, signature, args, "==")[3]
        address = _run_at(context, builder, signature.args[5], args[5], args[1])
        builder.store(
            builder.select(chosen, _splat(builder, args[6]), builder.load(address, align=1)), address, align=1
        )

    return types.none(values, types.intp, types.intp, values.dtype, types.intp, policy, policy.dtype), emit


@_operation
def combine(_: Any, out: Any, weights: Any, first_weight: Any, runs: Any, first_run: Any, count: Any) -> Any:
    """Set `out` to the weighted sum of `count` consecutive runs. `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        factors = builder.gep(simd.data_of(context, builder, weights, args[1]), [args[2]])
        rows = _run_at(context, builder, runs, args[3], args[4])
        vector = rows.type.pointee
        sums = [ir.Constant(vector, None)] * 4  # side by side, to keep the multipliers busy
        for at in range(count.literal_value):
            factor = _splat(builder, builder.load(builder.gep(factors, [_INT32(at)])))
            run = builder.load(builder.gep(rows, [_INT32(at)]), align=1)
            sums[at % 4] = simd.call(builder, f"llvm.fma.v{LANES}f32", vector, [factor, run, sums[at % 4]])
        total = reduce(builder.fadd, sums)
        builder.store(total, _run_at(context, builder, out, args[0], _INT32(0)), align=1)

    return types.none(out, weights, types.intp, runs, types.intp, count), emit


@_operation
def average(_: Any, out: Any, first_out: Any, rows: Any, members: Any, start: Any, stop: Any) -> Any:
    """Set four values of `out` to their means over some rows of eight. The fifth counts a row; gives its sum."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, source, index = (
            simd.data_of(context, builder, kind, args[at]) for at, kind in ((0, out), (2, rows), (3, members))
        )
        row = ir.VectorType(ir.FloatType(), 8)
        total = alloca_once_value(builder, ir.Constant(row, None))
        with for_range(builder, args[5], args[4]) as loop:
            member = builder.zext(builder.load(builder.gep(index, [loop.index])), ir.IntType(64))
            values = builder.load(builder.gep(builder.bitcast(source, row.as_pointer()), [member]), align=4)
            builder.store(builder.fadd(builder.load(total), values), total)
        sums, one = builder.load(total), ir.FloatType()(1)
        count = builder.extract_element(sums, _INT32(4))
        divisor = builder.insert_element(
            sums, builder.select(builder.fcmp_ordered(">", count, one), count, one), _INT32(4)
        )
        top, bottom = (
            builder.shuffle_vector(divisor, divisor, ir.Constant(ir.VectorType(_INT32, 4), at))
            for at in ([0, 1, 2, 3], [4] * 4)
        )
        builder.store(
            builder.fdiv(top, bottom), builder.bitcast(builder.gep(target, [args[1]]), top.type.as_pointer()), align=4
        )
        return count

    return types.float32(out, types.intp, rows, members, types.intp, types.intp), emit


@_operation
def copy(_: Any, out: Any, target: Any, values: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        run = builder.load(_run_at(context, builder, values, args[2], args[3]), align=1)
        builder.store(run, _run_at(context, builder, out, args[0], args[1]), align=1)

    return types.none(out, types.intp, values, types.intp), emit


@_operation
def scale(_: Any, values: Any, target: Any, usual: Any, source: Any, least: Any, grain: Any) -> Any:
    """Turn a run of deviations from `usual` into times: multiples of `grain`, and `least` or more."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, means = _run_at(context, builder, values, *args[:2]), _run_at(context, builder, usual, *args[2:4])
        means, floor, unit = builder.load(means, align=1), _splat(builder, args[4]), _splat(builder, args[5])
        times = builder.fadd(means, builder.fmul(means, builder.load(address, align=1)))
        per_unit = _splat(builder, builder.fdiv(ir.FloatType()(1), args[5]))
        times = builder.fmul(
            simd.call(builder, f"llvm.rint.v{LANES}f32", unit.type, [builder.fmul(times, per_unit)]), unit
        )
        builder.store(builder.select(builder.fcmp_ordered(">", times, floor), times, floor), address, align=1)

    return types.none(values, types.intp, usual, types.intp, types.float32, types.float32), emit
