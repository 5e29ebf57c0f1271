"""Sharing out the bins by where their sound comes from (Ito, Araki and Nakatani, 2016).

A bin's direction u = x / |x| belongs to source n with odds of 1 / (det R_n (u' R_n^-1 u)^M).
U holds those directions and is shaped like X. Shares are shaped like v, and sum to 1 in each bin.
"""

from itertools import combinations

import numpy as np

from sepkit.nmf.multichannel import covariance as sums
from sepkit.nmf.multichannel.source_model import FLOOR
from sepkit.nmf.multichannel.wiener import smoothed

OVER_BINS, OVER_FRAMES = 2, 1  # the axis of the shares over which a source's prior is their mean

_SLACK = np.float32(0.01)  # of a bin's power, that may lie off its direction
_ROUNDS = (8, 6)  # of steps that tie the bins of a frame together
_FREE_STEPS = 3  # after each, in which every bin goes its own way
_REACHES = (1, 1, 1, 1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32)  # of the bins
_FAR_WEIGHT = 0.3  # of all the bins, beside the near ones


def unit(X: np.ndarray) -> np.ndarray:
    return X * (1 / np.sqrt(sums.power(X).sum(axis=0) + np.float32(1e-12)))


def nearest_shares(U: np.ndarray, directions: np.ndarray, slack: np.float32 = _SLACK) -> np.ndarray:
    """By how little of each bin lies off each direction, given as a covariance of trace 1."""
    odds = 1 / np.square(np.maximum(1 - sums.quadratic_forms(U, directions), 0) + slack)
    return odds / odds.sum(axis=0)


def loudest_shares(powers: np.ndarray) -> np.ndarray:
    """For close microphones: source n is the one that is loudest in channel n."""
    powers = smoothed(powers, 0.25) + FLOOR
    odds = np.square(powers / powers.max(axis=0))
    return odds / odds.sum(axis=0)


def places_of(U: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The covariances that suit these shares."""
    forms = np.ones_like(shares)
    for _ in range(_FREE_STEPS):
        R = sums.normalised(sums.covariances(U, shares / forms))
        forms = sums.quadratic_forms(U, sums.inverses(R)[0]).clip(1 / len(U))
    return R


def clustered(U: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Better shares, from rough ones."""
    for n_steps in _ROUNDS:
        shares = refined(U, shares, n_steps, OVER_BINS)
        shares = _aligned(refined(U, shares, _FREE_STEPS, OVER_FRAMES))
    return shares


def refined(
    U: np.ndarray, shares: np.ndarray, n_steps: int, axis: int, usual: np.ndarray | float = 0
) -> np.ndarray:
    """Steps of EM. `usual` is added to each covariance, and holds a silent source in its place."""
    forms = np.ones_like(shares)
    for _ in range(n_steps):
        R = sums.normalised(sums.covariances(U, shares / forms) + usual)
        shares, forms = posterior(U, R, shares.mean(axis=axis, keepdims=True))
    return shares


def posterior(U: np.ndarray, R: np.ndarray, prior: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """The shares, and u' R^-1 u."""
    M = len(U)
    inverse, determinants = sums.inverses(R)
    forms = sums.quadratic_forms(U, inverse).clip(1 / M)
    # Taken as M-th roots, and against the likeliest source, the odds cannot overflow.
    odds = forms * determinants[:, None] ** np.float32(1 / M)
    np.divide(odds.min(axis=0), odds, out=odds)
    odds **= M
    odds *= prior
    odds += np.float32(1e-12)
    odds /= odds.sum(axis=0)
    return odds, forms


def agreement(shares: np.ndarray) -> float:
    """From 0 to 1: how far a source comes and goes at the same times in all these bins."""
    patterns = shares - shares.mean(axis=1, keepdims=True)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-9
    return float(np.linalg.norm(patterns.mean(axis=2), axis=1).mean())


def _mean_of_neighbours(rows: np.ndarray, reach: int) -> np.ndarray:
    """Along the first axis: `reach` on each side, and without the row itself."""
    totals = np.pad(rows, ((reach + 1, reach), (0, 0), (0, 0)), "reflect").cumsum(axis=0)
    return (totals[2 * reach + 1 :] - totals[: len(rows)] - rows) / (2 * reach)


def _aligned(shares: np.ndarray) -> np.ndarray:
    """Each bin's sources in the order in which they come and go with those of its neighbours."""
    N, _, F = shares.shape
    patterns = np.ascontiguousarray(shares.transpose(2, 0, 1))  # (bins, sources, frames)
    patterns -= patterns.mean(axis=2, keepdims=True)
    patterns /= np.linalg.norm(patterns, axis=2, keepdims=True) + 1e-9
    order, bins = np.tile(np.arange(N), (F, 1)), np.arange(F)
    for reach in _REACHES:
        ordered = patterns[bins[:, None], order]
        others = ordered.mean(axis=0, keepdims=True)
        if reach < 1:
            others = _mean_of_neighbours(ordered, int(reach * F / 2) + 1) + _FAR_WEIGHT * others
        likeness = patterns @ others.swapaxes(1, 2)  # (bins, its own sources, the others')
        for i, j in [*combinations(range(N), 2)] * 2:  # two sweeps of swapping pairs
            first, second = likeness[bins, order[:, i]], likeness[bins, order[:, j]]
            is_swapped = first[:, j] + second[:, i] > first[:, i] + second[:, j]
            order[np.ix_(is_swapped, [i, j])] = order[np.ix_(is_swapped, [j, i])]
    return np.take_along_axis(shares, order.T[:, None], axis=0)
