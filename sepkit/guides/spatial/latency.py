"""Telling the offset between two close microphones' clocks from the time that sound travels.

Each one's source reaches the other late. So their correlation has two peaks, and the clocks'
offset lies midway.
"""

import numpy as np
import scipy  # its subpackages are slow to load, and wait until they are used

from sepkit.audio.clocks import Span
from sepkit.audio.interpolation import read_along
from sepkit.audio.recording import Recording
from sepkit.guides.spatial.framing import Windows, unit_power
from sepkit.utils.threads import parallel_map

_PIECES = 32  # from all over the span
_PIECE_SECONDS = 2.0
_HIGHEST_HZ = 4000
_SIDES = (0.2, 0.8)  # quantiles of the balance, beyond which a bin is one microphone's own
_QUIET = 1e-3  # of a frequency's mean product; below it, a bin counts for less
_FINER = 8  # a correlation is sampled this many times for each sample
_FARTHEST = 0.02  # seconds that sound takes between two microphones, 7 m apart
_NEAREST = 0.0004  # and 14 cm apart
_LEAST_LATENCY = 0.002  # seconds; less may be a matter of where the sources stand
_TINY = 1e-30


def clocks_lag(reference: Recording, other: Recording, span: Span) -> np.ndarray:
    """Give the span's lags as those of the clocks. They are zeros if one clock explains them."""
    there, back = _arrivals(reference, other, span)
    lags = span.lags + (there + back) / 2
    flight = (there - back) / 2
    # With one source, a latency cannot be told from a distance.
    allowed = max(flight, _LEAST_LATENCY) if flight > _NEAREST else _FARTHEST
    # A talker who leans or turns changes the lag too, and that is no drift.
    if np.abs(lags).min() <= allowed and np.ptp(lags) <= _LEAST_LATENCY:
        return np.zeros_like(lags)
    if np.ptp(lags):
        return lags
    return np.round(lags * other.sr) / other.sr  # whole samples need no interpolation


def _arrivals(reference: Recording, other: Recording, span: Span) -> tuple[float, float]:
    """The lags of the reference's source and of the other's, in seconds beyond the span's."""
    sr, windows = reference.sr, Windows(reference.sr)
    length, n_bins = round(_PIECE_SECONDS * sr), round(_HIGHEST_HZ / windows.bin_hz)
    count = min(int((span.stop - span.start) / _PIECE_SECONDS) + 1, _PIECES)
    starts = np.linspace(span.start * sr, max(span.stop * sr - length, span.start * sr), count)

    def spectra(start: int) -> np.ndarray:
        stop = start + length
        pair = reference.read(start, stop), read_along(other, span, start, stop)
        mono = np.array([samples.mean(axis=0) for samples in pair], np.float32)
        return windows.spectra(mono)[:, ::2, :n_bins].copy()

    both = np.hstack(parallel_map(spectra, starts.astype(int).tolist()))
    X, Y = (unit_power(own)[0] for own in both)
    cross = Y * X.conj()
    cross /= np.abs(cross) + _QUIET * np.abs(cross).mean(axis=0) + _TINY
    balance = np.abs(X) / (np.abs(Y) + _TINY)
    if not (is_heard := np.abs(cross) > 0.5).any():
        return 0.0, 0.0
    low, high = np.quantile(balance[is_heard], _SIDES)
    size = 2 * _FINER * n_bins
    lags = scipy.fft.fftfreq(size, windows.bin_hz)
    is_near = np.abs(lags) <= 2 * _FARTHEST
    there, back = (
        float(lags[(np.abs(scipy.fft.irfft((cross * side).sum(axis=0), size)) * is_near).argmax()])
        for side in (balance >= high, balance <= low)
    )
    return there, back
