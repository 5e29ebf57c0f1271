"""The rest: free templates for whatever no example explains."""

from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.guides.base import Split
from sepkit.guides.examples.ensemble import Templates, fitted, masks_of
from sepkit.guides.sources import REST
from sepkit.guides.task import Task

N_TEMPLATES = 16
# Free templates could model the examples too. Starting faint and stopping early, they take only
# what the examples cannot; a penalty would reward them for taking everything.
MAX_ITER = 18
_FAINT = 0.01
_SEEDING_STEPS = 10
_STANDS_OUT = 2  # times the examples' best attempt


def fitted_with_rest(task: Task, templates: Templates) -> Split:
    known = np.hstack(list(templates.values()))
    shares = [1 / len(templates)] * len(templates) + [_FAINT]
    return fitted(task, {**templates, REST: _unexplained(task, known)}, shares, known.shape[1])


def no_louder_than(task: Task, split: Split, example: np.ndarray) -> Split:
    """A passage of the input has the sound's own level, so no more than its peaks is taken."""
    spectrogram, by_model = task.spectrogram, masks_of(task, split)
    heard = np.abs(spectrogram.short_time.transform(example)).mean(axis=0)  # (bins, frames)
    peaks = heard.max(axis=1, keepdims=True)

    def masks(frames: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(spectrogram.spectra(frames)).mean(axis=0)
        most = np.divide(peaks, magnitudes, out=np.ones_like(magnitudes), where=magnitudes > peaks)
        own = np.minimum(by_model(frames)[0], most**2)
        return np.array([own, (1 - own).clip(0)])

    return replace(split, masks=masks)


def _unexplained(task: Task, W: np.ndarray) -> np.ndarray:
    """A start for the free templates: a fit to what stands out above the examples' W."""
    V = task.spectrogram.features(task.spectrogram.spread(lags=task.settings.lags))
    fit = partial(task.fit, sparsity=0, max_iter=_SEEDING_STEPS, init="samples")
    attempt = fit(V, W.shape[1], W=W, fix_W=True).model()
    return fit(np.maximum(V - _STANDS_OUT * attempt, _FAINT * V), N_TEMPLATES).W
