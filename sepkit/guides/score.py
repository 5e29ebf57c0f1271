"""Separating by score: templates for each part's pitches, active only where its notes are."""

import os
from pathlib import Path

import numpy as np

from sepkit import limits
from sepkit.errors import InputError, SettingsError
from sepkit.feedback import note, progress
from sepkit.guiding.guide import Defaults, Guide, Split
from sepkit.guiding.sources import consecutive
from sepkit.guiding.task import Task
from sepkit.nmf.starts import sample_totals
from sepkit.scores.alignment import Alignment, align
from sepkit.scores.midi import Part, read_parts
from sepkit.sounds.harmonics import drum_templates, note_templates, with_shared_timbre

_INTONATIONS = (-0.25, 0.0, 0.25)  # semitones; together they follow vibrato and free intonation
_DOUBT = 0.06  # seconds by which an aligned note's ends may be wrong
_RING = 1.5  # seconds for which a note may linger faintly, in the instrument or the room
_HIT = 0.2  # seconds; the length of a drum note in MIDI means nothing
_LEAST_AGREEMENT = 0.5  # a quartet scores about 0.8 with its own score, and under 0.45 with others


class Score(Guide):
    name = "score"
    summary = "A source for each part of a score"
    # Few iterations: left longer, a template takes over the harmonics that it shares with others.
    defaults = Defaults(window_seconds=0.14, sparsity=0, max_iter=6, mask_power=1.75)

    def __init__(self, score: str | os.PathLike[str] | None = None) -> None:
        if not isinstance(path := score, str | os.PathLike):
            raise SettingsError("give the path of a score, as in --score piece.mid")
        self.score, self.parts = Path(path), read_parts(Path(path))
        n_pitches = sum(len(_pitches(part)) for part in self.parts)
        if len(self.parts) > limits.SOURCES or n_pitches > limits.COMPONENTS:
            raise InputError(
                f"{path} has {len(self.parts)} parts with {n_pitches} pitches between them, and"
                f" the limits are {limits.SOURCES} and {limits.COMPONENTS}; merge some parts"
            )
        has_room = n_pitches * len(_INTONATIONS) <= limits.COMPONENTS
        self.intonations = _INTONATIONS if has_room else (0.0,)
        self.source_names = _distinct([part.name for part in self.parts])

    def split(self, task: Task) -> Split:
        progress("aligning the score", 0)
        spectrogram, rows = task.spectrogram, task.spectrogram.frontend.frequencies
        alignment = align(self.parts, spectrogram)
        if alignment.agreement < _LEAST_AGREEMENT and not all(p.is_drums for p in self.parts):
            note(
                f"the score {self.score} does not fit the recording well (agreement"
                f" {alignment.agreement:.2f}); check that it is the same passage, in the same key"
            )
        pitches = [np.add.outer(_pitches(part), self.intonations).ravel() for part in self.parts]
        sources = consecutive(self.source_names or [], map(len, pitches))
        W = np.hstack(
            [
                _templates(task, part, own, alignment.tuning)
                for part, own in zip(self.parts, pitches, strict=True)
            ]
        )
        spans = [_spans(part, p, alignment) for part in self.parts for p in _pitches(part)]

        def activations(frames: np.ndarray, V: np.ndarray) -> np.ndarray:
            times = frames * spectrogram.frame_seconds
            H = np.repeat([_presence(own, times) for own in spans], len(self.intonations), axis=0)
            return H * (sample_totals(V) / np.maximum(H.sum(axis=0), 1)).astype(np.float32)

        frames = spectrogram.spread()
        V = spectrogram.features(frames)
        plain = {"sparsity": 0, "lags": 1, "max_iter": self.defaults.max_iter}
        trial = task.fit(V, W.shape[1], W=W, H=activations(frames, V), **plain)
        for part, own, k in zip(self.parts, pitches, sources.values(), strict=True):
            if not part.is_drums:
                use, tuned = trial.H[k].sum(axis=1), own + alignment.tuning
                W[:, k] = with_shared_timbre(W[:, k], trial.W[:, k], tuned, use, rows)
        return Split(
            task.factorize(W.shape[1], W=W, activations=activations, sources=sources), sources
        )


def _pitches(part: Part) -> list[int]:
    return sorted({played.pitch for played in part.notes})


def _distinct(names: list[str]) -> list[str]:
    result: list[str] = []
    for name in names:
        numbered = (f"{name}-{number}" for number in range(2, len(names) + 2))
        is_free = name not in result
        result.append(name if is_free else next(x for x in numbered if x not in result + names))
    return result


def _templates(task: Task, part: Part, pitches: np.ndarray, tuning: float) -> np.ndarray:
    frontend = task.spectrogram.frontend
    if part.is_drums:
        magnitudes = drum_templates(frontend.bin_frequencies, np.rint(pitches))
        # Three slopes for each drum, so that its templates can part into attack and ring.
        magnitudes *= np.add.outer(frontend.bin_frequencies, 0 * pitches + 20) ** (
            pitches - np.rint(pitches)
        )
    else:
        magnitudes = note_templates(frontend.bin_frequencies, pitches + tuning)
    W = frontend.features(magnitudes[None].astype(np.complex64)).astype(np.float64)
    return W / W.sum(axis=0)


def _spans(part: Part, pitch: int, alignment: Alignment) -> np.ndarray:
    """When this pitch starts and stops in the recording, a row for each note."""
    spans = alignment.seconds(np.array([n[1:] for n in part.notes if n.pitch == pitch]))
    if part.is_drums:
        spans[:, 1] = spans[:, 0] + _HIT
    return spans


def _presence(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """1 during a note, fading over the doubt at its ends, and exactly 0 away from every note."""
    presence = np.zeros(len(times), np.float32)
    reach = times.searchsorted(spans + np.array([-4 * _DOUBT, _RING]))
    for (start, stop), (first, last) in zip(spans, reach, strict=True):
        outside = np.maximum(start - times[first:last], times[first:last] - stop).clip(0)
        level = np.exp(-0.5 * (outside / _DOUBT) ** 2) + 1e-4
        presence[first:last] = np.maximum(presence[first:last], level)
    return presence
