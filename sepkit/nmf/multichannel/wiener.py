"""The multichannel Wiener filter: source n's image is v_n R_n (sum_k v_k R_k)^-1 x."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.source_model import FLOOR


class Statistics(NamedTuple):
    v: np.ndarray
    R: np.ndarray

    @classmethod
    def of_images(cls, images: Iterable[np.ndarray]) -> "Statistics":
        powers, covariances = [], []
        for image in images:
            powers.append(covariance.power(image).mean(axis=0))
            covariances.append(covariance.covariances(image, np.ones_like(powers[-1])[None])[0])
        return cls(np.array(powers) + FLOOR, covariance.normalised(np.array(covariances)))

    @classmethod
    def of_masks(cls, X: np.ndarray, masks: np.ndarray) -> "Statistics":
        weights = np.square(masks)
        v = weights * covariance.power(X).mean(axis=0) + FLOOR
        return cls(v, covariance.normalised(covariance.covariances(X, weights)))


class WienerFilter:
    def __init__(self, X: np.ndarray, v: np.ndarray, R: np.ndarray) -> None:
        self.v, self.R, self.Z = v, R, covariance.whitened(X, v, R).Z

    def image(self, source: int, channels: slice = slice(None)) -> np.ndarray:
        return times(self.R[source, channels], self.Z) * self.v[source]


def times(matrices: np.ndarray, X: np.ndarray) -> np.ndarray:
    """(rows, channels, bins) times each frame of X."""
    matrices = np.ascontiguousarray(matrices)
    product = matrices[:, 0, None] * X[0]
    for channel in range(1, len(X)):
        product += matrices[:, channel, None] * X[channel]
    return product


def smoothed(v: np.ndarray, weight: float = 0.5) -> np.ndarray:
    """With its neighbours in time and in frequency, each of that weight."""
    for axis in (-1, -2):
        sides = (weight * v).swapaxes(axis, 0)
        v = v.copy()
        total = v.swapaxes(axis, 0)
        total[1:] += sides[:-1]
        total[:-1] += sides[1:]
    return v / np.float32((1 + 2 * weight) ** 2)
