"""Telling what intrudes in some frames from what goes on around them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sepkit.nmf.factorization import Factorization

_TEMPLATES, _LEARNING_STEPS = 64, 20
_OUTLIER = 2.0  # times the model; what stands higher cannot pull the model up
_ROBUST_STEPS = 10
_OWN_TEMPLATES, _SEEDING_STEPS = 2, 10  # for each mark
_JOINT_STEPS = 8  # left longer, a mark's templates take over what lies under it
_FAINT = 0.01  # of V, so that a mark with no outliers still has something to learn from
_REVIVED = 0.1  # of the even start, so that activations that died can grow again
_CAUTION = 2.0  # how much more a bin's modelled part weighs than its excess
_TINY = 1e-9  # of the mean magnitude


def intruder_shares(
    around: np.ndarray,
    V: np.ndarray,
    allowed: np.ndarray,
    fit: Callable[..., Factorization],
) -> tuple[np.ndarray, Factorization]:
    """Each mark's share of each entry of V, as (marks, rows, frames), and the fit that gave it.

    `around` holds unmarked columns, and `allowed` says where each mark may sound. Two opinions are
    averaged, as they fail on different sounds: what exceeds the surroundings' best attempt, and
    what a few free templates take in a joint fit.
    """
    level = V.mean() or 1
    around, V = around / level + _TINY, V / level + _TINY
    fit = partial(fit, beta=1, lags=1, sparsity=0, init="samples")
    count = min(_TEMPLATES, around.shape[1])
    W = fit(around, count, max_iter=_LEARNING_STEPS).W

    # First opinion: the excess over a fit that ignores whatever stands far above it.
    usual = np.minimum(V.sum(axis=0), np.median(around.sum(axis=0)))
    H = even = np.tile(usual / count, (count, 1))
    plain = partial(fit, accelerate=False)
    for _ in range(_ROBUST_STEPS):
        capped = np.minimum(V, _OUTLIER * (W @ H))
        H = plain(capped, count, W=W, H=H, fix_W=True, max_iter=1).H
    attempt = W @ H + _TINY
    excess = np.maximum(V - attempt, 0) ** 2
    by_excess = excess / (excess + _CAUTION * attempt**2)

    # Second opinion: templates for each mark, seeded on its outliers and zero outside it.
    outliers = np.maximum(V - _OUTLIER * attempt, 0) + _FAINT * V
    seeds = [fit(outliers * own, _OWN_TEMPLATES, max_iter=_SEEDING_STEPS) for own in allowed]
    own_W = [seed.W * own.any(axis=1)[:, None] for seed, own in zip(seeds, allowed, strict=True)]
    own_H = [seed.H * own.any(axis=0) for seed, own in zip(seeds, allowed, strict=True)]
    W, H = np.hstack([W, *own_W]), np.vstack([H + _REVIVED * even, *own_H])
    joint = plain(V, len(H), W=W, H=H, fix_W=range(count), max_iter=_JOINT_STEPS)
    firsts = count + _OWN_TEMPLATES * np.arange(len(allowed))
    models = np.array([joint.model(range(k, k + _OWN_TEMPLATES)) for k in firsts])
    parts = (models + _TINY) ** 2 * allowed  # marks that overlap share by these
    intruding = parts.sum(axis=0) + _TINY**3
    by_templates = intruding / (intruding + joint.model(range(count)) ** 2)
    return parts / intruding * (by_excess + by_templates) / 2, joint
