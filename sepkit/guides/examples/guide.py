"""Separating by example: a fixed dictionary for each named sound, and a free one for the rest."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sepkit.audio.passages import Passage
from sepkit.audio.recording import Recording
from sepkit.guides.base import Defaults, Guide, Split, Task
from sepkit.guides.examples import models, training
from sepkit.guides.examples.dictionary import Dictionary, adapted
from sepkit.guides.examples.presence import weighed_by_presence
from sepkit.guides.noise.guide import REDUCE, example_samples, is_steady, split_noise
from sepkit.guides.sources import REST, check_none_is_rest
from sepkit.stems.masks import Masked, Masks, shares
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import listening, note

_LEVEL_FRAMES = 256  # enough for a median level

DEFAULTS = Defaults(
    frontend="bands",
    context=(-4, -2, 0, 2, 4),
    beta=0.5,
    sparsity=0.05,
    max_iter=40,
    mask_power=1.75,
)


class Examples(Guide):
    """The guide that gives a source for each example, and with `rest` one for what is left."""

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
        if self.rest:
            check_none_is_rest(examples, "example")
        self.examples: dict[str, Any] = {name: _opened(x) for name, x in examples.items()}
        room = (limits.COMPONENTS - models.N_FREE_TEMPLATES) // len(examples)
        self.n_components = (
            min(training.N_TEMPLATES, room) if n_components is None else n_components
        )
        self._has_own_count = n_components is not None
        limits.check_integer("`n_components` for each example", self.n_components, 1, room)
        self.source_names = [*examples, REST] if self.rest else list(examples)

        self.defaults = DEFAULTS
        if self.rest:
            self.defaults = replace(DEFAULTS, sparsity=0, max_iter=models.MAX_ITER)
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
        sr = task.spectrogram.recording.sr
        recordings = {
            name: example.recordings(f"the example {name}", sr, task.passage)
            for name, example in self.examples.items()
            if isinstance(example, Passage)
        }
        # With just two sources, one may be a steady noise, and the denoiser needs its samples.
        heard = {}
        if len(recordings) == len(self.examples) and len(self.examples) + self.rest == 2:
            for name in self.examples:
                heard[name], recordings[name] = _peek(recordings[name], sr)
        steady = [name for name, samples in heard.items() if is_steady(samples, sr)]
        name, first = next(iter(self.examples.items()))
        if steady and self.rest:  # templates would be free to take the wanted sound as well
            if self._has_own_count:
                note("the example is a steady noise, so `n_components` is not used; leave it out")
            split = split_noise(task, heard[name], first.in_words(), REDUCE, [name, REST], name)
            return replace(split, found={**split.found, "n_components": None})

        dictionaries = {
            name: self._learn(name, recordings[name], task) if name in recordings else example
            for name, example in self.examples.items()
        }
        templates = {
            name: adapted(dictionary, name, task.spectrogram, task.settings.lags)
            for name, dictionary in dictionaries.items()
        }
        if self.rest:
            split = models.fit_semi_supervised(task, templates)
            is_of_input = heard and first.audio is None
            return models.no_louder_than(task, split, heard[name]) if is_of_input else split

        split = models.fit_supervised(task, templates)
        denoised = steady if len(steady) == 1 else []
        masks = models.ensemble_masks(task, split, dictionaries)
        masks = weighed_by_presence(task, split, masks, denoised)
        if denoised:
            return _with_denoiser(task, split, masks, steady[0], heard[steady[0]])
        return replace(split, masks=masks)

    def _learn(self, name: str, recordings: Iterable[Recording], task: Task) -> Dictionary:
        settings = replace(
            task.settings, sparsity=training.SPARSITY, alpha=None, max_iter=training.MAX_ITER
        )
        return training.learn_dictionary(
            f"the example {name}",
            recordings,
            lambda _: task.spectrogram.frontend,
            task.spectrogram.context,
            self.n_components,
            settings,
        )


def _with_denoiser(task: Task, split: Split, masks: Masks, name: str, example: np.ndarray) -> Split:
    """Average with the denoiser, which does not suffer from a poor example of the wanted sound."""
    names, spectrogram = list(split.sources), task.spectrogram
    by_templates = Masked(spectrogram, lambda frames: shares(masks(frames), 1), len(names))
    example = example / (np.abs(example).max() or 1)  # so that no gain overflows
    levelled = example * _gain(task, by_templates.masks, names.index(name), example)
    if not levelled.any():
        return replace(split, masks=masks)
    with listening(on_note=lambda _: None):  # they would be about a level that is not the user's
        by_denoiser = split_noise(task, levelled, name, REDUCE, names, name).samples

    def samples(start: int, stop: int) -> np.ndarray:
        assert by_denoiser
        return (by_templates.read(start, stop) + np.asarray(by_denoiser(start, stop))) / 2

    return replace(split, samples=samples)


def _gain(task: Task, masks: Masks, index: int, example: np.ndarray) -> np.float32:
    """Find the gain that brings an example to the level that the templates found for it."""
    spectrogram = task.spectrogram
    frames = spectrogram.spread(_LEVEL_FRAMES)[:, None]  # one at a time: masks need neighbours
    found = np.hstack(
        [masks(t)[index] * np.abs(spectrogram.spectra(t)).mean(axis=0) for t in frames]
    )
    given = np.abs(spectrogram.short_time.transform(example)).mean(axis=0)
    levels = [np.median(np.linalg.norm(x.astype(np.float64), axis=0)) for x in (found, given)]
    return np.float32(levels[0] / levels[1] if levels[1] else 0)


def _peek(recordings: Iterator[Recording], sr: int) -> tuple[np.ndarray, Iterator[Recording]]:
    """Return an example's first samples, and all its recordings, with none decoded twice."""
    decoded = []

    def remembered() -> Iterator[Recording]:
        for recording in recordings:
            decoded.append(recording)
            yield recording

    samples = example_samples(remembered(), sr)
    return samples, chain(decoded, recordings)


def _opened(example: Any) -> Dictionary | Passage:
    if isinstance(example, Dictionary):
        return example
    passage = Passage.of(example)
    if isinstance(passage.audio, Path) and passage.audio.suffix.lower() == ".npz":
        if passage.duration:
            raise SettingsError(f"a dictionary has no passages; give {passage.audio.name} alone")
        return Dictionary.load(passage.audio)
    return passage
