"""The fused kernel: WH, S, T, their sums and the divergence in one pass over a dense V.

V is kept in strips a few registers wide, so that frames lie in the vector lanes. A block of a strip
goes through every stage while it is in cache, and no F x N temporary ever exists.

The cached machine code is keyed on this folder's sources, so the inner loops must stay in it.
"""

import numpy as np

from sepkit.jit import compiled
from sepkit.nmf.kernels.formulas import BLOCKS, apply_formula
from sepkit.nmf.kernels.lanes import STRIP_BYTES
from sepkit.nmf.kernels.products import ROWS_AT_ONCE, add_transposed_product, prefetch, set_product
from sepkit.nmf.kernels.sums import CACHE_LINE, Sums, aligned, column_sums
from sepkit.threads import parallel_map, pieces

_BLOCK_ROWS = max(4608 // STRIP_BYTES, 24)  # a multiple of ROWS_AT_ONCE, sized by measurement
_N_BLOCKS = len(BLOCKS)
_PIECE_ENTRIES = 2**20  # enough to hide the cost of a call, few enough to keep the threads level
_SIGNATURE = (
    "f8({0}[::1], {1}, {0}[::1], {0}[::1], {0}[:, :], {0}[:, ::1], {0}[:, ::1], {0}[::1],"
    " intp, intp, intp, {0}, {0}, b1)"
)


def _sum_strips(  # type: ignore[no-untyped-def]  # typed by _SIGNATURE
    X, M, W, B, H, numerator, denominator, scratch, first, last, width, beta, kappa, scored
):
    K, N = H.shape
    F, n_sums = len(W) // K, len(numerator)
    block, line = _BLOCK_ROWS * width, CACHE_LINE * width // STRIP_BYTES
    S, T, H_strip = scratch, scratch[block:], scratch[_N_BLOCKS * block :]
    top, bottom = H_strip[K * width :], H_strip[(K + n_sums) * width :]
    is_gram = beta == 2 and M is None
    has_T = M is not None or (beta != 1 and beta != 2)
    divergence = 0.0
    for strip in range(first, last):
        left = strip * width
        n_frames = min(width, N - left)
        for i in range((K + 2 * n_sums) * width):
            H_strip[i] = 0
        for k in range(K):
            for n in range(n_frames):
                H_strip[k * width + n] = H[k, left + n]

        for f in range(0, F, _BLOCK_ROWS):
            n_rows, X_block = min(_BLOCK_ROWS, F - f), X[(strip * F + f) * width :]
            B_block = B[f * n_sums :]
            if is_gram:  # S is X itself, and the Gram kernel finds the rest
                for k in range(0, n_sums, ROWS_AT_ONCE):
                    for i in range(k * block // n_sums, (k + ROWS_AT_ONCE) * block // n_sums, line):
                        prefetch(X_block, block + i)
                    count = min(ROWS_AT_ONCE, n_sums - k)
                    add_transposed_product(
                        top[k * width :], B_block[k:], n_sums, X_block, count, n_rows
                    )
                continue
            for row in range(0, n_rows, ROWS_AT_ONCE):
                for i in range(row * width, (row + ROWS_AT_ONCE) * width, line):
                    prefetch(X_block, block + i)
                count = min(ROWS_AT_ONCE, n_rows - row)
                set_product(S[row * width :], W[(f + row) * K :], K, H_strip, count, K)
            stage = (scratch, block, n_rows, beta, kappa, scored)
            if M is None:
                divergence += apply_formula(X_block, None, *stage)
            else:
                divergence += apply_formula(X_block, M[(strip * F + f) * width :], *stage)
            add_transposed_product(top, B_block, n_sums, S, n_sums, n_rows)
            if has_T:
                add_transposed_product(bottom, B_block, n_sums, T, n_sums, n_rows)

        for k in range(n_sums):
            for n in range(n_frames):
                numerator[k, left + n] = top[k * width + n]
                if has_T:
                    denominator[k, left + n] = bottom[k * width + n]
    return divergence


class FusedKernel:
    def __init__(
        self,
        V: np.ndarray,
        scale: float,
        dtype: np.dtype,
        beta: float,
        kappa: float,
        weights: np.ndarray | None = None,
    ) -> None:
        self.beta, self.kappa = beta, kappa
        weights_type = "none" if weights is None else f"{dtype.name}[::1]"
        signature = _SIGNATURE.format(dtype.name, weights_type)
        self.sum_strips = compiled(_sum_strips, signature, _nrt=False)
        self.width = STRIP_BYTES // dtype.itemsize
        self.n_strips = -(-V.shape[1] // self.width)
        self.pieces = pieces(self.n_strips, _PIECE_ENTRIES // (len(V) * self.width))
        self.X = self._in_strips(V, scale, kappa, dtype)
        self.M = None if weights is None else self._in_strips(weights, 1.0, 0.0, dtype)
        self.no_activations = np.zeros((1, V.shape[1]), dtype)

    def _in_strips(self, V: np.ndarray, scale: float, offset: float, dtype: np.dtype) -> np.ndarray:
        F, width = len(V), self.width
        strips = aligned(self.n_strips * F * width, dtype).reshape(self.n_strips, F, width)
        divisor = scale if 1e-30 < scale < 1e30 and V.dtype == dtype else np.float64(scale)

        def pack(piece: slice) -> None:
            columns, target = V[:, piece.start * width : piece.stop * width], strips[piece]
            if missing := -columns.shape[1] % width:  # zeros in V and H alike add nothing
                columns = np.pad(columns, ((0, 0), (0, missing)))
            np.divide(columns.reshape(F, -1, width).swapaxes(0, 1), divisor, out=target)
            target += offset

        parallel_map(pack, self.pieces)
        return strips.ravel()

    def project(self, B: np.ndarray) -> np.ndarray:
        """B'(V + kappa), which is all that this kernel computes at beta = 2."""
        return self(B[:, :1], self.no_activations, B, False).numerator

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        (K, N), n_sums = H.shape, B.shape[1]
        numerator, denominator = np.empty((2, n_sums, N), H.dtype)
        rows = W.ravel()
        arrays = (self.X, self.M, rows, rows if B is W else B.ravel(), H, numerator, denominator)

        def add_piece(piece: slice) -> float:
            scratch = aligned((_N_BLOCKS * _BLOCK_ROWS + K + 2 * n_sums) * self.width, H.dtype)
            return self.sum_strips(
                *arrays, scratch, piece.start, piece.stop, self.width, self.beta, self.kappa, scored
            )

        divergence = sum(parallel_map(add_piece, self.pieces))
        is_T_flat = self.beta == 1 and self.M is None
        return Sums(numerator, column_sums(B, N) if is_T_flat else denominator, divergence)
