"""Vectors of days for Numba kernels.

Numba's auto-vectoriser gives up on the backward pass, so the pass names its vectors itself. These
are plain LLVM vector operations on 64 bytes of unsigned integers: LLVM maps them to AVX2, AVX-512,
SSE or NEON, and the results are the same on each. Arrays are one-dimensional and not bounds-checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import create_struct_proxy
from numba.extending import intrinsic, models, register_model

VECTOR_BYTES = 64
_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")

    def ir(self, bits: int | None = None) -> Any:
        return ir.VectorType(ir.IntType(bits or self.dtype.bitwidth), self.lanes)


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.ir())


def operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(define)


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return create_struct_proxy(kind)(context, builder, value=array).data


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, lanes), None))


def address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """The place of `array[index]`, given as the operation's first two arguments."""
    data = data_of(context, builder, signature.args[0], args[0])
    return builder.bitcast(builder.gep(data, [args[1]]), pointee.as_pointer())


def call(builder: Any, name: str, result: Any, args: list[Any]) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), args)


@operation
def lanes(_: Any, array: Any) -> Any:
    """The values in one vector of the array's type. Unlike `itemsize`, it is known when compiling."""
    return types.intp(array), lambda context, *rest: context.get_constant(types.intp, Vector(array.dtype).lanes)


@operation
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """The vector that starts at `array[index]`, widened to the type of the array `like`."""
    vector = Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = vector.ir(array.dtype.bitwidth)
        value = builder.load(address(context, builder, signature, args, stored), align=1)
        return value if stored == vector.ir() else builder.zext(value, vector.ir())

    return vector(array, types.intp, like), emit


@operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, vector.ir()), align=1)

    return types.none(array, types.intp, Vector(array.dtype)), emit


@operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` to be brought into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, signature, args, ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [place, _INT32(0), _INT32(3), _INT32(1)])

    return types.none(array, types.intp), emit


@operation
def splat(_: Any, value: Any, like: Any) -> Any:
    """`value` in every lane."""
    vector = Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, context.cast(builder, args[0], value, like.dtype), vector.lanes)

    return vector(value, like), emit


@operation
def add(_: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda context, builder, signature, args: builder.add(*args)


@operation
def mask(_: Any, vector: Any, bits: Any) -> Any:
    return vector(vector, vector), lambda context, builder, signature, args: builder.and_(*args)


@operation
def minimum(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", *args), *args)

    return left(left, left), emit


@operation
def maximum(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned(">", *args), *args)

    return left(left, left), emit


@operation
def where_equal(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("==", args[0], args[1]), args[2], args[3])

    return left(left, left, left, left), emit


def _reduction(name: str, vector: Any, bits: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0] if bits == vector.dtype.bitwidth else builder.zext(args[0], vector.ir(bits))
        result = call(builder, f"llvm.vector.reduce.{name}.v{vector.lanes}i{bits}", ir.IntType(bits), [value])
        return result if bits == 64 else builder.zext(result, ir.IntType(64))

    return types.int64(vector), emit


@operation
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, taken in a type wide enough for it."""
    return _reduction("add", vector, min(64, 2 * vector.dtype.bitwidth))


@operation
def least(_: Any, vector: Any) -> Any:
    return _reduction("umin", vector, vector.dtype.bitwidth)


@operation
def greatest(_: Any, vector: Any) -> Any:
    return _reduction("umax", vector, vector.dtype.bitwidth)
