"""Kernels that are written by running a Python function once. All of the project's LLVM IR is here.

A trellis step does the same few operations for every state, but each state's inputs come from other states, and no
compiler finds that pattern in a loop. So the trellis kernels say outright which state is in which *lane* of a vector.

A traced function gets a `Value` for each number and a `Memory` for each array, and every operation on those appends an
instruction to the kernel. Python's own `if` and `for` therefore choose and unroll code, at no cost to the kernel;
`when` and `loop` are the kernel's branches and loops. This compiles several times faster than numba compiles Python.

The IR is generic: LLVM maps a vector of 16 doubles to two AVX-512 registers, four of AVX2, or eight of NEON.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import cache
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nodes.dsp.compiled import variant

_BUILDER: ContextVar[Any] = ContextVar("builder")
_INTEGER, _FLOAT, _LANE = ir.IntType(64), ir.DoubleType(), ir.IntType(32)

_LONGEST_UNROLLED = 8
"""Turns of a loop. Unrolling more gains little speed, and costs time to compile."""


def _arithmetic(on_integers: str, on_floats: str = "", swapped: bool = False) -> "Callable[[Value, Operand], Value]":
    def operate(left: "Value", right: "Operand") -> "Value":
        operands = _alike(right, left) if swapped else _alike(left, right)
        return Value(getattr(_BUILDER.get(), on_floats if left.is_float else on_integers)(*operands))

    return operate


def _comparison(symbol: str) -> "Callable[[Value, Operand], Value]":
    def compare(left: "Value", right: "Operand") -> "Value":
        builder = _BUILDER.get()
        return Value((builder.fcmp_ordered if left.is_float else builder.icmp_signed)(symbol, *_alike(left, right)))

    return compare


class Value:
    """A float64, an int64, a truth value or a vector of one of these. `//`, `%` and `>>` take integers as unsigned."""

    def __init__(self, code: Any) -> None:
        self.code = code
        self.lanes: int = code.type.count if isinstance(code.type, ir.VectorType) else 0
        self.element = code.type.element if self.lanes else code.type
        self.is_float: bool = self.element == _FLOAT

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("", "fdiv"), _arithmetic("", "fdiv", swapped=True)
    __floordiv__, __mod__ = _arithmetic("udiv"), _arithmetic("urem")
    __and__, __or__, __xor__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __lt__, __gt__, __ge__ = _comparison("<"), _comparison(">"), _comparison(">=")
    equals, differs_from = _comparison("=="), _comparison("!=")

    def is_nan(self) -> "Value":
        return Value(_BUILDER.get().fcmp_unordered("uno", self.code, self.code))

    def __bool__(self) -> bool:
        raise TypeError("a Value is not known until the kernel runs: use `when` or `where`")

    def __getitem__(self, lanes: int | slice | Sequence[int]) -> "Value":
        """One lane as a number, or a vector of the chosen lanes in that order."""
        if isinstance(lanes, int):
            return Value(_BUILDER.get().extract_element(self.code, _LANE(lanes)))
        picks = list(range(self.lanes)[lanes] if isinstance(lanes, slice) else lanes)
        return Value(_BUILDER.get().shuffle_vector(self.code, self.code, ir.VectorType(_LANE, len(picks))(picks)))


Operand = Value | int | float


class Memory:
    """A contiguous array, indexed as if it were flat. Nothing checks the bounds."""

    def __init__(self, array: Any) -> None:
        self._data = array.data
        self.holds_bytes: bool = self._data.type.pointee == ir.IntType(8)
        self.size = Value(array.nitems)
        self.rows = Value(_BUILDER.get().extract_value(array.shape, 0))

    def __getitem__(self, at: Operand) -> Value:
        builder = _BUILDER.get()
        item = builder.load(self._address(at, self._stored_type(0)))
        return Value(builder.zext(item, _INTEGER) if self.holds_bytes else item)

    def vector(self, at: Operand, lanes: int) -> Value:
        """The items from `at` on, of an array of float64 or int64."""
        return Value(_BUILDER.get().load(self._address(at, self._stored_type(lanes)), align=8))

    def __setitem__(self, at: Operand, item: Operand) -> None:
        """Store a number, or a vector from `at` on, narrowed to the array's type."""
        builder, value = _BUILDER.get(), _as_value(item)
        stored = self._stored_type(value.lanes)
        narrow = builder.fptrunc if value.is_float else builder.trunc
        builder.store(narrow(value.code, stored), self._address(at, stored), align=1)

    def _stored_type(self, lanes: int) -> Any:
        return ir.VectorType(self._data.type.pointee, lanes) if lanes else self._data.type.pointee

    def _address(self, at: Operand, stored: Any) -> Any:
        builder = _BUILDER.get()
        return builder.bitcast(builder.gep(self._data, [_as_value(at).code]), stored.as_pointer())


