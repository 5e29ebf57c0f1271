"""cACGMM: the complex angular central Gaussian mixture model (Ito, Araki and Nakatani, 2016).

It clusters the bins by direction. Under source n, the observation u = x / |x| has a likelihood of
1 / (det R_n (u' R_n^-1 u)^M). U holds the observations and is shaped like X. Posteriors are shaped
like v, and sum to 1 in each bin.
"""

from itertools import combinations

import numpy as np

from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.source_model import FLOOR, smoothed

OVER_BINS = 2  # the axis to average posteriors over, for mixture weights that vary in time
OVER_FRAMES = 1  # for mixture weights that vary with frequency

_SLACK = np.float32(0.01)  # of a bin's power, that may lie off its direction
_TIED_STEPS = (8, 6)  # of EM in each round, with weights that tie the bins of a frame together
_FREE_STEPS = 3  # of EM after those, with each frequency by itself
_REACHES = (1, 1, 1, 1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16, 1 / 16, 1 / 32, 1 / 32)  # of the bins
_FAR_WEIGHT = 0.3  # of all the bins, beside the near ones
_ROWS_AT_ONCE = 16  # of a cumulative sum


def normalised(X: np.ndarray) -> np.ndarray:
    """Scale the observation in each bin to a length of 1."""
    return X * (1 / np.sqrt(covariance.power(X).sum(axis=0) + np.float32(1e-12)))


def _principal(X: np.ndarray, count: int) -> np.ndarray:
    """Project each bin onto its `count` principal components, if it has more channels.

    The others hold only reverberation and noise, by which the bins would otherwise be clustered.
    """
    if len(X) <= count:
        return X
    R = covariance.covariances(X, np.ones((1, *X.shape[1:]), np.float32))[0]
    vectors = np.linalg.eigh(R.transpose(2, 0, 1))[1][..., -count:]
    return np.einsum("fmk,mtf->ktf", vectors.conj(), X, order="C")


def posteriors_by_direction(
    U: np.ndarray, directions: np.ndarray, slack: np.float32 = _SLACK
) -> np.ndarray:
    """Guess posteriors from the power that lies off each direction, a covariance of trace 1."""
    likelihoods = 1 / np.square(
        np.maximum(1 - covariance.quadratic_forms(U, directions), 0) + slack
    )
    return likelihoods / likelihoods.sum(axis=0)


def posteriors_by_level(powers: np.ndarray) -> np.ndarray:
    """Guess posteriors for close microphones, where source n is loudest in channel n."""
    powers = smoothed(powers, 0.25) + FLOOR
    likelihoods = np.square(powers / powers.max(axis=0))
    return likelihoods / likelihoods.sum(axis=0)


