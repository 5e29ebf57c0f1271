"""Sound reaches its own microphone first. Unlike loudness, that holds at any gains."""

import numpy as np

_HZ = (200, 4000)
_LEAD_SECONDS = (0.0004, 0.02)  # 14 cm to 7 m
_FRAMES = 5  # that are judged together
_SURE = (1.2, 1.8)  # the correlation's early peak over its late one
_LEAST_PEAK = 0.1  # of a perfect correlation; chance gives less


def lateness(removed: np.ndarray, X: np.ndarray, bin_hz: float) -> np.ndarray:
    """(microphones, frames): 0 where what was removed came before the others heard it, up to 1."""
    from scipy.fft import irfft, next_fast_len
    from scipy.ndimage import uniform_filter1d

    lowest, highest = (round(hz / bin_hz) for hz in _HZ)
    removed, X = removed[..., :highest], X[..., :highest]
    ranks = np.argsort(np.abs(X), axis=0)
    second, loudest = np.take_along_axis(X, ranks[-2:], axis=0)
    size = next_fast_len(3 * highest, real=True)
    leads = -np.fft.fftfreq(size, bin_hz)  # seconds, for each entry of a correlation
    is_early = (leads > _LEAD_SECONDS[0]) & (leads < _LEAD_SECONDS[1])
    rows = []
    for n, own in enumerate(removed):
        other = np.where(ranks[-1] == n, second, loudest)  # the loudest of the other microphones
        cross = own * np.conj(other)
        cross[:, :lowest] = 0
        cross *= (np.abs(cross) + np.float32(1e-20)) ** -0.75  # nearly white, for sharp peaks
        perfect = uniform_filter1d(np.abs(cross).sum(axis=1), _FRAMES) * 2 / size
        peaks = np.abs(uniform_filter1d(irfft(cross, size), _FRAMES, axis=0))
        late = np.maximum(peaks[:, ~is_early].max(axis=1), _LEAST_PEAK * perfect)
        early = peaks[:, is_early].max(axis=1)
        rows.append(np.interp(early / (late + 1e-20), _SURE, (1, 0)))
    return np.array(rows, np.float32)
