"""Fixed-width vectors as numba values, so that a kernel reads as algebra and stays in registers.

Numba's arrays live on the heap, and LLVM will not vectorise across the hours of a recursion. A `Vector`
is an LLVM vector instead, which LLVM splits into whatever registers the processor has. This leans on
numba's internals, so `require_working` tries it before any kernel does.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import base, cgutils, datamodel, typing
from numba.extending import models, overload, register_model

from edbayes.kernels.cache import cached, source_digest

intrinsic: Any = extending.intrinsic  # its own type counts the typing context as an argument
# Counting references to arrays would take half of a loop's time, so code that makes no array does without.
UNCOUNTED: Any = {"_nrt": False}
INLINED: Any = UNCOUNTED | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
Emitter: TypeAlias = tuple[typing.Signature, Callable] | None  # None refuses these types
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: datamodel.DataModelManager, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width))


def _pick(builder: ir.IRBuilder, vector: ir.Value, indices: Iterable[int]) -> ir.Value:
    indices = list(indices)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))


def _as_vector(
    context: base.BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, kind: Vector
) -> ir.Value:
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, kind.dtype), _INDEX(0))
    return _pick(builder, first, [0] * kind.width)


def _address(
    context: base.BaseContext,
    builder: ir.IRBuilder,
    array_type: types.Array,
    array: ir.Value,
    offset: ir.Value,
    kind: Vector,
) -> ir.Value:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(kind).as_pointer())


def _width(like: types.Type) -> int | None:
    if isinstance(like, types.IntegerLiteral):
        return like.literal_value
    return like.width if isinstance(like, Vector) else like.count if isinstance(like, types.UniTuple) else None


@intrinsic(prefer_literal=True)
def load(_: object, array: types.Array, offset: types.Type, like: types.Type) -> Emitter:
    """From `array.flat[offset]` on, for a contiguous array. `like` is a constant width, or a vector or tuple of it."""
    if (count := _width(like)) is None or array.layout != "C":
        return None
    kind = Vector(array.dtype, count)

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        return builder.load(_address(context, builder, array, args[0], args[1], kind), align=4)

    return kind(array, types.intp, like), emit


@intrinsic
def store(_: object, array: types.Array, offset: types.Type, vector: Vector) -> Emitter:
    if array.dtype != vector.dtype or array.layout != "C":
        return None

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), emit


@intrinsic
def width(_: object, vector: Vector) -> Emitter:
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.width)


@intrinsic
def look_up(_: object, table: types.Array, positions: Vector) -> Emitter:
    """`table[int(position)]` for each position."""

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        data = context.make_array(table)(context, builder, args[0]).data
        found = ir.Constant(ir.VectorType(ir.DoubleType(), positions.width), ir.Undefined)
        whole = builder.fptosi(args[1], ir.VectorType(_INDEX, positions.width))
        for lane in map(_INDEX, range(positions.width)):
            value = builder.load(builder.gep(data, [builder.extract_element(whole, lane)]))
            found = builder.insert_element(found, value, lane)
        return builder.fptrunc(found, args[1].type)

    fits = (table.dtype, table.layout, positions.dtype) == (types.float64, "C", types.float32)
    return (positions(table, positions), emit) if fits else None


def _elementwise(operation: Callable) -> Callable:
    """An intrinsic of two vectors, or of a vector and a number."""

    @intrinsic
    def apply(_: object, left: Vector, right: Vector) -> Emitter:
        kind = left if isinstance(left, Vector) else right

        def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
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
        overload(python_operator, jit_options=INLINED | {"fastmath": False})(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

fill = _elementwise(lambda builder, like, value: value)
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type))


def _llvm_function(name: str) -> Callable:
    @intrinsic
    def apply(_: object, vector: Vector) -> Emitter:
        def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
            shape = ir.FunctionType(args[0].type, [args[0].type])
            full_name = f"llvm.{name}.v{vector.width}f{vector.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), args)

        return vector(vector), emit

    return apply


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
rint = _llvm_function("rint")


def _fold(builder: ir.IRBuilder, vector: ir.Value, count: int) -> ir.Value:
    """The sum of a vector's pieces of `count` numbers, by halves."""
    if (size := vector.type.count) == count:
        return vector
    cut = size - count if size // count % 2 else size // 2
    first, second = _pick(builder, vector, range(cut)), _pick(builder, vector, range(cut, size))
    if 2 * cut == size:
        return _fold(builder, builder.fadd(first, second, flags=_FUSE), count)
    return builder.fadd(_fold(builder, first, count), second, flags=_FUSE)


