"""The built-in front-ends. Channels are combined without their phases, so none can cancel."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sepkit.frontends.base import Frontend


def _channel_mean(values: np.ndarray) -> np.ndarray:
    if values.ndim == 2:
        return values
    return values[0] if len(values) == 1 else values.mean(axis=0)


class STFT(Frontend):
    """This front-end's V is the magnitude spectrogram, averaged over the channels.

    Parameters
    ----------
    sr, n_fft, hop_length, window
        As in `Frontend`.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> frontend = sepkit.frontends.STFT(8000, n_fft=512)
    >>> frontend.features(frontend.transform(np.ones(1000))).shape
    (257, 8)
    """

    name = "stft"
    summary = "Magnitude spectrogram"

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return _channel_mean(np.abs(spectra))


class Power(Frontend):
    """This front-end's V is the power spectrogram, the usual partner of beta = 0.

    Parameters
    ----------
    sr, n_fft, hop_length, window
        As in `Frontend`.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> frontend = sepkit.frontends.Power(8000, n_fft=512)
    >>> frontend.features(frontend.transform(np.ones(1000))).shape
    (257, 8)
    """

    name = "power"
    summary = "Power spectrogram, the usual partner of beta = 0"
    exponent = 2.0

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return _channel_mean(np.abs(spectra) ** 2)


class _Banded(Frontend):
    """These front-ends have triangular bands that, unlike the usual banks, sum to 1 in each bin."""

    @abstractmethod
    def _centres(self) -> np.ndarray:
        """Return the centres of the bands, in bins, from the first bin to the last."""

    @cached_property
    def frequencies(self) -> np.ndarray:
        return self.bin_frequencies[np.unique(np.rint(self._centres()).astype(int))]

    @cached_property
    def _triangles(self) -> Any:
        import scipy.sparse

        centres, bins = self.frequencies, np.arange(len(self.bin_frequencies))
        place = np.interp(self.bin_frequencies, centres, np.arange(len(centres)))
        below = np.minimum(place.astype(int), len(centres) - 2)
        weights = np.concatenate([below + 1 - place, place - below]).astype(np.float32)
        return scipy.sparse.csr_array((weights, (np.r_[below, below + 1], np.r_[bins, bins])))

    @cached_property
    def _widths(self) -> np.ndarray:
        return self._triangles.sum(axis=1)[:, None]


class Mel(_Banded):
    """This front-end's V is the magnitudes, summed in up to 128 mel bands.

    Bands that fall on one bin are merged.

    Parameters
    ----------
    sr, n_fft, hop_length, window
        As in `Frontend`.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> frontend = sepkit.frontends.Mel(8000, n_fft=512)
    >>> frontend.features(frontend.transform(np.ones(1000))).shape
    (128, 8)
    """

    name = "mel"
    summary = "Magnitudes summed in 128 mel bands"

    def _centres(self) -> np.ndarray:
        import librosa

        bins = self.bin_frequencies
        return librosa.mel_frequencies(128, fmax=bins[-1]) / bins[1]

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return self._triangles @ _channel_mean(np.abs(spectra))

    def to_bins(self, model: np.ndarray) -> np.ndarray:
        return self._triangles.T @ (model / self._widths)


class Bands(_Banded):
    """This front-end's V is compressed magnitudes, in bands of a third of a semitone.

    It blurs small differences of pitch and level, so that templates carry over to new sounds.

    Parameters
    ----------
    sr, n_fft, hop_length, window
        As in `Frontend`.

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> frontend = sepkit.frontends.Bands(8000, n_fft=512)
    >>> frontend.features(frontend.transform(np.ones(1000))).shape
    (136, 8)
    """

    name = "bands"
    summary = "Compressed magnitudes in bands of a third of a semitone, for separating by example"
    exponent = 0.85

    def _centres(self) -> np.ndarray:
        centres, last = [0.0], self.n_fft // 2
        while centres[-1] < last:
            centres.append(min(max(centres[-1] + 1, centres[-1] * 2 ** (1 / 36)), last))
        return np.array(centres)

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return (self._triangles @ _channel_mean(np.abs(spectra)) / self._widths) ** self.exponent

    def to_bins(self, model: np.ndarray) -> np.ndarray:
        return self._triangles.T @ model
