"""Supervised NMF: fixed dictionaries fitted to a recording, and free templates for the rest.

Stacked frames tell voices apart best, and plain spectra carry over best to new notes. They err in
different places, so the mean of their masks beats each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Split, Task, groups_of
from sepkit.guides.examples.dictionary import Dictionary, adapted
from sepkit.guides.examples.training import has_plain_view, plain_view
from sepkit.guides.sources import REST, consecutive
from sepkit.nmf.initialization import sample_totals
from sepkit.stems.masks import Masks, wiener
from sepkit.utils.feedback import listening

Templates = Mapping[str, np.ndarray]  # each source's W

_MAIN_VOTES, _PLAIN_VOTES, _ONE_FRAME_VOTES = 3, 2, 1
_SIMPLE_SOFTNESS = 0.75  # of the mask power: a simpler model is less sure
_SIMPLE_EFFORT = 0.5  # of the main model's iterations and sparsity

N_TEMPLATES = 16
# Free templates could model the examples too. Starting faint and stopping early, they take only
# what the examples cannot; a penalty would reward them for taking everything.
MAX_ITER = 18
_FAINT = 0.01
_SEEDING_STEPS = 10
_STANDS_OUT = 2  # times the examples' best attempt


def fitted(task: Task, templates: Templates, shares: Sequence[float], n_fixed: int) -> Split:
    """Each source starts with its share of every frame. The first `n_fixed` templates are held."""
    W = np.hstack(list(templates.values()))
    sizes = [own.shape[1] for own in templates.values()]
    weights = np.repeat(np.divide(shares, sizes), sizes)
    sources = consecutive(templates, sizes)
    result = task.factorize(
        W.shape[1],
        W=W / np.maximum(W.sum(axis=0), 1e-30),
        fix_W=range(n_fixed),
        activations=lambda _, V: np.outer(weights, sample_totals(V)),
        sources=sources,
    )
    return Split(result, sources)


def fitted_evenly(task: Task, templates: Templates) -> Split:
    n_templates = sum(W.shape[1] for W in templates.values())
    return fitted(task, templates, [1 / len(templates)] * len(templates), n_templates)


def masks_of(task: Task, split: Split) -> Masks:
    return wiener(task.spectrogram, split.factorization, groups_of(split), task.mask_power)


def joint_masks(task: Task, main: Split, dictionaries: Mapping[str, Dictionary]) -> Masks:
    votes = [(_MAIN_VOTES, masks_of(task, main))]
    if has_plain_view(task.spectrogram):
        one_frame = {name: _middle_frame(own) for name, own in dictionaries.items()}
        view = replace(task.spectrogram, context=(0,))
        votes.append((_ONE_FRAME_VOTES, _simple_masks(task, view, one_frame)))
        if all(own.plain_W is not None for own in dictionaries.values()):
            plain = {name: _plain(own) for name, own in dictionaries.items()}
            votes.append((_PLAIN_VOTES, _simple_masks(task, plain_view(task.spectrogram), plain)))
    total = sum(count for count, _ in votes)
    return lambda frames: np.asarray(sum(count / total * masks(frames) for count, masks in votes))


def _simple_masks(task: Task, view: Spectrogram, dictionaries: Mapping[str, Dictionary]) -> Masks:
    settings = replace(
        task.settings,
        beta=task.settings.solver.nearest_beta(1),
        max_iter=round(_SIMPLE_EFFORT * task.settings.max_iter),
        sparsity=_SIMPLE_EFFORT * (task.settings.sparsity or 0),
        alpha=None,
    )
    power = _SIMPLE_SOFTNESS * task.mask_power
    simple = replace(task, spectrogram=view, settings=settings, mask_power=power)
    with listening(on_note=lambda _: None):  # the main model has given the same notes
        templates = {name: adapted(own, name, view, 1) for name, own in dictionaries.items()}
    return masks_of(simple, fitted_evenly(simple, templates))


def _middle_frame(dictionary: Dictionary) -> Dictionary:
    W = np.split(dictionary.W, len(dictionary.context))[dictionary.context.index(0)]
    return replace(dictionary, W=W + 1e-9, context=(0,))  # a template may be silent there


def _plain(dictionary: Dictionary) -> Dictionary:
    assert dictionary.plain_W is not None
    return replace(dictionary, W=dictionary.plain_W, frontend="stft", context=(0,))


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
