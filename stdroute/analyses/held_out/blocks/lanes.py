"""Vector operations on forecast times to go: floats, or 16-bit integers whose largest value stands for infinity.

An index counts whole vectors, and nothing is bounds-checked. A *run* is a tuple of the vectors of consecutive steps,
which stays in registers.
"""

import math
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import register_model

from stdroute.analyses.held_out.blocks.sizes import WIDTH
from stdroute.solver import simd
from stdroute.solver.simd import Vector, VectorModel, operation

#: The rank at the destination, and where there is no route.
NO_ARC = 255
_INT64 = ir.IntType(64)


class Times(Vector):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.lanes, self.name = WIDTH, f"Times({dtype})"

    def ir(self, bits: int | None = None) -> Any:
        return ir.VectorType({16: ir.IntType(16), 32: ir.FloatType(), 64: ir.DoubleType()}[self.dtype.bitwidth], WIDTH)


register_model(Times)(VectorModel)


def _places(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """Of `count` vectors of the array that is the operation's first argument, from the index that is its second."""
    data = simd.data_of(context, builder, signature.args[0], args[0])
    first = builder.gep(builder.bitcast(data, ir.VectorType(data.type.pointee, WIDTH).as_pointer()), [args[1]])
    return [builder.gep(first, [_INT64(at)]) for at in range(count)]


def _loaded(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    return [builder.load(place, align=1) for place in _places(context, builder, signature, args, count)]


def _rows(builder: Any, run: Any) -> list[Any]:
    return [builder.extract_value(run, at) for at in range(run.type.count)]


def _is_whole(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _infinity(like: Any) -> Any:
    return ir.Constant(like.type, [-1 if _is_whole(like) else math.inf] * WIDTH)


def _compare(builder: Any, relation: str, left: Any, right: Any) -> Any:
    return (builder.icmp_unsigned if _is_whole(left) else builder.fcmp_ordered)(relation, left, right)


def _sum(builder: Any, left: Any, right: Any) -> Any:
    if _is_whole(left):
        return simd.call(builder, f"llvm.uadd.sat.v{WIDTH}i16", left.type, [left, right])
    return builder.fadd(left, right)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    """Not by a selection: stored in place, that becomes a masked store, which is very slow on some processors."""
    if _is_whole(left):
        return simd.call(builder, f"llvm.umin.v{WIDTH}i16", left.type, [left, right])
    bits = 32 if left.type.element == ir.FloatType() else 64
    least = simd.call(builder, f"llvm.minnum.v{WIDTH}f{bits}", left.type, [left, right])
    least.fastmath.add("nnan")
    return least


@operation
def load_run(_: Any, values: Any, index: Any, like: Any) -> Any:
    """As many vectors as the tuple `like` has items."""
    run = types.UniTuple(Times(values.dtype), len(like))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, run, _loaded(context, builder, signature, args, len(run)))

    return run(values, types.intp, like), emit


@operation
def repeat(_: Any, values: Any, index: Any, like: Any) -> Any:
    """As `load_run`, with the same vector at every step."""
    run = types.UniTuple(Times(values.dtype), len(like))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, run, _loaded(context, builder, signature, args, 1) * len(run))

    return run(values, types.intp, like), emit


@operation
def store_run(_: Any, values: Any, index: Any, run: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for place, row in zip(
            _places(context, builder, signature, args, len(run)), _rows(builder, args[2]), strict=True
        ):
            builder.store(row, place, align=1)

    return types.none(values, types.intp, run), emit


@operation
def plus(_: Any, values: Any, index: Any, time: Any) -> Any:
    """The vector at the index, plus a number or another vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        added = args[2] if isinstance(time, Times) else simd.broadcast(builder, args[2], WIDTH)
        return _sum(builder, _loaded(context, builder, signature, args, 1)[0], added)

    return Times(values.dtype)(values, types.intp, time), emit


@operation
def relax(_: Any, values: Any, index: Any, length: Any, run: Any) -> Any:
    """The lesser of `run`, and of `length` more than the run at the index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(_rows(builder, args[3]), _loaded(context, builder, signature, args, len(run)), strict=True)
        rows = [_lesser(builder, row, _sum(builder, onward, args[2])) for row, onward in pairs]
        return context.make_tuple(builder, run, rows)

    return run(values, types.intp, length, run), emit


@operation
def keep_idle(_: Any, values: Any, index: Any, idle: Any, run: Any) -> Any:
    """`run` in the lanes where `idle` is 0, and the run at the index where it is infinite."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(args[2].type, None)
        busy = builder.select(_compare(builder, "==", args[2], zero), _infinity(zero), zero)
        pairs = zip(_rows(builder, args[3]), _loaded(context, builder, signature, args, len(run)), strict=True)
        rows = [_lesser(builder, _sum(builder, row, args[2]), _sum(builder, old, busy)) for row, old in pairs]
        return context.make_tuple(builder, run, rows)

    return run(values, types.intp, idle, run), emit


@operation
def any_less(_: Any, left: Any, right: Any) -> Any:
    """Of two runs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        less = (_compare(builder, "<", *pair) for pair in zip(*(_rows(builder, run) for run in args), strict=True))
        bits = builder.bitcast(reduce(builder.or_, less), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, left), emit


@operation
def mark(_: Any, values: Any, index: Any, length: Any, least: Any, rank: Any, ranks: Any) -> Any:
    """`ranks`, with `rank` wherever `length` more than the run at the index is `least`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        onward, given = _loaded(context, builder, signature, args, len(ranks)), simd.broadcast(builder, args[4], WIDTH)
        rows = [
            builder.select(_compare(builder, "==", _sum(builder, value, args[2]), best), given, before)
            for value, best, before in zip(onward, _rows(builder, args[3]), _rows(builder, args[5]), strict=True)
        ]
        return context.make_tuple(builder, ranks, rows)

    return ranks(values, types.intp, length, least, values.dtype, ranks), emit


@operation
def store_ranks(_: Any, policy: Any, first: Any, lane_size: Any, least: Any, ranks: Any) -> Any:
    """Each lane's as consecutive bytes, from `first + lane * lane_size` on: `NO_ARC` where `least` is infinite."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = builder.gep(simd.data_of(context, builder, policy, args[0]), [args[1]])
        for step, (best, row) in enumerate(zip(_rows(builder, args[3]), _rows(builder, args[4]), strict=True)):
            row = builder.select(
                _compare(builder, "<", best, _infinity(best)), row, ir.Constant(row.type, [NO_ARC] * WIDTH)
            )
            whole = row if _is_whole(row) else builder.fptosi(row, ir.VectorType(ir.IntType(32), WIDTH))
            for lane in range(WIDTH):
                place = builder.gep(data, [builder.add(builder.mul(args[2], _INT64(lane)), _INT64(step))])
                builder.store(builder.trunc(builder.extract_element(whole, _INT64(lane)), data.type.pointee), place)

    return types.none(policy, types.intp, types.intp, least, ranks), emit
