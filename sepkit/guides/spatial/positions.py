"""Separating one stretch of a recording, given where its sources are."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.guides.spatial import cacgmm
from sepkit.guides.spatial.localization import Places
from sepkit.guides.spatial.transforms import Windows
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import diagonal_images
from sepkit.nmf.multichannel.full_rank import full_rank_filter
from sepkit.nmf.multichannel.wiener import Statistics, WienerFilter, smoothed
from sepkit.nmf.settings import FitSettings
from sepkit.utils import limits

_PANNED_SLACK = np.float32(0.003)
_PANNED_STEPS, _FULL_RANK_STEPS = 40, 5
_SHORT_STEPS, _LONG_STEPS = 12, 20  # of the diagonal model, with each window
_FITS = 3  # from different starts; with too few channels, one alone is erratic
_FOLLOWING_STEPS = 3  # of the places, into a stretch
_HELD = np.float32(2)  # the frames' worth of evidence that a surveyed place counts for
_TOP = 0.25  # of the modelled bins, whose shares the higher ones start from


def source_images(
    X: np.ndarray, places: Places, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Of each source in turn, on all channels and bins of a stretch."""
    low, high = windows.low_and_high(X)
    fit = _panned if places.is_panned else _in_a_room
    filters = [fit(low, places, windows, settings)]
    if high.size:
        filters.append(_above(high, places, filters[0].v))
    for n in range(len(places.R)):
        yield np.concatenate([own.image(n) for own in filters], axis=-1)


def _panned(X: np.ndarray, places: Places, _: Windows, settings: FitSettings) -> WienerFilter:
    start = Statistics(_panned_powers(X, places), places.R)
    return full_rank_filter(X, start, settings, _PANNED_STEPS, learns_R=False)


def _panned_powers(X: np.ndarray, places: Places) -> np.ndarray:
    """A panned source has one direction in all bins; halved, its R has a trace of 1."""
    directions = np.repeat(places.R[..., :1] / 2, X.shape[2], axis=3)
    shares = cacgmm.nearest_shares(cacgmm.unit(X), directions, _PANNED_SLACK)
    return Statistics.of_masks(X, shares).v


def _in_a_room(
    X: np.ndarray, places: Places, windows: Windows, settings: FitSettings
) -> WienerFilter:
    U, N = cacgmm.unit(X), len(places.R)
    shares = cacgmm.posterior(U, places.R, 1)[0]
    follow = partial(cacgmm.refined, U, n_steps=_FOLLOWING_STEPS, usual=_HELD * places.R)
    if len(X) < N:  # the shares are then nearly all that the fit has, and each bin's own are finer
        shares = follow(shares, axis=cacgmm.OVER_FRAMES)
        images = _by_full_rank_models(X, shares, windows, settings)
    else:  # a source that has moved is mistaken in some bins, but still known by when it sounds
        shares = follow(shares, axis=cacgmm.OVER_BINS)
        activity = np.square(shares.mean(axis=2, keepdims=True))
        shares = follow(activity * (1 + shares), axis=cacgmm.OVER_BINS)
        images = _by_diagonal_models(X, shares, windows, settings)
    v, R = Statistics.of_images(images)
    return WienerFilter(X, smoothed(v), R)


def _by_full_rank_models(
    X: np.ndarray, shares: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Each source's image: the mean of what the shares give, and several fits."""
    start = Statistics.of_masks(X, shares)
    total = shares[:, None] * X
    for seed in range(settings.seed, settings.seed + _FITS):
        seeded = replace(settings, seed=seed % limits.SEED)
        fit = full_rank_filter(X, start, seeded, _FULL_RANK_STEPS, learns_R=True)
        total += [fit.image(n) for n in range(len(shares))]
    return (windows.consistent(image / (_FITS + 1)) for image in total)


def _by_diagonal_models(
    X: np.ndarray, shares: np.ndarray, windows: Windows, settings: FitSettings
) -> Iterator[np.ndarray]:
    """Each source's image. A first fit starts one whose window holds more of the room's echo."""
    rough = diagonal_images(X, Statistics.of_masks(X, shares).v, settings, _SHORT_STEPS)
    guess = np.array([covariance.power(windows.longer(image)).mean(axis=0) for image in rough])
    fine = diagonal_images(windows.longer(X), guess, settings, _LONG_STEPS)
    return (windows.shorter(image, X.shape[1]) for image in fine)


def _above(X: np.ndarray, places: Places, below: np.ndarray) -> WienerFilter:
    """The bins over the modelled ones. A source sounds here when it does just below."""
    if places.is_panned:
        R = np.repeat(places.R[..., :1], X.shape[2], axis=3)
        return WienerFilter(X, smoothed(_panned_powers(X, places)), R)
    top = below[..., -int(_TOP * below.shape[2]) - 1 :]
    prior = (top / top.sum(axis=0)).mean(axis=2, keepdims=True)
    shares = np.repeat(prior, X.shape[2], axis=2)
    shares = cacgmm.refined(cacgmm.unit(X), shares, _FOLLOWING_STEPS, cacgmm.OVER_BINS)
    v, R = Statistics.of_masks(X, shares)
    return WienerFilter(X, smoothed(v), R)
