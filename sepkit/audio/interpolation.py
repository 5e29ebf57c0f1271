"""Reading a recording on another's clock, between its samples, by a windowed sinc."""

from functools import cache

import numpy as np

from sepkit.audio.clocks import Span
from sepkit.audio.recording import Recording

_TAPS = 64  # flat to 92% of the highest frequency
_KAISER_BETA = 8.0  # errors 80 dB down
_PHASES = 4096  # for each sample
_SIGNATURE = "void(f4[:, ::1], i8[::1], f4[:, ::1], f4[:, ::1])"


def read_along(other: Recording, span: Span, start: int, stop: int) -> np.ndarray:
    """Give the (channels, samples) of `other` that were heard in this range of the reference.

    The range counts samples at `other`'s rate, and may lie beyond the span. At a whole and
    constant lag, they are its very samples.
    """
    own = np.arange(start, stop)
    steps = np.rint(span.lag_at(own / other.sr) * other.sr * _PHASES).astype(np.int64)
    lowest, highest = int(steps.min()), int(steps.max())
    if lowest == highest and lowest % _PHASES == 0:
        return other.read(start + lowest // _PHASES, stop + lowest // _PHASES)
    from sepkit.utils.jit import compiled

    steps += own * _PHASES
    first, last = int(steps.min()) // _PHASES, int(steps.max()) // _PHASES
    samples = other.read(first - _TAPS // 2 + 1, last + _TAPS // 2 + 1).astype(np.float32)
    found = np.empty((other.channels, stop - start), np.float32)
    interpolate = compiled(_interpolate, _SIGNATURE, fastmath=True)
    interpolate(samples, steps - first * _PHASES, _filters(), found)
    return found


@cache
def _filters() -> np.ndarray:
    """(phases, taps)."""
    distances = np.arange(1 - _TAPS // 2, _TAPS // 2 + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distances / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distances) * window).astype(np.float32)


def _interpolate(samples, steps, filters, found):  # type: ignore[no-untyped-def]
    for channel in range(len(samples)):
        for n in range(len(steps)):
            near, taps = samples[channel, steps[n] // _PHASES :], filters[steps[n] % _PHASES]
            total = np.float32(0)
            for k in range(_TAPS):
                total += near[k] * taps[k]
            found[channel, n] = total
