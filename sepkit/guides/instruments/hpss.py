"""The spectra that the cues are found on, as (frames, bins).

They have one sample rate, so sizes in bins and frames are fixed times and bandwidths.
"""

import numpy as np

from sepkit.frontends.stft import ShortTime
from sepkit.guides.instruments.medians import running_median

SR = 22_050
GRID = ShortTime(2048, 512, is_long=True)  # 93 ms, with bins of 11 Hz and frames of 23 ms
HERTZ = np.fft.rfftfreq(GRID.n_fft, 1 / SR).astype(np.float32)
FRAMES_A_SECOND = SR / GRID.hop
FLOOR = np.float32(5e-3)  # 100 dB under a full-scale sine: rounding noise must not steer a cue
TINY = np.float32(1e-12)
_SILENCE = 10 ** (-50 / 20)  # of the loudest frame


def spectra_of(samples: np.ndarray, short_time: ShortTime = GRID) -> np.ndarray:
    return short_time.transform(samples).swapaxes(-1, -2)


def below(hertz: float, steepness: int = 4) -> np.ndarray:
    """A share for each bin, which falls from 1 to 0 around that frequency."""
    return 1 / (1 + (HERTZ / hertz) ** steepness)


def sounding(V: np.ndarray) -> np.ndarray:
    """The frames that say what is typical. Against silence, any note would stand out."""
    levels = np.linalg.norm(V, axis=1)
    return levels >= _SILENCE * levels.max()


def share_of(part: np.ndarray, V: np.ndarray) -> np.ndarray:
    """How much of each magnitude in V the samples of `part` hold."""
    return np.minimum(np.abs(spectra_of(part)) / V, 1)


def steady_part(samples: np.ndarray, short_time: ShortTime, frames: int, bins: int) -> np.ndarray:
    """What is smoother along time than along frequency (FitzGerald, 2010)."""
    spectra = spectra_of(samples, short_time)
    V = np.abs(spectra)
    steady = np.square(running_median(V, frames, axis=0))
    total = np.square(running_median(V, bins, axis=1))
    total += steady
    total += TINY
    mask = np.divide(steady, total, out=steady)
    return short_time.inverse(spectra.T, len(samples), mask.T)


def nearby_sum(X: np.ndarray, frames: int, bins: int) -> np.ndarray:
    """Over a box of that odd size around each entry, with zeros beyond the edges."""
    for axis, width in enumerate((frames, bins)):
        X, total = X.swapaxes(0, axis), X.copy().swapaxes(0, axis)
        for shift in range(1, width // 2 + 1):
            total[shift:] += X[:-shift]
            total[:-shift] += X[shift:]
        X = total.swapaxes(0, axis)
    return X
