"""Choosing the number of components."""

from dataclasses import replace

import numpy as np

from sepkit.feedback import progress
from sepkit.guides import Task
from sepkit.nmf.fit import fit

MOST = 32
# The K-th component must explain this much of what one alone leaves, over K. K equal notes explain
# 1 / K each; splitting a note into its attack and its decay gains far less.
_WORTHWHILE = 0.15
_FRAMES = 800
_STEPS = 40


def count_components(task: Task) -> np.ndarray:
    """A start for W, grown by one column at a time for as long as each explains enough.

    It counts energy (beta = 2), so the faint splash of an onset is no component. Two misses in a
    row end the search, as one may be only a poor local minimum.
    """
    V = task.spectrogram.features(task.spectrogram.spread(min(_FRAMES, task.spectrogram.capacity)))
    settings = task.fit.preparing(sparsity=0, max_iter=_STEPS)
    settings = replace(settings, beta=settings.solver.nearest_beta(2))
    best = latest = fit(V, 1, settings)
    # Where one component is all but exact, what it leaves is not structure.
    unexplained = max(best.objective[-1], 0.1 * best.objective[0])
    while (count := len(latest.H) + 1) <= min(len(best.H) + 2, MOST) and V.any():
        progress("counting components", count / MOST)
        missed = np.maximum(V - latest.model(), 0)
        W = _loosened(np.column_stack([latest.W, missed[:, missed.sum(axis=0).argmax()]]))
        previous, latest = latest, fit(V, count, settings, W=W)
        if previous.objective[-1] - latest.objective[-1] > _WORTHWHILE * unexplained / count:
            best = latest
    return _loosened(best.W)


def _loosened(W: np.ndarray) -> np.ndarray:
    """Entries near zero would be slow to move."""
    return W + 0.01 * W.mean(axis=0) + 1e-30
