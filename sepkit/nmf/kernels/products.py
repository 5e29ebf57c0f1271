"""The fused kernel's matrix products, on blocks that stay in the first-level cache.

A block is some rows of a strip, and a strip is as many frames as `Lanes` holds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.simd import STRIP_BYTES, Lanes, Unit, pointers
from sepkit.utils.jit import INT32
from sepkit.utils.memory import CACHE_LINE

ROWS_AT_ONCE = 4  # their sums just fit in the registers


def product_rows(
    start: Lanes,
    A: Any,
    steps: tuple[Any, Any],
    B: Any,
    depth: Any,
    rows: list[Any],
    meanwhile: Callable[[], None] = lambda: None,
) -> list[Lanes]:
    """Write the code for these rows of `start + A B`, which stay in registers.

    B is a block of `depth` rows. `steps` are the distances in A to the next row and column.
    `meanwhile` writes any other code that should run for each row of B.
    """
    unit, builder = start.unit, start.unit.builder
    row_step, column_step = steps
    totals = [unit.variable(start) for _ in rows]
    with cgutils.for_range(builder, depth) as at:
        meanwhile()
        b = unit.load(unit.row(B, at.index))
        column = builder.gep(A, [builder.mul(at.index, column_step)])
        for row, total in zip(rows, totals, strict=True):
            a = builder.load(builder.gep(column, [builder.mul(row, row_step)]))
            (unit.load(total) + unit.splat(a) * b).store(total)
    return [unit.load(total) for total in totals]


@intrinsic
def add_transposed_product(
    _: Any, out: Any, A: Any, B: Any, n_rows: Any, depth: Any, upcoming: Any
) -> Any:
    """Add A'B to `out`, which has `n_rows` rows, where B has `depth`.

    The `upcoming` block, if any, is fetched from memory meanwhile. The requests are spread over
    the whole product, as a burst of them fills the processor's queue and stalls it.
    """
    bits, has_upcoming = out.dtype.bitwidth, types.none != upcoming

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, A, B, n_rows, depth, upcoming = pointers(context, builder, signature, values)
        unit, number = Unit(builder, bits), depth.type
        left_over = builder.srem(n_rows, number(ROWS_AT_ONCE))
        whole = builder.sub(n_rows, left_over)
        n_sweeps = builder.sdiv(builder.add(n_rows, number(ROWS_AT_ONCE - 1)), number(ROWS_AT_ONCE))
        fetch = _fetcher(builder, upcoming, n_sweeps) if has_upcoming else lambda: None

        def add_rows(first: Any, count: int) -> None:
            rows = [builder.add(first, number(i)) for i in range(count)]
            sums = product_rows(unit.splat(0), A, (number(1), n_rows), B, depth, rows, fetch)
            for row, total in zip(rows, sums, strict=True):
                target = unit.row(out, row)
                (total + unit.load(target)).store(target)

        with cgutils.for_range_slice(builder, number(0), whole, number(ROWS_AT_ONCE)) as at:
            add_rows(at[0], ROWS_AT_ONCE)
        for count in range(1, ROWS_AT_ONCE):
            with builder.if_then(builder.icmp_signed("==", left_over, number(count))):
                add_rows(whole, count)

    return types.void(out, A, B, types.intp, types.intp, upcoming), write


def _fetcher(builder: Any, block: Any, n_sweeps: Any) -> Callable[[], None]:
    """Make a writer of prefetches for the block's next bytes: a row in every `n_sweeps` runs."""
    number = n_sweeps.type
    n_requests = -(-STRIP_BYTES // CACHE_LINE)
    stride = builder.sdiv(builder.add(n_sweeps, number(STRIP_BYTES // n_requests - 1)), n_sweeps)
    place = cgutils.alloca_once_value(builder, builder.bitcast(block, cgutils.voidptr_t))
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    to_read, second_level, as_data = INT32(0), INT32(2), INT32(1)

    def write() -> None:
        for _ in range(n_requests):
            address = builder.load(place)
            builder.call(prefetch, [address, to_read, second_level, as_data])
            builder.store(builder.gep(address, [stride]), place)

    return write


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Return `counter[0]` and add one to it, atomically: no two threads get the same number."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (address,) = pointers(context, builder, signature, values)
        return builder.atomic_rmw("add", address, address.type.pointee(1), "monotonic")

    return counter.dtype(counter), write
