"""What every kernel gives, and the steps that several share."""

from typing import Any, NamedTuple, Protocol

import numpy as np


class Sums(NamedTuple):
    numerator: np.ndarray  # B'S
    denominator: np.ndarray  # B'T
    divergence: float  # meaningful only when asked for


class Kernel(Protocol):
    def __call__(self, W: np.ndarray, H: np.ndarray, B: np.ndarray, scored: bool) -> Sums:
        """The sums at (W, H), where B holds those columns of W whose sums are wanted.

        When `scored`, B is W itself.
        """


def column_sums(B: np.ndarray, n_samples: int) -> np.ndarray:
    """B'T at beta = 1, where T is all ones."""
    return np.broadcast_to((np.ones(len(B), B.dtype) @ B)[:, None], (B.shape[1], n_samples))


def rescaled(V: Any, scale: float, dtype: np.dtype) -> Any:
    """A copy of `V / scale`: dense with its columns contiguous, or sparse by columns."""
    if isinstance(V, np.ndarray):
        return np.divide(V, np.float64(scale), out=np.empty(V.shape, dtype, order="F"))
    V = V.tocsc()
    return type(V)(((V.data / np.float64(scale)).astype(dtype), V.indices, V.indptr), V.shape)
