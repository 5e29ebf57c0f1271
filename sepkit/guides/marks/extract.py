"""Lifting marked sounds out of one short stretch of a recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepkit.frontends import STFT
from sepkit.frontends.base import fft_size
from sepkit.frontends.pooling import Pools
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.marks.intruders import intruder_shares
from sepkit.guides.marks.labels import Mark
from sepkit.guides.task import Task
from sepkit.nmf.factorization import Factorization
from sepkit.utils.errors import InputError
from sepkit.utils.threads import parallel_map

_AROUND_SECONDS, _LEAST_AROUND_SECONDS = 12, 0.25
_EDGE = 0.25  # of a window: a frame this near a mark hears it
_POOLS_AN_OCTAVE = 100  # high bins say little more one by one, and are most of the work
_BAND_EDGE = 1  # bins


class _View(NamedTuple):
    window_seconds: float
    context: tuple[int, ...]


# Either way a template spans 0.1 to 0.2 s, and is hard to borrow for another sound.
_VIEWS = (_View(0.046, (-2, 0, 2)), _View(0.186, (0,)))


@dataclass(frozen=True)
class Lifted:
    samples: np.ndarray  # (marks, channels, samples)
    fit: Factorization


def lift(task: Task, own: list[Mark], every: list[Mark], start: int, stop: int) -> Lifted:
    """The sound of each of the `own` marks in these samples. No mark is learned from."""
    found = parallel_map(lambda view: _lift(task, view, own, every, start, stop), _VIEWS)
    return Lifted(np.mean([one.samples for one in found], axis=0), found[0].fit)


def _lift(
    task: Task, view: _View, own: list[Mark], every: list[Mark], start: int, stop: int
) -> Lifted:
    recording = task.spectrogram.recording
    frontend = STFT(recording.sr, n_fft=fft_size(recording.sr, view.window_seconds))
    spectrogram = Spectrogram(recording, frontend, view.context)
    frames = spectrogram.short_time.frames_over(start, stop)
    allowed = np.array([_inside(mark, spectrogram, frames) for mark in own])
    pools, layers = Pools(spectrogram.n_bins, _POOLS_AN_OCTAVE), len(view.context)

    def pooled(V: np.ndarray) -> np.ndarray:
        return np.vstack([pools.means(layer.T).T for layer in np.split(V, layers)])

    around = pooled(spectrogram.features(_unmarked_near(spectrogram, every, frames)))
    V = pooled(spectrogram.features(frames))
    allowed_pools = np.logical_or.reduceat(allowed, pools.starts, axis=1)
    shares, fit = intruder_shares(around, V, np.tile(allowed_pools, (1, layers, 1)), task.fit)
    middle = np.split(shares, layers, axis=1)[layers // 2].astype(np.float32)
    masks = np.repeat(middle, pools.widths, axis=1) * allowed  # (marks, bins, frames)
    samples = spectrogram.short_time.synthesise(spectrogram.spectra(frames) * masks[:, None])
    begin = spectrogram.short_time.span(frames[0], frames[-1])[0]
    return Lifted(samples[..., start - begin : stop - begin], fit)


def _inside(mark: Mark, spectrogram: Spectrogram, frames: np.ndarray) -> np.ndarray:
    """(bins, frames): where it may sound."""
    frontend = spectrogram.frontend
    times, edge = frames * spectrogram.frame_seconds, _EDGE * frontend.n_fft / frontend.sr
    hertz, slack = frontend.frequencies, _BAND_EDGE * frontend.frequencies[1]
    in_time = (mark.start - edge <= times) & (times <= mark.stop + edge)
    in_band = (mark.low - slack < hertz) & (hertz < mark.high + slack)
    return in_band[:, None] & in_time


def _unmarked_near(spectrogram: Spectrogram, marks: list[Mark], frames: np.ndarray) -> np.ndarray:
    """The frames to learn the surroundings from: the nearest whose columns hear no mark."""
    step = spectrogram.frame_seconds
    is_free, reach = np.ones(spectrogram.n_frames, bool), max(spectrogram.context) + 1
    for mark in marks:
        first, last = round(mark.start / step) - reach, round(mark.stop / step) + reach
        is_free[max(first, 0) : last + 1] = False
    free = np.flatnonzero(is_free)
    if len(free) * step < _LEAST_AROUND_SECONDS:
        raise InputError(
            "the marks leave nothing to learn the rest of the sound from; mark less, or for a noise"
            " that never stops, use sepkit denoise"
        )
    nearest = np.argsort(np.abs(free - frames.mean()), kind="stable")
    return np.sort(free[nearest[: round(_AROUND_SECONDS / step)]])
