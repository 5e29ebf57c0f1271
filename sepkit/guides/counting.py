"""Choosing the number of components."""

from functools import partial

import numpy as np

from sepkit.guides.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.utils.feedback import progress

AUTO = "auto"
MOST = 32
# The K-th component must explain this much of what one alone leaves, over K. K equal notes explain
# 1 / K each; splitting a note into its attack and its decay gains far less.
_WORTHWHILE = 0.15
_FRAMES = 800
_STEPS = 40


def blind_fit(task: Task, n_components: int | str, least: int = 1) -> Factorization:
    """With that many components, or with `AUTO` as many as are worthwhile."""
    if not isinstance(n_components, str):
        return task.factorize(int(n_components))
    W = _count_components(task)
    return task.factorize(W.shape[1], W=W) if W.shape[1] >= least else task.factorize(least)


def _count_components(task: Task) -> np.ndarray:
    """A start for W, grown by one column at a time for as long as each explains enough.

    It counts energy (beta = 2), so the faint splash of an onset is no component. Two misses in a
    row end the search, as one may be only a poor local minimum.
    """
    spectrogram = task.spectrogram
    frames = spectrogram.spread(min(_FRAMES, spectrogram.capacity), task.settings.lags)
    V = spectrogram.features(frames)
    fit = partial(task.fit, V, beta=2, sparsity=0, max_iter=_STEPS, init="random")
    best = latest = fit(1)
    # Where one component is all but exact, what it leaves is not structure.
    unexplained = max(best.objective[-1], 0.1 * best.objective[0])
    while (count := len(latest.H) + 1) <= min(len(best.H) + 2, MOST) and V.any():
        progress("counting components", count / MOST)
        missed = np.maximum(V - latest.model(), 0)
        worst = missed.sum(axis=0).argmax() + np.arange(latest.lags) - latest.lags // 2
        W = _loosened(
            np.column_stack([latest.W, missed.take(worst, axis=1, mode="clip").T.ravel()])
        )
        previous, latest = latest, fit(count, W=W)
        if previous.objective[-1] - latest.objective[-1] > _WORTHWHILE * unexplained / count:
            best = latest
    return _loosened(best.W)


def _loosened(W: np.ndarray) -> np.ndarray:
    """Entries near zero would be slow to move."""
    return W + 0.01 * W.mean(axis=0) + 1e-30
