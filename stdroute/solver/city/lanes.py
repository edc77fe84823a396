"""The vector operations that a block of destinations needs beyond those of `simd.py`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import register_model

from stdroute.solver.simd import VECTOR_BYTES, Vector, _address, _call, _operation, _VectorModel

#: The vectors in a tile: as many as AVX2's registers hold, with a few to spare.
TILE = 6


class Sums(Vector):
    """As many lanes as a vector of labels, each twice as wide."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.lanes *= 2
        self.name = f"Sums({dtype})"


register_model(Sums)(_VectorModel)


@_operation
def widen(_: Any, vector: Any) -> Any:
    sums = Sums(types.Integer.from_bitwidth(2 * vector.dtype.bitwidth, signed=False))
    return sums(vector), lambda context, builder, signature, args: builder.zext(args[0], sums.ir())


@_operation
def load_sums(_: Any, array: Any, index: Any) -> Any:
    sums = Sums(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, sums.ir()), align=1)

    return sums(array, types.intp), emit


@_operation
def store_sums(_: Any, array: Any, index: Any, sums: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, sums.ir()), align=1)

    return types.none(array, types.intp, Sums(array.dtype)), emit


@_operation
def load_tile(_: Any, array: Any, index: Any) -> Any:
    """A tuple of the vectors that follow one another from `array[index]`."""
    tile = types.UniTuple(Vector(array.dtype), TILE)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _places(context, builder, signature, args)
        return context.make_tuple(builder, tile, [builder.load(place, align=1) for place in places])

    return tile(array, types.intp), emit


@_operation
def store_tile(_: Any, array: Any, index: Any, tile: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for row, place in enumerate(_places(context, builder, signature, args)):
            builder.store(builder.extract_value(args[2], row), place, align=1)

    return types.none(array, types.intp, tile), emit


@_operation
def relax_tile(_: Any, array: Any, index: Any, time: Any, tile: Any) -> Any:
    """The lesser of `tile`, and of `time` after the tile at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        spread, rows = _spread(context, builder, args[2], time, tile.dtype), []
        for row, place in enumerate(_places(context, builder, signature, args)):
            onward = _saturated(builder, tile.dtype, builder.load(place, align=1), spread)
            both = onward, builder.extract_value(args[3], row)
            rows.append(builder.select(builder.icmp_unsigned("<", *both), *both))
        return context.make_tuple(builder, tile, rows)

    return tile(array, types.intp, time, tile), emit


@_operation
def stream(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store past the cache, so that the old contents are never fetched. The place must start a cache line."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        stored = builder.store(args[2], _address(context, builder, signature, args, vector.ir()), align=VECTOR_BYTES)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.none(array, types.intp, Vector(array.dtype)), emit


@_operation
def plus(_: Any, vector: Any, value: Any) -> Any:
    """`value` added to every lane, wrapping round."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(args[0], _spread(context, builder, args[1], value, vector))

    return vector(vector, value), emit


@_operation
def after(_: Any, labels: Any, time: Any) -> Any:
    """`time` added to every lane. The type's largest value, which stands for no route, stays."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _saturated(builder, labels, args[0], _spread(context, builder, args[1], time, labels))

    return labels(labels, time), emit


@_operation
def subtract(_: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda context, builder, signature, args: builder.sub(*args)


@_operation
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", args[0], args[1]), args[2], args[3])

    return then(left, left, then, then), emit


@_operation
def any_equal(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.icmp_unsigned("==", *args), ir.IntType(left.lanes))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, left), emit


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(ir.Constant(vector.ir(), ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(vector.ir(32), None))


def _saturated(builder: Any, vector: Any, left: Any, right: Any) -> Any:
    return _call(builder, f"llvm.uadd.sat.v{vector.lanes}i{vector.dtype.bitwidth}", vector.ir(), [left, right])


def _places(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    first = _address(context, builder, signature, args, Vector(signature.args[0].dtype).ir())
    return [builder.gep(first, [ir.IntType(64)(row)]) for row in range(TILE)]
