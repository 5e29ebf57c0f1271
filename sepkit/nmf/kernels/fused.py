"""The fused kernel: WH, S, T, their sums and the divergence in one pass over a dense V.

V is kept in strips a few registers wide, so that frames lie in the vector lanes. A block of a strip
goes through every stage while it is in cache, and no F x N temporary ever exists.
"""

import numpy as np

from sepkit.nmf.kernels.formulas import BLOCKS, apply_formula, formula_for
from sepkit.nmf.kernels.products import ROWS_AT_ONCE, add_transposed_product, take_ticket
from sepkit.nmf.kernels.reference import Sums, column_sums
from sepkit.nmf.kernels.simd import STRIP_BYTES
from sepkit.utils.intrinsics import onward
from sepkit.utils.jit import compiled, specialised
from sepkit.utils.memory import aligned
from sepkit.utils.threads import parallel_map, pieces, thread_count

_BLOCK_ROWS = max(4608 // STRIP_BYTES, 24)  # a multiple of ROWS_AT_ONCE, sized by measurement
_N_BLOCKS = len(BLOCKS)
_THREAD_ENTRIES = 2**18  # enough work to be worth waking a thread for
_TURN_ENTRIES = 2**16  # what a thread takes at a time: little, so that all end together
_SIGNATURE = (
    "void({0}[::1], {1}, {0}[::1], {0}[::1], {0}[:, :], {0}[:, ::1], {0}[:, ::1], f8[::1],"
    " {0}[::1], intp[::1], intp, intp, UniTuple({0}, 2), b1)"
)
# A kernel sets these for its own copy of `_sum_strips`, which is then far quicker to compile.
_FORMULA = 0
_IS_GRAM = 0  # S is X itself, and the Gram kernel finds the rest
_HAS_T = 0


def _sum_strips(  # type: ignore[no-untyped-def]  # typed by _SIGNATURE
    X, M, W, B, H, numerator, denominator, scores, room, tickets, turn, width, constants, scored
):
    """Every thread runs this, and takes `turn` strips at a time until none is left.

    `scores` gets the divergence of each strip, so that no sum depends on who took which.
    """
    K, N = H.shape
    F, n_sums = len(W) // K, len(numerator)
    block = _BLOCK_ROWS * width
    S, T, H_strip = onward(room, 0), onward(room, block), onward(room, _N_BLOCKS * block)
    top, bottom = onward(H_strip, K * width), onward(H_strip, (K + n_sums) * width)
    strip = take_ticket(tickets) * turn
    while strip < len(scores):
        left, divergence = strip * width, 0.0
        n_frames = width if left + width < N else N - left
        for i in range((K + 2 * n_sums) * width):
            H_strip[i] = 0
        for k in range(K):
            for n in range(n_frames):
                H_strip[k * width + n] = H[k, left + n]

        for f in range(0, F, _BLOCK_ROWS):
            n_rows, at = _BLOCK_ROWS if f + _BLOCK_ROWS < F else F - f, (strip * F + f) * width
            B_block, upcoming = onward(B, f * n_sums), onward(X, at + 2 * block)
            if _IS_GRAM:
                S = onward(X, at)
            else:
                x, m, w, sizes = onward(X, at), onward(M, at), onward(W, f * K), (block, n_rows, K)
                divergence += apply_formula(_FORMULA, x, m, w, H_strip, S, sizes, constants, scored)
            add_transposed_product(top, B_block, S, n_sums, n_rows, upcoming)
            if _HAS_T:
                add_transposed_product(bottom, B_block, T, n_sums, n_rows, None)

        for k in range(n_sums):
            for n in range(n_frames):
                numerator[k, left + n] = top[k * width + n]
                if _HAS_T:
                    denominator[k, left + n] = bottom[k * width + n]
        scores[strip] = divergence
        strip = strip + 1 if (strip + 1) % turn else take_ticket(tickets) * turn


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
        loop = specialised(
            _sum_strips,
            _FORMULA=formula_for(beta),
            _IS_GRAM=int(beta == 2 and weights is None),
            _HAS_T=int(beta not in (1, 2) or weights is not None),
        )
        self.sum_strips = compiled(loop, signature, _nrt=False)
        self.width = STRIP_BYTES // dtype.itemsize
        self.n_strips = -(-V.shape[1] // self.width)
        # Rows and columns of zeros, in V and the factors alike, add nothing to any sum.
        self.n_rows = -(-len(V) // ROWS_AT_ONCE) * ROWS_AT_ONCE
        self.strip_entries = self.n_rows * self.width
        self.X = self._in_strips(V, scale, kappa, dtype)
        self.M = None if weights is None else self._in_strips(weights, 1.0, 0.0, dtype)
        self.no_activations = np.zeros((1, V.shape[1]), dtype)

    def _in_strips(self, V: np.ndarray, scale: float, offset: float, dtype: np.dtype) -> np.ndarray:
        F, width = len(V), self.width
        strips = aligned((self.n_strips, self.n_rows, width), dtype)
        divisor = scale if 1e-30 < scale < 1e30 and V.dtype == dtype else np.float64(scale)

        def pack(piece: slice) -> None:
            columns, target = V[:, piece.start * width : piece.stop * width], strips[piece, :F]
            if missing := -columns.shape[1] % width:
                columns = np.pad(columns, ((0, 0), (0, missing)))
            np.divide(columns.reshape(F, -1, width).swapaxes(0, 1), divisor, out=target)
            target += offset
            strips[piece, F:] = offset

        parallel_map(pack, pieces(self.n_strips, _THREAD_ENTRIES // self.strip_entries))
        return strips.ravel()

    def _in_rows(self, W: np.ndarray) -> np.ndarray:
        rows = np.empty((self.n_rows, W.shape[1]), W.dtype)
        rows[: len(W)], rows[len(W) :] = W, 0
        return rows.ravel()

    def project(self, B: np.ndarray) -> np.ndarray:
        """Return B'(V + kappa), which is all that this kernel computes at beta = 2."""
        return self(B[:, :1], self.no_activations, B, False).numerator

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        (K, N), n_sums = H.shape, B.shape[1]
        numerator, denominator = np.empty((2, n_sums, N), H.dtype)
        divergences, tickets = np.empty(self.n_strips), np.zeros(1, np.intp)
        rows = self._in_rows(W)
        given = (self.X, self.M, rows, rows if B is W else self._in_rows(B), H)
        found = (numerator, denominator, divergences)
        turn = -(-_TURN_ENTRIES // self.strip_entries)
        constants = (H.dtype.type(self.beta), H.dtype.type(self.kappa))

        def work(_: int) -> None:
            room = aligned((_N_BLOCKS * _BLOCK_ROWS + K + 2 * n_sums) * self.width, H.dtype)
            self.sum_strips(*given, *found, room, tickets, turn, self.width, constants, scored)

        parallel_map(work, range(min(thread_count(), -(-len(self.X) // _THREAD_ENTRIES))))
        if self.beta == 1 and self.M is None:
            denominator = column_sums(B, N)
        return Sums(numerator, denominator, float(divergences.sum()))
