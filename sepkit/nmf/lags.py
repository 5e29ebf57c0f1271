"""A convolutive model, sum_t W_t (H moved t frames later), as a plain product with more components.

Layer t of W is its rows t * F to (t + 1) * F. With one lag, each function returns what it gets.
"""

import numpy as np


def side_by_side(W: np.ndarray, lags: int) -> np.ndarray:
    """(lags * F, K) to (F, lags * K)."""
    return W if lags == 1 else np.hstack(np.split(W, lags))


def stacked(X: np.ndarray, lags: int) -> np.ndarray:
    """(F, lags * K) to (lags * F, K)."""
    return X if lags == 1 else np.vstack(np.split(X, lags, axis=1))


def delayed(H: np.ndarray, lags: int) -> np.ndarray:
    """(K, N) to (lags * K, N): a copy for each lag, moved that much later, with zeros entering."""
    if lags == 1:
        return H
    K, N = H.shape
    copies = np.zeros((lags, K, N), H.dtype)
    for lag in range(min(lags, N)):
        copies[lag, :, lag:] = H[:, : N - lag]
    return copies.reshape(lags * K, N)


def folded(X: np.ndarray, lags: int) -> np.ndarray:
    """(lags * K, N) to (K, N): the adjoint of `delayed`, which moves each copy back and adds."""
    if lags == 1:
        return X
    layers, N = np.split(X, lags), X.shape[1]
    total = layers[0].copy()
    for lag in range(1, min(lags, N)):
        total[:, : N - lag] += layers[lag][:, lag:]
    return total
