"""The check that every matrix passes on its way in."""

from numbers import Real
from typing import Any

import numpy as np

from sepkit.utils.errors import InputError


def checked_matrix(name: str, X: Any) -> Any:
    """X as a float32 or float64 array or sparse matrix, copied only if it has to be."""
    is_sparse = hasattr(X, "tocsc")
    X = X if is_sparse else as_array(name, X)
    if X.dtype.kind not in "buif":
        hint = "; take np.abs of a complex spectrogram" if X.dtype.kind == "c" else ""
        raise InputError(f"{name} must hold real numbers, not {X.dtype}{hint}")
    if X.ndim != 2 or 0 in X.shape:
        raise InputError(f"{name} must have two axes and not be empty, but its shape is {X.shape}")
    dtype = np.float32 if X.dtype.kind == "f" and X.dtype.itemsize <= 4 else np.float64
    if is_sparse:
        X = X.astype(dtype).tocsc()
        X.sum_duplicates()
    else:
        X = X.astype(dtype, copy=False)
    values = X.data if is_sparse else X
    if values.size and not 0 <= values.min() <= values.max() < np.inf:
        raise InputError(f"{name} must be finite and non-negative, but {_first_fault(name, X)}")
    return X


def as_array(name: str, X: Any) -> np.ndarray:
    """A table with nullable or mixed columns turns into objects, unless it is asked for floats."""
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
