"""Multichannel NMF for at least as many channels as sources (Sekiguchi et al., 2020).

In each bin, a matrix Q makes the channels of y = Qx independent, with the powers sum_n g_nm v_n.
"""

from collections.abc import Iterator

import numpy as np

from sepkit.nmf.multichannel.covariance import check_shape
from sepkit.nmf.multichannel.source_model import FLOOR, Powers
from sepkit.nmf.multichannel.wiener import smoothed, times
from sepkit.nmf.settings import FitSettings
from sepkit.utils.memory import aligned
from sepkit.utils.threads import parallel_map, pieces

_OTHERS, _SPARE = 0.02, 0.3  # a source's first gain in another's channel, and in one of nobody's
_LEAST_GAIN = 1e-5
_STEERING_STEPS = 8
_F2, _F3, _F4, _F5 = "f4[:, ::1]", "f4[:, :, ::1]", "f4[:, :, :, ::1]", "f4[:, :, :, :, ::1]"
_GRADIENTS = f"void({_F5}, {_F4}, {_F2}, {_F4}, {_F4}, {_F4}, intp, intp)"
_STEER = f"void({_F5}, {_F5}, {_F4}, {_F2}, {_F3}, intp, intp)"
_BINS_AT_ONCE = 600


class DiagonalModel:
    """It starts from a rough guess at each source's power. Y and Q are kept in strips of bins.

    g is (sources, channels). The likelihood's gradient in v is b - a, both shaped like v.
    """

    def __init__(self, X: np.ndarray, guess: np.ndarray, settings: FitSettings) -> None:
        from sepkit.nmf.multichannel import fastmnmf2_kernels as loops
        from sepkit.utils.jit import compiled

        self._gradients = compiled(loops.gradients, _GRADIENTS, _nrt=False)
        self._steer = compiled(loops.steer, _STEER, _nrt=False)
        N, (M, T, F) = len(guess), X.shape
        check_shape("guess", guess, (N, T, F))
        self.n_bins, self.width = F, loops.WIDTH
        self.Y = self._in_strips(X)
        self.Q = self._in_strips(np.repeat(np.eye(M)[..., None], self.n_bins, axis=2))
        self.pieces = pieces(len(self.Y), _BINS_AT_ONCE // self.width)
        self.g = np.where(np.eye(N, M), 1, _OTHERS).astype(np.float32)
        self.g[:, N:] = _SPARE
        guess = self._padded(guess)
        self.powers = Powers(guess, settings)
        self.a, self.b = (aligned(guess.shape, np.float32) for _ in range(2))
        rough = smoothed(guess) + FLOOR
        for _ in range(_STEERING_STEPS):
            self.steer(rough)

    def step(self) -> None:
        """The gains, the powers, and then Q."""
        v, a, b = map(self._by_strips, (self.powers.v, self.a, self.b))

        def add(strips: slice) -> np.ndarray:
            sums = aligned((2, *self.g.shape, self.width), np.float32)
            sums.fill(0)
            self._gradients(self.Y, v, self.g, a, b, sums, strips.start, strips.stop)
            return sums

        above, below = np.sum(parallel_map(add, self.pieces), axis=(0, -1))
        self.g = np.maximum(self.g * np.sqrt(above / below), _LEAST_GAIN)
        self.powers.step(self.a, self.b)
        self.steer(self.powers.v)

    def steer(self, v: np.ndarray) -> None:
        """A sweep of iterative source steering (Scheibler and Ono, 2020), with no inverse."""
        arrays = (self.Y, self.Q, self._by_strips(v), self.g)

        def sweep(strips: slice) -> None:
            precisions = aligned((*self.Y.shape[1:3], self.width), np.float32)
            self._steer(*arrays, precisions, strips.start, strips.stop)

        parallel_map(sweep, self.pieces)

    def whole(self, strips: np.ndarray) -> np.ndarray:
        """The inverse of `_in_strips`."""
        parts = np.ascontiguousarray(strips.transpose(1, 2, 0, 4, 3)).view(np.complex64)
        return parts.reshape(*strips.shape[1:3], -1)[..., : self.n_bins]

    def images(self) -> Iterator[np.ndarray]:
        """Each source on every channel. They add up to X."""
        v = self.powers.v[..., : self.n_bins]
        mixing = np.linalg.inv(self.whole(self.Q).transpose(2, 0, 1)).transpose(1, 2, 0)
        whitened = self.whole(self.Y) * (1 / np.tensordot(self.g.T, v, 1))
        for own, gains in zip(v, self.g, strict=True):
            yield times(mixing * gains[:, None], whitened) * own

    def _padded(self, X: np.ndarray) -> np.ndarray:
        """To whole strips, with bins like the last ones."""
        return np.pad(X, ((0, 0), (0, 0), (0, -self.n_bins % self.width)), "symmetric")

    def _in_strips(self, X: np.ndarray) -> np.ndarray:
        """Complex (rows, columns, bins) as (strips, rows, columns, real and imaginary, width)."""
        parts = np.ascontiguousarray(self._padded(X), np.complex64).view(np.float32)
        parts = parts.reshape(*X.shape[:2], -1, self.width, 2)
        strips = aligned((parts.shape[2], *X.shape[:2], 2, self.width), np.float32)
        strips[:] = parts.transpose(2, 0, 1, 4, 3)
        return strips

    def _by_strips(self, X: np.ndarray) -> np.ndarray:
        """A view of padded powers, as (sources, frames, strips, width)."""
        return X.reshape(*X.shape[:2], -1, self.width)


def diagonal_images(
    X: np.ndarray, guess: np.ndarray, settings: FitSettings, n_steps: int
) -> Iterator[np.ndarray]:
    model = DiagonalModel(X, guess, settings)
    for _ in range(n_steps):
        model.step()
    return model.images()
