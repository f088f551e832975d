"""Short vectors as values in compiled code. All of the project's LLVM IR is here.

A trellis step does the same few operations for every state, but each state's inputs come from two other states, and
LLVM does not find that pattern in a loop. So the kernels say it outright: they hold a state in each *lane* of a
vector, and move between states with a fixed shuffle. The IR is generic. LLVM maps a vector of 16 doubles to two
AVX-512 registers, four of AVX2, or eight of NEON or SSE2.

Vectors of doubles have `+ - * / >` and those of integers `& | <<`; a number on the right stands for itself in every
lane. The functions below exist only inside kernels. Each is written as numba wants it: given the types of its
arguments, it returns a signature and a function that emits the IR.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from nodes.dsp.arrays import Array

Vector = Any
"""What a kernel sees."""

_INDEX = ir.IntType(32)


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros of 8 bytes each that begin on a cache line: a vector that straddles two is slow to load and store."""
    size = math.prod(shape)
    room: Array = np.zeros(size + 7, dtype)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Lanes({element}, {count})")


@register_model(_Lanes)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.element).get_value_type(), lanes.count)
        super().__init__(manager, lanes, vector)  # type: ignore[no-untyped-call]


def _operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(define))


def _shuffle(builder: Any, vector: Any, picks: Iterable[int]) -> Any:
    order = list(picks)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(kind, _Lanes):
        return value
    blank = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(blank, context.cast(builder, value, kind, lanes.element), _INDEX(0))
    return _shuffle(builder, first, [0] * lanes.count)


def _address(context: Any, builder: Any, array: Any, values: Any, lanes: _Lanes) -> Any:
    first = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(first, [values[1]]), context.get_value_type(lanes).as_pointer())


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the two halves of a vector until one lane is left."""
    while half := vector.type.count // 2:
        vector = combine(_shuffle(builder, vector, range(half)), _shuffle(builder, vector, range(half, 2 * half)))
    return vector


@_operation
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """`count` (a constant) items of a contiguous array, from a flat offset. Nothing checks the bounds."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = _Lanes(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, lanes), align=1)

    return lanes(array, types.int64, count), emit


@_operation
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values, vector), align=1)

    return types.void(array, types.int64, vector), emit


@_operation
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.element(vector, types.int64), lambda context, builder, _, values: builder.extract_element(*values)


@_operation
def filled(_: Any, like: Any, number: Any) -> Any:
    return like(like, number), lambda context, builder, _, values: _spread(context, builder, values[1], number, like)


@_operation
def lane_numbers(_: Any, like: Any) -> Any:
    """0, 1, 2, ..."""
    lanes = _Lanes(types.int64, like.count)
    return lanes(like), lambda context, *_: ir.Constant(context.get_value_type(lanes), list(range(like.count)))


def _rearrangement(picks: Callable[[int], list[int]]) -> Callable[..., Any]:
    """The operation that takes these lanes from a vector of `n`."""

    def define(_: Any, vector: Any) -> Any:
        order = picks(vector.count)
        result = _Lanes(vector.element, len(order))
        return result(vector), lambda context, builder, _, values: _shuffle(builder, values[0], order)

    return _operation(define)


lower_half = _rearrangement(lambda n: list(range(n // 2)))
upper_half = _rearrangement(lambda n: list(range(n // 2, n)))
even_lanes = _rearrangement(lambda n: list(range(0, n, 2)))
odd_lanes = _rearrangement(lambda n: list(range(1, n, 2)))
twice_over = _rearrangement(lambda n: 2 * list(range(n)))
riffled = _rearrangement(lambda n: [i // 2 + i % 2 * (n // 2) for i in range(n)])


@_operation
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen(mask, chosen, otherwise), lambda context, builder, _, values: builder.select(*values)


@_operation
def multiply_add(_: Any, vector: Any, factor: Any, addend: Any) -> Any:
    """`vector * factor + addend`, in one instruction where the processor has one."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        factors = _spread(context, builder, values[1], factor, vector)
        signature = ir.FunctionType(factors.type, [factors.type] * 3)
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{vector.count}f64")
        return builder.call(function, [values[0], factors, values[2]])

    return vector(vector, factor, addend), emit


@_operation
def sum_of_lanes(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.extract_element(_fold(builder, values[0], builder.fadd), _INDEX(0))

    return vector.element(vector), emit


@_operation
def first_largest(_: Any, vector: Any) -> Any:
    """The index of the largest lane. None may be NaN."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        top = _fold(builder, values[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
        top = _shuffle(builder, top, [0] * vector.count)
        equal = builder.bitcast(builder.fcmp_ordered("==", values[0], top), ir.IntType(vector.count))
        return builder.cttz(builder.zext(equal, ir.IntType(64)), ir.IntType(1)(0))

    return types.int64(vector), emit


def _define_operator(symbol: Any, instruction: Callable[..., Any], gives: Any = None) -> None:
    def result(left: Any, right: Any) -> Any:
        return _Lanes(gives or left.element, left.count) if isinstance(left, _Lanes) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        return instruction(builder, values[0], _spread(context, builder, values[1], right, left))

    type_callable(symbol)(lambda context: result)
    lower_builtin(symbol, _Lanes, types.Any)(emit)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
_define_operator(operator.or_, ir.IRBuilder.or_)
_define_operator(operator.and_, ir.IRBuilder.and_)
_define_operator(operator.lshift, ir.IRBuilder.shl)
_define_operator(operator.gt, lambda builder, left, right: builder.fcmp_ordered(">", left, right), types.boolean)
