"""The matrix that is factorised, with the weight of each entry."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepkit.nmf.matrices import as_array, checked_factor, checked_matrix
from sepkit.utils.errors import InputError


@dataclass(frozen=True, eq=False)
class Data:
    """Where a weight is 0, V holds a likely value, so that a start can read all of it."""

    V: Any  # dense or sparse; dense if there are weights
    weights: np.ndarray | None  # over the largest of those that were given
    largest_weight: float
    mean_weight: float  # of those that were given
    mean: float  # of V, by weight

    @classmethod
    def of(cls, V: Any, weights: Any = None) -> "Data":
        """A masked array's masked entries have weight 0."""
        if weights is None and not np.ma.is_masked(V):
            V = checked_matrix("V", V)
            return cls(V, None, 1.0, 1.0, float(V.sum(dtype=np.float64)) / math.prod(V.shape))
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
    """V, checked, with zeros in place of whatever its hidden entries hold; and the weights."""
    is_hidden = np.ma.getmask(V)
    V = V.toarray() if hasattr(V, "toarray") else as_array("V", V)
    checked_matrix("V", np.zeros_like(V))  # its shape and type
    given = np.ones(V.shape, V.dtype) if weights is None else weights
    given = given.filled(0) if np.ma.isMaskedArray(given) else given
    weights = np.where(is_hidden, 0, checked_factor("weights", given, V.shape))
    return checked_matrix("V", np.where(weights > 0, V, 0)), weights


def _means(weighted: np.ndarray, weights: np.ndarray, axis: int, mean: float) -> np.ndarray:
    """Of each row or column. One that is wholly hidden gets the mean of all."""
    sums, counts = (X.sum(axis=axis, dtype=np.float64) for X in (weighted, weights))
    return np.divide(sums, counts, out=np.full(len(sums), mean), where=counts > 0)
