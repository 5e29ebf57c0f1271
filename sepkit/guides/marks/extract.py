"""Extracting marked events from one short stretch of a recording, by semi-supervised NMF.

Templates learned around the marks model the background. An event is what they cannot explain.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sepkit.frontends import STFT
from sepkit.frontends.base import fft_size
from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Task
from sepkit.guides.marks.labels import Mark
from sepkit.guides.marks.novelty import novelties
from sepkit.guides.marks.room import Room
from sepkit.nmf.factorization import Factorization
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note
from sepkit.utils.threads import parallel_map

_N_TEMPLATES = 64  # for the background
_LEARNING_ITERATIONS = 20  # of those templates
_OUTLIER = 2.0  # times the model; what stands higher cannot pull the model up
_ROBUST_ITERATIONS = 10  # each caps V anew
_EVENT_TEMPLATES = 2  # for each mark
_SEEDING_ITERATIONS = 10  # of those, on the outliers alone
_JOINT_ITERATIONS = 8  # left longer, a mark's templates take over what lies under it
_FAINT = 0.01  # of V, so that a mark with no outliers still has something to learn from
_REVIVED = 0.1  # of the even start, so that activations that died can grow again
_CAUTION = 2.0  # how much more a bin's modelled part weighs than its excess
_TINY = 1e-9  # of the mean magnitude

_FAMILIAR = 1.1  # the novelty of a mark with nothing in it
_NOVEL = 1.5  # and of one with a sound
_DOUBT = 6  # the power to which a familiar mark's mask is raised, so that only sure bins go
_ROOM_WINDOW_SECONDS = 0.032
_NOTABLE_GHOST = 0.25  # of a mark's energy; so much may have been a word

_AROUND_SECONDS = 12  # of background to learn from
_LEAST_AROUND_SECONDS = 0.25  # with less, the marks are refused
_STEP_SECONDS = 0.05  # in which `Surroundings` measures
_GUARD_STEPS = 3  # around a mark; more than any window hears
_EDGE = 0.25  # of a window: a frame this near a mark hears it
_BANDS_AN_OCTAVE = 100  # high bins say little more one by one, and are most of the work
_BAND_EDGE = 1  # bins


class _Resolution(NamedTuple):
    window_seconds: float
    context: tuple[int, ...]


# Either way a template spans 0.1 to 0.2 s, and is hard to borrow for another sound.
_RESOLUTIONS = (_Resolution(0.046, (-2, 0, 2)), _Resolution(0.186, (0,)))


class _Found(NamedTuple):
    events: np.ndarray  # (marks, channels, samples)
    novelties: np.ndarray  # (marks,)
    fit: Factorization


class Surroundings:
    """Tells which marks bear on a stretch: those among the background that it learns from."""

    def __init__(self, marks: list[Mark], seconds: float) -> None:
        self.marks = sorted(marks)
        self.spans = np.array([mark[:2] for mark in self.marks]) / _STEP_SECONDS
        is_free = np.ones(int(seconds / _STEP_SECONDS) + 1, bool)
        for first, last in self.spans.astype(int):
            is_free[max(first - _GUARD_STEPS, 0) : last + _GUARD_STEPS + 1] = False
        self.free = np.flatnonzero(is_free)

    def marks_around(self, start: float, stop: float) -> list[Mark]:
        centre, count = (start + stop) / 2 / _STEP_SECONDS, round(_AROUND_SECONDS / _STEP_SECONDS)
        at = self.free.searchsorted(centre)
        distances = np.sort(np.abs(self.free[max(at - count, 0) : at + count + 1] - centre))
        reach = distances[count] + 2 * _GUARD_STEPS if len(distances) > count else np.inf
        is_near = (self.spans[:, 0] < centre + reach) & (self.spans[:, 1] > centre - reach)
        return [self.marks[n] for n in np.flatnonzero(is_near)]


def extract(
    task: Task, own: list[Mark], every: list[Mark], start: int, stop: int, strength: np.ndarray
) -> tuple[np.ndarray, Factorization]:
    """Extract the `own` marks' events as (marks, channels, samples), with a fit that gave them.

    It is the mean over two resolutions. Nothing is learned from under any mark in `every`.
    A mark's strength, if under 1, scales its event, and if over 1 deepens its mask.
    """
    depth = np.maximum(strength, 1)
    found = parallel_map(
        lambda resolution: _extract_in(task, resolution, own, every, start, stop, depth),
        _RESOLUTIONS,
    )
    events = np.mean([each.events for each in found], axis=0)
    is_new = strength * np.mean([each.novelties for each in found], axis=0) > _FAMILIAR
    _leave_room_tone(task, events, is_new, own, every, start, stop)
    return np.minimum(strength, 1, dtype=events.dtype)[:, None, None] * events, found[0].fit


def _leave_room_tone(
    task: Task,
    events: np.ndarray,
    is_new: np.ndarray,
    own: list[Mark],
    every: list[Mark],
    start: int,
    stop: int,
) -> None:
    """Change the events so that they leave no less than the room, and in a pause no more."""
    recording = task.spectrogram.recording
    frontend = STFT(recording.sr, n_fft=fft_size(recording.sr, _ROOM_WINDOW_SECONDS))
    spectrogram = Spectrogram(recording, frontend)
    short_time, length = spectrogram.short_time, stop - start
    frames = start // short_time.hop + np.arange(1 + length // short_time.hop)
    room = Room(spectrogram, _unmarked_near(spectrogram, every, frames), start, stop)
    recorded = recording.read(start, stop)
    for mark, event, has_sound in zip(own, events, is_new, strict=True):
        inside = _inside(mark, spectrogram, frames)
        if room.is_pause and has_sound:
            ghost = short_time.inverse(room.excess(recorded - events.sum(axis=0)) * inside, length)
            event += ghost
            if np.sum(ghost**2) > _NOTABLE_GHOST * np.sum(recorded**2):
                note(
                    f"the mark at {task.start + mark.start:g} s lies in a pause, so only room tone"
                    " is left; if it held a wanted sound too, mark less or lower `strength`"
                )
        filling = room.filling(recorded - events.sum(axis=0), recorded)
        event -= short_time.inverse(filling * inside, length)


def _extract_in(
    task: Task,
    resolution: _Resolution,
    own: list[Mark],
    every: list[Mark],
    start: int,
    stop: int,
    depth: np.ndarray,
) -> _Found:
    recording = task.spectrogram.recording
    frontend = STFT(recording.sr, n_fft=fft_size(recording.sr, resolution.window_seconds))
    spectrogram = Spectrogram(recording, frontend, resolution.context)
    frames = spectrogram.short_time.frames_over(start, stop)
    allowed = np.array([_inside(mark, spectrogram, frames) for mark in own])
    bands, layers = LogBands(spectrogram.n_bins, _BANDS_AN_OCTAVE), len(resolution.context)

    def in_bands(V: np.ndarray) -> np.ndarray:
        return np.vstack([bands.means(layer.T).T for layer in np.split(V, layers)])

    around = in_bands(spectrogram.features(_unmarked_near(spectrogram, every, frames)))
    V = in_bands(spectrogram.features(frames))
    allowed_bands = np.logical_or.reduceat(allowed, bands.starts, axis=1)
    allowed_bands = np.tile(allowed_bands, (1, layers, 1))
    band_masks, fit = _event_masks(around, V, allowed_bands, task.fit)
    novelty = novelties(around, V, allowed_bands, task.fit)
    band_masks = _weighed(band_masks, novelty, depth)
    middle = np.split(band_masks, layers, axis=1)[layers // 2].astype(np.float32)
    masks = np.repeat(middle, bands.widths, axis=1) * allowed  # (marks, bins, frames)
    samples = spectrogram.short_time.synthesise(spectrogram.spectra(frames) * masks[:, None])
    begin = spectrogram.short_time.span(frames[0], frames[-1])[0]
    return _Found(samples[..., start - begin : stop - begin], novelty, fit)


def _weighed(masks: np.ndarray, novelty: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Thin the masks of marks that hold nothing new, and raise what they leave to `depth`."""
    total = masks.sum(axis=0).clip(_TINY, 1)
    powers = 1 / np.interp(depth * novelty, [_FAMILIAR, _NOVEL], [1 / _DOUBT, 1])[:, None, None]
    return masks / total * (1 - (1 - total**powers) ** depth[:, None, None])


