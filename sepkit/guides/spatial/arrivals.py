"""The direct paths between two microphones: who arrives where first, and how much louder.

Level alone cannot tell a microphone's owner, as its gain is unknown. So the bins are sorted by
their balance, and each class gets a cross-correlation of its own (GCC-PHAT). A source then shows
as a peak at its delay and its balance, even if it is far quieter than the others.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sepkit.frontends.base import fft_size
from sepkit.frontends.stft import ShortTime
from sepkit.nmf.multichannel.covariance import power
from sepkit.utils.threads import parallel_map

_WINDOW_SECONDS = 0.064  # short, so that a soft voice has bins to itself
_BAND_HZ = (200, 8000)
_LONGEST_SECONDS = 0.02  # of delay, which is 7 m
_LEAST_SECONDS = 0.00025  # of delay, to say who was first
_CLASS_DB = 2  # the width of a class of balance
_CLASSES = 81  # of which the middle one is even
_CLEAR = 5  # a peak over its class's median, which chance does not reach
_FAINTEST = 0.03  # of the strongest peak; less may be its side lobe
_APART_DB = 10  # the least between the balances of two microphones' owners
_LEAD_DB = 10  # of an owner in their own microphone, assumed where the other is not heard
_ASYMMETRY = 0.1  # of two owners' delays, as they sit at unequal distances
_ONE_OWNER = 0.3  # the weight of a pair that shows only one
_STRONG = 0.1  # the strength of a path with a weight of 1


class Middle(NamedTuple):
    """This is an estimate of the balance midway between the owners of two microphones."""

    decibels: float
    weight: float
    symmetry: float  # from 0 to 1, where both owners are surely seen


class Paths(NamedTuple):
    """These are the clear peaks of a pair of microphones, with an entry for each."""

    leads: np.ndarray  # seconds by which the first microphone is earlier
    balances: np.ndarray  # decibels by which it is louder
    strengths: np.ndarray  # about the share of all bins that came this way

    def owners(self) -> list[int]:
        """Pick the peaks of the first and the second microphone's owners, if both are heard."""
        gaps = np.subtract.outer(self.balances, self.balances)
        # Only the order of the delays counts, as a wireless microphone adds one of its own.
        is_earlier = np.subtract.outer(self.leads, self.leads) > 2 * _LEAST_SECONDS
        first, second = np.nonzero(is_earlier & (gaps >= _APART_DB))
        if not len(first):
            return []
        strengths = np.sqrt(self.strengths[first] * self.strengths[second])
        symmetries = _symmetry(self.leads[first], self.leads[second])
        best = np.argmax(gaps[first, second] * strengths * (symmetries + _ASYMMETRY))
        return [first[best], second[best]]

    def middle(self) -> Middle:
        """Estimate the balance midway between the two owners."""
        if not len(self.leads):
            return Middle(0, 0, 0)
        if peaks := self.owners():
            symmetry = float(_symmetry(*self.leads[peaks]))
            # Of two unequal delays, the shorter may be a third source's.
            far, side = (peaks[0], 1) if self.leads[peaks].sum() >= 0 else (peaks[1], -1)
            strength = np.sqrt(self.strengths[peaks].prod())
            both = self.balances[peaks].mean()
        else:
            far = int(np.argmax(self.strengths * np.abs(self.leads)))  # an owner's is the longest
            side, symmetry, both = _side(self.leads[far]), 0, 0
            strength = self.strengths[far] * abs(side)
        alone = self.balances[far] - side * _LEAD_DB
        weight = max(symmetry, _ONE_OWNER) * np.sqrt(strength / _STRONG)
        return Middle(symmetry * both + (1 - symmetry) * alone, weight, symmetry)

    def is_disputed(self) -> bool:
        """Tell whether the strongest path is louder in the microphone that it reaches later."""
        if not len(self.leads):
            return False
        strongest = self.strengths.argmax()
        return bool(_side(self.leads[strongest]) * self.balances[strongest] < 0)


def _side(lead: float) -> int:
    """Give 1 if the first microphone is clearly earlier, -1 if the second is, and else 0."""
    return int(np.sign(lead)) if abs(lead) > _LEAST_SECONDS else 0


def _symmetry(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Rate from 0 to 1 how nearly two leads are opposite, as those of two owners are."""
    return 1 / (1 + np.square((first + second) / (first - second) / _ASYMMETRY))


def paths_between(samples: np.ndarray, sr: int) -> dict[tuple[int, int], Paths]:
    """Find the paths of each pair of microphones, in (microphones, pieces, samples)."""
    size = fft_size(sr, _WINDOW_SECONDS)
    phases, levels = zip(*_phases_and_levels(samples, sr, size), strict=True)

    def paths(pair: tuple[int, int]) -> Paths:
        a, b = pair
        return _peaks(phases[a] * phases[b].conj(), levels[a] - levels[b], sr / size)

    pairs = list(combinations(range(len(samples)), 2))
    return dict(zip(pairs, parallel_map(paths, pairs), strict=True))


def _phases_and_levels(
    samples: np.ndarray, sr: int, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each microphone's phasors, and its level in classes. Both are (bins, frames)."""
    from scipy.ndimage import uniform_filter1d

    lowest, highest = (round(hz * size / sr) for hz in _BAND_HZ)
    stft = ShortTime(size, size // 2, is_long=True)
    for own in samples:
        # A piece's cut ends would be a click that all microphones share.
        X = np.hstack(list(stft.transform(own)[:, :highest, 1:-2]))
        X[:lowest] = 0
        decibels = 10 * np.log10(uniform_filter1d(power(X), 3, axis=0).clip(1e-30))
        yield X * (1 / np.abs(X).clip(1e-20)), decibels / _CLASS_DB


def _peaks(cross: np.ndarray, balances: np.ndarray, bin_hz: float) -> Paths:
    from scipy.fft import fftfreq, fftshift, ifft, next_fast_len
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    n_bins, even = len(cross), _CLASSES // 2
    classes = (balances + (even + 0.5)).clip(0, _CLASSES - 1).astype(np.intp)
    sums = np.zeros(_CLASSES * n_bins, np.complex64)
    np.add.at(sums, (classes * n_bins + np.arange(n_bins)[:, None]).ravel(), cross.ravel())
    spectra = gaussian_filter1d(sums.reshape(_CLASSES, n_bins), 1, axis=0)
    # With no negative frequencies, this is the envelope, which has no sign to invert.
    size = next_fast_len(2 * n_bins)
    leads = -fftshift(fftfreq(size, bin_hz))
    is_near = np.abs(leads) <= _LONGEST_SECONDS
    envelopes = np.abs(fftshift(ifft(spectra, size, norm="forward"), axes=1))[:, is_near]
    chance = np.median(envelopes, axis=1, keepdims=True) + 1
    heights = (envelopes * (envelopes > _CLEAR * chance)).sum(axis=0)
    is_peak = (heights == maximum_filter1d(heights, 5)) & (heights > _FAINTEST * heights.max())
    weights = np.square(np.maximum(envelopes - 2 * chance, 0)[:, is_peak])
    centres = np.arange(_CLASSES) @ weights / weights.sum(axis=0)
    strengths = heights[is_peak] / max(cross.size, 1)
    return Paths(leads[is_near][is_peak], (centres - even) * _CLASS_DB, strengths)
