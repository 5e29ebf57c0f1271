"""Reading a recording on another's clock, between its samples, by a windowed sinc."""

from functools import cache

import numpy as np

from sepkit.audio.clocks import Span
from sepkit.audio.recording import Recording

_TAPS = 64  # flat to 92% of the highest frequency
_KAISER_BETA = 8.0  # errors 80 dB down
_PHASES = 4096  # for each sample
_SIGNATURE = "void(f4[:, ::1], i8[::1], f8[::1], f4[:, ::1], f4[:, ::1])"


def read_along(other: Recording, span: Span, start: int, stop: int) -> np.ndarray:
    """Give the (channels, samples) of `other` that were heard in this range of the reference.

    The range counts samples at `other`'s rate, and may lie beyond the span. At a whole and
    constant lag, they are its very samples.
    """
    knots = span.times * other.sr
    corners = np.r_[start, np.ceil(knots[(knots > start) & (knots < stop - 1)]), stop].astype(
        np.int64
    )
    lags = span.lag_at(corners / other.sr) * other.sr * _PHASES  # and straight between them
    lowest, highest = round(lags.min()), round(lags.max())
    if lowest == highest and lowest % _PHASES == 0:
        return other.read(start + lowest // _PHASES, stop + lowest // _PHASES)
    from sepkit.utils.jit import compiled

    first, last = start + lowest // _PHASES - 1, stop + highest // _PHASES + 1
    samples = other.read(first - _TAPS // 2 + 1, last + _TAPS // 2 + 1).astype("f4", copy=False)
    found = np.empty((other.channels, stop - start), np.float32)
    interpolate = compiled(_interpolate, _SIGNATURE, fastmath=True, _nrt=False)
    interpolate(samples, corners - start, lags + (start - first) * _PHASES, _filters(), found)
    return found


@cache
def _filters() -> np.ndarray:
    """(phases, taps)."""
    distances = np.arange(1 - _TAPS // 2, _TAPS // 2 + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distances / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distances) * window).astype(np.float32)


def _interpolate(samples, corners, lags, filters, found):  # type: ignore[no-untyped-def]
    for channel in range(len(samples)):
        for piece in range(len(corners) - 1):
            begin, end = corners[piece], corners[piece + 1]
            slope = (lags[piece + 1] - lags[piece]) / max(end - begin, 1)
            for n in range(begin, end):
                lag = int(lags[piece] + slope * (n - begin) + 0.5)
                near, taps = samples[channel, n + lag // _PHASES :], filters[lag % _PHASES]
                total = np.float32(0)
                for k in range(_TAPS):
                    total += near[k] * taps[k]
                found[channel, n] = total