def _event_masks(
    around: np.ndarray,
    V: np.ndarray,
    allowed: np.ndarray,
    fit: Callable[..., Factorization],
) -> tuple[np.ndarray, Factorization]:
    """Estimate each mark's mask over V, as (marks, rows, frames), with the joint fit.

    `around` holds unmarked columns, and `allowed` says where each mark may sound. The masks are
    the mean of two estimates, which fail on different sounds: what exceeds the background's
    model, and what a few free templates take in a joint fit.
    """
    level = V.mean() or 1
    around, V = around / level + _TINY, V / level + _TINY
    fit = partial(fit, beta=1, lags=1, sparsity=0, init="samples")
    count = min(_N_TEMPLATES, around.shape[1])
    W = fit(around, count, max_iter=_LEARNING_ITERATIONS).W

    # First estimate: the excess over a fit that ignores whatever stands far above it.
    usual = np.minimum(V.sum(axis=0), np.median(around.sum(axis=0)))
    H = even = np.tile(usual / count, (count, 1))
    plain = partial(fit, accelerate=False)
    for _ in range(_ROBUST_ITERATIONS):
        capped = np.minimum(V, _OUTLIER * (W @ H))
        H = plain(capped, count, W=W, H=H, fix_W=True, max_iter=1).H
    background = W @ H + _TINY
    excess = np.maximum(V - background, 0) ** 2
    by_excess = excess / (excess + _CAUTION * background**2)

    # Second estimate: templates for each mark, seeded on its outliers and zero outside it.
    outliers = np.maximum(V - _OUTLIER * background, 0) + _FAINT * V
    seeds = [fit(outliers * own, _EVENT_TEMPLATES, max_iter=_SEEDING_ITERATIONS) for own in allowed]
    own_W = [seed.W * own.any(axis=1)[:, None] for seed, own in zip(seeds, allowed, strict=True)]
    own_H = [seed.H * own.any(axis=0) for seed, own in zip(seeds, allowed, strict=True)]
    W, H = np.hstack([W, *own_W]), np.vstack([H + _REVIVED * even, *own_H])
    joint = plain(V, len(H), W=W, H=H, fix_W=range(count), max_iter=_JOINT_ITERATIONS)
    firsts = count + _EVENT_TEMPLATES * np.arange(len(allowed))
    models = np.array([joint.model(range(k, k + _EVENT_TEMPLATES)) for k in firsts])
    parts = (models + _TINY) ** 2 * allowed  # marks that overlap share by these
    events = parts.sum(axis=0) + _TINY**3
    by_templates = events / (events + joint.model(range(count)) ** 2)
    return parts / events * (by_excess + by_templates) / 2, joint


def _inside(mark: Mark, spectrogram: Spectrogram, frames: np.ndarray) -> np.ndarray:
    """Tell where a mark's event may sound, as (bins, frames)."""
    frontend = spectrogram.frontend
    times, edge = frames * spectrogram.frame_seconds, _EDGE * frontend.n_fft / frontend.sr
    hertz, slack = frontend.frequencies, _BAND_EDGE * frontend.frequencies[1]
    in_time = (mark.start - edge <= times) & (times <= mark.stop + edge)
    in_band = (mark.low - slack < hertz) & (hertz < mark.high + slack)
    return in_band[:, None] & in_time


def _unmarked_near(spectrogram: Spectrogram, marks: list[Mark], frames: np.ndarray) -> np.ndarray:
    """Choose the frames to learn the background from: the nearest that hear no mark."""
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
