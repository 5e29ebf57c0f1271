"""The heavy sums of multichannel models, compiled, and shared out among the threads by bins."""

from typing import Any, NamedTuple

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_BINS_AT_ONCE = 272  # their frames stay in cache
_LOADING = 1e-4  # of a covariance's mean diagonal; it keeps every inverse within float32
_C3, _C4, _F3 = "c8[:, :, ::1]", "c8[:, :, :, ::1]", "f4[:, :, ::1]"  # like X, R and v
_SIGNATURES = {
    "inverses": f"{_C4}, {_C4}, f4[:, ::1]",
    "covariances": f"{_C3}, {_F3}, {_C4}",
    "quadratic_forms": f"{_C3}, {_C4}, {_F3}",
    "whiten": f"{_C3}, {_F3}, {_C4}, {_C3}, {_F3}, {_C4}, b1",
}


class Whitened(NamedTuple):
    """With C for the sum of v_n R_n. The last two are empty unless they were asked for."""

    Z: np.ndarray  # C^-1 x
    traces: np.ndarray  # of C^-1 R_n, shaped like v
    weighted: np.ndarray  # the sum over frames of v_n C^-1, shaped like R


def power(X: np.ndarray) -> np.ndarray:
    return np.square(np.abs(X))


def normalised(R: np.ndarray) -> np.ndarray:
    """With a mean diagonal of 1, and safe to invert."""
    M = R.shape[1]
    sizes = np.trace(R, axis1=1, axis2=2).real[:, None, None] / M
    loading = _LOADING * np.eye(M, dtype=np.float32)[..., None]
    return R * (1 / (sizes + np.float32(1e-30))) + loading


def inverses(R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the determinants, as (sources, bins)."""
    N, M, _, F = R.shape
    check_shape("R", R, (N, M, M, F))
    inverse, determinants = np.empty(R.shape, np.complex64), np.ones((N, F), np.float32)
    _run("inverses", R, inverse, determinants)
    return inverse, determinants


def covariances(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each source, the sum over frames of its weight times x x'."""
    N, (M, T, F) = len(weights), X.shape
    check_shape("weights", weights, (N, T, F))
    R = np.zeros((N, M, M, F), np.complex64)
    _run("covariances", X, weights, R)
    return R


def quadratic_forms(X: np.ndarray, A: np.ndarray) -> np.ndarray:
    """x' A_n x, for Hermitian matrices shaped like R."""
    N, (M, T, F) = len(A), X.shape
    check_shape("A", A, (N, M, M, F))
    forms = np.zeros((N, T, F), np.float32)
    _run("quadratic_forms", X, A, forms)
    return forms


def whitened(X: np.ndarray, v: np.ndarray, R: np.ndarray, is_learning: bool = False) -> Whitened:
    N, (M, T, F) = len(v), X.shape
    check_shape("v", v, (N, T, F))
    check_shape("R", R, (N, M, M, F))
    n_learning = N if is_learning else 0
    traces = np.zeros((n_learning, T, F), np.float32)
    weighted = np.zeros((n_learning, M, M, F), np.complex64)
    found = Whitened(np.zeros(X.shape, np.complex64), traces, weighted)
    _run("whiten", X, v, R, *found, is_learning)
    return found


def check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    """Compiled loops check no index and broadcast nothing: they would run past an array's end."""
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")


def _run(name: str, *arguments: Any) -> None:
    """Each thread writes only its own bins of the results, which must be contiguous already."""
    loop, n_bins = _compiled(name), arguments[0].shape[-1]
    ready = [np.ascontiguousarray(x) if np.ndim(x) else x for x in arguments]
    parallel_map(lambda bins: loop(*ready, bins.start, bins.stop), pieces(n_bins, _BINS_AT_ONCE))


def _compiled(name: str) -> Any:
    from sepkit.nmf.multichannel import covariance_kernels
    from sepkit.utils.jit import compiled

    kernel = getattr(covariance_kernels, name)
    return compiled(kernel, f"void({_SIGNATURES[name]}, intp, intp)", fastmath=True)
