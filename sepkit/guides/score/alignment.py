"""Audio-to-score alignment: a rough Viterbi path, refined to the nearest frame by DTW."""

from dataclasses import dataclass, replace

import numpy as np

from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.score.notation import Note, Part
from sepkit.guides.score.pitch_features import PitchFeatures, compressed, piano_roll
from sepkit.guides.score.search import Finding, PlayedPassage, find, transposed
from sepkit.guides.score.viterbi_dtw import dtw

_REACH_SECONDS = 1.0  # by which the rough times may be wrong
_DRUMS_REACH_SECONDS = 5.0  # drums alone have no rough path
_SMOOTHING = 7  # frames of the rough path
_SCRAP_SECONDS = 0.2  # of a note that a passage cuts; less is an error in the cut
_NEAR_END_SECONDS = 1.0  # a passage that stops so near the score's end is taken to reach it
_LOUD = 0.98  # a quantile of the frames' levels
_SILENT = 0.02  # of that level


@dataclass(frozen=True)
class Alignment:
    parts: list[Part]  # as they sound, in the recording's seconds
    tuning: float  # semitones above A = 440 Hz
    finding: Finding
    unmatched: float  # seconds of sound outside every passage


def align(parts: list[Part], view: Spectrogram) -> Alignment:
    bands = PitchFeatures(view)
    levels = bands.heard.sum(axis=1)
    times = np.arange(len(bands.heard)) * bands.step
    sounding = times[levels >= _SILENT * np.quantile(levels, _LOUD)]
    notes = np.vstack([part.notes for part in parts])
    ends = np.array([notes[:, 1].min(), notes[:, 2].max()])  # of the score
    # Drums have no pitches to go by, so they are taken to fill the recording.
    whole = [PlayedPassage(sounding[[0, -1]] + [0, bands.step], ends)]
    if all(part.is_drums for part in parts):
        finding, reach = Finding([0] * len(parts), whole, 1.0), _DRUMS_REACH_SECONDS
    else:
        finding, reach = find(parts, bands), _REACH_SECONDS
        passages = [_to_the_ends(_smoothed(own), ends) for own in finding.passages]
        finding = replace(finding, passages=passages or whole)
    rough = [
        replace(part, notes=[n for own in finding.passages for n in _played(part, own)])
        for part in map(transposed, parts, finding.shifts)
    ]

    # A silent frame at each end takes up whatever the other has before or after the music.
    expected = bands.expected(piano_roll(rough, times, bands.step))
    expected, heard = (compressed(np.pad(X, ((1, 1), (0, 0)))) for X in (expected, bands.heard))
    # A note begins on the first frame after those matched with what came before it.
    seconds = dtw(expected, heard, round(reach / bands.step)) * bands.step

    def exact(note: Note) -> Note:
        start, stop = seconds[times.searchsorted(note[1:])].clip(0, view.recording.seconds)
        return Note(note.pitch, float(start), float(max(stop, start + bands.step)))

    is_matched = np.zeros(len(sounding), bool)
    for passage in finding.passages:
        first, last = passage.recording[[0, -1]]
        is_matched |= (first - reach <= sounding) & (sounding <= last + reach)
    played = [replace(part, notes=list(map(exact, part.notes))) for part in rough]
    return Alignment(played, bands.tuning, finding, float((~is_matched).sum() * bands.step))


def _smoothed(passage: PlayedPassage) -> PlayedPassage:
    """Smooth a path, which moves by whole frames. A little slope keeps its score times rising."""
    padded = np.pad(passage.score, _SMOOTHING // 2, "reflect", reflect_type="odd")
    score = np.convolve(padded, np.ones(_SMOOTHING) / _SMOOTHING, "valid")
    return passage._replace(score=score + 1e-6 * np.arange(len(score)))


def _to_the_ends(passage: PlayedPassage, ends: np.ndarray) -> PlayedPassage:
    """Extend a passage to the score's ends, as a soft first or last note can pass for silence."""
    recording, score = passage
    before, after = score[0] - ends[0], ends[1] - score[-1]
    if 0 < before < _NEAR_END_SECONDS and recording[0] > before / 2:
        recording, score = np.r_[max(recording[0] - before, 0), recording], np.r_[ends[0], score]
    if 0 < after < _NEAR_END_SECONDS:
        recording, score = np.r_[recording, recording[-1] + after], np.r_[score, ends[1]]
    return PlayedPassage(recording, score)


def _played(part: Part, passage: PlayedPassage) -> list[Note]:
    """Return the notes that lie in the passage, at the recording's times."""
    notes = np.array(part.notes)
    written = notes[:, 1:]
    first, last = passage.score[[0, -1]]
    inside = np.minimum(written[:, 1], last) - np.maximum(written[:, 0], first)
    is_played = inside >= np.minimum(_SCRAP_SECONDS, np.ptp(written, axis=1) / 2)
    spans = np.interp(written[is_played], passage.score, passage.recording).tolist()
    return [Note(int(pitch), *span) for pitch, span in zip(notes[is_played, 0], spans, strict=True)]
