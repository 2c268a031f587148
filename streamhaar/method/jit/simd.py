"""Explicit vector (SIMD) operations and bit masks for numba kernels. Python cannot call them.

A *vector* is 64 floats, its *lanes*, that a kernel handles as one value. Arithmetic on vectors
works lane by lane. A comparison gives a *mask*: a uint64 in which bit i is the result for lane i.
LLVM lowers both to the widest vector instructions that the processor has. The last section does
similar work on rows of 32 integers. Loads and stores never check bounds.

Most functions here are numba intrinsics. Such a definition receives a typing context, which
callers do not pass, and then the numba *types* of its arguments. It returns the signature and a
function, `generate`, that emits the LLVM code. Each docstring describes the call in a kernel.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamhaar.method.jit.decorators import inline_helper

LANES = 64  # floats in a vector
ROW_WIDTH = 32  # int32 values in a row, for `accumulate_row` and `max_row_difference`

# The layout of an IEEE 754 float64.
MANTISSA_BITS = 52
EXPONENT_BIAS = 1023

# LLVM types.
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_FLOAT64_LANES = ir.VectorType(ir.DoubleType(), LANES)
_INT32_LANES = ir.VectorType(_INT32, LANES)
_INT32_ROW = ir.VectorType(_INT32, ROW_WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    """The numba type of a vector whose lanes have the LLVM type `element`."""

    def __init__(self, element: Any) -> None:
        self.llvm_type = ir.VectorType(element, LANES)
        super().__init__(name=f"Lanes({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to represent a `_VectorType` as a plain LLVM vector."""

    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, vector_type.llvm_type)


_float64_vector = _VectorType(ir.DoubleType())
_float32_vector = _VectorType(ir.FloatType())


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Apply numba's `intrinsic` decorator, with a type that mypy accepts."""
    return cast(Callable[..., Any], intrinsic(definition))


def _call_llvm(builder: Any, name: str, return_type: Any, *arguments: Any) -> Any:
    """Emit a call of the built-in LLVM function `name`."""
    signature = ir.FunctionType(return_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments)


def _pack_mask(builder: Any, flags: Any) -> Any:
    """Emit code that packs a vector of booleans into a mask."""
    mask = builder.bitcast(flags, _INT64)
    # Empty assembly hides where the mask came from. Otherwise LLVM would carry it past a branch
    # as a vector, byte by byte.
    identity = ir.FunctionType(_INT64, [_INT64])
    return builder.asm(identity, "", "=r,0", [mask], side_effect=False)


def _vector_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Emit a pointer to the vector that starts at `array[index]`."""
    data = context.make_array(array_type)(context, builder, array).data
    vector_type = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [index]), vector_type.as_pointer())


# Moving vectors to and from memory


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index : index + 64]` as a float64 vector. The array is float32 or float64."""
    assert array.is_c_contig

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_vector_pointer(context, builder, array, *arguments), align=1)
        if array.dtype == types.float64:
            return values
        return builder.fpext(values, _FLOAT64_LANES)

    return _float64_vector(array, types.int64), generate


@_intrinsic
def load_float32(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index : index + 64]` of a float32 array as a float32 vector."""
    assert array.is_c_contig
    assert array.dtype == types.float32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, array, *arguments), align=1)

    return _float32_vector(array, types.int64), generate


@_intrinsic
def load_mask(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index : index + 64]` of a boolean array as a mask."""
    assert array.is_c_contig

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.load(_vector_pointer(context, builder, array, *arguments), align=1)
        is_set = builder.icmp_unsigned("!=", flags, flags.type(None))
        return builder.bitcast(is_set, _INT64)

    return types.uint64(array, types.int64), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    """Write the vector `values` to `array[index : index + 64]`, which has the same float type."""
    assert array.is_c_contig
    assert array.dtype == (types.float64 if values is _float64_vector else types.float32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        destination, start, vector = arguments
        pointer = _vector_pointer(context, builder, array, destination, start)
        builder.store(vector, pointer, align=1)
        return context.get_dummy_value()

    return types.void(array, types.int64, values), generate


@_intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask the processor to fetch the cache line at an integer address. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        for_reading = _INT32(0)
        second_level_cache = _INT32(2)
        data_cache = _INT32(1)
        options = (for_reading, second_level_cache, data_cache)
        _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *options)
        return context.get_dummy_value()

    return types.void(types.int64), generate


# Operations on vectors


@_intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return a float64 vector with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        in_first_lane = builder.insert_element(_FLOAT64_LANES(None), arguments[0], _INT32(0))
        return builder.shuffle_vector(in_first_lane, in_first_lane, _INT32_LANES(None))

    return _float64_vector(types.float64), generate


@_intrinsic
def lane_numbers(typing: Any) -> Any:
    """Return the float64 vector 0, 1, ..., 63."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _FLOAT64_LANES([float(lane) for lane in range(LANES)])

    return _float64_vector(), generate


