"""Measures of a factorisation, for use on their own."""

from typing import Any

import numpy as np

from sepkit.nmf.data import seen_entries
from sepkit.nmf.kernels.reference import entry_divergences
from sepkit.nmf.matrices import checked_factor, checked_matrix
from sepkit.utils import limits
from sepkit.utils.threads import pieces


def divergence(V: Any, model: Any, beta: float = 1.0, *, kappa: float = 0.0) -> float:
    """D_beta(V + kappa | model + kappa), summed over all entries. Zeros take their limits.

    `V` and `model` are matrices of one shape; entries of V that are masked count for nothing.
    `beta` chooses the divergence, and `kappa` is added to both.

    >>> divergence([[1.0, 2.0]], [[1.0, 4.0]], beta=2)
    2.0
    """
    limits.check_number("beta", beta, -limits.BETA, limits.BETA)
    limits.check_number("kappa", kappa, 0, 1e300)
    V, is_seen = seen_entries(V) if np.ma.is_masked(V) else (checked_matrix("V", V), None)
    model = checked_factor("model", model, V.shape)
    model = model if is_seen is None else model * is_seen
    total = 0.0
    for columns in pieces(V.shape[1], 2**20 // V.shape[0]):
        block = V[:, columns] if isinstance(V, np.ndarray) else V[:, columns].toarray()
        X, Y = block + np.float64(kappa), model[:, columns] + np.float64(kappa)
        positive = (X > 0) & (Y > 0)
        total += entry_divergences(X[positive], Y[positive], beta).sum()
        if (missed := X[(X > 0) & (Y == 0)]).size:
            total += (missed**beta).sum() / (beta * (beta - 1)) if beta > 1 else np.inf
        if (invented := Y[(X == 0) & (Y > 0)]).size:
            total += (invented**beta).sum() / beta if beta > 0 else np.inf
    return float(total)


def sparseness(H: Any) -> float:
    """Hoyer's measure over all of H: 0 when they are equal, 1 when only one is not zero.

    >>> sparseness([[0.0, 3.0], [0.0, 0.0]])
    1.0
    """
    H = checked_matrix("H", H if hasattr(H, "tocsc") else np.atleast_2d(H))
    values = (H if isinstance(H, np.ndarray) else H.data).astype(np.float64).ravel()
    root = np.sqrt(H.shape[0] * H.shape[1])
    if root == 1 or not values.any():
        return 1.0
    values /= values.max()
    return float((root - values.sum() / np.linalg.norm(values)) / (root - 1))
