"""The built-in front-ends. Channels are combined without their phases, so none can cancel."""

from functools import cached_property

import numpy as np

from sepkit.frontends.base import Frontend


def _channel_mean(values: np.ndarray) -> np.ndarray:
    if values.ndim == 2:
        return values
    return values[0] if len(values) == 1 else values.mean(axis=0)


class STFT(Frontend):
    name = "stft"
    summary = "Magnitude spectrogram"

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return _channel_mean(np.abs(spectra))


class Power(Frontend):
    name = "power"
    summary = "Power spectrogram, the usual partner of beta = 0"
    exponent = 2.0

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return _channel_mean(np.abs(spectra) ** 2)


class Mel(STFT):
    name = "mel"
    summary = "Magnitudes in 128 mel bands, masked at full resolution"

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return self._triangles @ super().features(spectra)

    def to_bins(self, model: np.ndarray) -> np.ndarray:
        return ((model.T / self._triangles.sum(axis=1)) @ self._triangles).T

    @cached_property
    def frequencies(self) -> np.ndarray:
        import librosa

        bins = self.bin_frequencies
        centres = librosa.mel_frequencies(128, fmax=bins[-1])
        return bins[np.unique(np.rint(centres / bins[1]).astype(int))]  # no band without a bin

    @cached_property
    def _triangles(self) -> np.ndarray:
        # Unlike the usual filter bank, these sum to 1 in every bin, from 0 Hz to the very top.
        peaks = np.eye(len(self.frequencies))
        shapes = [np.interp(self.bin_frequencies, self.frequencies, peak) for peak in peaks]
        return np.array(shapes, np.float32)
