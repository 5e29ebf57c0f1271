"""Multichannel NMF for at least as many channels as sources (Sekiguchi et al., 2020).

In each bin, a matrix Q makes the channels of y = Qx independent, with the powers sum_n g_nm v_n.
"""

from collections.abc import Iterator

import numpy as np

from sepkit.nmf.settings import FitSettings
from sepkit.spatial import sums
from sepkit.spatial.powers import FLOOR, Powers
from sepkit.spatial.wiener import smoothed, times

_OTHERS, _SPARE = 0.02, 0.3  # a source's first gain in another's channel, and in one of nobody's
_LEAST_GAIN = 1e-5
_STEERING_STEPS = 8


class DiagonalModel:
    """It starts from a rough guess at each source's power."""

    def __init__(self, X: np.ndarray, guess: np.ndarray, settings: FitSettings) -> None:
        N, M = len(guess), len(X)
        self.Y = np.array(X, np.complex64, order="C")
        self.Q = np.repeat(np.eye(M, dtype=np.complex64)[..., None], X.shape[2], axis=2)
        self.g = np.where(np.eye(N, M), 1, _OTHERS).astype(np.float32)
        self.g[:, N:] = _SPARE
        self.powers = Powers(guess, settings)
        rough = smoothed(guess) + FLOOR
        for _ in range(_STEERING_STEPS):
            sums.steer(self.Y, self.Q, rough, self.g)

    def step(self) -> None:
        a, b, gain_ratios = sums.diagonal_sums(self.Y, self.powers.v, self.g)
        self.g = np.maximum(self.g * np.sqrt(gain_ratios), _LEAST_GAIN).astype(np.float32)
        self.powers.step(a, b)
        sums.steer(self.Y, self.Q, self.powers.v, self.g)

    def images(self) -> Iterator[np.ndarray]:
        """Each source on every channel. They add up to X."""
        v = self.powers.v
        mixing = np.linalg.inv(self.Q.transpose(2, 0, 1)).transpose(1, 2, 0)
        whitened = self.Y * (1 / np.tensordot(self.g.T, v, 1))
        for own, gains in zip(v, self.g, strict=True):
            yield times(mixing * gains[:, None], whitened) * own


def diagonal_images(
    X: np.ndarray, guess: np.ndarray, settings: FitSettings, n_steps: int
) -> Iterator[np.ndarray]:
    model = DiagonalModel(X, guess, settings)
    for _ in range(n_steps):
        model.step()
    return model.images()
