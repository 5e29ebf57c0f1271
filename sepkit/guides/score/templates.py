"""The score-informed start of NMF: templates for a part's pitches, active only in its notes."""

from dataclasses import dataclass

import numpy as np

from sepkit.frontends import Frontend
from sepkit.guides.harmonics import drum_templates, note_templates
from sepkit.guides.score.notation import Part

INTONATIONS = (-0.25, 0.0, 0.25)  # semitones; together they follow vibrato and free intonation
REST_PITCHES = np.arange(33, 97)  # A1 to C7


_TOLERANCE = 0.06  # seconds by which an aligned note's ends may be wrong
_RING = 1.5  # seconds for which a note may linger
_RINGING = 1e-4  # its level meanwhile
_HIT = 0.2  # seconds; the length of a drum note means nothing
_FAINT = 0.03  # so that the rest takes only what the parts cannot


@dataclass(frozen=True)
class PitchSet:
    """Some columns of W. Without `spans`, they may sound anywhere."""

    pitches: np.ndarray  # of each column
    is_drums: bool
    spans: list[np.ndarray] | None = None  # for each key, a row of start and stop for each note

    @classmethod
    def of(cls, part: Part, intonations: tuple[float, ...]) -> "PitchSet":
        pitches, starts, stops = np.reshape(part.notes, (-1, 3)).T
        times = np.column_stack([starts, starts + _HIT if part.is_drums else stops])
        keys = np.unique(pitches)
        spans = [times[pitches == key] for key in keys]
        return cls(np.add.outer(keys, intonations).ravel(), part.is_drums, spans)

    def templates(self, frontend: Frontend, tuning: float) -> np.ndarray:
        """Return a start for W, as (the front-end's rows, pitches), each column summing to 1."""
        hertz = frontend.bin_frequencies
        if self.is_drums:
            keys = np.rint(self.pitches)
            # Three slopes for each drum, so that its templates can part into attack and ring.
            slopes = (hertz[:, None] + 20) ** (self.pitches - keys)
            magnitudes = drum_templates(hertz, keys) * slopes
        else:
            magnitudes = note_templates(hertz, self.pitches + tuning)
        W = frontend.features(magnitudes[None].astype(np.complex64)).astype(np.float64)
        return W / W.sum(axis=0)

    def presence(self, times: np.ndarray) -> np.ndarray:
        """Return a start for H, as (pitches, times), before its level is known."""
        if self.spans is None:
            return np.full((len(self.pitches), len(times)), _FAINT, np.float32)
        rows = [_presence(spans, times) for spans in self.spans]
        return np.repeat(rows, len(self.pitches) // len(rows), axis=0)


def _presence(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return 1 during a note, fading at its ends, and exactly 0 away from every note."""
    presence = np.zeros(len(times), np.float32)
    reach = times.searchsorted(spans + np.array([-4 * _TOLERANCE, _RING]))
    is_near = reach[:, 0] < reach[:, 1]
    for (start, stop), (first, last) in zip(spans[is_near], reach[is_near], strict=True):
        outside = np.maximum(start - times[first:last], times[first:last] - stop).clip(0)
        level = np.exp(-0.5 * (outside / _TOLERANCE) ** 2) + _RINGING
        presence[first:last] = np.maximum(presence[first:last], level)
    return presence
