# mypy: allow-untyped-defs
"""Entry-by-entry work on the factors. With a sparse V it costs more than the heavy sums do.

Each update is a NumPy formula, followed by a loop that does the same for a large factor in one
compiled pass. A loop takes flat arrays, the first of them for its result, and then numbers of their
type: a plain 1 would make float32 arithmetic float64.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_PIECE = 2**17  # near the size of the second-level cache, and worth handing to a thread
_COMPILED_PIECE = 2**20  # a compiled pass is so quick that less is not worth a thread
_LEAST_TREND = 0.8  # a ratio; an entry that fades too far is slow to return
_MOST_TREND = 2.0  # a ratio; extrapolation at most doubles an entry


def multiplicative(
    X: np.ndarray, numerator: np.ndarray, denominator: np.ndarray, exponent: float = 1.0
) -> np.ndarray:
    """Apply a multiplicative update, `X * (numerator / denominator) ** exponent`.

    Parameters
    ----------
    X : ndarray of shape (rows, columns)
        The factor. It is not modified.
    numerator, denominator : ndarray
        Non-negative, with shapes that broadcast to X's. A zero denominator leaves the entry alone.
    exponent : float
        Usually `problem.gamma` or `problem.stride`.

    Returns
    -------
    ndarray of shape (rows, columns)
        The new factor.

    Examples
    --------
    >>> import numpy as np
    >>> from sepkit.plugin import multiplicative
    >>> multiplicative(np.ones((1, 2)), np.array([[6.0, 6.0]]), np.array([[2.0, 0.0]])).tolist()
    [[3.0, 1.0]]
    """
    arrays = (X, numerator, denominator)
    if _suits_one_pass(arrays, [exponent]) and exponent in (1, 5 / 4):
        return _in_one_pass(_multiply_loop, arrays, [exponent])
    if X.size <= _PIECE or not X.shape == np.shape(numerator) == np.shape(denominator):
        return _multiply(*arrays, exponent)
    result = np.empty_like(X)

    def fill(index: tuple[slice, slice]) -> None:
        result[index] = _multiply(X[index], numerator[index], denominator[index], exponent)

    parallel_map(fill, _indices(X))
    return result


def _multiply(X: np.ndarray, numerator: Any, denominator: Any, exponent: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = numerator / denominator
    if not denominator.min() > 0:
        ratio = np.where(denominator == 0, 1, ratio)
    return X * power(ratio, exponent)


def _multiply_loop(out, X, numerator, denominator, one, exponent):
    """The exponent must be 1 or 5/4."""
    for i in range(len(out)):
        ratio = one if denominator[i] == 0 else numerator[i] / denominator[i]
        out[i] = X[i] * (ratio if exponent == 1 else ratio * np.sqrt(np.sqrt(ratio)))


def extrapolate(X: np.ndarray, previous: np.ndarray, theta: float) -> np.ndarray:
    """Return X r^theta, with r = X / previous, clipped: each entry goes on growing or fading.

    r^theta is replaced by (r + c) / (c r + 1), which is within 1.1% of it and much cheaper.
    """
    c = (1 - theta) / (1 + theta)
    tiny = float(np.finfo(X.dtype).tiny)  # some entries are held at zero
    if _suits_one_pass((X, previous)):
        return _in_one_pass(_extrapolate_loop, (X, previous), (c, tiny, _LEAST_TREND, _MOST_TREND))
    r = (X / (previous + tiny)).clip(_LEAST_TREND, _MOST_TREND)
    return X * (r + c) / (c * r + 1)


def _extrapolate_loop(out, X, previous, one, c, tiny, least, most):
    for i in range(len(out)):
        r = min(max(X[i] / (previous[i] + tiny), least), most)
        out[i] = X[i] * (r + c) / (c * r + one)


def reciprocal(X: np.ndarray, offset: float) -> np.ndarray:
    """Return 1 / (X + offset)."""
    if _suits_one_pass([X], [offset]):
        return _in_one_pass(_reciprocal_loop, [X], [offset])
    return 1 / (X + offset)


def _reciprocal_loop(out, X, one, offset):
    for i in range(len(out)):
        out[i] = one / (X[i] + offset)


def scale_rows(X: np.ndarray, gains: np.ndarray, floor: float) -> None:
    """Multiply each row by its gain, in place, and raise what is below the floor to it."""
    if not (_suits_one_pass([X]) and X.flags.forc):
        X *= gains[:, None]
        X.clip(floor, np.inf, out=X)
        return
    ones = np.ones(X.shape[1], X.dtype)
    along_memory = (ones, gains) if X.flags.f_contiguous else (gains, ones)
    _compiled(_scale_loop, X.dtype.name, 3, 1)(X.ravel("K"), *along_memory, X.dtype.type(floor))


def _scale_loop(X, row_gains, column_gains, floor):
    """X holds its rows one after another, and is changed in place."""
    width = len(column_gains)
    for i in range(len(row_gains)):
        row = X[i * width : (i + 1) * width]
        for j in range(width):
            row[j] = max(row[j] * row_gains[i] * column_gains[j], floor)


def total(formula: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> float:
    """Sum `formula(X)`, to float64 accuracy."""
    return sum(parallel_map(lambda index: accurate_sum(formula(X[index])), _indices(X)))


def accurate_sum(X: np.ndarray) -> float:
    """Sum X: short runs quickly in its own precision, and their sums in float64."""
    flat = X.ravel(order="K")
    whole = len(flat) // 16 * 16
    runs = flat[:whole].reshape(16, -1).sum(axis=0)
    return float(runs.sum(dtype=np.float64) + flat[whole:].sum(dtype=np.float64))


def power(X: np.ndarray, exponent: float) -> np.ndarray:
    """Raise X to a power, in place.

    NumPy has vector code for log and exp on more processors than for `**`.
    """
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


def _suits_one_pass(arrays: Sequence[Any], numbers: Sequence[Any] = ()) -> bool:
    """Tell whether the arrays are large, and so plain that a compiled loop can take them."""
    if not all(type(X) is np.ndarray for X in arrays) or arrays[0].size <= _PIECE:
        return False
    is_alike = len({(X.shape, X.dtype) for X in arrays}) == 1
    is_float = arrays[0].dtype in (np.float32, np.float64)
    return is_alike and is_float and all(type(number) in (int, float) for number in numbers)


def _in_one_pass(loop: Any, arrays: Sequence[np.ndarray], numbers: Sequence[float]) -> np.ndarray:
    """Run a loop, compiled, over arrays of one shape. The result is like the first."""
    first = arrays[0]
    order: Any = "F" if first.flags.f_contiguous else "C"
    result = np.empty(first.shape, first.dtype, order)
    flat = [np.require(X, first.dtype, (order, "W")).ravel(order) for X in (result, *arrays)]
    constants = [first.dtype.type(number) for number in (1, *numbers)]
    code = _compiled(loop, first.dtype.name, len(flat), len(constants))
    parallel_map(
        lambda piece: code(*(X[piece] for X in flat), *constants),
        pieces(result.size, _COMPILED_PIECE),
    )
    return result


@cache
def _compiled(loop: Any, dtype: str, n_arrays: int, n_numbers: int) -> Any:
    from sepkit.utils.jit import compiled

    arguments = [f"{dtype}[::1]"] * n_arrays + [dtype] * n_numbers
    return compiled(loop, f"void({', '.join(arguments)})", _nrt=False)


def _indices(X: np.ndarray) -> list[tuple[slice, slice]]:
    """Cut X into pieces that are contiguous in memory."""
    rows, columns = X.shape
    if X.flags.f_contiguous:
        return [(slice(None), piece) for piece in pieces(columns, _PIECE // rows)]
    return [(piece, slice(None)) for piece in pieces(rows, _PIECE // columns)]
