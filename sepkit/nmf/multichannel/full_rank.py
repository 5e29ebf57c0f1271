"""The full-rank spatial covariance model (Duong, Vincent and Gribonval, 2010), with NMF powers.

It serves where there are more sources than channels. Its multichannel Wiener filter, which gives
source n the image v_n R_n (sum_k v_k R_k)^-1 x, also makes the stems of every other model.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.source_model import FLOOR, Pace, SourceModel
from sepkit.nmf.settings import FitSettings

_TINY = np.float32(1e-20)  # keeps the gradient's terms positive, in spite of rounding
_PACE = Pace(12, 0.7, 0.0)  # with too few channels, the fit leans on a close start
_PRODUCT = "nijf,njkf->nikf"  # of two matrices, for each source and bin


class GaussianModel(NamedTuple):
    """The local Gaussian model has a power v and a spatial covariance R for each source."""

    v: np.ndarray
    R: np.ndarray

    @classmethod
    def of_images(cls, images: Iterable[np.ndarray]) -> "GaussianModel":
        powers, covariances = [], []
        for image in images:
            powers.append(covariance.power(image).mean(axis=0))
            covariances.append(covariance.covariances(image, np.ones_like(powers[-1])[None])[0])
        return cls(np.array(powers) + FLOOR, covariance.normalised(np.array(covariances)))

    @classmethod
    def of_masks(cls, X: np.ndarray, masks: np.ndarray) -> "GaussianModel":
        weights = np.square(masks)
        v = weights * covariance.power(X).mean(axis=0) + FLOOR
        return cls(v, covariance.normalised(covariance.covariances(X, weights)))


class WienerFilter:
    def __init__(self, X: np.ndarray, v: np.ndarray, R: np.ndarray) -> None:
        self.v, self.R, self.Z = v, R, covariance.whitened(X, v, R).Z

    def image(self, source: int, channels: slice = slice(None)) -> np.ndarray:
        return covariance.times(self.R[source, channels], self.Z, self.v[source, None])

    def own_images(self) -> np.ndarray:
        """Give source n on channel n, for each n."""
        sources = np.arange(len(self.v))
        return covariance.times(self.R[sources, sources], self.Z, self.v)


def full_rank_filter(
    X: np.ndarray, start: GaussianModel, settings: FitSettings, n_steps: int, learns_R: bool
) -> WienerFilter:
    """Fit the powers, and with `learns_R` the spatial covariances, and return their filter."""
    powers, R = SourceModel(start.v, settings, _PACE), start.R
    for _ in range(n_steps):
        Z, traces, weighted = covariance.whitened(X, powers.v, R, is_learning=True)
        a = covariance.quadratic_forms(Z, R)
        if learns_R:  # a step of EM
            gradient = (covariance.covariances(Z, powers.v) - weighted) / np.float32(X.shape[1])
            R = R + np.einsum(_PRODUCT, np.einsum(_PRODUCT, R, gradient), R)
            R = covariance.normalised(R + R.conj().swapaxes(1, 2))
        powers.step(np.maximum(a, _TINY), np.maximum(traces, _TINY))
    return WienerFilter(X, powers.v, R)
