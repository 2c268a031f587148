"""Rows of 32 int32 values, each as one vector. Sums wrap round, and no bound is checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 32
_NUMBER = ir.IntType(32)
_ROW = ir.VectorType(_NUMBER, WIDTH)


def _address(context: Any, builder: Any, kind: Any, table: Any, row: Any) -> Any:
    assert kind.is_c_contig
    assert kind.dtype == types.int32
    data = context.make_array(kind)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _ROW.as_pointer()), [row])


def _add_row(typing: Any, totals: Any, at: Any, table: Any, row: Any) -> Any:
    """totals[at + 1] = totals[at] + table[row]"""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        before = _address(context, builder, totals, *given[:2])
        more = builder.load(_address(context, builder, table, *given[2:]), align=4)
        after = builder.gep(before, [_NUMBER(1)])
        builder.store(builder.add(builder.load(before, align=4), more), after, align=4)
        return context.get_dummy_value()

    return types.void(totals, types.int64, table, types.int64), generate


def _greatest_rise(typing: Any, totals: Any, low: Any, high: Any) -> Any:
    """The greatest of totals[high] - totals[low], and a mask of the columns that have it."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first, last = (
            builder.load(_address(context, builder, totals, given[0], row), align=4)
            for row in given[1:]
        )
        rises, name = builder.sub(last, first), f"llvm.vector.reduce.smax.v{WIDTH}i32"
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_NUMBER, [_ROW]), name
        )
        alone = builder.insert_element(
            _ROW(None), best := builder.call(reduce, [rises]), _NUMBER(0)
        )
        is_best = builder.icmp_signed("==", rises, builder.shuffle_vector(alone, alone, _ROW(None)))
        mask = builder.zext(builder.bitcast(is_best, _NUMBER), ir.IntType(64))
        return context.make_tuple(builder, signature.return_type, [best, mask])

    return types.Tuple([types.int32, types.uint64])(totals, types.int64, types.int64), generate


add_row: Any = intrinsic(_add_row)
greatest_rise: Any = intrinsic(_greatest_rise)
