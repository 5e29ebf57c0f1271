"""Estimating the bleed in one stretch of close microphones, where source n is loudest in channel n.

A coherence test says which microphones hear others. FastMNMF2 and a multichannel Wiener filter
estimate their bleed, which is then limited by the leakage and by the order of arrival.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sepkit.frontends.log_bands import LogBands
from sepkit.guides.spatial.cacgmm import posteriors_by_level
from sepkit.guides.spatial.framing import Windows
from sepkit.nmf.multichannel.covariance import covariances, power
from sepkit.nmf.multichannel.fastmnmf2 import FastMNMF2
from sepkit.nmf.multichannel.full_rank import GaussianModel, WienerFilter
from sepkit.nmf.multichannel.source_model import FLOOR, smoothed
from sepkit.nmf.settings import FitSettings

TINY = np.float32(1e-12)  # of power; less is digital silence

_TELLING_HZ = (200, 4000)  # where phases are compared; lower, clocks may drift unnoticed
_COHERENT = 0.06  # from 0 for unrelated tracks, to 1 for bleed with no room

_STEPS = 11  # of FastMNMF2
_MANY = 8  # microphones; with more, the full-rank filter would be slower than real time
_ABSENT = 0.1  # the weight of a source that seems not to sound, as it may yet say a word
_WIDE_BANDS = (0.025, 0.2)  # of the modelled bins: bass, middle and treble
_LEAST_LEAD = 0.04  # of a microphone's energy

_MEAN_OVER_MEDIAN = 4  # of a leak, which a room scatters widely
_TOO_FAINT = 1e-3  # of a microphone's energy; the model's own errors would be as loud
_LOUDEST = 2000  # bins of an octave; the others have little weight

_LEAD_SECONDS = (0.0004, 0.02)  # the TDOAs of 14 cm to 7 m
_FRAMES = 5  # whose cross-correlations are averaged
_SURE = (1.2, 1.8)  # the correlation's early peak over its late one
_LEAST_PEAK = 0.1  # of a perfect correlation; chance gives less

quantiles = partial(np.quantile, method="inverted_cdf")  # the one method that takes weights


def hears_others(X: np.ndarray, bin_hz: float) -> np.ndarray:
    """Tell for each microphone whether it is coherent with another, where that is the loudest."""
    X = X[:, ::2, round(_TELLING_HZ[0] / bin_hz) : round(_TELLING_HZ[1] / bin_hz)]
    if not X.size:
        return np.zeros(len(X), bool)
    powers, own = power(X) + TINY, np.arange(len(X))
    is_sounding = powers > np.median(powers, axis=1, keepdims=True)
    weights = np.square(posteriors_by_level(powers)) * is_sounding
    # (the loudest microphone, another, bins): their phase differences, summed over the frames.
    agreement = power(covariances(X / np.sqrt(powers), weights)[own, own])
    by_chance, most = np.square(weights).sum(axis=1), np.square(weights.sum(axis=1))
    coherence = np.median((agreement - by_chance[:, None]) / (most[:, None] + TINY), axis=2)
    np.fill_diagonal(coherence, 0)
    return coherence.max(axis=0) > _COHERENT


def bleed_in(X: np.ndarray, windows: Windows, settings: FitSettings) -> np.ndarray:
    """Estimate what each channel holds of the others' sources. Their gains must be level."""
    low, high = windows.low_and_high(X)
    present = _presence(power(low))
    weights = present[:, None, None].clip(_ABSENT)
    if len(X) <= _MANY:
        long_images = _fitted(windows.longer(low), weights, settings).images()
        images = (windows.shorter(image[:, : -len(X)], X.shape[1]) for image in long_images)
        own = _filtered(low, high, images, weights)
    else:
        long_own = _fitted(windows.longer(low), weights, settings).own_images()[:, : -len(X)]
        own = np.concatenate([windows.shorter(long_own, X.shape[1]), _masked(high, weights)], 2)
    removed = _limit_to_leakage(np.subtract(X, own, out=own), X, present)
    removed *= _lateness(removed, X, windows.bin_hz)[..., None]
    return removed


