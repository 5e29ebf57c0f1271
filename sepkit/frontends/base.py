"""The front-end interface, and the short-time Fourier transform that front-ends share."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sepkit import limits
from sepkit.frontends.windows import analysis_window, synthesis_window

WINDOW_SECONDS = 0.093


def fft_size(sr: int, seconds: float) -> int:
    """The size nearest to that duration among 2^n and 3 * 2^n, which transform quickly."""
    sizes = [size for n in range(4, 18) for size in (2**n, 3 * 2**n) if size <= limits.N_FFT]
    return min(sizes, key=lambda size: abs(math.log(size / (sr * seconds))))


class Frontend(ABC):
    """Turns audio into spectra and back, and spectra into the V that is factorised.

    A subclass gives `name` and `features`. If the rows of its V are not the transform's bins, it
    also gives `to_bins` and `frequencies`. Frame t is centred on sample `t * hop_length`.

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
        self._synthesis = synthesis_window(window, n_fft, hop_length)
        self._analysis = analysis_window(window, n_fft)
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
        return 1 + n_samples // self.hop_length

    def transform(self, samples: np.ndarray) -> np.ndarray:
        """Complex (..., bins, frames) from (..., samples), as `librosa.stft` gives."""
        samples = np.asarray(samples)
        length = samples.shape[-1]
        begin, end = self._span(0, self.n_frames(length))
        padding = [(0, 0)] * (samples.ndim - 1) + [(-begin, max(end - length, 0))]
        return self._analyse(np.pad(samples, padding)[..., : end - begin])

    def inverse(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """The first `length` samples of the audio that `transform` turned into these spectra."""
        weights = np.broadcast_to(self._analysis * self._synthesis, (spectra.shape[-1], self.n_fft))
        coverage = _overlap_add(weights, self.hop_length)  # below 1 at the two ends
        samples = self._synthesise(spectra)
        samples /= np.where(coverage > 1e-10, coverage, np.inf)
        samples = samples[..., self.n_fft // 2 :][..., :length]
        return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, length - samples.shape[-1])])

    def _span(self, first: int, last: int) -> tuple[int, int]:
        """The samples that lie under the frames from `first` up to `last`."""
        begin = first * self.hop_length - self.n_fft // 2
        return begin, begin + (last - first - 1) * self.hop_length + self.n_fft

    def _analyse(self, samples: np.ndarray, chosen: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Spectra of the chosen frames of a span. The bins of a frame are contiguous."""
        dtype = np.result_type(samples.dtype, np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(samples, self.n_fft, axis=-1)
        # Unless it is asked to scale, NumPy transforms float32 in float64, several times slower.
        window = (self.n_fft * self._analysis).astype(dtype)
        windowed = frames[..., :: self.hop_length, :][..., chosen, :] * window
        return np.fft.rfft(windowed, norm="forward").swapaxes(-1, -2)

    def _synthesise(self, spectra: np.ndarray) -> np.ndarray:
        """The span of these frames; right wherever all the frames over a sample are among them."""
        frames = np.fft.irfft(spectra.swapaxes(-1, -2), self.n_fft)
        frames *= self._synthesis.astype(frames.dtype)
        return _overlap_add(frames, self.hop_length)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.sr}, n_fft={self.n_fft},"
            f" hop_length={self.hop_length}, window={self.window!r})"
        )


def _overlap_add(frames: np.ndarray, hop: int) -> np.ndarray:
    *leading, n_frames, n_fft = frames.shape
    n_hops = -(-n_fft // hop)
    hops = np.zeros((*leading, n_frames + n_hops - 1, hop), frames.dtype)
    for i in range(n_hops):
        part = frames[..., i * hop : (i + 1) * hop]
        hops[..., i : i + n_frames, : part.shape[-1]] += part
    return hops.reshape(*leading, -1)[..., : (n_frames - 1) * hop + n_fft]
