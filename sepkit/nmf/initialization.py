"""Initialisations, by name. Each gives W and H in float64 and in V's own units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sepkit.utils.errors import SettingsError

Factors = tuple[np.ndarray, np.ndarray]


def sample_totals(V: Any) -> np.ndarray:
    return np.asarray(V.sum(axis=0, dtype=np.float64)).ravel()


def even_activations(V: Any, W: np.ndarray) -> np.ndarray:
    """Return the H that gives every column of W an equal share of each sample."""
    sizes = W.sum(axis=0, dtype=np.float64)
    shares = np.divide(1 / len(sizes), sizes, out=np.zeros_like(sizes), where=sizes > 0)
    return np.outer(shares, _with_floor(sample_totals(V)))


def _with_floor(totals: np.ndarray) -> np.ndarray:
    """Raise zero totals a little, as a zero in a start would stay zero."""
    return np.maximum(totals, 1e-12 * totals.mean() or 1e-12)


def _random(V: Any, K: int, rng: np.random.Generator) -> Factors:
    W = rng.exponential(size=(V.shape[0], K)) + 0.01
    return W, even_activations(V, W) * rng.uniform(0.1, 1.9, (K, V.shape[1]))


def _half_normal(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """Draw the paper's start, with a deviation of 5 whatever the level of V."""
    return np.abs(rng.normal(0, 5, (V.shape[0], K))), np.abs(rng.normal(0, 5, (K, V.shape[1])))


def _samples(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """Draw columns of V itself, in proportion to their sums."""
    totals = _with_floor(sample_totals(V))
    chosen = rng.choice(len(totals), K, replace=len(totals) < K, p=totals / totals.sum())
    columns = V[:, chosen] if isinstance(V, np.ndarray) else V.tocsc()[:, chosen].toarray()
    W = columns / totals[chosen] + rng.uniform(0.01, 0.1, columns.shape) / len(columns)
    return W, even_activations(V, W)


def _randomized_svd(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """Return U and the scaled rows of V' from a randomised SVD.

    scikit-learn's takes a second to import.
    """
    basis = rng.normal(size=(V.shape[0], min(K + 8, *V.shape))).astype(V.dtype)
    for X in (V.T, V) * 4:
        basis = np.linalg.qr(X @ basis).Q
    U, sizes, Vt = np.linalg.svd((V.T @ basis).T.astype(np.float64), full_matrices=False)
    return basis @ U[:, :K], sizes[:K, None] * Vt[:K]


def _nndsvd(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """NNDSVD (Boutsidis and Gallopoulos, 2008) keeps each singular pair's larger half."""
    if min(V.shape) < K:
        raise SettingsError(
            f"an NNDSVD start of this matrix has at most {min(V.shape)} components, not {K};"
            " use `init='random'`"
        )
    W, H = _randomized_svd(V, K, rng)
    for k in range(K):
        halves = [(np.maximum(s * W[:, k], 0), np.maximum(s * H[k], 0)) for s in (1, -1)]
        W[:, k], H[k] = max(halves, key=lambda half: np.prod([np.linalg.norm(x) for x in half]))
    return W, H


def _nndsvda(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """NNDSVDa raises the zeros to each component's mean, so that updates can move them."""
    W, H = _nndsvd(V, K, rng)
    W = np.where(W > 0, W, W.mean(axis=0))
    return W, np.where(H > 0, H, H.mean(axis=1, keepdims=True))


def _nndsvdar(V: Any, K: int, rng: np.random.Generator) -> Factors:
    """NNDSVDar adds noise as large as each component's mean. Too small a V gets noise alone."""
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
    "nndsvda": _nndsvda,
    "nndsvdar": _nndsvdar,
}


def drawn_start(name: str, V: Any, K: int, lags: int, rng: np.random.Generator) -> Factors:
    """Draw the named start. With lags, each layer is a randomly perturbed share of its W."""
    W, H = STARTS[name](V, K, rng)
    if lags == 1:
        return W, H
    # Most in the middle layers, so that a sound has room to grow both ways and is not cut in two.
    bell = np.hanning(lags + 2)[1:-1]
    layers = np.kron(bell[:, None] / bell.sum(), W)
    return layers * rng.uniform(0.1, 1.9, layers.shape), np.roll(H, -(lags // 2), axis=1)
