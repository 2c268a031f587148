"""NumPy's `empty` and `zeros`, for kernels. The arrays start on a cache line.

numba's own are compiled anew for each type and shape, which was a fifth of the first run's wait.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamhaar.method.records import Array

_CACHE_LINE = 64


def _allocator(zeroed: bool) -> Callable[[Any, Any], Array]:
    def allocate(typing: Any, shape: Any, dtype: Any) -> Any:
        is_tuple = isinstance(shape, types.BaseTuple)
        made = types.Array(dtype.dtype, len(shape) if is_tuple else 1, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments[:1]
            item = context.get_data_type(made.dtype)
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            length = strides.pop(0)
            with builder.if_then(builder.icmp_signed("<", length, length.type(0)), likely=False):
                context.call_conv.return_user_exc(builder, ValueError, ("negative size",))
            memory = context.nrt.meminfo_alloc_aligned(builder, length, _CACHE_LINE)
            data = context.nrt.meminfo_data(builder, memory)
            if zeroed:
                cgutils.memset(builder, data, length, 0)
            array = context.make_array(made)(context, builder)
            data = builder.bitcast(data, item.as_pointer())
            context.populate_array(
                array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=memory
            )
            return array._getvalue()

        whole = types.UniTuple(types.intp, made.ndim) if is_tuple else types.intp
        return made(whole, dtype), generate

    return cast(Callable[[Any, Any], Array], intrinsic(allocate))


empty, zeros = _allocator(False), _allocator(True)
