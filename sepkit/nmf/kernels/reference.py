"""The sums in plain NumPy, a block of columns at a time. The other kernels are tested against it.

It also serves small matrices, and sparse ones at betas that give zeros no shortcut.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_BLOCK_ENTRIES = 2**16  # the temporaries stay in cache


class Sums(NamedTuple):
    numerator: np.ndarray  # B'S
    denominator: np.ndarray  # B'T
    divergence: float  # meaningful only when asked for


class Kernel(Protocol):
    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        """Compute the sums at (W, H), where B holds the columns of W whose sums are wanted.

        When `scored`, B is W itself.
        """


def column_sums(B: np.ndarray, n_samples: int) -> np.ndarray:
    """Return B'T at beta = 1, where T is all ones."""
    return np.broadcast_to((np.ones(len(B), B.dtype) @ B)[:, None], (B.shape[1], n_samples))


def rescaled(V: Any, scale: float, dtype: np.dtype) -> Any:
    """Return a copy of `V / scale`: dense with its columns contiguous, or sparse by columns."""
    if isinstance(V, np.ndarray):
        return np.divide(V, np.float64(scale), out=np.empty(V.shape, dtype, order="F"))
    V = V.tocsc()
    return type(V)(((V.data / np.float64(scale)).astype(dtype), V.indices, V.indptr), V.shape)


def entry_divergences(X: np.ndarray, Y: np.ndarray, beta: float) -> np.ndarray:
    """Compute d_beta(x | y) for positive entries, so that nothing large cancels at x = y."""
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
