"""The vector operations that a block of destinations needs beyond those of `simd.py`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import register_model

from stdroute.solver import simd
from stdroute.solver.simd import VECTOR_BYTES, Vector, VectorModel, address, call, operation

#: The vectors in a tile: as many as AVX2's registers hold, with a few to spare.
TILE = 6


class WideVector(Vector):
    """As many lanes as a vector of labels, each twice as wide."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.lanes *= 2
        self.name = f"WideVector({dtype})"


register_model(WideVector)(VectorModel)


@operation
def widen(_: Any, vector: Any) -> Any:
    sums = WideVector(types.Integer.from_bitwidth(2 * vector.dtype.bitwidth, signed=False))
    return sums(vector), lambda context, builder, signature, args: builder.zext(args[0], sums.ir())


@operation
def load_sums(_: Any, array: Any, index: Any) -> Any:
    sums = WideVector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args, sums.ir()), align=1)

    return sums(array, types.intp), emit


@operation
def store_sums(_: Any, array: Any, index: Any, sums: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, sums.ir()), align=1)

    return types.none(array, types.intp, WideVector(array.dtype)), emit


@operation
def load_tile(_: Any, array: Any, index: Any) -> Any:
    """A tuple of the vectors that follow one another from `array[index]`."""
    tile = types.UniTuple(Vector(array.dtype), TILE)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(context, builder, signature, args)
        return context.make_tuple(builder, tile, [builder.load(place, align=1) for place in places])

    return tile(array, types.intp), emit


@operation
def store_tile(_: Any, array: Any, index: Any, tile: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for row, place in enumerate(_places(context, builder, signature, args)):
            builder.store(builder.extract_value(args[2], row), place, align=1)

    return types.none(array, types.intp, tile), emit


@operation
def relax_tile(_: Any, array: Any, index: Any, time: Any, tile: Any) -> Any:
    """The lesser of `tile`, and of `time` after the tile at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        times, rows = _splat(context, builder, args[2], time, tile.dtype), []
        for row, place in enumerate(_places(context, builder, signature, args)):
            onward = _saturated(builder, tile.dtype, builder.load(place, align=1), times)
            both = onward, builder.extract_value(args[3], row)
            rows.append(builder.select(builder.icmp_unsigned("<", *both), *both))
        return context.make_tuple(builder, tile, rows)

    return tile(array, types.intp, time, tile), emit


@operation
def stream(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store past the cache, so that the old contents are never fetched. The place must start a cache line."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        stored = builder.store(args[2], address(context, builder, signature, args, vector.ir()), align=VECTOR_BYTES)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.none(array, types.intp, Vector(array.dtype)), emit


@operation
def plus(_: Any, vector: Any, value: Any) -> Any:
    """`value` added to every lane, wrapping round."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(args[0], _splat(context, builder, args[1], value, vector))

    return vector(vector, value), emit


@operation
def after(_: Any, labels: Any, time: Any) -> Any:
    """`time` added to every lane. The type's largest value, which stands for no route, stays."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _saturated(builder, labels, args[0], _splat(context, builder, args[1], time, labels))

    return labels(labels, time), emit


@operation
def subtract(_: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda context, builder, signature, args: builder.sub(*args)


@operation
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", args[0], args[1]), args[2], args[3])

    return then(left, left, then, then), emit


@operation
def any_equal(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.icmp_unsigned("==", *args), ir.IntType(left.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, left), emit


def _splat(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    return simd.broadcast(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)


def _saturated(builder: Any, vector: Any, left: Any, right: Any) -> Any:
    return call(builder, f"llvm.uadd.sat.v{vector.lanes}i{vector.dtype.bitwidth}", vector.ir(), [left, right])


def _places(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    first = address(context, builder, signature, args, Vector(signature.args[0].dtype).ir())
    return [builder.gep(first, [ir.IntType(64)(row)]) for row in range(TILE)]