def spatial_covariances(U: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
    """Estimate the spatial covariances for fixed posteriors, by fixed-point iteration."""
    forms = np.ones_like(posteriors)
    for _ in range(_FREE_STEPS):
        R = covariance.normalised(covariance.covariances(U, posteriors / forms))
        forms = covariance.quadratic_forms(U, covariance.inverses(R)[0]).clip(1 / len(U))
    return R


def cluster(X: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
    """Improve rough posteriors by rounds of EM and permutation alignment."""
    U = normalised(_principal(X, len(posteriors)))
    for n_steps in _TIED_STEPS:
        posteriors = em(U, posteriors, n_steps, OVER_BINS)
        posteriors = _align_permutations(em(U, posteriors, _FREE_STEPS, OVER_FRAMES))
    return posteriors


def track(X: np.ndarray, posteriors: np.ndarray, n_steps: int) -> np.ndarray:
    """Mend the bins where a source that has moved is mistaken, by when each source sounds."""
    U = normalised(_principal(X, len(posteriors)))
    return _align_permutations(em(U, posteriors, n_steps, OVER_BINS))


def em(U: np.ndarray, posteriors: np.ndarray, n_steps: int, axis: int) -> np.ndarray:
    """Run EM, with mixture weights that are the posteriors' mean along `axis`."""
    forms = np.ones_like(posteriors)
    for _ in range(n_steps):
        R = covariance.normalised(covariance.covariances(U, posteriors / forms))
        posteriors, forms = e_step(U, R, posteriors.mean(axis=axis, keepdims=True))
    return posteriors


def e_step(U: np.ndarray, R: np.ndarray, prior: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """Return the posteriors, and the quadratic forms u' R^-1 u."""
    M = len(U)
    inverse, determinants = covariance.inverses(R)
    forms = covariance.quadratic_forms(U, inverse).clip(1 / M)
    # Taken as M-th roots, and against the likeliest source, the likelihoods cannot overflow.
    likelihoods = forms * determinants[:, None] ** np.float32(1 / M)
    np.divide(likelihoods.min(axis=0), likelihoods, out=likelihoods)
    likelihoods **= M
    likelihoods *= prior
    likelihoods += np.float32(1e-12)
    likelihoods /= likelihoods.sum(axis=0)
    return likelihoods, forms


def consistency(posteriors: np.ndarray) -> float:
    """Measure, from 0 to 1, how well each source's activity correlates across frequency."""
    return float(np.linalg.norm(_activities(posteriors).mean(axis=0), axis=1).mean())


def _activities(posteriors: np.ndarray) -> np.ndarray:
    """Standardise the posteriors over time, as (bins, sources, frames)."""
    activities = posteriors.transpose(2, 0, 1).copy()
    activities -= activities.mean(axis=2, keepdims=True)
    return activities / (np.linalg.norm(activities, axis=2, keepdims=True) + 1e-9)


def _mean_of_neighbours(rows: np.ndarray, reach: int) -> np.ndarray:
    """Average `reach` rows on each side of each row, leaving out the row itself."""
    count, width = len(rows), 2 * reach + 1
    spare = -(count + width) % _ROWS_AT_ONCE
    totals = np.pad(rows, ((reach + 1, reach + spare), (0, 0), (0, 0)), "reflect")
    # This is a cumulative sum, in blocks. NumPy's own is not vectorised along a first axis.
    blocks = totals.reshape(-1, _ROWS_AT_ONCE, *rows.shape[1:])
    for row in range(1, _ROWS_AT_ONCE):
        blocks[:, row] += blocks[:, row - 1]
    blocks[1:] += blocks[:-1, -1:].cumsum(axis=0)
    means = totals[width : width + count] - totals[:count]
    means -= rows
    means *= 1 / (2 * reach)
    return means


def _align_permutations(posteriors: np.ndarray) -> np.ndarray:
    """Solve the permutation problem, by correlating activities with those of nearby bins."""
    activities, (N, _, F) = _activities(posteriors), posteriors.shape
    order, bins = np.tile(np.arange(N), (F, 1)), np.arange(F)
    ordered = activities.copy()
    for reach in _REACHES:
        others = everywhere = ordered.mean(axis=0, keepdims=True)
        if reach < 1:
            others = _mean_of_neighbours(ordered, int(reach * F / 2) + 1)
            others += _FAR_WEIGHT * everywhere
        before = order.copy()
        correlations = activities @ others.swapaxes(1, 2)  # (bins, its own sources, the others')
        for i, j in [*combinations(range(N), 2)] * 2:  # two sweeps of swapping pairs
            first, second = correlations[bins, order[:, i]], correlations[bins, order[:, j]]
            is_swapped = first[:, j] + second[:, i] > first[:, i] + second[:, j]
            order[np.ix_(is_swapped, [i, j])] = order[np.ix_(is_swapped, [j, i])]
        moved = np.flatnonzero((order != before).any(axis=1))
        ordered[moved] = activities[moved[:, None], order[moved]]
    return np.take_along_axis(posteriors, order.T[:, None], axis=0)