def _filtered(
    low: np.ndarray, high: np.ndarray, images: Iterator[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """Find source n on channel n by a full-rank Wiener filter, with the bands joined."""
    bands = [(low, GaussianModel.of_images(images))]
    if high.size:  # these bins have no model, and go by loudness alone
        masks = posteriors_by_level(weights * power(high))
        bands.append((high, GaussianModel.of_masks(high, masks)))
    filters = (WienerFilter(band, smoothed(v) * weights, R) for band, (v, R) in bands)
    return np.concatenate([each.own_images() for each in filters], axis=2)


def _masked(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Keep each bin in its loudest microphone, and turn it down in the others."""
    masks = posteriors_by_level(weights * power(X))
    return X * (masks / masks.max(axis=0))


def _fitted(X: np.ndarray, weights: np.ndarray, settings: FitSettings) -> FastMNMF2:
    """Fit FastMNMF2. An added frame of each source alone in its channel anchors a quiet one."""
    M, powers = len(X), power(X)
    anchors = (powers.mean(axis=1, keepdims=True) + FLOOR) * np.eye(M, dtype="f4")[..., None]
    guess = np.hstack([np.square(posteriors_by_level(weights * powers)) * powers, anchors])
    anchored = np.hstack([X, np.sqrt(anchors)])
    model = FastMNMF2(anchored, guess, settings)
    for _ in range(_STEPS):
        model.step()
    return model


def _presence(powers: np.ndarray) -> np.ndarray:
    """Estimate from 0 to 1 whether each microphone's own source sounds, and so is ever loudest."""
    edges = [round(share * powers.shape[2]) for share in _WIDE_BANDS]
    cells = np.add.reduceat(powers, [0, *edges], axis=2)
    second_loudest = np.sort(cells, axis=0)[-2]
    leads = np.maximum(cells - second_loudest, 0).sum(axis=(1, 2))
    odds = np.square(leads / (_LEAST_LEAD * cells.sum(axis=(1, 2)) + TINY))
    return odds / (1 + odds)


def _limit_to_leakage(removed: np.ndarray, X: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Turn down what was removed, in each octave, to what the other sources can have leaked."""
    octaves = LogBands(X.shape[2], per_octave=1, least_bins=32)
    bands = [slice(a, a + width) for a, width in zip(octaves.starts, octaves.widths, strict=True)]
    leaks = np.column_stack([_leaks(X[..., band], removed[..., band], present) for band in bands])
    is_worthwhile = leaks.sum(axis=1) > _TOO_FAINT * power(X).sum(axis=(1, 2))
    taken = octaves.sums(power(removed).sum(axis=1)) + TINY
    shares = np.minimum(leaks / taken, 1) * is_worthwhile[:, None]
    removed *= octaves.spread(shares.astype(np.float32))[:, None]
    return removed


def _leaks(X: np.ndarray, removed: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Measure each source's leakage in its loudest bins, where the others hear little else."""
    heard, leaks = X.reshape(len(X), -1), np.zeros(len(X))
    for source, own in enumerate(power(X - removed).reshape(heard.shape) + TINY):
        loudest = np.argpartition(own, max(len(own) - _LOUDEST, 0))[-_LOUDEST:]
        ratios = power(heard[:, loudest]) / own[loudest]
        typical = quantiles(ratios.T, 0.5, weights=np.sqrt(own[loudest]), axis=0).clip(0, 1)
        typical[source] = 0
        leaks += _MEAN_OVER_MEDIAN * typical * present[source] * own.sum()
    return leaks


def _lateness(removed: np.ndarray, X: np.ndarray, bin_hz: float) -> np.ndarray:
    """Weigh what was removed by its TDOA: 0 where it came before the others heard it, up to 1.

    The result is (microphones, frames).
    """
    from scipy.fft import irfft, next_fast_len

    lowest, highest = (round(hz / bin_hz) for hz in _TELLING_HZ)
    removed, X = removed[..., :highest], X[..., :highest]
    if len(X) == 2:
        others = iter(X[::-1])
    else:  # the loudest of the other microphones
        ranks = np.argsort(np.abs(X), axis=0)
        second, loudest = np.take_along_axis(X, ranks[-2:], axis=0)
        others = (np.where(ranks[-1] == n, second, loudest) for n in range(len(X)))
    size = next_fast_len(3 * highest, real=True)
    leads = -np.fft.fftfreq(size, bin_hz)  # seconds, for each entry of a correlation
    is_early = (leads > _LEAD_SECONDS[0]) & (leads < _LEAD_SECONDS[1])
    rows = []
    for own, other in zip(removed, others, strict=True):
        cross = own * np.conj(other)
        cross[:, :lowest] = 0
        cross *= (np.abs(cross) + np.float32(1e-20)) ** -0.75  # nearly PHAT, for sharp peaks
        perfect = _moving_mean(np.abs(cross).sum(axis=1, keepdims=True))[:, 0] * 2 / size
        peaks = np.abs(irfft(_moving_mean(cross), size))
        early = peaks[:, is_early].max(axis=1)
        peaks[:, is_early] = 0
        late = np.maximum(peaks.max(axis=1), _LEAST_PEAK * perfect)
        rows.append(np.interp(early / (late + 1e-20), _SURE, (1, 0)))
    return np.array(rows, np.float32)


def _moving_mean(rows: np.ndarray) -> np.ndarray:
    """Average each frame, which is a row, with those around it."""
    padded = np.pad(rows * (1 / _FRAMES), ((_FRAMES // 2, _FRAMES // 2), (0, 0)), "symmetric")
    return np.asarray(sum(padded[first : first + len(rows)] for first in range(_FRAMES)))
