"""Lifting marked sounds out of one short stretch of a recording."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sepkit.frontends import STFT
from sepkit.frontends.base import fft_size
from sepkit.frontends.log_bands import LogBands
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import Task
from sepkit.guides.marks.labels import Mark
from sepkit.nmf.factorization import Factorization
from sepkit.utils.errors import InputError
from sepkit.utils.threads import parallel_map

_TEMPLATES, _LEARNING_STEPS = 64, 20
_OUTLIER = 2.0  # times the model; what stands higher cannot pull the model up
_ROBUST_STEPS = 10
_OWN_TEMPLATES, _SEEDING_STEPS = 2, 10  # for each mark
_JOINT_STEPS = 8  # left longer, a mark's templates take over what lies under it
_FAINT = 0.01  # of V, so that a mark with no outliers still has something to learn from
_REVIVED = 0.1  # of the even start, so that activations that died can grow again
_CAUTION = 2.0  # how much more a bin's modelled part weighs than its excess
_TINY = 1e-9  # of the mean magnitude

_AROUND_SECONDS, _LEAST_AROUND_SECONDS = 12, 0.25
_EDGE = 0.25  # of a window: a frame this near a mark hears it
_POOLS_AN_OCTAVE = 100  # high bins say little more one by one, and are most of the work
_BAND_EDGE = 1  # bins


def intruder_shares(
    around: np.ndarray,
    V: np.ndarray,
    allowed: np.ndarray,
    fit: Callable[..., Factorization],
) -> tuple[np.ndarray, Factorization]:
    """Each mark's share of each entry of V, as (marks, rows, frames), and the fit that gave it.

    `around` holds unmarked columns, and `allowed` says where each mark may sound. Two opinions are
    averaged, as they fail on different sounds: what exceeds the surroundings' best attempt, and
    what a few free templates take in a joint fit.
    """
    level = V.mean() or 1
    around, V = around / level + _TINY, V / level + _TINY
    fit = partial(fit, beta=1, lags=1, sparsity=0, init="samples")
    count = min(_TEMPLATES, around.shape[1])
    W = fit(around, count, max_iter=_LEARNING_STEPS).W

    # First opinion: the excess over a fit that ignores whatever stands far above it.
    usual = np.minimum(V.sum(axis=0), np.median(around.sum(axis=0)))
    H = even = np.tile(usual / count, (count, 1))
    plain = partial(fit, accelerate=False)
    for _ in range(_ROBUST_STEPS):
        capped = np.minimum(V, _OUTLIER * (W @ H))
        H = plain(capped, count, W=W, H=H, fix_W=True, max_iter=1).H
    attempt = W @ H + _TINY
    excess = np.maximum(V - attempt, 0) ** 2
    by_excess = excess / (excess + _CAUTION * attempt**2)

    # Second opinion: templates for each mark, seeded on its outliers and zero outside it.
    outliers = np.maximum(V - _OUTLIER * attempt, 0) + _FAINT * V
    seeds = [fit(outliers * own, _OWN_TEMPLATES, max_iter=_SEEDING_STEPS) for own in allowed]
    own_W = [seed.W * own.any(axis=1)[:, None] for seed, own in zip(seeds, allowed, strict=True)]
    own_H = [seed.H * own.any(axis=0) for seed, own in zip(seeds, allowed, strict=True)]
    W, H = np.hstack([W, *own_W]), np.vstack([H + _REVIVED * even, *own_H])
    joint = plain(V, len(H), W=W, H=H, fix_W=range(count), max_iter=_JOINT_STEPS)
    firsts = count + _OWN_TEMPLATES * np.arange(len(allowed))
    models = np.array([joint.model(range(k, k + _OWN_TEMPLATES)) for k in firsts])
    parts = (models + _TINY) ** 2 * allowed  # marks that overlap share by these
    intruding = parts.sum(axis=0) + _TINY**3
    by_templates = intruding / (intruding + joint.model(range(count)) ** 2)
    return parts / intruding * (by_excess + by_templates) / 2, joint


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
    pools, layers = LogBands(spectrogram.n_bins, _POOLS_AN_OCTAVE), len(view.context)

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
