"""The sums at beta = 1 for a sparse V, at a cost proportional to its non-zeros.

S is zero wherever V is, and T is all ones, so WH is needed at the stored entries alone.

LLVM's own vector loops are made for long rows, and a factor's are short. So a row is taken in runs
of `Lanes`, the last through a mask: sums stay in registers, and no number is left to scalar code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sepkit.nmf.kernels.elementwise import accurate_sum
from sepkit.nmf.kernels.reference import Sums, column_sums, rescaled
from sepkit.nmf.kernels.simd import REGISTERS_ACROSS, Lanes, Unit, pointers
from sepkit.utils.jit import INT32, compiled
from sepkit.utils.threads import parallel_map

_PIECE_ENTRIES = 2**14  # non-zeros that a thread takes at a time
_SIGNATURE = (
    "void({0}[::1], intp[::1], intp[::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1],"
    " {0}[::1], intp, intp)"
)


class SparseKernel:
    def __init__(self, V: Any, scale: float, dtype: np.dtype, beta: float, kappa: float) -> None:
        V = rescaled(V, scale, dtype)
        self.X = V.data + kappa
        self.rows, self.starts = V.indices.astype(np.intp), V.indptr.astype(np.intp)
        self.mass = float(V.data.sum(dtype=np.float64))
        self.kappa = kappa
        cuts = np.searchsorted(V.indptr, np.arange(0, V.nnz, _PIECE_ENTRIES))
        self.pieces = list(pairwise(np.unique([0, *cuts, V.shape[1]])))
        signature = _SIGNATURE.format(dtype.name)
        self.sum_columns = compiled(_sum_columns, signature, _nrt=False)

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        factors = [np.ascontiguousarray(X) for X in (W, B, H.T)]
        numerator = np.empty((H.shape[1], B.shape[1]), H.dtype)
        S = np.full_like(self.X, self.kappa)

        def add_piece(piece: tuple[int, int]) -> float:
            self.sum_columns(self.X, self.rows, self.starts, *factors, numerator, S, *piece)
            own = slice(*self.starts[list(piece)])
            return accurate_sum(self.X[own] * np.log(S[own])) if scored else 0.0

        divergence = sum(parallel_map(add_piece, self.pieces))
        if scored:  # WH counts at every entry, stored or not
            model_mass = accurate_sum(W.sum(axis=0, dtype=np.float64).astype(H.dtype) @ H)
            divergence += model_mass - self.mass
        return Sums(numerator.T, column_sums(B, H.shape[1]), divergence)


def _sum_columns(  # type: ignore[no-untyped-def]  # typed by _SIGNATURE
    X, rows, starts, W, B, Ht, numerator, S, first, last
):
    """X holds the stored entries, plus kappa. S holds kappa at first, and X / Y at the end."""
    for n in range(first, last):
        _add_dots(S, W, rows, Ht[n], W.shape[1], starts[n], starts[n + 1])
    own_X, own_S = X[starts[first] : starts[last]], S[starts[first] : starts[last]]
    for i in range(len(own_S)):
        own_S[i] = own_X[i] / own_S[i]
    for n in range(first, last):
        _set_weighted_sum(numerator[n], B, rows, S, B.shape[1], starts[n], starts[n + 1])


@intrinsic
def _add_dots(
    _: Any, out: Any, A: Any, rows: Any, b: Any, length: Any, start: Any, stop: Any
) -> Any:
    """Add A[rows[i]] . b to out[i], for i from `start` up to `stop`. A row has that `length`."""
    bits = out.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, A, rows, b, length, start, stop = pointers(context, builder, signature, values)
        for run in _runs(Unit(builder, bits), length):
            shared = run.load(b)
            for i, row in _gathered(builder, A, rows, length, start, stop):
                target, dot = builder.gep(out, [i]), (run.load(row) * shared).lane_sum()
                builder.store(builder.fadd(builder.load(target), dot), target)

    return types.void(out, A, rows, b, types.intp, types.intp, types.intp), write


@intrinsic
def _set_weighted_sum(
    _: Any, out: Any, A: Any, rows: Any, weights: Any, length: Any, start: Any, stop: Any
) -> Any:
    """Set `out` to the sum of weights[i] A[rows[i]], for i from `start` up to `stop`."""
    bits = out.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, A, rows, weights, length, start, stop = pointers(context, builder, signature, values)
        unit = Unit(builder, bits)
        for run in _runs(unit, length):
            total = unit.variable()
            for i, row in _gathered(builder, A, rows, length, start, stop):
                weight = unit.splat(builder.load(builder.gep(weights, [i])))
                (unit.load(total) + weight * run.load(row)).store(total)
            run.store(unit.load(total), out)

    return types.void(out, A, rows, weights, types.intp, types.intp, types.intp), write


@dataclass(frozen=True)
class _Run:
    """A run is the numbers from `first` on, in any row. `masks` say which of them the row has."""

    unit: Unit
    first: Any
    masks: list[Any]

    def load(self, row: Any) -> Lanes:
        zeros, pairs = self.unit.floats(None), zip(self._addresses(row), self.masks, strict=True)
        alignment = INT32(self.unit.bits // 8)
        return Lanes(self.unit, [self._call("load", at, alignment, m, zeros) for at, m in pairs])

    def store(self, values: Lanes, row: Any) -> None:
        for value, at, mask in zip(values.registers, self._addresses(row), self.masks, strict=True):
            self._call("store", value, at, INT32(self.unit.bits // 8), mask)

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
    """Write a loop over the whole runs of a row, then its last, and yield once inside each."""
    builder, lanes = unit.builder, unit.integers(32)
    size = length.type(unit.width * REGISTERS_ACROSS)
    left_over = builder.srem(length, size)
    whole = builder.sub(length, left_over)
    everything = ir.VectorType(ir.IntType(1), unit.width)(1)
    with cgutils.for_range_slice(builder, length.type(0), whole, size) as (first, _):
        yield _Run(unit, first, [everything] * REGISTERS_ACROSS)

    count = builder.insert_element(lanes(None), builder.trunc(left_over, INT32), INT32(0))
    count = builder.shuffle_vector(count, count, lanes(None))
    places = [list(range(i * unit.width, (i + 1) * unit.width)) for i in range(REGISTERS_ACROSS)]
    with builder.if_then(cgutils.is_not_scalar_zero(builder, left_over)):
        yield _Run(unit, whole, [builder.icmp_signed("<", lanes(own), count) for own in places])


def _gathered(builder: Any, A: Any, rows: Any, length: Any, start: Any, stop: Any) -> Iterator[Any]:
    """Write a loop from `start` up to `stop`, and yield its i and the address of A[rows[i]]."""
    with cgutils.for_range_slice(builder, start, stop, start.type(1)) as (i, _):
        yield i, builder.gep(A, [builder.mul(builder.load(builder.gep(rows, [i])), length)])
