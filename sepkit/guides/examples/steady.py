"""Two examples, one of them a steady noise: the denoiser has its say too."""

from dataclasses import replace

import numpy as np

from sepkit.guides.base import Split
from sepkit.guides.noise.splitting import REDUCE, split_noise
from sepkit.guides.task import Task
from sepkit.stems.masked import Masked, Masks
from sepkit.stems.masks import shares
from sepkit.utils.feedback import listening

_LEVEL_FRAMES = 256


def with_denoiser(task: Task, split: Split, masks: Masks, name: str, example: np.ndarray) -> Split:
    """The mean of both. The denoiser does not suffer from a poor example of the wanted sound."""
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
    """An example may come at any level, and the templates have found the recording's."""
    spectrogram = task.spectrogram
    frames = spectrogram.spread(_LEVEL_FRAMES)[:, None]  # one at a time: masks need neighbours
    found = np.hstack(
        [masks(t)[index] * np.abs(spectrogram.spectra(t)).mean(axis=0) for t in frames]
    )
    given = np.abs(spectrogram.short_time.transform(example)).mean(axis=0)
    levels = [np.median(np.linalg.norm(x.astype(np.float64), axis=0)) for x in (found, given)]
    return np.float32(levels[0] / levels[1] if levels[1] else 0)
