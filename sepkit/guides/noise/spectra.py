"""Power spectra as the denoiser uses them: (frames, bins), averaged over the channels."""

from functools import cache

import numpy as np

from sepkit.frontends.stft import ShortTime

TINY = 1e-20  # of power, for a recording whose peak is 1

_FLOOR_SECONDS = 0.15  # the shortest pause that counts
_FLOOR_BINS = 3
_OVERLAPPING_FRAMES = 4  # with a silent one, two on each side; they are partly silent too
_WHITE_FRAMES = 600


def power(spectra: np.ndarray) -> np.ndarray:
    """From (channels, bins, frames). One gain for all channels keeps the stereo image."""
    total = np.zeros(spectra.shape[:0:-1], spectra.real.dtype)
    for channel in spectra:
        sizes = np.abs(channel.T)
        total += np.square(sizes, out=sizes)
    return np.divide(total, len(spectra), out=total)


def running_mean(values: np.ndarray, width: int, axis: int = 0) -> np.ndarray:
    """Centred. Each sum is made afresh: a running one would lose quiet values after loud ones."""
    moved = np.moveaxis(values, axis, 0)
    margins = [(width // 2, (width - 1) // 2)] + [(0, 0)] * (moved.ndim - 1)
    padded = np.pad(moved, margins, "symmetric")
    total = padded[: len(moved)].copy()
    for shift in range(1, width):
        total += padded[shift : shift + len(moved)]
    return np.moveaxis(total / width, 0, axis)


def floors(P: np.ndarray, short_time: ShortTime, sr: int, shares: tuple[float, ...]) -> np.ndarray:
    """For each share, the power under which each bin stays that often, as (shares, bins).

    Each is scaled so that steady noise gives its own mean power. Digital silence is no pause.
    """
    width = max(round(_FLOOR_SECONDS * sr / short_time.hop), 1)
    is_silent = P.max(axis=1) <= TINY
    is_near_silence = running_mean(is_silent.astype(np.float32), width + _OVERLAPPING_FRAMES) > 0
    heard = P if is_near_silence.all() else P[~is_near_silence]
    return _quantiles(heard, width, shares) / _of_white_noise(width, shares)[:, None] + TINY


def _quantiles(P: np.ndarray, width: int, shares: tuple[float, ...]) -> np.ndarray:
    step = max(width // 3, 1)  # means that overlap more would only add to the sorting
    smooth = running_mean(running_mean(P, width)[::step], _FLOOR_BINS, axis=1)
    ranks = [round(share * (len(smooth) - 1)) for share in shares]
    return np.sort(np.ascontiguousarray(smooth.T))[:, ranks].T


@cache
def _of_white_noise(width: int, shares: tuple[float, ...]) -> np.ndarray:
    """Those quantiles of steady noise, over its mean power."""
    short_time = ShortTime(256, 64)
    noise = np.random.default_rng(0).standard_normal((1, _WHITE_FRAMES * short_time.hop))
    P = power(short_time.transform(noise))
    return (_quantiles(P, width, shares).mean(axis=1) / P.mean()).astype(np.float32)
