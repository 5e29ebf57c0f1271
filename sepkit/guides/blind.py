"""Blind NMF: every component is a source, and their number is given or found by a greedy search."""

from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.guides.base import Defaults, Guide, Split, Task
from sepkit.guides.sources import in_order, numbered
from sepkit.nmf.factorization import Factorization
from sepkit.stems.traits import Axes
from sepkit.utils import limits
from sepkit.utils.feedback import progress

AUTO = "auto"
_N_COMPONENTS = 8  # unless the user chooses
_MOST = 32  # components that the search tries
# The K-th component must explain this much of what one alone leaves, over K. K equal notes explain
# 1 / K each; splitting a note into its attack and its decay gains far less.
_WORTHWHILE = 0.15
_N_FRAMES = 800  # that the search fits; bounds its time
_N_ITERATIONS = 40  # for each count; it starts from the last one's W


class Blind(Guide):
    """The guide for when nothing is given."""

    name = "none"
    summary = "Each component is a source"
    # From a random start, two notes often end in one component while another splits a third.
    defaults = Defaults(init="nndsvdar")

    def __init__(self, n_components: int | str | None = None) -> None:
        self.n_components = _N_COMPONENTS if n_components is None else n_components
        if self.n_components != AUTO:
            limits.check_integer("`n_components` (or 'auto')", self.n_components, 1, limits.SOURCES)
            self.source_names = list(numbered([[]] * int(self.n_components)))

    def split(self, task: Task) -> Split:
        result = blind_fit(task, self.n_components)
        alone = [[k] for k in range(len(result.H))]
        order = [k for (k,) in in_order(result, alone, Axes.of(task.spectrogram))]
        return Split(replace(result, W=result.W[:, order], H=result.H[order]), numbered(alone))


def blind_fit(task: Task, n_components: int | str, least: int = 1) -> Factorization:
    """Factorise into that many components, or with `AUTO` into as many as are worthwhile."""
    if not isinstance(n_components, str):
        return task.factorize(int(n_components))
    W = _count_components(task)
    return task.factorize(W.shape[1], W=W) if W.shape[1] >= least else task.factorize(least)


def _count_components(task: Task) -> np.ndarray:
    """Grow a start for W by one column at a time, for as long as each explains enough.

    It counts energy (beta = 2), so the faint splash of an onset is no component. Two misses in a
    row end the search, as one may be only a poor local minimum.
    """
    spectrogram = task.spectrogram
    frames = spectrogram.spread(min(_N_FRAMES, spectrogram.capacity), task.settings.lags)
    V = spectrogram.features(frames)
    fit = partial(task.fit, V, beta=2, sparsity=0, max_iter=_N_ITERATIONS, init="random")
    best = latest = fit(1)
    # Where one component is all but exact, what it leaves is not structure.
    unexplained = max(best.objective[-1], 0.1 * best.objective[0])
    while (count := len(latest.H) + 1) <= min(len(best.H) + 2, _MOST) and V.any():
        progress("counting components", count / _MOST)
        residual = np.maximum(V - latest.model(), 0)
        worst = residual.sum(axis=0).argmax() + np.arange(latest.lags) - latest.lags // 2
        W = _off_zero(
            np.column_stack([latest.W, residual.take(worst, axis=1, mode="clip").T.ravel()])
        )
        previous, latest = latest, fit(count, W=W)
        if previous.objective[-1] - latest.objective[-1] > _WORTHWHILE * unexplained / count:
            best = latest
    return _off_zero(best.W)


def _off_zero(W: np.ndarray) -> np.ndarray:
    """Raise the entries near zero, which multiplicative updates are slow to move."""
    return W + 0.01 * W.mean(axis=0) + 1e-30
