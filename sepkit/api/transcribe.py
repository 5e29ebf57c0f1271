"""`sepkit.transcribe`: from a recording to its notes, or to its drum hits."""

from collections import Counter
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from sepkit.api.pipeline import checked_split, make_task, open_passage, stems_of
from sepkit.api.request import Request
from sepkit.audio.reader import Audio
from sepkit.audio.recording import Recording, Stream
from sepkit.guides import kit
from sepkit.guides.instruments.guide import KIT, STEMS
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.settings import FitSettings
from sepkit.transcription.notes import Note, pick_notes
from sepkit.transcription.pitches import KEYS, find_pitches
from sepkit.transcription.result import FIELDS, Transcription
from sepkit.utils import limits
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import OnProgress, listening, note, progress, reporting_to
from sepkit.utils.spelling import key_of, name_of_key
from sepkit.utils.threads import using_threads

_DRUMS = "drums"
_KIT_ROUNDS = 25  # hits need a rougher fit than stems do
_SENSITIVITIES = (0.1, 10)
_LONGEST = 60  # seconds, as `min_length`


def transcribe(
    audio: Audio | Recording,
    sr: int | None = None,
    *,
    drums: bool = False,
    stem: str | None = None,
    sensitivity: float = 1.0,
    pitch_range: tuple[int | str, int | str] | None = None,
    min_length: float | None = None,
    solver: str | Factorizer = "mm-log",
    start: float = 0.0,
    duration: float | None = None,
    stream: int | None = None,
    n_threads: int | None = None,
    progress: OnProgress | None = None,
) -> Transcription:
    """Find the notes that are played or sung, or the hits of a drum kit.

    Parameters
    ----------
    audio : path, file object, bytes, Recording or np.ndarray
        As in `separate`.
    sr : int, optional
        The sample rate of an array.
    drums : bool
        The input is a drum track.
    stem : {"vocals", "bass", "drums", "other"}, optional
        First take this stem out of a mix. "drums" implies `drums`.
    sensitivity : float
        From 0.1 to 10. Over 1 finds softer notes, and more wrong ones.
    pitch_range : tuple, optional
        The lowest and the highest note to keep, as MIDI keys or as names such as "C#4".
    min_length : float, optional
        Leave out notes that are shorter, in seconds.
    solver : str or sepkit.plugin.Factorizer
        As in `factorize`.
    start, duration : float, optional
        The passage, in seconds. The notes' times count from its start.
    stream, n_threads : int, optional
        As in `separate`.
    progress : callable, optional
        As in `separate`.

    Returns
    -------
    Transcription
        The notes, to save or to draw.

    Examples
    --------
    >>> t = np.arange(16000) / 8000
    >>> phase = 2 * np.pi * np.where(t < 1, 220, 330) * t
    >>> transcribe(sum(np.sin(n * phase) / n for n in (1, 2, 3)), 8000).notes.pitch.tolist()
    [57, 64]
    """
    arguments = locals()
    transcriber = Transcriber(**{own.name: arguments[own.name] for own in fields(Transcriber)})
    with reporting_to(progress):
        return transcriber.transcribe(audio, sr)


