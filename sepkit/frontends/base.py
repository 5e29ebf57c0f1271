"""The front-end interface."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.utils import limits

WINDOW_SECONDS = 0.093  # 2,048 samples at 22.05 kHz


def fft_size(sr: int, seconds: float) -> int:
    """Return the size nearest to a duration among 2^n and 3 * 2^n, which transform quickly."""
    sizes = [size for n in range(4, 18) for size in (2**n, 3 * 2**n) if size <= limits.N_FFT]
    return min(sizes, key=lambda size: abs(math.log(size / (sr * seconds))))


class Frontend(ABC):
    """A front-end turns audio into spectra and back, and spectra into the V that is factorised.

    A subclass gives `name` and `features`. If the rows of its V are not the transform's bins, it
    also gives `to_bins` and `frequencies`. Frame t is centred on sample `t * hop_length`.

    Parameters
    ----------
    sr : int
        The sample rate in Hz.
    n_fft : int, optional
        The samples in a frame; by default, about 93 ms of them.
    hop_length : int, optional
        The samples from one frame to the next; by default, a quarter of `n_fft`.
    window : str
        The name of a `scipy.signal` window that takes no parameter.

    Attributes
    ----------
    name : str
        What `frontend=` and `--frontend` call it.
    summary : str
        One line for `sepkit plugins`.
    exponent : float
        V grows as the amplitude to this power.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> frontend = sepkit.frontends.STFT(8000, n_fft=256)
    >>> spectra = frontend.transform(np.ones(1000))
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
        """Make the matrix V from spectra.

        Parameters
        ----------
        spectra : complex ndarray of shape (bins, frames) or (channels, bins, frames)
            Frames as `transform` gives them.

        Returns
        -------
        ndarray of shape (features, frames)
            V, which is finite and non-negative.
        """

    def to_bins(self, model: np.ndarray) -> np.ndarray:
        """Spread a model of V over the transform's bins, for masking.

        Parameters
        ----------
        model : ndarray of shape (features, frames)
            A part of V, or a model of one.

        Returns
        -------
        ndarray of shape (bins, frames)
            The model in each bin.
        """
        return model

    @property
    def frequencies(self) -> np.ndarray:
        """The centre of each row of V in Hz, as an array of shape (features,)."""
        return self.bin_frequencies

    @property
    def bin_frequencies(self) -> np.ndarray:
        """The centre of each bin of the transform in Hz, as an array of shape (bins,)."""
        return np.fft.rfftfreq(self.n_fft, 1 / self.sr)

    def n_frames(self, n_samples: int) -> int:
        """Count the frames of a signal.

        Parameters
        ----------
        n_samples : int
            The signal's length.

        Returns
        -------
        int
            How many frames `transform` gives.
        """
        return 1 + n_samples // self.hop_length

    def transform(self, samples: np.ndarray) -> np.ndarray:
        """Compute the short-time Fourier transform, as `librosa.stft` does.

        Parameters
        ----------
        samples : array_like of shape (..., samples)
            The audio.

        Returns
        -------
        complex ndarray of shape (..., bins, frames)
            The spectra, with `n_fft // 2 + 1` bins.
        """
        return self._short_time.transform(np.asarray(samples))

    def inverse(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """Turn spectra back into audio.

        Parameters
        ----------
        spectra : complex ndarray of shape (..., bins, frames)
            Frames as `transform` gives them.
        length : int
            How many samples to return.

        Returns
        -------
        ndarray of shape (..., length)
            The audio.
        """
        return self._short_time.inverse(spectra, length)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.sr}, n_fft={self.n_fft},"
            f" hop_length={self.hop_length}, window={self.window!r})"
        )


def ignored_methods(kind: type[Frontend]) -> list[str]:
    """Name the overridden methods that the core, which transforms in blocks, never calls."""
    names = ("transform", "inverse")
    return [name for name in names if getattr(kind, name) is not getattr(Frontend, name)]
