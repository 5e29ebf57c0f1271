"""Supervised and semi-supervised NMF: fixed dictionaries, and free templates for the rest.

Stacked frames tell voices apart best, and plain spectra carry over best to new notes. They err in
different places, so an ensemble, the weighted mean of their masks, beats each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Split, Task, wiener_masks_of
from sepkit.guides.examples.dictionary import Dictionary, adapted
from sepkit.guides.examples.training import has_plain_view, plain_view
from sepkit.guides.sources import REST, consecutive
from sepkit.nmf.initialization import sample_totals
from sepkit.stems.masks import Masks
from sepkit.utils.feedback import listening

Templates = Mapping[str, np.ndarray]  # each source's W

_MAIN_WEIGHT = 3  # in the ensemble, of the model of stacked frames
_PLAIN_WEIGHT = 2  # of the model of single STFT frames
_ONE_FRAME_WEIGHT = 1  # of the main templates' middle frames
_SIMPLE_SOFTNESS = 0.75  # of the mask power: a simpler model is less sure
_SIMPLE_EFFORT = 0.5  # of the main model's iterations and sparsity

N_FREE_TEMPLATES = 16  # free ones, for the rest
# Free templates could model the examples too. Starting faint and stopping early, they take only
# what the examples cannot; a penalty would reward them for taking everything.
MAX_ITER = 18
_FAINT = 0.01  # of each frame, at the start
_SEEDING_ITERATIONS = 10  # of each fit that finds their start
_STANDS_OUT = 2  # times the examples' model


def fit_supervised(task: Task, templates: Templates) -> Split:
    """Fit the activations of fixed templates."""
    n_templates = sum(W.shape[1] for W in templates.values())
    return _fit(task, templates, [1 / len(templates)] * len(templates), n_templates)


def fit_semi_supervised(task: Task, templates: Templates) -> Split:
    """Fit fixed templates, and free ones for the rest."""
    known = np.hstack(list(templates.values()))
    shares = [1 / len(templates)] * len(templates) + [_FAINT]
    return _fit(task, {**templates, REST: _unexplained(task, known)}, shares, known.shape[1])


def _fit(task: Task, templates: Templates, shares: Sequence[float], n_fixed: int) -> Split:
    """Fit with the first `n_fixed` templates held. Each source starts with its share of V."""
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


def ensemble_masks(task: Task, main: Split, dictionaries: Mapping[str, Dictionary]) -> Masks:
    """Average the main model's masks with those of any simpler models."""
    members = [(_MAIN_WEIGHT, wiener_masks_of(task, main))]
    if has_plain_view(task.spectrogram):
        one_frame = {name: _middle_frame(own) for name, own in dictionaries.items()}
        view = replace(task.spectrogram, context=(0,))
        members.append((_ONE_FRAME_WEIGHT, _simple_masks(task, view, one_frame)))
        plain = {
            name: replace(own, W=own.plain_W, frontend="stft", context=(0,))
            for name, own in dictionaries.items()
            if own.plain_W is not None
        }
        if len(plain) == len(dictionaries):
            members.append(
                (_PLAIN_WEIGHT, _simple_masks(task, plain_view(task.spectrogram), plain))
            )
    total = sum(weight for weight, _ in members)
    return lambda frames: np.asarray(sum(weight / total * own(frames) for weight, own in members))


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
    return wiener_masks_of(simple, fit_supervised(simple, templates))


def _middle_frame(dictionary: Dictionary) -> Dictionary:
    W = np.split(dictionary.W, len(dictionary.context))[dictionary.context.index(0)]
    return replace(dictionary, W=W + 1e-9, context=(0,))  # a template may be silent there


def no_louder_than(task: Task, split: Split, example: np.ndarray) -> Split:
    """Cap the first source at the peaks of an example with the sound's own level."""
    spectrogram, by_model = task.spectrogram, wiener_masks_of(task, split)
    heard = np.abs(spectrogram.short_time.transform(example)).mean(axis=0)  # (bins, frames)
    peaks = heard.max(axis=1, keepdims=True)

    def masks(frames: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(spectrogram.spectra(frames)).mean(axis=0)
        most = np.divide(peaks, magnitudes, out=np.ones_like(magnitudes), where=magnitudes > peaks)
        own = np.minimum(by_model(frames)[0], most**2)
        return np.array([own, (1 - own).clip(0)])

    return replace(split, masks=masks)


def _unexplained(task: Task, W: np.ndarray) -> np.ndarray:
    """Initialise the free templates on what stands out above the examples' model."""
    V = task.spectrogram.features(task.spectrogram.spread(lags=task.settings.lags))
    fit = partial(task.fit, sparsity=0, max_iter=_SEEDING_ITERATIONS, init="samples")
    model = fit(V, W.shape[1], W=W, fix_W=True).model()
    return fit(np.maximum(V - _STANDS_OUT * model, _FAINT * V), N_FREE_TEMPLATES).W
