"""The transforms of one rate. Models are fitted up to about 8 kHz, where the energy lies."""

import numpy as np

from sepkit.frontends.base import fft_size
from sepkit.frontends.stft import ShortTime

_SECONDS = 0.256  # a room's response must mostly fit in a window
_MODELLED_SIZE = 4096
_SILENT = 1e-30


class Windows:
    def __init__(self, sr: int) -> None:
        size = fft_size(sr, _SECONDS)
        modelled = min(size, _MODELLED_SIZE)
        self.full = ShortTime(size, size // 4, is_long=True)
        # The low bins of those spectra are the spectra of a signal at a lower rate.
        self.short = ShortTime(modelled, modelled // 4, is_long=True)
        self.long = ShortTime(2 * modelled, modelled // 2, is_long=True)
        self.n_modelled, self.bin_hz = modelled // 2 + 1, sr / size

    def spectra(self, samples: np.ndarray) -> np.ndarray:
        return self.full.transform(samples).swapaxes(-1, -2)

    def samples(self, X: np.ndarray, length: int) -> np.ndarray:
        return self.full.inverse(X.swapaxes(-1, -2), length)

    def low_and_high(self, X: np.ndarray) -> list[np.ndarray]:
        return [np.ascontiguousarray(part) for part in np.split(X, [self.n_modelled], axis=-1)]

    def consistent(self, X: np.ndarray) -> np.ndarray:
        """The spectra of the signal that these make, which has fewer of a filter's errors."""
        return _again(X, self.short, self.short, X.shape[-2] * self.short.hop - 1)

    def longer(self, X: np.ndarray) -> np.ndarray:
        """The same modelled band through a window twice as long."""
        return _again(X, self.short, self.long, X.shape[-2] * self.short.hop - 1)

    def shorter(self, X: np.ndarray, n_frames: int) -> np.ndarray:
        return _again(X, self.long, self.short, n_frames * self.short.hop - 1)


def _again(X: np.ndarray, old: ShortTime, new: ShortTime, length: int) -> np.ndarray:
    return new.transform(old.inverse(X.swapaxes(-1, -2), length)).swapaxes(-1, -2)


def unit_power(X: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """With a mean power of 1, which the models' floors assume; and what it was divided by."""
    sizes = np.abs(X)
    peak = sizes.max()
    if peak < _SILENT:
        return np.zeros_like(X), np.float32(0)
    level = peak * np.sqrt(np.square(sizes / peak).mean())
    return X * (1 / level), level
