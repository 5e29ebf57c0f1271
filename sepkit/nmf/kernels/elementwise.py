"""Entry-by-entry work on the factors. With a sparse V it costs more than the heavy sums do."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_PIECE = 2**17  # near the size of the second-level cache, and worth handing to a thread
_COMPILED_PIECE = 2**20  # a compiled pass is so quick that less is not worth a thread


def suits_one_pass(arrays: Sequence[Any], numbers: Sequence[Any] = ()) -> bool:
    """Whether they are large, and so plain that the loops of `kernels.entries` can take them."""
    if not all(type(X) is np.ndarray for X in arrays) or arrays[0].size <= _PIECE:
        return False
    is_alike = len({(X.shape, X.dtype) for X in arrays}) == 1
    is_float = arrays[0].dtype in (np.float32, np.float64)
    return is_alike and is_float and all(type(number) in (int, float) for number in numbers)


def in_one_pass(name: str, arrays: Sequence[np.ndarray], numbers: Sequence[float]) -> np.ndarray:
    """The result of that compiled loop. The arrays have one shape, and it is like the first."""
    first = arrays[0]
    order: Any = "F" if first.flags.f_contiguous else "C"
    result = np.empty(first.shape, first.dtype, order)
    flat = [np.require(X, first.dtype, (order, "W")).ravel(order) for X in (result, *arrays)]
    constants = [first.dtype.type(number) for number in (1, *numbers)]
    loop = _loop(name, first.dtype.name, len(flat), len(constants))
    parallel_map(
        lambda piece: loop(*(X[piece] for X in flat), *constants),
        pieces(result.size, _COMPILED_PIECE),
    )
    return result


def scale_rows(X: np.ndarray, gains: np.ndarray, floor: float) -> None:
    """In place, each row times its gain, and then no entry below the floor."""
    if not (suits_one_pass([X]) and X.flags.forc):
        X *= gains[:, None]
        X.clip(floor, np.inf, out=X)
        return
    ones = np.ones(X.shape[1], X.dtype)
    along_memory = (ones, gains) if X.flags.f_contiguous else (gains, ones)
    _loop("scale", X.dtype.name, 3, 1)(X.ravel("K"), *along_memory, X.dtype.type(floor))


@cache
def _loop(name: str, dtype: str, n_arrays: int, n_numbers: int) -> Any:
    from sepkit.nmf.kernels import entries
    from sepkit.utils.jit import compiled

    arguments = [f"{dtype}[::1]"] * n_arrays + [dtype] * n_numbers
    return compiled(getattr(entries, name), f"void({', '.join(arguments)})", _nrt=False)


def by_pieces(formula: Callable[..., np.ndarray], X: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """`formula(X, *others)`, computed a piece at a time on all threads."""
    if X.size <= _PIECE or any(np.shape(other) != X.shape for other in others):
        return formula(X, *others)
    result = np.empty_like(X)

    def fill(index: tuple[slice, slice]) -> None:
        result[index] = formula(X[index], *(other[index] for other in others))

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
