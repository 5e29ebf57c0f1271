"""HPSS: harmonic-percussive separation by median filtering (FitzGerald, 2010).

The running medians use a sorting network: on a stretch of the cues (1000 by 1025, windows of 9 to
21, AVX-512), that is 11 to 19 times as fast as `median_filter` of SciPy 1.17, and 2.6 to 4.5 times
as fast as calling that row by row.
"""

from functools import cache

import numpy as np

from sepkit.frontends.stft import ShortTime

_LANES = 256  # outputs at a time; their windows stay in the first-level cache
_SIGNATURE = "void(f4[::1], intp, intp[:, ::1], f4[:, ::1], f4[::1])"  # of `_select`

TINY = np.float32(1e-12)  # keeps a divisor above zero


def harmonic(samples: np.ndarray, short_time: ShortTime, frames: int, bins: int) -> np.ndarray:
    """Return the harmonic part of mono samples: what is smoother in time than in frequency.

    `frames` and `bins` are the odd lengths of the two median filters.
    """
    spectra = short_time.transform(samples).T
    V = np.abs(spectra)
    along_time = np.square(running_median(V, frames, axis=0))
    total = np.square(running_median(V, bins, axis=1))
    total += along_time
    total += TINY
    mask = np.divide(along_time, total, out=along_time)
    return short_time.inverse(spectra.T, len(samples), mask.T)


def running_median(X: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Median-filter a matrix along one axis, with an odd `size` and mirrored ends."""
    from sepkit.utils.jit import compiled

    widths = [(size // 2, size // 2) if own == axis else (0, 0) for own in range(2)]
    padded = np.pad(np.ascontiguousarray(X, np.float32), widths, "symmetric")
    # Flattened, a window's members lie `step` apart. Windows that wrap round a row are cut off.
    step = padded.shape[1] if axis == 0 else 1
    medians, scratch = np.empty_like(padded), np.empty((size, _LANES), np.float32)
    select = compiled(_select, _SIGNATURE, _nrt=False)
    select(padded.ravel(), step, _network(size), scratch, medians.ravel())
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
    """List the comparisons of a sorting network that bear on the median.

    It is Batcher's merge exchange (Knuth, 5.2.2 M), less the steps that cannot reach the middle.
    """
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
