"""A recording and a score in the same terms: a level for each semitone, as (frames, bands)."""

from collections.abc import Sequence

import numpy as np

from sepkit.frontends import STFT
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.harmonics import drum_templates, hertz, note_templates
from sepkit.guides.score.notation import N_KEYS, Part
from sepkit.utils.feedback import progress

_BANDS = np.arange(28, 109)  # E1 to C8
_COMPRESSION = 0.4  # so that a quiet inner voice counts beside a loud melody
_FLOOR = 0.02  # of a loud frame's mean level
_HIT_SECONDS = 0.1  # of a drum's attack
_AROUND = 5  # bands; a pitch stands out from their mean
_FLAT = 0.03  # a unit frame with no more contrast than this has no pitch
_TUNING_FRAMES = 1000  # enough for a steady mean spectrum


class PitchFeatures:
    """A semitone filter bank, tuned to a recording.

    `heard` is the recording, in frames of `step` seconds; `tuning` is in semitones.
    """

    def __init__(self, view: Spectrogram) -> None:
        spectrogram = Spectrogram(view.recording, STFT(view.recording.sr))
        frequencies, self.step = spectrogram.frontend.frequencies, spectrogram.frame_seconds
        self.tuning = _estimate_tuning(spectrogram)
        centres = hertz(_BANDS + self.tuning)
        widths = np.maximum(centres * (2 ** (1 / 12) - 1), frequencies[1])
        distances = np.abs(frequencies[:, None] - centres) / widths
        bank = np.maximum(1 - distances, 0).astype(np.float32)  # triangles, as (bins, bands)
        blocks = []
        for block in spectrogram.blocks():
            progress("listening for pitches", block[0] / spectrogram.n_frames)
            blocks.append(spectrogram.features(block).T @ bank)
        self.heard = np.vstack(blocks)
        keys = np.arange(N_KEYS)
        sounds = np.c_[
            note_templates(frequencies, keys + self.tuning), drum_templates(frequencies, keys)
        ]
        shapes = sounds.T @ bank  # (the columns of a piano roll, bands)
        self.shapes = (shapes / (shapes.sum(axis=1, keepdims=True) + 1e-12)).astype(np.float32)

    def expected(self, roll: np.ndarray, shift: int = 0) -> np.ndarray:
        """Return the bands of a piano roll, with its pitched notes moved by `shift` semitones."""
        pitched = self.shapes[(np.arange(N_KEYS) + shift).clip(0, N_KEYS - 1)]
        return roll @ np.vstack([pitched, self.shapes[N_KEYS:]])


def piano_roll(parts: Sequence[Part], times: np.ndarray, least: float = 0) -> np.ndarray:
    """Count the notes that sound on each key, and then on each drum, at these ascending times.

    A note lasts at least `least` seconds, so that none falls between two times.
    """
    changes = np.zeros((len(times) + 1, 2 * N_KEYS), np.float32)
    for part in parts:
        pitches, starts, stops = np.reshape(part.notes, (-1, 3)).T
        stops = np.maximum(starts + _HIT_SECONDS if part.is_drums else stops, starts + least)
        keys = pitches.astype(int).clip(0, N_KEYS - 1) + N_KEYS * part.is_drums
        np.add.at(changes, (times.searchsorted(starts), keys), 1)
        np.add.at(changes, (times.searchsorted(stops), keys), -1)
    return np.cumsum(changes, axis=0, out=changes)[:-1]


def compressed(bands: np.ndarray) -> np.ndarray:
    """Compress to unit rows. The floor makes silence and hiss look alike, and unlike any note."""
    levels = bands.mean(axis=1)
    floor = _FLOOR * np.quantile(levels[levels > 0], 0.9) if levels.any() else 1
    X = (bands / np.float32(floor) + 1) ** _COMPRESSION
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def contrast(bands: np.ndarray) -> np.ndarray:
    """Take its neighbours from each band, so that only pitches count, and not timbre or level."""
    near = np.abs(_BANDS[:, None] - _BANDS) <= _AROUND // 2
    X = compressed(bands) @ (np.eye(len(_BANDS)) - near / near.sum(axis=0)).astype(np.float32)
    return X / np.hypot(np.linalg.norm(X, axis=1, keepdims=True), np.float32(_FLAT))


def _estimate_tuning(spectrogram: Spectrogram) -> float:
    """Return the circular mean of where energy lies within a semitone, where bins resolve one."""
    frequencies = spectrogram.frontend.frequencies
    spectrum = spectrogram.features(spectrogram.spread(_TUNING_FRAMES)).mean(axis=1)
    taper = np.interp(frequencies, [250, 400, 1500, 2500], [0, 1, 1, 0])
    phases = 2 * np.pi * 12 * np.log2(np.maximum(frequencies, 1) / 440)
    return float(np.angle(np.sum(spectrum * taper * np.exp(1j * phases))) / (2 * np.pi))
