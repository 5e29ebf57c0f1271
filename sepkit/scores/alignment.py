"""Aligning a score with a recording, by dynamic time warping on semitone bands."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sepkit.frontends import STFT
from sepkit.scores.midi import Part
from sepkit.sounds.harmonics import drum_templates, hertz, note_templates
from sepkit.spectrogram import Spectrogram

_BANDS = np.arange(28, 109)  # E1 to C8
_COMPRESSION = 0.4  # so that a quiet inner voice counts beside a loud melody
_LARGEST_SIDE = 2000  # frames in one cost matrix
_SHIFTS = (0, -1, 1)  # semitones: A = 415 Hz and 466 Hz are both in use


@dataclass(frozen=True)
class Alignment:
    seconds: Callable[[np.ndarray], np.ndarray]  # from the score's time to the recording's
    tuning: float  # semitones above A = 440 Hz
    agreement: float  # the correlation of expected and observed notes, from -1 to 1


def align(parts: list[Part], recording_view: Spectrogram) -> Alignment:
    spectrogram = Spectrogram(recording_view.recording, STFT(recording_view.recording.sr))
    frequencies, step = spectrogram.frontend.frequencies, spectrogram.frame_seconds
    detuning = _detuning(spectrogram)
    bank = _semitone_bank(frequencies, detuning)
    heard = np.hstack([bank @ spectrogram.features(block) for block in spectrogram.blocks()])

    # The score is stretched over the part that is not silent, and begins and ends with silence.
    level = heard.sum(axis=0)
    first, last = np.flatnonzero(level >= 0.02 * np.quantile(level, 0.98))[[0, -1]]
    begin = min(note.start for part in parts for note in part.notes)
    end = max(note.stop for part in parts for note in part.notes)
    rate = (last + 1 - first) / max(end - begin, step)

    def position(seconds: np.ndarray) -> np.ndarray:
        return first + 1 + (seconds - begin) * rate

    def expected(shift: int) -> np.ndarray:
        spectra = bank @ note_templates(frequencies, np.arange(128) + detuning + shift)
        hits = bank @ drum_templates(frequencies, np.arange(128))
        return _normalised(_rendering(parts, spectra, hits, position, len(level) + 2, step))

    observed = _normalised(np.pad(heard, ((0, 0), (1, 1))))
    rough = max(len(level) // 500, 1)
    shift = max(
        _SHIFTS, key=lambda s: _agreement(*(_pooled(X, rough) for X in (expected(s), observed)))
    )
    rendering = expected(shift)
    path = _warp(rendering, observed)
    # A note begins on the first frame after those matched with what came before it.
    ends = np.zeros(rendering.shape[1])
    np.maximum.at(ends, path[:, 0], path[:, 1])
    times = np.r_[0, ends] * step
    return Alignment(
        lambda seconds: np.interp(np.rint(position(seconds)), np.arange(len(times)), times),
        detuning + shift,
        _agreement(rendering, observed, path),
    )


def _detuning(spectrogram: Spectrogram) -> float:
    """The circular mean of where the energy lies within a semitone, where bins resolve one."""
    frequencies = spectrogram.frontend.frequencies
    spectrum = spectrogram.features(spectrogram.spread(1000)).mean(axis=1)
    taper = np.interp(frequencies, [250, 400, 1500, 2500], [0, 1, 1, 0])
    phases = 2 * np.pi * 12 * np.log2(np.maximum(frequencies, 1) / 440)
    return float(np.angle(np.sum(spectrum * taper * np.exp(1j * phases))) / (2 * np.pi))


def _semitone_bank(frequencies: np.ndarray, detuning: float) -> np.ndarray:
    centres = hertz(_BANDS + detuning)[:, None]
    widths = np.maximum(centres * (2 ** (1 / 12) - 1), frequencies[1])
    return np.maximum(1 - np.abs(frequencies - centres) / widths, 0).astype(np.float32)


def _rendering(
    parts: list[Part],
    spectra: np.ndarray,
    hits: np.ndarray,
    position: Callable[[np.ndarray], np.ndarray],
    n_frames: int,
    step: float,
) -> np.ndarray:
    rendering = np.zeros((len(_BANDS), n_frames), np.float32)
    for part in parts:
        shapes = hits if part.is_drums else spectra
        shapes = shapes / (shapes.sum(axis=0) + 1e-12)
        for note in part.notes:
            start, stop = np.rint(position(np.array([note.start, note.stop]))).astype(int)
            stop = start + round(0.1 / step) if part.is_drums else max(stop, start + 1)
            rendering[:, start : min(stop, n_frames - 1)] += shapes[:, [note.pitch]]
    return rendering


def _normalised(bands: np.ndarray) -> np.ndarray:
    """Unit columns. The floor makes silence and hiss look alike, and unlike any note."""
    floor = 0.02 * np.quantile(bands.mean(axis=0), 0.9) + 1e-30
    X = (bands + floor) ** _COMPRESSION
    return X / np.linalg.norm(X, axis=0)


def _pooled(X: np.ndarray, factor: int) -> np.ndarray:
    X = np.add.reduceat(X, np.arange(0, X.shape[1], factor), axis=1)
    return X / np.linalg.norm(X, axis=0)


def _warp(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Pairs of matched columns. A long path is found roughly, then refined a stretch at a time."""
    import librosa

    if max(A.shape[1], B.shape[1]) <= _LARGEST_SIDE:
        return librosa.sequence.dtw(C=1 - A.T.astype(np.float64) @ B)[1][::-1]
    rough = _warp(_pooled(A, 4), _pooled(B, 4))
    corners = [*(4 * rough[:: _LARGEST_SIDE // 4 - 1]), np.array([A.shape[1], B.shape[1]]) - 1]
    stretches = (
        start + _warp(A[:, start[0] : stop[0] + 1], B[:, start[1] : stop[1] + 1])
        for start, stop in pairwise(corners)
    )
    return np.vstack(list(stretches))


def _agreement(expected: np.ndarray, observed: np.ndarray, path: np.ndarray | None = None) -> float:
    """Bands are compared with their neighbours first, so that only pitches count, not timbre."""
    path = _warp(expected, observed) if path is None else path
    A, B = np.diff(expected, 2, axis=0), np.diff(observed, 2, axis=0)
    products = np.einsum("bn,bn->", A[:, path[:, 0]], B[:, path[:, 1]])
    sizes = np.sum(np.sum(A**2, axis=0)[path[:, 0]]) * np.sum(np.sum(B**2, axis=0)[path[:, 1]])
    return float(products / (np.sqrt(sizes) + 1e-12))
