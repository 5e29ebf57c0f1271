"""The front-end interface."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.utils import limits

WINDOW_SECONDS = 0.093  # 2,048 samples at 22.05 kHz


def fft_size(sr: int, seconds: float) -> int:
    """The size nearest to that duration among 2^n and 3 * 2^n, which transform quickly."""
    sizes = [size for n in range(4, 18) for size in (2**n, 3 * 2**n) if size <= limits.N_FFT]
    return min(sizes, key=lambda size: abs(math.log(size / (sr * seconds))))


class Frontend(ABC):
    """Turns audio into spectra and back, and spectra into the V that is factorised.

    A subclass gives `name` and `features`. If the rows of its V are not the transform's bins, it
    also gives `to_bins` and `frequencies`. Frame t is centred on sample `t * hop_length`.

    `sr` is the sample rate. By default, `n_fft` lasts about 93 ms and `hop_length` is a quarter of
    it. `window` is the name of a window that takes no parameter.

    >>> from sepkit.frontends import STFT
    >>> frontend = STFT(8000, n_fft=256)
    >>> spectra = frontend.transform(np.ones(1000))  # (..., bins, frames)
    >>> frontend.features(spectra).shape
    (129, 16)
    >>> bool(np.allclose(frontend.inverse(spectra, 1000), 1))
    True
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    exponent: ClassVar[float] = 1.0  # V grows as the amplitude to this power

    def __init__(
        self,
        sr: int,
        *,
        n_fft: int | None = None,
        hop_length: int | None = None,
        window: str = "hann",
    ) -> None:
        limits.check_integer("sr", sr, 1, limits.SAMPLE_RATE)
        n_fft = fft_size(sr, WINDOW_SECONDS) if n_fft is None else n_fft
        limits.check_integer("n_fft", n_fft, 4, limits.N_FFT)
        hop_length = n_fft // 4 if hop_length is None else hop_length
        self._short_time = ShortTime(n_fft, hop_length, window)
        self.sr, self.n_fft, self.hop_length = int(sr), int(n_fft), int(hop_length)
        self.window = window

    @abstractmethod
    def features(self, spectra: np.ndarray) -> np.ndarray:
        """V, as (features, frames), from spectra of (bins, frames) or (channels, bins, frames)."""

    def to_bins(self, model: np.ndarray) -> np.ndarray:
        """A model of V, spread over the transform's bins for masking."""
        return model

    @property
    def frequencies(self) -> np.ndarray:
        """The centre of each row of V, in Hz."""
        return self.bin_frequencies

    @property
    def bin_frequencies(self) -> np.ndarray:
        return np.fft.rfftfreq(self.n_fft, 1 / self.sr)

    def n_frames(self, n_samples: int) -> int:
        """How many frames `n_samples` give."""
        return 1 + n_samples // self.hop_length

    def transform(self, samples: np.ndarray) -> np.ndarray:
        """Complex (..., bins, frames) from `samples` on the last axis, as `librosa.stft` gives."""
        return self._short_time.transform(np.asarray(samples))

    def inverse(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """The first `length` samples of the audio that `transform` turned into these spectra."""
        return self._short_time.inverse(spectra, length)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.sr}, n_fft={self.n_fft},"
            f" hop_length={self.hop_length}, window={self.window!r})"
        )


def ignored_methods(kind: type[Frontend]) -> list[str]:
    """The core transforms a recording in blocks by itself, and never calls these."""
    names = ("transform", "inverse")
    return [name for name in names if getattr(kind, name) is not getattr(Frontend, name)]