@_intrinsic
def magnitude(typing: Any, values: Any) -> Any:
    """Return the absolute value of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.fabs.v{LANES}{values.llvm_type.element.intrinsic_name}"
        return _call_llvm(builder, name, values.llvm_type, arguments[0])

    return values(values), generate


@_intrinsic
def sum_lanes(typing: Any, values: Any) -> Any:
    """Return the sum of a float32 vector's lanes, in float64.

    The two halves of the vector are added until one lane is left, so the order of the additions
    does not depend on the width of the processor's registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = builder.fpext(arguments[0], _FLOAT64_LANES)
        while half := sums.type.count // 2:
            indices = ir.VectorType(_INT32, half)
            lower = builder.shuffle_vector(sums, sums, indices(list(range(half))))
            upper = builder.shuffle_vector(sums, sums, indices(list(range(half, 2 * half))))
            sums = builder.fadd(lower, upper)
        return builder.extract_element(sums, _INT32(0))

    return types.float64(_float32_vector), generate


@_intrinsic
def sign_mask(typing: Any, values: Any) -> Any:
    """Return a mask of the lanes of a float32 vector whose sign bit is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INT32_LANES)
        return _pack_mask(builder, builder.icmp_signed("<", bits, bits.type(None)))

    return types.uint64(_float32_vector), generate


@_intrinsic
def any_equal(typing: Any, left: Any, right: Any) -> Any:
    """Return whether two vectors are equal, or either is NaN, in any lane.

    This is cheaper than building a mask and testing it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("==", *arguments)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, _INT64), _INT64(0))

    return types.boolean(left, left), generate


@_intrinsic
def high_words(typing: Any, values: Any) -> Any:
    """Return the upper 32 bits of each lane of a float64 vector, reinterpreted as a float32.

    The result is a cheap key for comparisons, since an instruction holds twice as many lanes.
    Where two keys differ, they compare as the full values do. Where they are equal, the full
    values have to be compared.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.bitcast(arguments[0], ir.VectorType(ir.FloatType(), 2 * LANES))
        first_high_word = 1 if sys.byteorder == "little" else 0
        indices = _INT32_LANES(list(range(first_high_word, 2 * LANES, 2)))
        return builder.shuffle_vector(words, words, indices)

    return _float32_vector(_float64_vector), generate


def _overload_operator(
    operation: Any, return_type: Any, emit: Callable[[Any, Any, Any], Any]
) -> None:
    """Define a binary operator on vectors. With no `return_type`, it returns a vector.

    `emit(builder, left, right)` emits its LLVM code.
    """

    @_intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *arguments)

        return (return_type or left)(left, right), generate

    # numba requires this function's annotations to match the lambda's, which cannot have any.
    def implementation_for(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, _VectorType):
            return lambda left, right: apply(left, right)
        return None

    overload(operation, inline="always")(implementation_for)


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    """Return an emitter for a comparison that gives a mask. Lanes with a NaN compare as false."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return _pack_mask(builder, builder.fcmp_ordered(symbol, left, right))

    return emit


