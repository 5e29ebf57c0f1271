"""Sums and inverses of spatial covariances, compiled, and shared among the threads by bins."""

from typing import Any, NamedTuple

import numpy as np

from sepkit.utils.threads import parallel_map, pieces

_BINS_AT_ONCE = 272  # their frames stay in cache
_LOADING = 1e-4  # of a covariance's mean diagonal; it keeps every inverse within float32
_C3 = "c8[:, :, ::1]"  # numba's type for X
_C4 = "c8[:, :, :, ::1]"  # for R
_F3 = "f4[:, :, ::1]"  # for v
_SIGNATURES = {
    "covariances": f"{_C3}, {_F3}, {_C4}",
    "quadratic_forms": f"{_C3}, {_C4}, {_F3}",
    "times": f"{_C3}, {_C3}, {_F3}, {_C3}",
    "whiten": f"{_C3}, {_F3}, {_C4}, {_C3}, {_F3}, {_C4}, f4[::1]",
}


class Whitened(NamedTuple):
    """These are the terms of an EM step, with C for the mixture's covariance, sum_n v_n R_n."""

    Z: np.ndarray  # C^-1 x
    traces: np.ndarray  # of C^-1 R_n, shaped like v
    weighted: np.ndarray  # the sum over frames of v_n C^-1, shaped like R


def power(X: np.ndarray) -> np.ndarray:
    sizes = np.abs(X)
    sizes *= sizes
    return sizes


def normalised(R: np.ndarray) -> np.ndarray:
    """Scale each covariance to a mean diagonal of 1, and load the diagonal so that it inverts."""
    M = R.shape[1]
    sizes = np.trace(R, axis1=1, axis2=2).real[:, None, None] / M
    loading = _LOADING * np.eye(M, dtype=np.float32)[..., None]
    return R * (1 / (sizes + np.float32(1e-30))) + loading


def inverses(R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse of each covariance, and its determinant as (sources, bins)."""
    N, M, _, F = R.shape
    check_shape("R", R, (N, M, M, F))
    # Each is the C of one frame with one source at unit power, so no other kernel is needed.
    silence, powers = np.zeros((M, 1, F), np.complex64), np.ones((1, 1, F), np.float32)
    inverse, determinants = np.zeros(R.shape, np.complex64), np.ones((N, F), np.float32)
    for n in range(N):
        unused = (np.zeros_like(silence), np.zeros_like(powers))
        _run("whiten", silence, powers, R[n, None], *unused, inverse[n, None], determinants[n])
    return inverse, determinants


def covariances(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum x x' over the frames, with each source's weights."""
    N, (M, T, F) = len(weights), X.shape
    check_shape("weights", weights, (N, T, F))
    R = np.zeros((N, M, M, F), np.complex64)
    _run("covariances", X, weights, R)
    rows, columns = np.triu_indices(M, 1)
    R[:, columns, rows] = R[:, rows, columns].conj()
    return R


def quadratic_forms(X: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Compute x' A_n x in each bin, for Hermitian matrices shaped like R."""
    N, (M, T, F) = len(A), X.shape
    check_shape("A", A, (N, M, M, F))
    forms = np.zeros((N, T, F), np.float32)
    _run("quadratic_forms", X, A, forms)
    return forms


def whitened(X: np.ndarray, v: np.ndarray, R: np.ndarray, is_learning: bool = False) -> Whitened:
    """Solve for C^-1 x. The other terms are left empty unless `is_learning`."""
    N, (M, T, F) = len(v), X.shape
    check_shape("v", v, (N, T, F))
    check_shape("R", R, (N, M, M, F))
    n_learning = N if is_learning else 0
    traces = np.zeros((n_learning, T, F), np.float32)
    weighted = np.zeros((n_learning, M, M, F), np.complex64)
    found = Whitened(np.zeros(X.shape, np.complex64), traces, weighted)
    _run("whiten", X, v, R, *found, np.zeros(F, np.float32))
    return found


def times(matrices: np.ndarray, X: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Multiply each frame of X by matrices shaped (rows, channels, bins), and by real gains.

    Those are (rows, frames, bins), or have one row for all.
    """
    N, (M, T, F) = len(matrices), X.shape
    check_shape("matrices", matrices, (N, M, F))
    check_shape("gains", gains, (1 if len(gains) == 1 else N, T, F))
    product = np.empty((N, T, F), np.complex64)
    _run("times", X, matrices, gains, product)
    return product


def check_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    """Refuse a wrong shape, as a compiled loop would run past the array's end."""
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")


def _run(name: str, *arguments: Any) -> None:
    """Run a kernel. Each thread writes only its own bins of the results, which are contiguous."""
    from sepkit.nmf.multichannel import covariance_kernels as kernels
    from sepkit.utils.jit import compiled

    signature = f"void({_SIGNATURES[name]}, {_C3}, intp, intp)"
    loop = compiled(getattr(kernels, name), signature, fastmath=True, _nrt=False)
    M, _, n_bins = arguments[0].shape
    ready = list(map(np.ascontiguousarray, arguments))

    def run(bins: slice) -> None:
        width = bins.stop - bins.start
        loop(*ready, np.empty((M + 1, M, width), np.complex64), bins.start, width)

    parallel_map(run, pieces(n_bins, _BINS_AT_ONCE))
