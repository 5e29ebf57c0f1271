"""How close microphones stand to each other: their gains, and who hears whom, how loudly."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sepkit.frontends.pooling import Pools
from sepkit.guides.spatial.cacgmm import loudest_shares
from sepkit.nmf.multichannel import covariance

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


def levelling_gains(powers: np.ndarray) -> np.ndarray:
    """The gains at which each source is as much louder in its own microphone as its neighbour is.

    A pair's balance swings both ways as its sources take turns. If it does not, the quieter
    microphone may hear nothing but bleed, and must not be raised.
    """
    M, _, n_bins = powers.shape
    bands = Pools(n_bins, per_octave=3, least_bins=8).sums(powers) + _TINY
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
    octaves = Pools(X.shape[2], per_octave=1, least_bins=32)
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