@dataclass(frozen=True, kw_only=True)
class Transcriber:
    """The keywords of `transcribe`, checked before any audio is read."""

    drums: bool = False
    stem: str | None = None
    sensitivity: float = 1.0
    pitch_range: Any = None
    min_length: float | None = None
    solver: str | Factorizer = "mm-log"
    start: float = 0.0
    duration: float | None = None
    stream: int | None = None
    n_threads: int | None = None

    def __post_init__(self) -> None:
        limits.check_number("sensitivity", self.sensitivity, *_SENSITIVITIES)
        if self.stem is not None:
            limits.check_choice("stem", self.stem, STEMS["four"])
        if self.drums and self.stem not in (None, _DRUMS):
            raise SettingsError(f"the stem {self.stem} has no drums; leave `drums` out")
        if self.min_length is not None:
            limits.check_number("min_length", self.min_length, 0, _LONGEST)
        if self.is_drums and (self.pitch_range, self.min_length) != (None, None):
            raise SettingsError(
                "hits have no pitch or length; leave out `pitch_range` and `min_length`"
            )
        _ = self._keys, self._request(KIT)  # making them checks them

    @property
    def is_drums(self) -> bool:
        return self.drums or self.stem == _DRUMS

    def transcribe(self, audio: Audio | Recording, sr: int | None = None) -> Transcription:
        heard = open_passage(audio, sr, self._request(KIT))[1]
        solver = self._request(KIT).fit_settings.solver
        if solver.nearest_beta(1) != 1:
            note(f"{solver.name} cannot fit beta = 1, so it errs more; leave `solver` out")
        with using_threads(self.n_threads):
            played = self._stem_of(heard) if self.stem else heard
            result = self._hits(played, heard) if self.is_drums else self._notes(played)
        if not len(result.notes):
            note(self._why_none())
        return result

    def summary(self, result: Transcription) -> str:
        notes = result.notes
        if not len(notes):
            return "Found nothing."
        if self.is_drums:
            counts = Counter(notes.part.tolist())
            listed = (f"{piece} {counts[piece]}" for piece in kit.PIECES if counts[piece])
            return f"Hits: {', '.join(listed)}."
        low, high = name_of_key(notes.pitch.min()), name_of_key(notes.pitch.max())
        return f"Notes: {len(notes)}, from {low} to {high}, tuned to A = {result.tuning_hz:.0f} Hz."

    def _request(self, stems: str) -> Request:
        shared = ("solver", "start", "duration", "stream", "n_threads")
        return Request(stems=stems, **{name: getattr(self, name) for name in shared})

    @cached_property
    def _keys(self) -> range:
        ends = (KEYS[0], KEYS[-1]) if self.pitch_range is None else self.pitch_range
        keys = [key_of(end) for end in ends] if isinstance(ends, tuple | list) else []
        if len(keys) != 2 or not 0 <= keys[0] <= keys[1] <= 127:
            raise SettingsError(
                "`pitch_range` takes the lowest note and then the highest, as MIDI keys or as"
                f" names such as E2 and C#6, not {self.pitch_range!r}"
            )
        return range(keys[0], keys[1] + 1)

    def _stem_of(self, mix: Recording) -> Recording:
        request = self._request("four")
        task = make_task(mix, mix, request)
        with listening(on_note=lambda _: None):  # its advice is about stems
            split = checked_split(request.chosen_guide, task)
        weights = np.array([name == self.stem for name in split.sources], float)
        stem = stems_of(split, "stems", task).mix(weights)
        result = Recording.empty(mix.name, Stream(mix.sr, mix.channels, "float", []))
        for blocks in stem.map(lambda block: block[0].T):
            progress(f"taking out {self.stem}", result.n_samples / mix.n_samples)
            result.append(np.vstack(blocks))
        return result

    def _hits(self, played: Recording, heard: Recording) -> Transcription:
        from sepkit.transcription.hits import pick_hits

        task, whole = (make_task(own, own, self._request(KIT)) for own in (played, heard))
        result = kit.fit_kit(task, _KIT_ROUNDS)
        hits = _table(pick_hits(result.H, whole.spectrogram, self.sensitivity))
        pitches = np.full(len(result.H), np.nan)
        return Transcription(hits, result, pitches, 440.0, _recording=heard, _is_drums=True)

    def _notes(self, played: Recording) -> Transcription:
        solver = self._request(KIT).fit_settings.solver
        roll = find_pitches(played, FitSettings(solver=solver, beta=solver.nearest_beta(1)))
        notes = [
            own
            for own in pick_notes(roll, self.sensitivity)
            if own.pitch in self._keys and own.offset - own.onset >= (self.min_length or 0)
        ]
        pitches = np.full(len(roll.factorization.H), np.nan)
        pitches[: len(KEYS)] = KEYS + roll.tuning
        found = _table(notes), roll.factorization, pitches, 440 * 2 ** (roll.tuning / 12)
        return Transcription(*found, _recording=played, _is_drums=False)

    def _why_none(self) -> str:
        if self.is_drums:
            return "no hits were found; if there are some, raise `sensitivity`"
        if self.pitch_range or self.min_length:
            return "no notes were kept; widen `pitch_range`, or lower `min_length`"
        return "no notes were found; raise `sensitivity`, or for a drum track pass `drums=True`"


def _table(notes: list[Note]) -> np.recarray:
    return np.array(notes, FIELDS).view(np.recarray)
