"""Entry-by-entry work on the factors. With a sparse V it costs more than the heavy sums do."""

from collections.abc import Callable

import numpy as np

from sepkit.threads import parallel_map, pieces

_PIECE = 2**17  # near the size of the second-level cache, and worth handing to a thread


def by_pieces(formula: Callable[..., object], X: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """What `formula(X, *others, out)` leaves in `out`, found a piece at a time on all threads.

    All have one shape.
    """
    result = np.empty_like(X)
    if X.size <= _PIECE or X.ndim != 2:
        formula(X, *others, result)
        return result

    def fill(index: tuple[slice, slice]) -> None:
        formula(X[index], *(other[index] for other in others), result[index])

    parallel_map(fill, _indices(X))
    return result


def total(formula: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> float:
    """The sum of `formula(X)`, to float64 accuracy."""
    return sum(parallel_map(lambda index: accurate_sum(formula(X[index])), _indices(X)))


def accurate_sum(X: np.ndarray) -> float:
    """Short runs are added quickly in X's own precision, and their sums in float64."""
    flat = X.ravel(order="K")
    whole = len(flat) // 16 * 16
    runs = flat[:whole].reshape(16, -1).sum(axis=0)
    return float(runs.sum(dtype=np.float64) + flat[whole:].sum(dtype=np.float64))


def power(X: np.ndarray, exponent: float) -> np.ndarray:
    """`X ** exponent`, overwriting X. NumPy has vector code for log and exp on more processors."""
    if exponent == 1:
        return X
    if exponent == 2:
        return np.square(X, out=X)
    if exponent == 0.5:
        return np.sqrt(X, out=X)
    if exponent == 1.25:
        root = np.sqrt(X)
        return np.multiply(X, np.sqrt(root, out=root), out=X)
    with np.errstate(divide="ignore"):
        np.log(X, out=X)
    X *= exponent
    return np.exp(X, out=X)


def _indices(X: np.ndarray) -> list[tuple[slice, slice]]:
    """Pieces that are contiguous in memory."""
    rows, columns = X.shape
    if X.flags.f_contiguous:
        return [(slice(None), piece) for piece in pieces(columns, _PIECE // rows)]
    return [(piece, slice(None)) for piece in pieces(rows, _PIECE // columns)]