def _down_rows(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    size = vector.type.count
    return _pick(builder, vector, (cell // size for cell in range(size * size)))


@intrinsic
def dot(_: object, left: Vector, right: Vector) -> Emitter:
    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        return builder.extract_element(_fold(builder, builder.fmul(*args), 1), _INDEX(0))

    return left.dtype(left, right), emit


@intrinsic
def outer(_: object, left: Vector, right: Vector) -> Emitter:
    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        across = _pick(builder, args[1], list(range(left.width)) * left.width)
        return builder.fmul(_down_rows(builder, args[0]), across, flags=_FUSE)

    return Vector(left.dtype, left.width**2)(left, right), emit


@intrinsic
def matvec(_: object, symmetric: Vector, vector: Vector) -> Emitter:
    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        return _fold(builder, builder.fmul(args[0], _down_rows(builder, args[1]), flags=_FUSE), vector.width)

    return vector(symmetric, vector), emit


@intrinsic
def row_sum(_: object, matrix: Vector) -> Emitter:
    size = math.isqrt(matrix.width)

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        return _fold(builder, args[0], size)

    return Vector(matrix.dtype, size)(matrix), emit


@intrinsic
def diagonal(_: object, matrix: Vector) -> Emitter:
    size = math.isqrt(matrix.width)

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        return _pick(builder, args[0], range(0, size * size, size + 1))

    return Vector(matrix.dtype, size)(matrix), emit


@intrinsic
def diagonal_matrix(_: object, vector: Vector) -> Emitter:
    size = vector.width

    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        cells = [size if cell % (size + 1) else cell // (size + 1) for cell in range(size * size)]
        return builder.shuffle_vector(
            args[0], args[0].type(None), ir.Constant(ir.VectorType(_INDEX, len(cells)), cells)
        )

    return Vector(vector.dtype, size**2)(vector), emit


@intrinsic
def any_below(_: object, left: Vector, right: Vector) -> Emitter:
    def emit(context: base.BaseContext, builder: ir.IRBuilder, signature: typing.Signature, args: list) -> ir.Value:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(left.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), emit


def _every_operation(values: np.ndarray, narrow: np.ndarray, out: np.ndarray) -> None:
    one, few = load(values, 0, 8), load(narrow, 0, 8)
    matrix = outer(one, one) + diagonal_matrix(one)
    store(out, 0, matvec(matrix, one) + row_sum(matrix) - diagonal(matrix) * dot(one, one) / width(one))
    picked = look_up(values, rint(minimum(maximum(sqrt(absolute(few)), 1.0), 2.0)))
    store(narrow, 0, picked * greater(few, fill(few, 0.5)) + any_below(few, picked))


def require_working() -> None:
    """Raises if these vectors cannot be built on this machine, or give wrong answers."""
    values, narrow, out = np.arange(8.0), np.arange(8, dtype=np.float32), np.empty(8)
    cached(numba.njit(**UNCOUNTED)(_every_operation), source_digest)(values, narrow, out)
    matrix = np.outer(values, values) + np.diag(values)
    expected = matrix @ values + matrix.sum(0) - np.diag(matrix) * (values @ values) / 8
    if not (np.allclose(out, expected) and narrow.tolist() == [1, 2, 2, 3, 3, 3, 3, 3]):
        raise ArithmeticError("the vectors give wrong answers")
