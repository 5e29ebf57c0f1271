"""The sums in plain NumPy, a block of columns at a time. The other kernels are tested against it.

It also serves small matrices, and sparse ones at betas that give zeros no shortcut.
"""

from typing import Any

import numpy as np

from sepkit.nmf.kernels.sums import Sums, column_sums, rescaled
from sepkit.utils.threads import parallel_map, pieces

_BLOCK_ENTRIES = 2**16  # the temporaries stay in cache


def entry_divergences(X: np.ndarray, Y: np.ndarray, beta: float) -> np.ndarray:
    """d_beta(x | y) for positive entries, arranged so that nothing large cancels at x = y."""
    if beta == 2:
        return (X - Y) ** 2 / 2
    R = X / Y
    if beta == 1:
        return X * np.log(R) - (X - Y)
    if beta == 0:
        return (R - 1) - np.log(R)
    return Y**beta * ((R**beta - 1) - beta * (R - 1)) / (beta * (beta - 1))


class ReferenceKernel:
    def __init__(
        self,
        V: Any,
        scale: float,
        dtype: np.dtype,
        beta: float,
        kappa: float,
        weights: np.ndarray | None = None,
    ) -> None:
        self.weights = weights
        self.V, self.beta, self.kappa = rescaled(V, scale, dtype), beta, kappa
        self.blocks = pieces(V.shape[1], max(_BLOCK_ENTRIES // V.shape[0], 16))

    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        beta, shape = self.beta, (B.shape[1], H.shape[1])
        is_T_flat = beta == 1 and self.weights is None
        numerator = np.empty(shape, H.dtype)
        denominator = column_sums(B, shape[1]) if is_T_flat else np.empty(shape, H.dtype)

        def add_block(columns: slice) -> float:
            block = self.V[:, columns]
            X = (block if isinstance(block, np.ndarray) else block.toarray()) + self.kappa
            Y = (H[:, columns].T @ W.T).T + self.kappa  # laid out as X is
            S = X / Y
            M = None if self.weights is None else self.weights[:, columns]
            if not is_T_flat:
                T = Y ** (beta - 1) if M is None else Y ** (beta - 1) * M
                S *= T
                denominator[:, columns] = B.T @ T
            numerator[:, columns] = B.T @ S
            if not scored:
                return 0.0
            terms = entry_divergences(X, Y, beta)
            return float((terms if M is None else terms * M).sum(axis=0).sum(dtype=np.float64))

        return Sums(numerator, denominator, sum(parallel_map(add_block, self.blocks)))
