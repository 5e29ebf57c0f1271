"""Telling whether a mark holds anything that the sound around it does not."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy  # its subpackages are slow to load, and wait until they are used

from sepkit.nmf.factorization import Factorization

_N_TEMPLATES = 32
_ITERATIONS = 15
_BLOCKS = 12  # frames are held out in blocks, as neighbours are nearly the same
_HELD_OUT_EVERY = 3  # blocks
_TINY = 1e-9  # of the mean magnitude


def novelties(
    around: np.ndarray, V: np.ndarray, allowed: np.ndarray, fit: Callable[..., Factorization]
) -> np.ndarray:
    """Give each mark's misfit over that of unmarked columns: about 1 if it holds nothing new.

    Templates miss a part of any sound that they were not learned on. So they are learned on some
    of `around`, and the remainder shows how much is usual. `allowed` is (marks, rows, frames).
    """
    fit = partial(fit, beta=1, lags=1, sparsity=0, init="samples", max_iter=_ITERATIONS)
    level, n_around = V.mean() or 1, around.shape[1]
    around, V = around / level + _TINY, V / level + _TINY
    blocks = np.arange(n_around) * min(_BLOCKS, n_around) // n_around
    is_held = blocks % _HELD_OUT_EVERY == 1
    W = fit(around[:, ~is_held], min(_N_TEMPLATES, int(np.sum(~is_held)))).W
    unseen = np.hstack([around[:, is_held], V])
    model = W @ fit(unseen, W.shape[1], W=W, fix_W=True).H + _TINY
    held_misfit, misfit = np.hsplit(scipy.special.kl_div(unseen, model).clip(0), [is_held.sum()])

    rows = allowed.any(axis=2)
    usual = _share(rows @ held_misfit.sum(axis=1), rows @ around[:, is_held].sum(axis=1))
    mass = (allowed * V).sum(axis=(1, 2))
    by_shape = _share((allowed * misfit).sum(axis=(1, 2)), mass) / usual
    # Templates fit a sound at any level, but one that is louder than all around is new too.
    by_level = _share(mass, allowed.any(axis=1).sum(axis=1) * (rows @ around).max(axis=1))
    return np.maximum(by_shape, by_level)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / (whole + _TINY) + _TINY
