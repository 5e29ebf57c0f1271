"""Arithmetic on the short rows of a factor, for the sparse kernel.

LLVM's own vector loops are made for long rows. These take a row in runs of `Lanes`, and the last
run through a mask, so that sums stay in registers and no number is left to scalar code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.simd import REGISTERS_ACROSS, Lanes, Unit, pointers

_INT32 = ir.IntType(32)


@dataclass(frozen=True)
class _Run:
    """The numbers from `first` on, in any row. `masks` say which of them the row has."""

    unit: Unit
    first: Any
    masks: list[Any]

    def load(self, row: Any) -> Lanes:
        zeros, pairs = self.unit.floats(None), zip(self._addresses(row), self.masks, strict=True)
        alignment = _INT32(self.unit.bits // 8)
        return Lanes(self.unit, [self._call("load", at, alignment, m, zeros) for at, m in pairs])

    def store(self, values: Lanes, row: Any) -> None:
        for value, at, mask in zip(values.registers, self._addresses(row), self.masks, strict=True):
            self._call("store", value, at, _INT32(self.unit.bits // 8), mask)

    def _addresses(self, row: Any) -> list[Any]:
        return self.unit.row(self.unit.builder.gep(row, [self.first]), self.first.type(0))

    def _call(self, verb: str, *arguments: Any) -> Any:
        unit = self.unit
        result = unit.floats if verb == "load" else ir.VoidType()
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{verb}.v{unit.width}f{unit.bits}.p0"
        function = cgutils.get_or_insert_function(unit.builder.module, kind, name)
        return unit.builder.call(function, arguments)


def _runs(unit: Unit, length: Any) -> Iterator[_Run]:
    """Writes a loop over the whole runs of a row, then its last. Yields once inside each."""
    builder, lanes = unit.builder, unit.integers(32)
    size = length.type(unit.width * REGISTERS_ACROSS)
    left_over = builder.srem(length, size)
    whole = builder.sub(length, left_over)
    everything = ir.VectorType(ir.IntType(1), unit.width)(1)
    with cgutils.for_range_slice(builder, length.type(0), whole, size) as (first, _):
        yield _Run(unit, first, [everything] * REGISTERS_ACROSS)

    count = builder.insert_element(lanes(None), builder.trunc(left_over, _INT32), _INT32(0))
    count = builder.shuffle_vector(count, count, lanes(None))
    places = [list(range(i * unit.width, (i + 1) * unit.width)) for i in range(REGISTERS_ACROSS)]
    with builder.if_then(cgutils.is_not_scalar_zero(builder, left_over)):
        yield _Run(unit, whole, [builder.icmp_signed("<", lanes(own), count) for own in places])


@intrinsic
def add_dots(
    _: Any, out: Any, A: Any, rows: Any, b: Any, length: Any, start: Any, stop: Any
) -> Any:
    """out[i] += A[rows[i]] . b, for i from `start` up to `stop`. A's rows have that `length`."""
    bits = out.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, A, rows, b, length, start, stop = pointers(context, builder, signature, values)
        for run in _runs(Unit(builder, bits), length):
            shared = run.load(b)
            with cgutils.for_range_slice(builder, start, stop, start.type(1)) as (i, _):
                row = builder.gep(A, [builder.mul(builder.load(builder.gep(rows, [i])), length)])
                target, dot = builder.gep(out, [i]), (run.load(row) * shared).lane_sum()
                builder.store(builder.fadd(builder.load(target), dot), target)

    return types.void(out, A, rows, b, types.intp, types.intp, types.intp), write


@intrinsic
def set_weighted_sum(
    _: Any, out: Any, A: Any, rows: Any, weights: Any, length: Any, start: Any, stop: Any
) -> Any:
    """out = the sum of weights[i] A[rows[i]], for i from `start` up to `stop`."""
    bits = out.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, A, rows, weights, length, start, stop = pointers(context, builder, signature, values)
        unit = Unit(builder, bits)
        for run in _runs(unit, length):
            total = unit.variable()
            with cgutils.for_range_slice(builder, start, stop, start.type(1)) as (i, _):
                row = builder.gep(A, [builder.mul(builder.load(builder.gep(rows, [i])), length)])
                weight = unit.splat(builder.load(builder.gep(weights, [i])))
                (unit.load(total) + weight * run.load(row)).store(total)
            run.store(unit.load(total), out)

    return types.void(out, A, rows, weights, types.intp, types.intp, types.intp), write
