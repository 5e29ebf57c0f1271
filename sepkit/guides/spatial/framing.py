"""Cutting a recording into overlapping stretches, and a stretch into the frames of an STFT.

The models are fitted on one stretch at a time, and up to about 8 kHz, where the energy lies.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sepkit.frontends.base import fft_size
from sepkit.frontends.stft import ShortTime
from sepkit.stems.base import Reader
from sepkit.utils.threads import in_turns

_STRETCH_SECONDS = 14  # enough frames to estimate covariances, while sources stay put
_CROWDED_SECONDS = 10  # of a stretch with many source images
_CROWDED = 16  # images of sources on channels; more would not fit in memory
_AT_ONCE = 2  # stretches in memory
_MARGIN_SECONDS = 0.75  # fitted on each side of a seam
_FADE_SECONDS = 0.25  # cross-faded on each side of it
_WINDOW_SECONDS = 0.256  # a room's response must mostly fit in a window
_MODELLED_SIZE = 4096  # samples in that window at 16 kHz
_SILENT = 1e-30  # a lower peak has no safe reciprocal in float32


def stitched(
    read: Reader, n_samples: int, sr: int, process: Callable[[np.ndarray], np.ndarray], load: int
) -> Iterator[np.ndarray]:
    """Process a recording in stretches, and yield cross-faded blocks with time on the last axis.

    `load` is sources times channels.
    """
    seconds, at_once = (_CROWDED_SECONDS, 1) if load > _CROWDED else (_STRETCH_SECONDS, _AT_ONCE)
    count = max(round(n_samples / sr / seconds), 1)
    stretches = list(pairwise(np.linspace(0, n_samples, count + 1).astype(int).tolist()))
    margin, fade = round(_MARGIN_SECONDS * sr), round(_FADE_SECONDS * sr)

    def run(stretch: tuple[int, int]) -> np.ndarray:
        first, last = max(stretch[0] - margin, 0), min(stretch[1] + margin, n_samples)
        return process(read(first, last))[
            ..., max(stretch[0] - fade, 0) - first : stretch[1] + fade - first
        ]

    rising, tail = np.linspace(0, 1, 2 * fade, dtype=np.float32), None
    for number, block in enumerate(in_turns(run, stretches, at_once, "telling the places apart")):
        if tail is not None:
            block[..., : 2 * fade] = tail + rising * (block[..., : 2 * fade] - tail)
        end = block.shape[-1] - (2 * fade if number < count - 1 else 0)
        tail = block[..., end:].copy()
        yield block[..., :end]


class Windows:
    """These are the STFTs for one sample rate: of the full band, and two of the modelled band."""

    def __init__(self, sr: int) -> None:
        size = fft_size(sr, _WINDOW_SECONDS)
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

    def low(self, X: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(X[..., : self.n_modelled])

    def low_and_high(self, X: np.ndarray) -> list[np.ndarray]:
        return [self.low(X), np.ascontiguousarray(X[..., self.n_modelled :])]

    def consistent(self, X: np.ndarray) -> np.ndarray:
        """Project onto consistent spectra, which have fewer of a filter's errors."""
        return _reanalyse(X, self.short, self.short, X.shape[-2] * self.short.hop - 1)

    def longer(self, X: np.ndarray) -> np.ndarray:
        """Analyse the modelled band again, with a window twice as long."""
        return _reanalyse(X, self.short, self.long, X.shape[-2] * self.short.hop - 1)

    def shorter(self, X: np.ndarray, n_frames: int) -> np.ndarray:
        return _reanalyse(X, self.long, self.short, n_frames * self.short.hop - 1)


def _reanalyse(X: np.ndarray, old: ShortTime, new: ShortTime, length: int) -> np.ndarray:
    return new.transform(old.inverse(X.swapaxes(-1, -2), length)).swapaxes(-1, -2)


def unit_power(X: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """Scale X to a mean power of 1, which the models' floors assume, and return the divisor too."""
    sizes = np.abs(X)
    peak = sizes.max()
    if peak < _SILENT:
        return np.zeros_like(X), np.float32(0)
    sizes /= peak
    level = peak * np.sqrt(np.square(sizes, out=sizes).mean())
    return X * (1 / level), level
