"""Fixed-width vectors as numba values, so that a kernel reads as algebra and stays in registers.

Numba's arrays live on the heap, and LLVM will not vectorise across the hours of a recursion. A `Vector`
is an LLVM vector instead, which LLVM splits into whatever registers the processor has. A symmetric
8 x 8 matrix is a vector of 64, row after row. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from edbayes.kernels.jit import inline

intrinsic: Any = extending.intrinsic  # its own type counts the typing context as an argument
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width))


@inline
def aligned(size: int, dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line, so that no register's worth straddles two."""
    spare = np.empty(size + 16, dtype)
    first = (-np.int64(spare.ctypes.data) % 64) // spare.itemsize
    return spare[first : first + size]


def _pick(builder: Any, vector: Any, indices: Any) -> Any:
    indices = list(indices)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, kind.dtype), _INDEX(0))
    return _pick(builder, first, [0] * kind.width)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, kind: Vector) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, width: Any) -> Any:
    """`array.flat[offset : offset + width]` of a contiguous array, for a constant width."""
    if not isinstance(width, types.IntegerLiteral) or array.layout != "C":
        return None
    kind = Vector(array.dtype, width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], kind), align=4)

    return kind(array, types.intp, width), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    if array.dtype != vector.dtype or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), emit


def _elementwise(operation: Callable) -> Any:
    """An intrinsic of two vectors, or of a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, Vector) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return operation(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

        return kind(left, right), emit

    return apply


def _define_operator(instruction: str, *operators: Callable) -> None:
    apply = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the lambda's own signature
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for python_operator in operators:
        overload(python_operator)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

fill = _elementwise(lambda builder, like, value: value)
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))


def _llvm_function(name: str) -> Any:
    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            shape = ir.FunctionType(args[0].type, [args[0].type])
            full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), args)

        return vector(vector), emit

    return apply


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
rint = _llvm_function("rint")


def _fold(builder: Any, vector: Any, width: int) -> Any:
    """Add a vector's halves together until `width` numbers remain."""
    while (size := vector.type.count) > width:
        halves = _pick(builder, vector, range(size // 2)), _pick(builder, vector, range(size // 2, size))
        vector = builder.fadd(*halves, flags=_FUSE)
    return vector


def _down_rows(builder: Any, vector: Any) -> Any:
    size = vector.type.count
    return _pick(builder, vector, (cell // size for cell in range(size * size)))


@intrinsic
def dot(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_fold(builder, builder.fmul(*args), 1), _INDEX(0))

    return left.dtype(left, right), emit


@intrinsic
def outer(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        across = _pick(builder, args[1], list(range(left.width)) * left.width)
        return builder.fmul(_down_rows(builder, args[0]), across, flags=_FUSE)

    return Vector(left.dtype, left.width**2)(left, right), emit


@intrinsic
def matvec(_: Any, symmetric: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, builder.fmul(args[0], _down_rows(builder, args[1]), flags=_FUSE), vector.width)

    return vector(symmetric, vector), emit


@intrinsic
def row_sum(_: Any, matrix: Any) -> Any:
    size = math.isqrt(matrix.width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], size)

    return Vector(matrix.dtype, size)(matrix), emit


@intrinsic
def diagonal(_: Any, matrix: Any) -> Any:
    size = math.isqrt(matrix.width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, args[0], range(0, size * size, size + 1))

    return Vector(matrix.dtype, size)(matrix), emit


@intrinsic
def any_below(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(left.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), emit
