"""The fused kernel's matrix products, on blocks that stay in the first-level cache.

A block is some rows of a strip, and a strip is as many frames as `Lanes` holds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.lanes import Unit, pointers

ROWS_AT_ONCE = 4


def _product(adding: bool, transposed: bool) -> Any:
    @intrinsic
    def product(_: Any, out: Any, A: Any, stride: Any, B: Any, n_rows: Any, depth: Any) -> Any:
        bits = out.dtype.bitwidth

        def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
            out, A, stride, B, n_rows, depth = pointers(context, builder, signature, values)
            unit, number = Unit(builder, bits), stride.type
            row_step, depth_step = (number(1), stride) if transposed else (stride, number(1))

            def rows(first: Any, count: int) -> None:
                sums = [(builder.add(first, number(i)), unit.variable()) for i in range(count)]
                with cgutils.for_range(builder, depth) as at:
                    b = unit.load(unit.row(B, at.index))
                    column = builder.gep(A, [builder.mul(at.index, depth_step)])
                    for row, total in sums:
                        a = builder.load(builder.gep(column, [builder.mul(row, row_step)]))
                        (unit.load(total) + unit.splat(a) * b).store(total)
                for row, total in sums:
                    result, target = unit.load(total), unit.row(out, row)
                    (result + unit.load(target) if adding else result).store(target)

            left_over = builder.srem(n_rows, number(ROWS_AT_ONCE))
            whole = builder.sub(n_rows, left_over)
            with cgutils.for_range_slice(builder, number(0), whole, number(ROWS_AT_ONCE)) as at:
                rows(at[0], ROWS_AT_ONCE)
            for count in range(1, ROWS_AT_ONCE):
                with builder.if_then(builder.icmp_signed("==", left_over, number(count))):
                    rows(whole, count)

        return types.void(out, A, types.intp, B, types.intp, types.intp), write

    return product


# Both take (out, A, the length of A's rows, B, the rows of out, the rows of B).
set_product = _product(adding=False, transposed=False)  # out = A B
add_transposed_product = _product(adding=True, transposed=True)  # out += A'B


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` to be brought from memory, without waiting for it."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, index = pointers(context, builder, signature, values)
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(array, [index]), cgutils.voidptr_t)
        builder.call(function, [address, number(0), number(2), number(1)])  # read, level 2, data

    return types.void(array, types.intp), write
