"""Sixty-four float64 values as one number, for numba.

Arithmetic works lane by lane, and a comparison gives a uint64 with one bit per lane. LLVM lowers
both to the widest vector instructions that the processor has. Loads and stores check no bounds.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamhaar.method.jit.decorators import leaf

LANES = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_WORD = ir.IntType(64)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.vector = ir.VectorType(element, LANES)
        super().__init__(name=f"Lanes({element})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, lanes.vector)


_lanes, _halves = _Lanes(ir.DoubleType()), _Lanes(ir.FloatType())


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _mask(builder: Any, flags: Any) -> Any:
    """It passes through empty assembly, or LLVM would carry it past a branch byte by byte."""
    same = ir.FunctionType(_WORD, [_WORD])
    return builder.asm(same, "", "=r,0", [builder.bitcast(flags, _WORD)], side_effect=False)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + 64], from float32 or float64."""
    assert array.is_c_contig

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, array, *arguments), align=1)
        return values if array.dtype == types.float64 else builder.fpext(values, _VECTOR)

    return _lanes(array, types.int64), generate


@_intrinsic
def true_lanes(typing: Any, array: Any, index: Any) -> Any:
    """A mask of the booleans array[index : index + 64]."""
    assert array.is_c_contig

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.load(_address(context, builder, array, *arguments), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", flags, flags.type(None)), _WORD)

    return types.uint64(array, types.int64), generate


@_intrinsic
def load_halves(typing: Any, array: Any, index: Any) -> Any:
    """What `store` kept of `leading_halves`, in a float32 array."""
    assert array.is_c_contig
    assert array.dtype == types.float32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return _halves(array, types.int64), generate


load_singles = load_halves  # any float32 values, to be added and multiplied as such


@_intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    assert array.is_c_contig
    assert array.dtype == (types.float64 if values is _lanes else types.float32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, values), generate


@_intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))

    return _lanes(types.float64), generate


@_intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ..., 63."""
    return _lanes(), lambda *_: _VECTOR([float(lane) for lane in range(LANES)])


@_intrinsic
def magnitude(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.fabs.v{LANES}{values.vector.element.intrinsic_name}"
        return _call(builder, name, values.vector, arguments[0])

    return values(values), generate


@_intrinsic
def lane_total(typing: Any, singles: Any) -> Any:
    """In float64, and by halves: the order is the same for every width of vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = builder.fpext(arguments[0], _VECTOR)
        while half := sums.type.count // 2:
            numbers = ir.VectorType(ir.IntType(32), half)
            sides = (numbers([*range(first, first + half)]) for first in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, side) for side in sides))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_halves), generate


@_intrinsic
def signs(typing: Any, halves: Any) -> Any:
    """A mask of the sign bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _LANE_NUMBERS)
        return _mask(builder, builder.icmp_signed("<", bits, bits.type(None)))

    return types.uint64(_halves), generate


@_intrinsic
def any_equal(typing: Any, left: Any, right: Any) -> Any:
    """A NaN equals anything. It costs less than a mask."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("==", *arguments)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, _WORD), _WORD(0))

    return types.boolean(left, left), generate


@_intrinsic
def leading_halves(typing: Any, values: Any) -> Any:
    """Each lane's upper 32 bits, read as a float32: twice the lanes in each instruction.

    Where two halves differ, they compare as the full values do. Otherwise nothing is known.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = builder.bitcast(arguments[0], ir.VectorType(ir.FloatType(), 2 * LANES))
        upper = range(sys.byteorder == "little", 2 * LANES, 2)
        return builder.shuffle_vector(halves, halves, _LANE_NUMBERS([*upper]))

    return _halves(_lanes), generate


@_intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        for_reading, second_level, data = (ir.IntType(32)(flag) for flag in (0, 2, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, for_reading, second_level, data)
        return context.get_dummy_value()

    return types.void(types.int64), generate


def _define(operation: Any, returns: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return (returns or left)(left, right), lambda _, builder, __, both: emit(builder, *both)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
        return (lambda left, right: apply(left, right)) if isinstance(left, _Lanes) else None

    overload(operation, inline="always")(choose)


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: _mask(builder, builder.fcmp_ordered(symbol, a, b))


_define(operator.add, None, ir.IRBuilder.fadd)
_define(operator.sub, None, ir.IRBuilder.fsub)
_define(operator.mul, None, ir.IRBuilder.fmul)
_define(operator.truediv, None, ir.IRBuilder.fdiv)
_define(operator.lt, types.uint64, _comparison("<"))
_define(operator.le, types.uint64, _comparison("<="))
_define(operator.gt, types.uint64, _comparison(">"))
_define(operator.ge, types.uint64, _comparison(">="))


def _bit_counter(name: str, *flags: Any) -> Callable[..., Any]:
    def definition(typing: Any, mask: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call(builder, f"llvm.{name}.i64", _WORD, arguments[0], *flags)

        return types.int64(types.uint64), generate

    return _intrinsic(definition)


count_bits = _bit_counter("ctpop")
lowest_bit = _bit_counter("cttz", cgutils.false_bit)  # 64 where there is none
_leading_zeros = _bit_counter("ctlz", cgutils.false_bit)


@_intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """A float's bits as an integer. For values of 0 and above, the order is the same."""
    return types.int64(types.float64), lambda _, builder, __, x: builder.bitcast(x[0], _WORD)


@_intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    double = ir.DoubleType()
    return types.float64(types.int64), lambda _, builder, __, x: builder.bitcast(x[0], double)


@leaf
def highest_bit(mask: Any) -> Any:
    return LANES - 1 - _leading_zeros(mask)


@leaf
def first_lanes(count: int) -> Any:
    """A mask of the first `count` lanes, or of all if there are fewer."""
    everything = ~types.uint64(0)
    return everything if count >= LANES else ~(everything << types.uint64(count))


@leaf
def without_lowest(mask: Any) -> Any:
    return mask & (mask - types.uint64(1))
