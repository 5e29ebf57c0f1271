"""The matrix that is factorised, with the weight of each entry."""

import copy
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sepkit.utils.errors import InputError
from sepkit.utils.threads import parallel_map, pieces

_BLOCK_ENTRIES = 2**19  # they stay in cache, and are worth handing to a thread


def checked_matrix(name: str, X: Any) -> Any:
    """Return X as a float32 or float64 array or sparse matrix, copied only if it has to be."""
    X = _as_matrix(name, X)
    _checked_total(name, X)
    return X


def _as_matrix(name: str, X: Any) -> Any:
    is_sparse = hasattr(X, "tocsc")
    X = X if is_sparse else as_array(name, X)
    if X.dtype.kind not in "buif":
        hint = "; take np.abs of a complex spectrogram" if X.dtype.kind == "c" else ""
        raise InputError(f"{name} must hold real numbers, not {X.dtype}{hint}")
    if X.ndim != 2 or 0 in X.shape:
        raise InputError(f"{name} must have two axes and not be empty, but its shape is {X.shape}")
    dtype = np.float32 if X.dtype.kind == "f" and X.dtype.itemsize <= 4 else np.float64
    if is_sparse:
        _check_indices(name, X)
        X = X.astype(dtype).tocsc()
        X.sum_duplicates()
    else:
        X = X.astype(dtype, copy=False)
    return X


def _checked_total(name: str, X: Any) -> float:
    """Check the entries of X and sum them, in one pass over memory."""
    values = X if isinstance(X, np.ndarray) else X.data[:, None]
    values = values.T if values.flags.f_contiguous and values.shape[1] > 1 else values

    def total(rows: slice) -> float:
        block = values[rows]
        if not 0 <= block.min() <= block.max() < np.inf:
            raise InputError(f"{name} must be finite and non-negative, but {_first_fault(name, X)}")
        return float(block.sum(dtype=np.float64))

    return sum(parallel_map(total, pieces(len(values), _BLOCK_ENTRIES // values.shape[1])))


def _check_indices(name: str, X: Any) -> None:
    """Refuse indices outside the matrix, which SciPy lets pass and compiled code would follow."""
    try:
        if hasattr(X, "check_format"):
            copy.copy(X).check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"the sparse matrix {name} is damaged: {error}; build it again") from None


def as_array(name: str, X: Any) -> np.ndarray:
    """Convert X to an array, with floats for a table of nullable or mixed columns."""
    try:
        array = np.asarray(X)
    except ValueError:
        raise InputError(f"{name} must be a matrix, with rows of equal length") from None
    if array.dtype != object:
        return array
    if hasattr(X, "columns") and all(getattr(t, "kind", "O") in "buif" for t in X.dtypes):
        return X.to_numpy(dtype=np.float64, na_value=np.nan)
    is_numbers = all(isinstance(entry, Real) for entry in array.flat)
    return array.astype(np.float64) if is_numbers else array


def checked_factor(name: str, X: Any, shape: tuple[int, int]) -> np.ndarray:
    X = checked_matrix(name, X)
    if X.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {X.shape}")
    return X if isinstance(X, np.ndarray) else X.toarray()


def _first_fault(name: str, X: Any) -> str:
    values = X if isinstance(X, np.ndarray) else X.data
    index = int(np.argmin((values >= 0) & (values < np.inf)))
    if isinstance(X, np.ndarray):
        row, column = divmod(index, X.shape[1])
    else:
        row, column = X.indices[index], int(np.searchsorted(X.indptr, index, "right")) - 1
    return f"{name}[{row}, {column}] is {values.flat[index]:g}"


@dataclass(frozen=True, eq=False)
class Data:
    """This holds V and its weights.

    Where a weight is 0, V holds a likely value, so that an initialisation can read all of it.
    """

    V: Any  # dense or sparse; dense if there are weights
    weights: np.ndarray | None  # over the largest of those that were given
    largest_weight: float
    mean_weight: float  # of those that were given
    mean: float  # of V, by weight

    @classmethod
    def of(cls, V: Any, weights: Any = None) -> "Data":
        """Check V and its weights. A masked array's masked entries have weight 0."""
        if weights is None and not np.ma.is_masked(V):
            V = _as_matrix("V", V)
            return cls(V, None, 1.0, 1.0, _checked_total("V", V) / math.prod(V.shape))
        V, weights = seen_entries(V, weights)
        if not (largest := float(weights.max())):
            raise InputError("every entry of V is masked or has weight 0; leave some to be fitted")
        weights = (weights / largest).astype(V.dtype)
        weighted, total = weights * V, weights.sum(dtype=np.float64)
        mean = float(weighted.sum(dtype=np.float64) / total)
        rows, columns = (_means(weighted, weights, axis, mean) for axis in (1, 0))
        V = np.where(weights > 0, V, np.outer(rows, columns / (mean or 1)).astype(V.dtype))
        return cls(V, weights, largest, float(largest * total / V.size), mean)


def seen_entries(V: Any, weights: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Return V, checked and with zeros for its hidden entries, and the weights."""
    is_hidden = np.ma.getmask(V)
    V = V.toarray() if hasattr(V, "toarray") else as_array("V", V)
    checked_matrix("V", np.zeros_like(V))  # its shape and type
    given = np.ones(V.shape, V.dtype) if weights is None else weights
    given = given.filled(0) if np.ma.isMaskedArray(given) else given
    weights = np.where(is_hidden, 0, checked_factor("weights", given, V.shape))
    return checked_matrix("V", np.where(weights > 0, V, 0)), weights


def _means(weighted: np.ndarray, weights: np.ndarray, axis: int, mean: float) -> np.ndarray:
    """Average each row or column. One that is wholly hidden gets the mean of all."""
    sums, counts = (X.sum(axis=axis, dtype=np.float64) for X in (weighted, weights))
    return np.divide(sums, counts, out=np.full(len(sums), mean), where=counts > 0)