_overload_operator(operator.add, None, ir.IRBuilder.fadd)
_overload_operator(operator.sub, None, ir.IRBuilder.fsub)
_overload_operator(operator.mul, None, ir.IRBuilder.fmul)
_overload_operator(operator.truediv, None, ir.IRBuilder.fdiv)
_overload_operator(operator.lt, types.uint64, _comparison("<"))
_overload_operator(operator.le, types.uint64, _comparison("<="))
_overload_operator(operator.gt, types.uint64, _comparison(">"))
_overload_operator(operator.ge, types.uint64, _comparison(">="))


# Masks and the bits of floats


def _bit_counter(name: str, *flags: Any) -> Callable[..., Any]:
    """Return an intrinsic that applies LLVM's bit-counting function `name` to a mask."""

    def definition(typing: Any, mask: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call_llvm(builder, f"llvm.{name}.i64", _INT64, arguments[0], *flags)

        return types.int64(types.uint64), generate

    return _intrinsic(definition)


count_bits = _bit_counter("ctpop")  # the number of set bits
lowest_bit = _bit_counter("cttz", cgutils.false_bit)  # the lowest set bit's index, or 64 if none
_leading_zeros = _bit_counter("ctlz", cgutils.false_bit)


@inline_helper
def highest_bit(mask: Any) -> Any:
    """Return the index of the highest set bit, or -1 if there is none."""
    return LANES - 1 - _leading_zeros(mask)


@inline_helper
def first_lanes(count: int) -> Any:
    """Return a mask of the first `count` lanes, or of all lanes if `count` is 64 or more."""
    all_lanes = ~types.uint64(0)
    return all_lanes if count >= LANES else ~(all_lanes << types.uint64(count))


@inline_helper
def clear_lowest_bit(mask: Any) -> Any:
    """Return `mask` without its lowest set bit."""
    return mask & (mask - types.uint64(1))


@_intrinsic
def float_to_bits(typing: Any, value: Any) -> Any:
    """Reinterpret a float64 as an int64. This preserves the order of non-negative values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _INT64)

    return types.int64(types.float64), generate


@_intrinsic
def bits_to_float(typing: Any, bits: Any) -> Any:
    """Reinterpret an int64 as a float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


# Rows of int32 tables with ROW_WIDTH columns. Sums and differences wrap round on overflow.


def _row_pointer(context: Any, builder: Any, table_type: Any, table: Any, row: Any) -> Any:
    """Emit a pointer to `table[row]`, as one LLVM vector."""
    assert table_type.is_c_contig
    assert table_type.dtype == types.int32
    data = context.make_array(table_type)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _INT32_ROW.as_pointer()), [row])


@_intrinsic
def accumulate_row(typing: Any, totals: Any, index: Any, table: Any, row: Any) -> Any:
    """Extend cumulative sums by one row: `totals[index + 1] = totals[index] + table[row]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        previous_pointer = _row_pointer(context, builder, totals, *arguments[:2])
        addend = builder.load(_row_pointer(context, builder, table, *arguments[2:]), align=4)
        next_pointer = builder.gep(previous_pointer, [_INT32(1)])
        previous = builder.load(previous_pointer, align=4)
        builder.store(builder.add(previous, addend), next_pointer, align=4)
        return context.get_dummy_value()

    return types.void(totals, types.int64, table, types.int64), generate


@_intrinsic
def max_row_difference(typing: Any, totals: Any, low: Any, high: Any) -> Any:
    """Return the maximum of `totals[high] - totals[low]`, and a mask of the columns reaching it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, low_index, high_index = arguments
        low_row = builder.load(_row_pointer(context, builder, totals, table, low_index), align=4)
        high_row = builder.load(_row_pointer(context, builder, totals, table, high_index), align=4)
        differences = builder.sub(high_row, low_row)
        maximum = _call_llvm(
            builder, f"llvm.vector.reduce.smax.v{ROW_WIDTH}i32", _INT32, differences
        )
        in_first_lane = builder.insert_element(_INT32_ROW(None), maximum, _INT32(0))
        in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, _INT32_ROW(None))
        is_maximum = builder.icmp_signed("==", differences, in_all_lanes)
        mask = builder.zext(builder.bitcast(is_maximum, _INT32), _INT64)
        return context.make_tuple(builder, signature.return_type, [maximum, mask])

    return types.Tuple([types.int32, types.uint64])(totals, types.int64, types.int64), generate
