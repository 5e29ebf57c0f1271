"""Multichannel NMF for more sources than channels (Duong, Vincent and Gribonval, 2010)."""

import numpy as np

from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.source_model import Powers
from sepkit.nmf.multichannel.wiener import Statistics, WienerFilter
from sepkit.nmf.settings import FitSettings

_TINY = np.float32(1e-20)


def full_rank_filter(
    X: np.ndarray, start: Statistics, settings: FitSettings, n_steps: int, learns_R: bool
) -> WienerFilter:
    powers, R = Powers(start.v, settings), start.R
    for _ in range(n_steps):
        Z, traces, weighted = covariance.whitened(X, powers.v, R, is_learning=True)
        a = covariance.quadratic_forms(Z, R)
        if learns_R:  # a step of EM
            gradient = (covariance.covariances(Z, powers.v) - weighted) / np.float32(X.shape[1])
            R = R + _product(_product(R, gradient), R)
            R = covariance.normalised(R + R.conj().swapaxes(1, 2))
        powers.step(np.maximum(a, _TINY), np.maximum(traces, _TINY))
    return WienerFilter(X, powers.v, R)


def _product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.einsum("nijf,njkf->nikf", A, B)
