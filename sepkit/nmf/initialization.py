"""Starting points, by name. Each gives W and H in float64 and in V's own units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sepkit.utils.errors import SettingsError

Factors = tuple[np.ndarray, np.ndarray]


def sample_totals(V: Any) -> np.ndarray:
    return np.asarray(V.sum(axis=0, dtype=np.float64)).ravel()


def even_activations(V: Any, W: np.ndarray) -> np.ndarray:
    """The H that gives every column of W an equal share of each sample."""
    sizes = W.sum(axis=0, dtype=np.float64)
    shares = np.divide(1 / len(sizes), sizes, out=np.zeros_like(sizes), where=sizes > 0)
    return np.outer(shares, _with_floor(sample_totals(V)))


def _with_floor(totals: np.ndarray) -> np.ndarray:
    """A zero in a start stays zero, so an empty row or column must not make one."""
    return np.maximum(totals, 1e-12 * totals.mean() or 1e-12)


def _random(V: Any, K: int, rng: np.random.Generator) -> Factors:
    W = rng.exponential(size=(V.shape[0], K)) + 0.01
    return W, even_activations(V, W) * rng.uniform(0.1, 1.9, (K, V.shape[1]))


def _half_normal(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """The paper's start, with a deviation of 5 whatever the level of V."""
    return np.abs(rng.normal(0, 5, (V.shape[0], K))), np.abs(rng.normal(0, 5, (K, V.shape[1])))


def _samples(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """Columns of V itself, drawn in proportion to their sums."""
    totals = _with_floor(sample_totals(V))
    chosen = rng.choice(len(totals), K, replace=len(totals) < K, p=totals / totals.sum())
    columns = V[:, chosen] if isinstance(V, np.ndarray) else V.tocsc()[:, chosen].toarray()
    W = columns / totals[chosen] + rng.uniform(0.01, 0.1, columns.shape) / len(columns)
    return W, even_activations(V, W)


def _leading_pairs(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """A randomised SVD, as U and the scaled rows of V'. scikit-learn's takes a second to import."""
    basis = rng.normal(size=(V.shape[0], min(K + 8, *V.shape))).astype(V.dtype)
    for X in (V.T, V) * 4:
        basis = np.linalg.qr(X @ basis).Q
    U, sizes, Vt = np.linalg.svd((V.T @ basis).T.astype(np.float64), full_matrices=False)
    return basis @ U[:, :K], sizes[:K, None] * Vt[:K]


def _nndsvd(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """Boutsidis and Gallopoulos (2008): the larger non-negative half of each singular pair."""
    if min(V.shape) < K:
        raise SettingsError(
            f"an NNDSVD start of this matrix has at most {min(V.shape)} components, not {K};"
            " use init='random'"
        )
    W, H = _leading_pairs(V, K, rng)
    for k in range(K):
        halves = [(np.maximum(s * W[:, k], 0), np.maximum(s * H[k], 0)) for s in (1, -1)]
        W[:, k], H[k] = max(halves, key=lambda half: np.prod([np.linalg.norm(x) for x in half]))
    return W, H


def _nndsvd_filled(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """NNDSVD with its zeros raised to each component's mean, so that updates can move them."""
    W, H = _nndsvd(V, K, rng)
    W = np.where(W > 0, W, W.mean(axis=0))
    return W, np.where(H > 0, H, H.mean(axis=1, keepdims=True))


def _nndsvd_shaken(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """NNDSVD plus noise as large as each component's mean; a matrix too small for it gets noise."""
    if min(V.shape) < K:
        return _random(V, K, rng)
    W, H = _nndsvd(V, K, rng)
    W += W.mean(axis=0) * rng.uniform(0.1, 1.9, W.shape)
    return W, H + H.mean(axis=1, keepdims=True) * rng.uniform(0.1, 1.9, H.shape)


STARTS: dict[str, Callable[[Any, int, np.random.Generator], Factors]] = {
    "random": _random,
    "half-normal": _half_normal,
    "samples": _samples,
    "nndsvd": _nndsvd,
    "nndsvda": _nndsvd_filled,
    "nndsvdar": _nndsvd_shaken,
}


def drawn_start(name: str, V: Any, K: int, lags: int, rng: np.random.Generator) -> Factors:
    """The named start. With lags, each layer is a shaken share of its W."""
    W, H = STARTS[name](V, K, rng)
    if lags == 1:
        return W, H
    # Most in the middle layers, so that a sound has room to grow both ways and is not cut in two.
    bell = np.hanning(lags + 2)[1:-1]
    layers = np.kron(bell[:, None] / bell.sum(), W)
    return layers * rng.uniform(0.1, 1.9, layers.shape), np.roll(H, -(lags // 2), axis=1)
