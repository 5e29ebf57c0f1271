"""The sums at beta = 1 for a sparse V, at a cost proportional to its non-zeros.

S is zero wherever V is, and T is all ones, so WH is needed at the stored entries alone.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from sepkit.nmf.kernels.elementwise import accurate_sum
from sepkit.nmf.kernels.reference import Sums, column_sums, rescaled
from sepkit.nmf.kernels.rows import add_dots, set_weighted_sum
from sepkit.utils.jit import compiled
from sepkit.utils.threads import parallel_map

_PIECE_ENTRIES = 2**14
_SIGNATURE = (
    "void({0}[::1], intp[::1], intp[::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1],"
    " {0}[::1], intp, intp)"
)


def _sum_columns(  # type: ignore[no-untyped-def]  # typed by _SIGNATURE
    X, rows, starts, W, B, Ht, numerator, S, first, last
):
    """X holds the stored entries, plus kappa. S holds kappa at first, and X / Y at the end."""
    for n in range(first, last):
        add_dots(S, W, rows, Ht[n], W.shape[1], starts[n], starts[n + 1])
    own_X, own_S = X[starts[first] : starts[last]], S[starts[first] : starts[last]]
    for i in range(len(own_S)):
        own_S[i] = own_X[i] / own_S[i]
    for n in range(first, last):
        set_weighted_sum(numerator[n], B, rows, S, B.shape[1], starts[n], starts[n + 1])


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
