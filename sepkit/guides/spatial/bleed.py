"""Close microphones: source n is the one that is loudest in channel n."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sepkit.frontends.log_bands import LogBands
from sepkit.guides.spatial.cacgmm import loudest_shares
from sepkit.guides.spatial.transforms import Windows
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import diagonal_images
from sepkit.nmf.multichannel.source_model import FLOOR
from sepkit.nmf.multichannel.wiener import Statistics, WienerFilter, smoothed
from sepkit.nmf.settings import FitSettings

_HZ = (200, 4000)
_LEAD_SECONDS = (0.0004, 0.02)  # 14 cm to 7 m
_FRAMES = 5  # that are judged together
_SURE = (1.2, 1.8)  # the correlation's early peak over its late one
_LEAST_PEAK = 0.1  # of a perfect correlation; chance gives less

_TINY = np.float32(1e-12)
_OVERLAP = 3  # frames on each side of a silent one, which share samples with it
_LEAST_FRAMES = 24  # to fit a model on
_EXTREMES = (0.03, 0.97)  # quantiles of a pair's balance
_ONE_SOURCE_DB, _TWO_SOURCES_DB = 16, 20  # by which a pair's balance swings, within a band
_TELLING_HZ = (200, 4000)  # lower, clocks may drift unnoticed
_COHERENT = 0.06  # from 0 for unrelated tracks, to 1 for bleed with no room
_WIDE_BANDS = (0.025, 0.2)  # of the modelled bins: bass, middle and treble
_LEAST_LEAD = 0.04  # of a microphone's energy
_MEAN_OVER_MEDIAN = 4  # of a leak, which a room scatters widely
_TOO_FAINT = 1e-3  # of a microphone's energy; the model's own errors would be as loud
_LOUDEST = 2000  # bins of an octave; the others have little weight

_STEPS = 15
_ABSENT = 0.1  # the weight of a source that seems not to sound, as it may yet say a word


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


def levelling_gains(powers: np.ndarray) -> np.ndarray:
    """The gains at which each source is as much louder in its own microphone as its neighbour is.

    A pair's balance swings both ways as its sources take turns. If it does not, the quieter
    microphone may hear nothing but bleed, and must not be raised.
    """
    M, _, n_bins = powers.shape
    bands = LogBands(n_bins, per_octave=3, least_bins=8).sums(powers) + _TINY
    # Least squares in decibels, with an equation for the difference of each pair's gains.
    rows, offsets = [1e-3 * np.eye(M)], [np.zeros(M)]  # with no evidence, gains stay as they are
    for pair in combinations(range(M), 2):
        first, second = bands[list(pair)]
        balance = 10 * np.log10(first / second)
        is_on = (first > _TINY) & (second > _TINY)  # and not ended, or muted
        if not is_on.any():
            continue
        weights = np.sqrt(first / first.mean() + second / second.mean()) * is_on + _TINY
        middle = _quantiles(balance, _EXTREMES, weights).mean()
        usual = _quantiles(balance, 0.5, weights, axis=0)
        swing = np.ptp(_quantiles(balance - usual, _EXTREMES, weights))
        trust = np.interp(swing, (_ONE_SOURCE_DB, _TWO_SOURCES_DB), (0, 1))
        rows.append(trust * (np.eye(M)[pair[1]] - np.eye(M)[pair[0]]))
        offsets.append(np.array([trust**2 * middle]))
    decibels = np.linalg.lstsq(np.vstack(rows), np.concatenate(offsets))[0]
    return (10 ** (decibels / 20)).astype(np.float32)


def live_groups(X: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sets of microphones, each with the frames in which just those are on.

    A track that has ended, or is muted, would teach the model that it hears no bleed.
    """
    is_silent = ~X.any(axis=2)
    is_off = is_silent & ~is_silent.all(axis=0)
    near = np.pad(is_off, ((0, 0), (_OVERLAP, _OVERLAP)))
    is_off = np.lib.stride_tricks.sliding_window_view(near, 2 * _OVERLAP + 1, axis=1).any(axis=2)
    patterns, groups = np.unique(is_off.T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        microphones, frames = np.flatnonzero(~pattern), np.flatnonzero(groups == number)
        if len(microphones) > 1 and len(frames) >= _LEAST_FRAMES:
            yield microphones, frames


def hears_others(X: np.ndarray, bin_hz: float) -> np.ndarray:
    """For each microphone: whether its phase follows another's, where that one is the loudest."""
    X = X[:, ::2, round(_TELLING_HZ[0] / bin_hz) : round(_TELLING_HZ[1] / bin_hz)]
    if not X.size:
        return np.zeros(len(X), bool)
    powers, own = covariance.power(X) + _TINY, np.arange(len(X))
    is_sounding = powers > np.median(powers, axis=1, keepdims=True)
    weights = np.square(loudest_shares(powers)) * is_sounding
    # (the loudest microphone, another, bins): their phase differences, summed over the frames.
    agreement = covariance.power(covariance.covariances(X / np.sqrt(powers), weights)[own, own])
    by_chance, most = np.square(weights).sum(axis=1), np.square(weights.sum(axis=1))
    coherence = np.median((agreement - by_chance[:, None]) / (most[:, None] + _TINY), axis=2)
    np.fill_diagonal(coherence, 0)
    return coherence.max(axis=0) > _COHERENT


def presence(powers: np.ndarray) -> np.ndarray:
    """From 0 to 1: whether each microphone's own source sounds, so that at times it is loudest."""
    edges = [round(share * powers.shape[2]) for share in _WIDE_BANDS]
    cells = np.add.reduceat(powers, [0, *edges], axis=2)
    second_loudest = np.sort(cells, axis=0)[-2]
    leads = np.maximum(cells - second_loudest, 0).sum(axis=(1, 2))
    odds = np.square(leads / (_LEAST_LEAD * cells.sum(axis=(1, 2)) + _TINY))
    return odds / (1 + odds)


def believable(removed: np.ndarray, X: np.ndarray, present: np.ndarray) -> np.ndarray:
    """What was removed, turned down in each octave to what the other sources can have leaked."""
    octaves = LogBands(X.shape[2], per_octave=1, least_bins=32)
    bands = [slice(a, a + width) for a, width in zip(octaves.starts, octaves.widths, strict=True)]
    leaks = np.column_stack([_leaks(X[..., band], removed[..., band], present) for band in bands])
    is_worthwhile = leaks.sum(axis=1) > _TOO_FAINT * covariance.power(X).sum(axis=(1, 2))
    taken = octaves.sums(covariance.power(removed).sum(axis=1)) + _TINY
    shares = np.minimum(leaks / taken, 1) * is_worthwhile[:, None]
    return removed * octaves.spread(shares.astype(np.float32))[:, None]


def _leaks(X: np.ndarray, removed: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A source's loudest bins show its leak, as the other microphones then hear little else."""
    heard, leaks = X.reshape(len(X), -1), np.zeros(len(X))
    for source, own in enumerate(covariance.power(X - removed).reshape(heard.shape) + _TINY):
        loudest = np.argpartition(own, max(len(own) - _LOUDEST, 0))[-_LOUDEST:]
        ratios = covariance.power(heard[:, loudest]) / own[loudest]
        typical = _quantiles(ratios.T, 0.5, np.sqrt(own[loudest]), axis=0).clip(0, 1)
        typical[source] = 0
        leaks += _MEAN_OVER_MEDIAN * typical * present[source] * own.sum()
    return leaks


def _quantiles(
    values: np.ndarray,
    shares: float | tuple[float, ...],
    weights: np.ndarray,
    axis: int | None = None,
) -> np.ndarray:
    return np.quantile(values, shares, axis, method="inverted_cdf", weights=weights)


def bleed_in(X: np.ndarray, windows: Windows, settings: FitSettings) -> np.ndarray:
    """What each channel holds of the others' sources. Their gains must be level."""
    low, high = windows.low_and_high(X)
    present = presence(covariance.power(low))
    weights = present[:, None, None].clip(_ABSENT)
    long_images = _images(windows.longer(low), weights, settings)
    images = (windows.shorter(image, X.shape[1]) for image in long_images)
    bands = [(low, Statistics.of_images(images))]
    if high.size:  # these bins have no model, and go by loudness alone
        bands.append(
            (high, Statistics.of_masks(high, loudest_shares(weights * covariance.power(high))))
        )
    filters = [WienerFilter(band, smoothed(v) * weights, R) for band, (v, R) in bands]
    # Source n on channel n alone, with the bands joined: shaped like X.
    own = np.block([[[each.image(n, slice(n, n + 1)) for each in filters]] for n in range(len(X))])
    del bands, filters  # they are most of the memory
    removed = believable(np.subtract(X, own, out=own), X, present)
    removed *= lateness(removed, X, windows.bin_hz)[..., None]
    return removed


def _images(X: np.ndarray, weights: np.ndarray, settings: FitSettings) -> Iterator[np.ndarray]:
    """An added frame for each source, alone in its channel, keeps it there when it is quiet."""
    M, powers = len(X), covariance.power(X)
    anchors = (powers.mean(axis=1, keepdims=True) + FLOOR) * np.eye(M, dtype="f4")[..., None]
    guess = np.concatenate([np.square(loudest_shares(weights * powers)) * powers, anchors], axis=1)
    anchored = np.concatenate([X, np.sqrt(anchors)], axis=1)
    return (image[:, :-M] for image in diagonal_images(anchored, guess, settings, _STEPS))
