"""The sums at beta = 1 for a sparse V, at a cost proportional to its non-zeros.

S is zero wherever V is, and T is all ones, so WH is needed at the stored entries alone.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from sepkit.jit import compiled
from sepkit.nmf.entrywise import accurate_sum
from sepkit.nmf.kernels.sums import Sums, column_sums, rescaled
from sepkit.threads import parallel_map

_PIECE_ENTRIES = 2**14
_SIGNATURE = (
    "f8({0}[::1], intp[::1], intp[::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1],"
    " intp, intp, {0}, b1)"
)


def _sum_columns(  # type: ignore[no-untyped-def]  # typed by _SIGNATURE
    values, rows, starts, W, B, Ht, numerator, first, last, kappa, scored
):
    total = 0.0
    for n in range(first, last):
        for k in range(B.shape[1]):
            numerator[n, k] = 0
        for i in range(starts[n], starts[n + 1]):
            f, x, y = rows[i], values[i] + kappa, kappa
            for k in range(W.shape[1]):
                y += W[f, k] * Ht[n, k]
            s = x / y
            for k in range(B.shape[1]):
                numerator[n, k] += s * B[f, k]
            if scored:
                total += x * np.log(s) - values[i]
    return total


class SparseKernel:
    def __init__(self, V: Any, scale: float, dtype: np.dtype, beta: float, kappa: float) -> None:
        V = rescaled(V, scale, dtype)
        self.entries = (V.data, V.indices.astype(np.intp), V.indptr.astype(np.intp))
        self.kappa = kappa
        cuts = np.searchsorted(V.indptr, np.arange(0, V.nnz, _PIECE_ENTRIES))
        self.pieces = list(pairwise(np.unique([0, *cuts, V.shape[1]])))
        signature = _SIGNATURE.format(dtype.name)
        self.sum_columns = compiled(_sum_columns, signature, fastmath={"reassoc", "contract"})

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        factors = [np.ascontiguousarray(X) for X in (W, B, H.T)]
        numerator = np.empty((H.shape[1], B.shape[1]), H.dtype)

        def add_piece(piece: tuple[int, int]) -> float:
            return self.sum_columns(*self.entries, *factors, numerator, *piece, self.kappa, scored)

        divergence = sum(parallel_map(add_piece, self.pieces))
        if scored:  # the sum of WH over every entry, stored or not
            divergence += accurate_sum(W.sum(axis=0, dtype=np.float64).astype(H.dtype) @ H)
        return Sums(numerator.T, column_sums(B, H.shape[1]), divergence)
