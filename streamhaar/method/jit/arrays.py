"""Allocating and growing arrays inside numba kernels. Python cannot call these functions.

`empty(shape, dtype)` and `zeros(shape, dtype)` work like NumPy's, and return C-contiguous arrays
that start on a cache line. numba's own versions are compiled anew for each dtype and shape, which
takes about a fifth of the time of a first run.

`ensure_capacity` and `append_rows` treat an array and a count of its used rows as a growing list.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamhaar.method.jit.decorators import kernel_helper
from streamhaar_storage.array_types import AnyArray

_CACHE_LINE_BYTES = 64


def _make_allocator(zeroed: bool) -> Callable[[Any, Any], AnyArray]:
    """Return a numba intrinsic that allocates an array, given its shape and dtype."""

    def allocate(typing: Any, shape: Any, dtype: Any) -> Any:
        # The arguments here are numba types. `generate` emits the LLVM code for their values.
        shape_is_tuple = isinstance(shape, types.BaseTuple)
        dimensions = len(shape) if shape_is_tuple else 1
        array_type = types.Array(dtype.dtype, dimensions, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, arguments[0]) if shape_is_tuple else arguments[:1]
            item_type = context.get_data_type(array_type.dtype)
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(item_type))]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            n_bytes = strides.pop(0)
            is_negative = builder.icmp_signed("<", n_bytes, n_bytes.type(0))
            with builder.if_then(is_negative, likely=False):
                context.call_conv.return_user_exc(builder, ValueError, ("negative size",))

            memory = context.nrt.meminfo_alloc_aligned(builder, n_bytes, _CACHE_LINE_BYTES)
            data = context.nrt.meminfo_data(builder, memory)
            if zeroed:
                cgutils.memset(builder, data, n_bytes, 0)
            array = context.make_array(array_type)(context, builder)
            data = builder.bitcast(data, item_type.as_pointer())
            context.populate_array(
                array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=memory
            )
            return array._getvalue()

        shape_type = types.UniTuple(types.intp, dimensions) if shape_is_tuple else types.intp
        return array_type(shape_type, dtype), generate

    return cast(Callable[[Any, Any], AnyArray], intrinsic(allocate))


empty = _make_allocator(zeroed=False)
zeros = _make_allocator(zeroed=True)


@kernel_helper
def ensure_capacity(table: AnyArray, used: int, extra: int) -> AnyArray:
    """Return `table` if it has room for `extra` rows after its first `used`, or a larger copy."""
    if used + extra <= len(table):
        return table
    larger = empty(2 * used + extra, table.dtype)
    for i in range(used):
        larger[i] = table[i]
    return larger


@kernel_helper
def append_rows(table: AnyArray, used: int, rows: AnyArray) -> tuple[AnyArray, int]:
    """Write `rows` after the first `used` rows of `table`.

    Returns the table, which is a larger copy if the rows did not fit, and its number of used rows.
    """
    table = ensure_capacity(table, used, len(rows))
    for i in range(len(rows)):
        table[used + i] = rows[i]
    return table, used + len(rows)
