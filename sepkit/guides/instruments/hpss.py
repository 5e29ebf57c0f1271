"""HPSS: harmonic-percussive separation by median filtering (FitzGerald, 2010).

Spectra are (frames, bins) at one sample rate, so sizes in bins and frames are fixed times and
bandwidths. The running medians use a sorting network: on a stretch of the cues (1000 by 1025,
windows of 9 to 21, AVX-512), that is 11 to 19 times as fast as `median_filter` of SciPy 1.17, and
2.6 to 4.5 times as fast as calling that row by row.
"""

from functools import cache

import numpy as np

from sepkit.frontends.stft import ShortTime

_LANES = 256  # outputs at a time; their windows stay in the first-level cache
_SIGNATURE = "void(f4[::1], intp, intp[:, ::1], f4[:, ::1], f4[::1])"

SR = 22_050
GRID = ShortTime(2048, 512, is_long=True)  # 93 ms, with bins of 11 Hz and frames of 23 ms
HERTZ = np.fft.rfftfreq(GRID.n_fft, 1 / SR).astype(np.float32)
FRAMES_A_SECOND = SR / GRID.hop
FLOOR = np.float32(5e-3)  # 100 dB under a full-scale sine: rounding noise must not steer a cue
TINY = np.float32(1e-12)
_SILENCE = 10 ** (-50 / 20)  # of the loudest frame


def running_median(X: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Of an odd `size`, along either axis of a matrix, which is mirrored at its ends."""
    from sepkit.utils.jit import compiled

    widths = [(size // 2, size // 2) if own == axis else (0, 0) for own in range(2)]
    padded = np.pad(np.ascontiguousarray(X, np.float32), widths, "symmetric")
    # Flattened, a window's members lie `step` apart. Windows that wrap round a row are cut off.
    step = padded.shape[1] if axis == 0 else 1
    medians, scratch = np.empty_like(padded), np.empty((size, _LANES), np.float32)
    compiled(_select, _SIGNATURE)(padded.ravel(), step, _network(size), scratch, medians.ravel())
    return medians[: X.shape[0], : X.shape[1]]


def _select(values, step, pairs, rows, medians):  # type: ignore[no-untyped-def]
    size, lanes = rows.shape
    total = len(values) - (size - 1) * step
    for first in range(0, total, lanes):
        count = min(lanes, total - first)
        for i in range(size):
            row, source = rows[i], values[first + i * step :]
            for n in range(count):
                row[n] = source[n]
        for pair in range(len(pairs)):
            low, high = rows[pairs[pair, 0]], rows[pairs[pair, 1]]
            for n in range(count):
                a, b = low[n], high[n]
                low[n], high[n] = a if a < b else b, a if a > b else b
        middle, target = rows[size // 2], medians[first:]
        for n in range(count):
            target[n] = middle[n]


@cache
def _network(size: int) -> np.ndarray:
    """Batcher's merge exchange (Knuth, 5.2.2 M), less the steps that cannot reach the middle."""
    half = 2 ** ((size - 1).bit_length() - 1)  # the largest power of 2 below the size
    pairs, p = [], half
    while p:
        q, r, distance = half, 0, p
        while distance:
            pairs += [(i, i + distance) for i in range(size - distance) if i & p == r]
            q, r, distance = q // 2, p, q - p
        p //= 2
    needed, kept = {size // 2}, []
    for pair in reversed(pairs):
        if needed & set(pair):
            needed |= set(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.intp)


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
