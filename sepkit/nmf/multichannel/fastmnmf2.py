"""FastMNMF2 (Sekiguchi et al., 2020): multichannel NMF with jointly diagonalisable covariances.

In each bin, a diagonaliser Q makes the channels of y = Qx independent, with the powers
sum_n g_nm v_n. Here it needs at least as many channels as sources.
"""

from collections.abc import Iterator

import numpy as np

from sepkit.nmf.multichannel.covariance import check_shape, times
from sepkit.nmf.multichannel.source_model import FLOOR, Pace, SourceModel, smoothed
from sepkit.nmf.settings import FitSettings
from sepkit.utils.memory import aligned
from sepkit.utils.threads import parallel_map, pieces

_CROSS_GAIN = 0.02  # a source's first gain in another's channel of y
_SPARE_GAIN = 0.3  # its first gain in a channel that no source owns
_LEAST_GAIN = 1e-5  # a multiplicative update could never leave 0
_INITIAL_SWEEPS = 8  # of Q, on the guessed powers
_PACE = Pace(6, 1.0, 0.8)  # bold steps go nearly twice as far
_BINS_AT_ONCE = 600  # for one thread
_F = {n: f"f4[{':, ' * (n - 1)}::1]" for n in range(2, 6)}  # numba's array types, by dimensions
_GRADIENTS = f"void({_F[5]}, {_F[4]}, {_F[2]}, {_F[4]}, {_F[4]}, {_F[4]}, intp, intp)"
_STEER = f"void({_F[5]}, {_F[5]}, {_F[4]}, {_F[2]}, {_F[3]}, intp, intp)"


class FastMNMF2:
    """FastMNMF2 starts from a guess at each source's power, and keeps Y and Q in strips of bins.

    g is (sources, channels). The negative log-likelihood's gradient in v is b - a, shaped like v.
    """

    def __init__(
        self, X: np.ndarray, guess: np.ndarray, settings: FitSettings, pace: Pace = _PACE
    ) -> None:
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
        self.g = np.where(np.eye(N, M), 1, _CROSS_GAIN).astype(np.float32)
        self.g[:, N:] = _SPARE_GAIN
        guess = self._padded(guess)
        self.powers = SourceModel(guess, settings, pace)
        self.a, self.b = (aligned(guess.shape, np.float32) for _ in range(2))
        rough = smoothed(guess) + FLOOR
        for _ in range(_INITIAL_SWEEPS):
            self.steer(rough)

    def fit(self, n_iterations: int) -> Iterator[np.ndarray]:
        """Iterate, and then give the source images."""
        for _ in range(n_iterations):
            self.step()
        return self.images()

    def step(self) -> None:
        """Update the gains, the source model, and then the diagonaliser."""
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
        """Update Q by a sweep of iterative source steering (ISS; Scheibler and Ono, 2020)."""
        arrays = (self.Y, self.Q, self._by_strips(v), self.g)

        def sweep(strips: slice) -> None:
            precisions = aligned((*self.Y.shape[1:3], self.width), np.float32)
            self._steer(*arrays, precisions, strips.start, strips.stop)

        parallel_map(sweep, self.pieces)

    def whole(self, strips: np.ndarray) -> np.ndarray:
        """Undo `_in_strips`."""
        parts = np.ascontiguousarray(strips.transpose(1, 2, 0, 4, 3)).view(np.complex64)
        return parts.reshape(*strips.shape[1:3], -1)[..., : self.n_bins]

    def images(self) -> Iterator[np.ndarray]:
        """Yield each source's image on every channel. They add up to X."""
        v, mixing, whitened = self._filter()
        for own, gains in zip(v, self.g, strict=True):
            yield times(mixing * gains[:, None], whitened, own[None])

    def own_images(self) -> np.ndarray:
        """Give source n on channel n, for each n."""
        v, mixing, whitened = self._filter()
        return times(mixing[: len(v)] * self.g[..., None], whitened, v)

    def _filter(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the powers, the inverse of Q, and y over its modelled power."""
        v = np.ascontiguousarray(self.powers.v[..., : self.n_bins])
        mixing = np.linalg.inv(self.whole(self.Q).transpose(2, 0, 1)).transpose(1, 2, 0)
        return v, mixing, self.whole(self.Y) * (1 / np.tensordot(self.g.T, v, 1))

    def _padded(self, X: np.ndarray) -> np.ndarray:
        """Pad to whole strips, with bins like the last ones."""
        return np.pad(X, ((0, 0), (0, 0), (0, -self.n_bins % self.width)), "symmetric")

    def _in_strips(self, X: np.ndarray) -> np.ndarray:
        """Lay out complex (rows, columns, bins) as real (strips, rows, columns, 2, width)."""
        parts = np.ascontiguousarray(self._padded(X), np.complex64).view(np.float32)
        parts = parts.reshape(*X.shape[:2], -1, self.width, 2)
        strips = aligned((parts.shape[2], *X.shape[:2], 2, self.width), np.float32)
        strips[:] = parts.transpose(2, 0, 1, 4, 3)
        return strips

    def _by_strips(self, X: np.ndarray) -> np.ndarray:
        """View padded powers as (sources, frames, strips, width)."""
        return X.reshape(*X.shape[:2], -1, self.width)
