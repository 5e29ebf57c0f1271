"""Separating by example: a fixed dictionary for each named sound, and a free one for the rest."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sepkit import limits
from sepkit.audio.passages import Passage
from sepkit.denoising.splitting import REDUCE, example_samples, is_steady, split_noise
from sepkit.dictionaries import training
from sepkit.dictionaries.adapting import adapted
from sepkit.dictionaries.dictionary import Dictionary
from sepkit.errors import SettingsError
from sepkit.guiding.guide import Defaults, Guide, Split
from sepkit.guiding.sources import REST, consecutive
from sepkit.guiding.task import Task
from sepkit.nmf.starts import sample_totals
from sepkit.stems.masked import Masks, wiener

DEFAULTS = Defaults(
    frontend="bands",
    context=(-4, -2, 0, 2, 4),
    beta=0.5,
    sparsity=0.05,
    max_iter=40,
    mask_power=1.75,
)
_REST_TEMPLATES = 16
# Free templates could model the examples too. Starting faint and stopping early, they take only
# what the examples cannot; a penalty would reward them for taking everything.
_REST_SHARE = 0.01
_REST_ITERATIONS = 18
_SEEDING_STEPS = 10


class Examples(Guide):
    name = "examples"
    summary = "A source for each example"

    def __init__(
        self,
        examples: Mapping[str, Any] | None = None,
        rest: bool = False,
        n_components: int | None = None,
    ) -> None:
        if not isinstance(examples, Mapping) or not examples:
            raise SettingsError("examples must map at least one name to audio or a dictionary")
        if not all(isinstance(name, str) and name for name in examples):
            raise SettingsError("every example needs a name, as in noise=noise.wav")
        limits.check_integer("the number of examples", len(examples), 1, limits.SOURCES - 1)
        self.rest = rest or len(examples) == 1
        if self.rest and REST in examples:
            raise SettingsError(f"{REST!r} is the name of the remainder; rename that example")
        self.examples = {name: _source(example) for name, example in examples.items()}
        room = (limits.COMPONENTS - _REST_TEMPLATES) // len(examples)
        self.n_components = (
            min(training.N_TEMPLATES, room) if n_components is None else n_components
        )
        limits.check_integer("n_components for each example", self.n_components, 1, room)
        self.source_names = [*examples, REST] if self.rest else list(examples)

        self.defaults = DEFAULTS
        if self.rest:
            self.defaults = replace(DEFAULTS, sparsity=0, max_iter=_REST_ITERATIONS)
        if first := next((x for x in self.examples.values() if isinstance(x, Dictionary)), None):
            self.defaults = replace(
                self.defaults,
                frontend=first.frontend,
                window=first.window,
                framing=(first.sr, first.n_fft, first.hop_length),
                lags=first.lags,
                context=first.context,
            )

    def split(self, task: Task) -> Split:
        (name, first), *others = self.examples.items()
        if others or isinstance(first, Dictionary):
            return self._by_templates(task)
        sr = task.spectrogram.recording.sr
        alone = example_samples(first.recordings(f"the example {name}", sr, task.passage), sr)
        if is_steady(alone, sr):  # templates would be free to take the wanted sound as well
            return split_noise(task, alone, first.in_words(), REDUCE, [name, REST], name)
        split = self._by_templates(task)
        if first.audio is not None:
            return split
        return replace(split, masks=_no_louder(task, split, alone))

    def _by_templates(self, task: Task) -> Split:
        templates = {
            name: adapted(self._learn(name, task), name, task.spectrogram, task.settings.lags)
            for name in self.examples
        }
        n_fixed = sum(W.shape[1] for W in templates.values())
        shares = {name: 1 / len(templates) for name in templates}
        if self.rest:
            templates[REST] = _unexplained(task, np.hstack(list(templates.values())))
            shares[REST] = _REST_SHARE
        W = np.hstack(list(templates.values()))
        sizes = [own.shape[1] for own in templates.values()]
        weights = np.repeat(np.divide(list(shares.values()), sizes), sizes)
        sources = consecutive(templates, sizes)
        result = task.factorize(
            W.shape[1],
            W=W / np.maximum(W.sum(axis=0), 1e-30),
            fix_W=range(n_fixed),
            activations=lambda _, V: np.outer(weights, sample_totals(V)),
            sources=sources,
        )
        return Split(result, sources)

    def _learn(self, name: str, task: Task) -> Dictionary:
        example, spectrogram = self.examples[name], task.spectrogram
        if isinstance(example, Dictionary):
            return example
        title = f"the example {name}"
        return training.learn_dictionary(
            title,
            example.recordings(title, spectrogram.frontend.sr, task.passage),
            lambda _: spectrogram.frontend,
            spectrogram.context,
            self.n_components,
            replace(
                task.settings, sparsity=training.SPARSITY, alpha=None, max_iter=training.MAX_ITER
            ),
        )


def _no_louder(task: Task, split: Split, example: np.ndarray) -> Masks:
    """A passage of the input has the sound's own level, so no more than its peaks is taken."""
    spectrogram = task.spectrogram
    peaks = np.abs(spectrogram.short_time.transform(example)).mean(axis=0).max(axis=1)[:, None]
    by_model = wiener(
        spectrogram, split.factorization, list(map(list, split.sources.values())), task.mask_power
    )

    def masks(frames: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(spectrogram.spectra(frames)).mean(axis=0)
        most = np.divide(peaks, magnitudes, out=np.ones_like(magnitudes), where=magnitudes > peaks)
        own = np.minimum(by_model(frames)[0], most**2)
        return np.array([own, (1 - own).clip(0)])

    return masks


def _unexplained(task: Task, W: np.ndarray) -> np.ndarray:
    """Templates for what stands well above the examples' best attempt at the mixture."""
    V = task.spectrogram.features(task.spectrogram.spread(lags=task.settings.lags))
    fit = partial(task.fit, sparsity=0, max_iter=_SEEDING_STEPS, init="samples")
    attempt = fit(V, W.shape[1], W=W, fix_W=True).model()
    return fit(np.maximum(V - 2 * attempt, 0.01 * V), _REST_TEMPLATES).W


def _source(example: Any) -> Dictionary | Passage:
    if isinstance(example, Dictionary):
        return example
    passage = Passage.of(example)
    if isinstance(passage.audio, Path) and passage.audio.suffix.lower() == ".npz":
        if passage.duration:
            raise SettingsError(f"a dictionary has no passages; give {passage.audio.name} alone")
        return Dictionary.load(passage.audio)
    return passage
