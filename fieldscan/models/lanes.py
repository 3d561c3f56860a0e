"""Sixteen float32 values that a kernel treats as one, so that its loops use the widest vectors.

Left to itself the compiler uses half the width at most, keeps no sums in registers from row to row,
and spends seconds on variants of each loop. Lanes are LLVM's generic vectors, which it maps to
whatever registers the processor has. They take ``+``, ``-``, ``*`` and `abs`, and in any operation
a number stands for sixteen copies of itself.

All of this works only inside a `strict_kernel`.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
# Callers do not pass the first argument, which type checkers would insist on.
_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


@extending.register_jitable
def whole_lanes(count: int) -> int:
    """The least multiple of `LANES` that holds so many values."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> np.ndarray:
    """An empty float32 array that starts with a cache line, so that no lanes straddle two."""
    room = np.empty(math.prod(shape) + LANES, np.float32)
    address = ctypes.addressof(ctypes.c_char.from_buffer(room.data))
    return np.ndarray(shape, np.float32, room, -address % (4 * LANES))


@extending.register_jitable
def scratch(size: int) -> np.ndarray:
    """Flat, `aligned` zeros, for a kernel's own use."""
    room = np.zeros(size + LANES, np.float32)
    first = -np.int64(room.ctypes.data) % (4 * LANES) // 4
    return room[first : first + size]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, pair: tuple[Any, ...], order: list[int]) -> Any:
    return builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _vector(context: Any, builder: Any, kind: types.Type, value: Any) -> Any:
    if kind == _TYPE:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return _shuffle(builder, (first, first), [0] * LANES)


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for a function of a builder and vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    return generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _arithmetic(operations: tuple[Callable[..., Any], ...], emit: Callable[..., Any]) -> None:
    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _TYPE if _TYPE in (a, b) else None)
        for kinds in ((_TYPE, _TYPE), (_TYPE, types.Number), (types.Number, _TYPE)):
            lower_builtin(operation, *kinds)(_lowered(emit))


_arithmetic((operator.add, operator.iadd), ir.IRBuilder.fadd)
_arithmetic((operator.sub, operator.isub), ir.IRBuilder.fsub)
_arithmetic((operator.mul, operator.imul), ir.IRBuilder.fmul)
type_callable(abs)(lambda _: lambda value: _TYPE if value == _TYPE else None)
lower_builtin(abs, _TYPE)(_lowered(lambda builder, a: _call(builder, f"llvm.fabs.v{LANES}f32", a)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    if context.enable_boundscheck:
        for place in (values[1], builder.add(values[1], values[1].type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, place, array.nitems)
    return builder.bitcast(builder.gep(array.data, [values[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float32


@_intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """The values from a flat place of a C-contiguous array. NUMBA_BOUNDSCHECK=1 checks them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_TYPE(array, types.intp), generate) if _is_flat(array) else None


@_intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _vector(context, builder, lanes, values[2])
        builder.store(vector, _address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, lanes), generate) if _is_flat(array) else None


@_intrinsic
def prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Start to bring a flat place into the cache. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(start, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return (types.void(array, types.intp), generate) if _is_flat(array) else None


def _higher(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _lower(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _reduced(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for half in (8, 4, 2, 1):
            swapped = _shuffle(builder, (vector, vector), [lane ^ half for lane in range(LANES)])
            vector = combine(builder, vector, swapped)
        return builder.extract_element(vector, _INDEX(0))

    return _lowered(emit)


@_intrinsic
def repeated(typing: Any, number: Any) -> Any:
    """A number in every lane."""
    return _TYPE(number), _lowered(lambda builder, vector: vector)


@_intrinsic
def numbered(typing: Any) -> Any:
    """Each lane's own number, from zero."""
    return _TYPE(), _lowered(lambda _: ir.Constant(_VECTOR, [float(n) for n in range(LANES)]))


@_intrinsic
def higher(typing: Any, one: Any, other: Any) -> Any:
    """The greater in each lane; `other` if either is NaN."""
    return _TYPE(one, other), _lowered(_higher)


@_intrinsic
def lower(typing: Any, one: Any, other: Any) -> Any:
    """The lesser in each lane; `other` if either is NaN."""
    return _TYPE(one, other), _lowered(_lower)


@_intrinsic
def multiply_add(typing: Any, one: Any, other: Any, addend: Any) -> Any:
    """``one * other + addend``, in one instruction if the processor has it."""
    name = f"llvm.fmuladd.v{LANES}f32"
    return _TYPE(one, other, addend), _lowered(lambda builder, *abc: _call(builder, name, *abc))


@_intrinsic
def where_above(typing: Any, values: Any, level: Any, above: Any, otherwise: Any) -> Any:
    """Like ``np.where(values > level, above, otherwise)``."""

    def emit(builder: Any, values: Any, level: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", values, level), *choices)

    return _TYPE(values, level, above, otherwise), _lowered(emit)


@_intrinsic
def interleaved(typing: Any, one: Any, other: Any) -> Any:
    """The lanes of both in turn: the first sixteen, and the last."""
    pair = types.UniTuple(_TYPE, 2)
    order = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]

    def emit(builder: Any, *vectors: Any) -> Any:
        halves = [_shuffle(builder, vectors, order[start:][:LANES]) for start in (0, LANES)]
        return cgutils.pack_array(builder, halves)

    return pair(one, other), _lowered(emit)


@_intrinsic
def count_above(typing: Any, values: Any, level: Any) -> Any:
    """How many lanes exceed a level."""

    def emit(builder: Any, values: Any, level: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", values, level), ir.IntType(LANES))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(values, level), _lowered(emit)


@_intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return types.float32(lanes), _reduced(ir.IRBuilder.fadd)


@_intrinsic
def highest(typing: Any, lanes: Any) -> Any:
    """The greatest of the lanes."""
    return types.float32(lanes), _reduced(_higher)


@_intrinsic
def lowest(typing: Any, lanes: Any) -> Any:
    """The least of the lanes."""
    return types.float32(lanes), _reduced(_lower)
