"""Musical cues: for each bin of a stretch of music, the likely shares of voice, drums and bass.

Everything here runs at one sample rate, so sizes in bins and frames are fixed times and bandwidths.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from sepkit.frontends import STFT
from sepkit.guides.named.melody import follow_melody

SR = 22_050
GRID = STFT(SR, n_fft=2048)  # 93 ms, with bins of 11 Hz and frames of 23 ms
ROLES = ("vocals", "drums", "bass", "other")

_LONG, _SHORT = STFT(SR, n_fft=8192), STFT(SR, n_fft=512)  # 370 ms and 23 ms
_LOWEST_VOICE_HZ = 150  # below it, bass and kick outweigh the lowest sung fundamentals
_HIGHEST_KICK_HZ = 150
_HIGHEST_BASS_HZ = 220  # the bass's first harmonics; chords take over above
_FRAMES_A_SECOND = SR // GRID.hop_length
_REPETITIONS = 15
_FLOOR = 5e-3  # 100 dB under a full-scale sine: rounding noise must not steer a cue


def shares(samples: np.ndarray, bandwidth: float) -> np.ndarray:
    """(roles, bins, frames) on `GRID`, adding up to 1, from (channels, samples) at `SR`."""
    samples = _main_channels(samples / max(np.abs(samples).max(), 1e-30))
    V = _magnitudes(samples) + _FLOOR
    vocals = _vocals(samples, V)
    drums = _drums(samples, V, bandwidth) * (1 - vocals) ** 2
    pitched = np.maximum(1 - vocals - drums, 0)
    bass = pitched * _below(_HIGHEST_BASS_HZ)
    return np.array([vocals, drums, bass, pitched - bass], np.float32)


def _vocals(samples: np.ndarray, V: np.ndarray) -> np.ndarray:
    """A voice wavers, does not repeat, and is the leading melody."""
    # Its moving pitch smears in a long window, as a hit does, yet is steady in a short one.
    unsteady = samples - _sustained(samples, _LONG, frames=17, bins=17)
    wavering = _share(_sustained(unsteady, _SHORT, frames=17, bins=9), V)
    cue = wavering**0.7 * (1 - _repeating(V)) ** 0.3 * (1 - _below(_LOWEST_VOICE_HZ, 8))

    on_melody, strength = follow_melody(cue * V, GRID.frequencies)
    singing = gaussian_filter1d(strength.clip(0), _FRAMES_A_SECOND / 4)
    odds = (0.5 + on_melody) ** 2 * singing / (np.quantile(singing, 0.7) + 1e-3)
    return cue * odds / (cue * odds + 1 - cue + 1e-9)


def _drums(samples: np.ndarray, V: np.ndarray, bandwidth: float) -> np.ndarray:
    """A hit is short and wide, and, above the kick's range, lifts the whole spectrum at once."""
    percussive = _share(samples - _sustained(samples, GRID, frames=21, bins=9), V)
    frequencies = GRID.frequencies
    weights = (frequencies < 0.9 * bandwidth) / np.sqrt(np.maximum(frequencies, 200))
    lift = weights @ np.log(V / _running_median(V.T, 17).T).clip(0) / weights.sum()
    lift = np.maximum(lift - np.quantile(lift, 0.3), 0)
    is_hit = lift**2 / (lift**2 + 0.3**2)  # even odds at a mean lift of 2.6 dB
    return percussive * (is_hit + (1 - is_hit) * _below(_HIGHEST_KICK_HZ))


def _sustained(samples: np.ndarray, stft: STFT, frames: int, bins: int) -> np.ndarray:
    """The part that is smoother along time than along frequency (FitzGerald, 2010)."""
    spectra = stft.transform(samples)
    V = stft.features(spectra)
    steady, wide = _running_median(V.T, frames).T ** 2, _running_median(V, bins) ** 2
    return stft.inverse(spectra * (steady / (steady + wide + 1e-20)), samples.shape[1])


def _repeating(V: np.ndarray) -> np.ndarray:
    """The share that similar frames elsewhere also have (Rafii and Pardo, 2012)."""
    shapes = np.sqrt(V) / np.sqrt(V.sum(axis=0))
    likeness, frames = shapes.T @ shapes, np.arange(V.shape[1])
    likeness[np.abs(frames[:, None] - frames) < _FRAMES_A_SECOND] = 0  # a held note is no repeat
    likeness[likeness < maximum_filter1d(likeness, 5)] *= 0.01  # one frame for each occurrence
    nearest = np.argsort(-likeness)[:, :_REPETITIONS]
    typical = np.array([np.sort(V.T[row], axis=0)[len(row) // 2] for row in nearest]).T
    return np.minimum(typical / V, 1)


def _running_median(X: np.ndarray, size: int) -> np.ndarray:
    """Down the columns. They are laid end to end, as SciPy is far faster in one dimension."""
    rows = np.pad(X.T, ((0, 0), (size // 2, size // 2)), "symmetric")
    return median_filter(rows.ravel(), size).reshape(rows.shape)[:, size // 2 : -(size // 2)].T


def _magnitudes(samples: np.ndarray) -> np.ndarray:
    return GRID.features(GRID.transform(samples))


def _share(part: np.ndarray, V: np.ndarray) -> np.ndarray:
    return np.minimum(_magnitudes(part) / V, 1)


def _below(hz: float, steepness: int = 4) -> np.ndarray:
    return 1 / (1 + (GRID.frequencies[:, None] / hz) ** steepness)


def _main_channels(samples: np.ndarray) -> np.ndarray:
    """At most two: of more, the mixes that carry the most energy."""
    if len(samples) > 2:
        samples = np.linalg.eigh(samples @ samples.T)[1][:, -2:].T @ samples
    return samples.astype(np.float32)