class Variable:
    """Holds a value that a `loop` or a `when` changes."""

    def __init__(self, initial: Operand) -> None:
        self._place = cgutils.alloca_once(_BUILDER.get(), _as_value(initial).code.type)
        self.set(initial)

    @property
    def value(self) -> Value:
        return Value(_BUILDER.get().load(self._place))

    def set(self, value: Operand) -> None:
        _BUILDER.get().store(_as_value(value).code, self._place)

    def add(self, value: Operand) -> None:
        self.set(self.value + value)

    def is_below(self, limit: Operand) -> Value:
        return self.value < limit


def when(condition: Value) -> AbstractContextManager[None]:
    """The kernel's `if`."""
    return cast(AbstractContextManager[None], _BUILDER.get().if_then(condition.code))


def as_long_as(condition: Callable[[], Value]) -> Iterator[None]:
    """The kernel's `while`: `for _ in as_long_as(...)`."""
    builder = _BUILDER.get()
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().code, body, end)
    builder.position_at_end(body)
    yield
    builder.branch(test).set_metadata("llvm.loop", _left_as_written(builder.module))
    builder.position_at_end(end)


def _left_as_written(module: Any) -> Any:
    """Tells LLVM not to unroll or vectorise a loop. Trying would be much of the time that it takes to compile."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.disable_nonforced")])
    label = ir.MDValue(module, [], name=str(len(module.metadata)))
    label.operands = label, hint  # LLVM requires a loop's label to begin with itself
    return label


def loop(first: Operand, end: Operand, step: int = 1) -> Iterator[Value]:
    """The kernel's `range`, which counts upwards."""
    index = Variable(first)
    for _ in as_long_as(lambda: index.is_below(end)):
        yield index.value
        index.add(step)


def unrolled(first: int, end: int) -> Iterable[Value | int]:
    """A loop that is written out turn by turn, unless it is long."""
    return range(first, end) if end - first <= _LONGEST_UNROLLED else loop(first, end)


def where(condition: Value, chosen: Operand, otherwise: Operand) -> Value:
    return Value(_BUILDER.get().select(condition.code, *_alike(chosen, otherwise)))


def multiply_add(left: Value, right: Operand, addend: Operand) -> Value:
    """`left * right + addend`, in one instruction where the processor has one."""
    return _call("fmuladd", *_alike(left, right, addend))


def log(number: Value) -> Value:
    return _call("log", number.code)


def first_true(conditions: Value) -> Value:
    """The number of the first lane that holds, or 64 if none does."""
    builder = _BUILDER.get()
    bits = builder.zext(builder.bitcast(conditions.code, ir.IntType(conditions.lanes)), _INTEGER)
    return Value(builder.cttz(bits, ir.IntType(1)(0)))


def constants(numbers: Iterable[float]) -> Value:
    """A vector of them."""
    lanes = [_as_value(number).code for number in numbers]
    return Value(ir.VectorType(lanes[0].type, len(lanes))(lanes))


def _as_value(operand: Operand) -> Value:
    return (
        operand if isinstance(operand, Value) else Value((_FLOAT if isinstance(operand, float) else _INTEGER)(operand))
    )


def _alike(*operands: Operand) -> list[Any]:
    """Their code, with each number repeated in every lane if another operand is a vector."""
    values = [_as_value(operand) for operand in operands]
    lanes = max(value.lanes for value in values)
    return [(value if value.lanes == lanes else _repeated(value, lanes)).code for value in values]


def _repeated(number: Value, lanes: int) -> Value:
    blank = ir.VectorType(number.element, 1)(None)
    return Value(_BUILDER.get().insert_element(blank, number.code, _LANE(0)))[[0] * lanes]


def _call(name: str, *operands: Any) -> Value:
    builder, kind, lanes = _BUILDER.get(), operands[0].type, Value(operands[0]).lanes
    signature, suffix = ir.FunctionType(kind, [kind] * len(operands)), f"v{lanes}f64" if lanes else "f64"
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return Value(builder.call(function, operands))


@cache
def traced(function: Callable[..., Operand], shape: tuple[Any, ...]) -> Callable[..., int]:
    """The kernel that `function(shape, *arguments)` writes. It takes arrays and integers, and gives an integer."""

    def define(_: Any, kinds: Any) -> Any:
        def write(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            _BUILDER.set(builder)
            arguments = [
                Memory(context.make_array(kind)(context, builder, code))
                if isinstance(kind, types.Array)
                else Value(code)
                for kind, code in zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True)
            ]
            return _as_value(function(shape, *arguments)).code

        return types.int64(kinds), write

    body: Any = intrinsic(define)

    def call(*arguments: Any) -> Any:
        return body(arguments)

    call.__name__ = function.__name__
    return variant(call, *shape)
