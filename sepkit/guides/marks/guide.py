"""Separating by marks: each event is extracted where it is marked, and all else is untouched."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sepkit.audio.recording import Recording
from sepkit.audio.spool import Spool
from sepkit.frontends.spectrogram import Spectrogram
from sepkit.guides.base import SOLVER_SETTINGS, Guide, Split, Task
from sepkit.guides.marks.extract import Surroundings, extract
from sepkit.guides.marks.labels import Labels, Mark, checked_mark, read_labels
from sepkit.guides.sources import REST, check_none_is_rest, outline
from sepkit.nmf.factorization import Factorization
from sepkit.utils import limits
from sepkit.utils.errors import InputError, SettingsError
from sepkit.utils.feedback import listening, note, progress

_FADE_SECONDS = 0.01  # outside each end of a mark
_LONGEST_STRETCH = 4  # seconds of marks that are fitted at once
_MOST_STRENGTH = 10
_MOST_MARKS = 10_000  # bounds the time
_MOST_AT_ONCE = 32  # marks in one stretch; bounds the memory


class _Piece(NamedTuple):
    source: int
    start: int  # samples
    stop: int
    row: int  # in the spool


class _Stretch(NamedTuple):
    """What was extracted from a stretch."""

    spool: Spool
    row: int  # where the first mark's event begins; the others follow
    fit: Factorization  # without its factors
    notes: list[str]


# Each open recording's last run, so that an editor's next mark does not redo those far from it.
_LAST_RUNS: WeakKeyDictionary[Recording, dict[object, _Stretch]] = WeakKeyDictionary()


class _Events:
    """The extracted events, kept in a spool. The last source is what they leave."""

    def __init__(self, recording: Recording, n_sources: int) -> None:
        self.recording, self.n_sources = recording, n_sources
        self.spool = Spool(recording.channels, np.float32)
        self.pieces: list[_Piece] = []

    def add(self, source: int, start: int, samples: np.ndarray) -> None:
        self.pieces.append(_Piece(source, start, start + samples.shape[1], self.spool.n_rows))
        self.spool.append(samples.T)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read (sources, channels, samples), which add up to the recording."""
        samples = np.zeros((self.n_sources, self.recording.channels, stop - start))
        for piece in self._within(start, stop):
            first, last = max(start, piece.start), min(stop, piece.stop)
            rows = self.spool.read(piece.row + first - piece.start, piece.row + last - piece.start)
            samples[piece.source, :, first - start : last - start] += rows.T
        samples[-1] = self.recording.read(start, stop) - samples.sum(axis=0)
        return samples

    def read_if_marked(self, start: int, stop: int) -> np.ndarray | None:
        return self.read(start, stop) if self._within(start, stop) else None

    def outlined(
        self, spectrogram: Spectrogram, like: Factorization, ranges: list[tuple[int, int]]
    ) -> Factorization:
        """Outline the sources as a factorization, from these ranges of samples alone."""
        spectra = np.zeros((spectrogram.n_bins, self.n_sources))
        levels = np.zeros((self.n_sources, spectrogram.n_frames), np.float32)
        for start, stop in ranges:
            transformed = spectrogram.short_time.transform(self.read(start, stop))
            magnitudes = np.abs(transformed).mean(axis=1)  # (sources, bins, frames)
            spectra += magnitudes.sum(axis=2).T
            first = start // spectrogram.short_time.hop
            levels[:, first : first + magnitudes.shape[2]] = magnitudes.sum(axis=1)
        return outline(spectrogram, like, spectra, levels)

    def _within(self, start: int, stop: int) -> list[_Piece]:
        return [piece for piece in self.pieces if piece.start < stop and start < piece.stop]


class Marks(Guide):
    """The guide that gives a source for each marked name, and the rest."""

    name = "marks"
    summary = "A source for each name that is marked, and the rest"
    used_settings = (*SOLVER_SETTINGS, "seed")

    def __init__(
        self,
        marks: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        strength: float | Mapping[str, float] | None = None,
    ) -> None:
        if isinstance(marks, str | os.PathLike):
            marks = read_labels(Path(marks))
        if isinstance(marks, Labels):
            self.marks: object = os.path.abspath(marks.path)
            self.by_name: dict[str, list[Mark]] = marks
        else:
            self.marks = self.by_name = _checked(marks)
        limits.check_integer("the number of marked names", len(self.by_name), 1, limits.SOURCES - 1)
        count = sum(map(len, self.by_name.values()))
        limits.check_integer("the number of marks", count, 1, _MOST_MARKS)
        self.source_names = [*self.by_name, REST]
        self.strength = 1.0 if strength is None else strength
        given = self.strength
        strengths = given if isinstance(given, Mapping) else dict.fromkeys(self.by_name, given)
        for name, own in strengths.items():
            limits.check_choice("mark, in `strength`,", name, self.by_name)
            limits.check_number("strength", own, 0, _MOST_STRENGTH)
        self._strengths = [float(strengths.get(name, 1)) for name in self.by_name]

    def split(self, task: Task) -> Split:
        recording, sr = task.spectrogram.recording, task.spectrogram.recording.sr
        placed = list(self._placed(task))
        every = [mark for _, mark in placed]
        events = _Events(recording, len(self.by_name) + 1)
        stretches, around = (
            list(_stretches(every, recording)),
            Surroundings(every, recording.seconds),
        )
        earlier, run = _LAST_RUNS.get(recording, {}), dict[object, _Stretch]()
        for number, (start, stop, window) in enumerate(stretches):
            progress("extracting the marked sounds", number / len(stretches))
            own = [(i, m) for i, m in placed if _gate(m, start, stop, sr).any()]
            if len(own) > _MOST_AT_ONCE:
                raise InputError(
                    f"{len(own)} marks lie within {_LONGEST_STRETCH} s, and the limit is"
                    f" {_MOST_AT_ONCE}; join some"
                )
            marks, strengths = tuple(mark for _, mark in own), [self._strengths[i] for i, _ in own]
            near = around.marks_around(start / sr, stop / sr)
            key = (
                start,
                stop,
                marks,
                *strengths,
                *near,
                repr(task.settings),
                task.settings.solver.step,
            )
            found = earlier.get(key) or _extracted(task, marks, near, start, window, strengths)
            run[key] = found._replace(spool=events.spool, row=events.spool.n_rows)
            rows = found.spool.read(found.row, found.row + len(own) * (stop - start))
            for (source, _), samples in zip(own, np.split(rows, len(own)), strict=True):
                events.add(source, start, samples.T)
            for message in found.notes:
                note(message)
        _LAST_RUNS[recording] = run

        sources = {name: [i] for i, name in enumerate([*self.by_name, REST])}
        ranges = [(start, stop) for start, stop, _ in stretches]
        outlined = events.outlined(task.spectrogram, found.fit, ranges)
        return Split(outlined, sources, samples=events.read_if_marked)

    def _placed(self, task: Task) -> Iterator[tuple[int, Mark]]:
        """Yield each mark with its source's number, in the recording's own time."""
        recording = task.spectrogram.recording
        by_name = self.by_name
        if isinstance(by_name, Labels):
            by_name = _in_passage(by_name, task)
        for source, (name, marks) in enumerate(by_name.items()):
            for mark in marks:
                start, stop = mark.start - task.start, mark.stop - task.start
                if start >= recording.seconds or stop <= 0:
                    raise InputError(
                        f"the mark of {name} at {mark.start:g}-{mark.stop:g} s is outside the"
                        f" recording, {task.start:g}-{task.start + recording.seconds:g} s;"
                        " correct it, or leave it out"
                    )
                if mark.low >= recording.sr / 2:
                    raise InputError(
                        f"the band of {name} starts at {mark.low:g} Hz, above the recording's"
                        f" {recording.sr / 2:g} Hz; correct it"
                    )
                yield source, mark._replace(start=max(start, 0), stop=min(stop, recording.seconds))


def _extracted(
    task: Task,
    own: tuple[Mark, ...],
    near: list[Mark],
    start: int,
    window: np.ndarray,
    strengths: list[float],
) -> _Stretch:
    recording, stop = task.spectrogram.recording, start + len(window)
    spool, notes = Spool(recording.channels, np.float32), list[str]()
    with listening(on_note=notes.append):
        events, fit = extract(task, list(own), near, start, stop, np.array(strengths))
    for mark, samples in zip(own, events, strict=True):
        spool.append((samples * window * _gate(mark, start, stop, recording.sr)).T)
    return _Stretch(spool, 0, replace(fit, W=np.empty(0), H=np.empty(0)), notes)


def _checked(marks: Any) -> dict[str, list[Mark]]:
    if not isinstance(marks, Mapping) or not all(isinstance(n, str) and n for n in marks):
        raise SettingsError("marks must map names to lists of (start, stop), or be a label file")
    check_none_is_rest(marks, "mark")
    checked = {}
    for name, own in marks.items():
        is_single = not np.iterable(own) or any(isinstance(value, Real) for value in own)
        checked[name] = [checked_mark(name, mark) for mark in ([own] if is_single else own)]
    return checked


def _in_passage(labels: Labels, task: Task) -> dict[str, list[Mark]]:
    """A file's labels cover the whole recording, of which the user may want a part."""
    start, stop = task.start, task.start + task.spectrogram.recording.seconds
    inside = {
        name: [mark for mark in marks if mark.start < stop and start < mark.stop]
        for name, marks in labels.items()
    }
    n_inside, n_all = (sum(map(len, own.values())) for own in (inside, labels))
    outside = f"outside the recording, {start:g}-{stop:g} s"
    if not n_inside:
        raise InputError(
            f"every label to use in {labels.path} is {outside}; check the file, `start` and"
            " `duration`"
        )
    if n_inside < n_all:
        note(f"passed over {n_all - n_inside} of {n_all} labels, as {outside}")
    return inside


def _gate(mark: Mark, start: int, stop: int, sr: int) -> np.ndarray:
    """Give these samples a gain of 1 inside the mark, fading to exactly 0 just outside it."""
    if mark.stop + _FADE_SECONDS < start / sr or stop / sr < mark.start - _FADE_SECONDS:
        return np.zeros(1)  # it broadcasts; most of many marks lie far away
    times = np.arange(start, stop) / sr
    inside = np.minimum(times - mark.start, mark.stop - times)
    return (1 + inside / _FADE_SECONDS).clip(0, 1)


def _stretches(marks: list[Mark], recording: Recording) -> Iterator[tuple[int, int, np.ndarray]]:
    """Cover the marks with short ranges, each with a window. Overlapping windows sum to 1."""
    sr, fade = recording.sr, max(round(_FADE_SECONDS * recording.sr), 1)
    spans: list[list[int]] = []  # [start, stop] of marks that touch, with their fades
    for mark in sorted(marks):
        start, stop = round(mark.start * sr) - fade, round(mark.stop * sr) + fade
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], stop)
        else:
            spans.append([start, stop])
    for start, stop in np.clip(spans, 0, recording.n_samples).tolist():
        count = -(-(stop - start) // (_LONGEST_STRETCH * sr))
        for first, last in pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()):
            end = min(last + fade, stop)
            places = np.arange(first, end)
            rising = (places - first + 1) / (fade + 1) if first > start else 1
            falling = (end - places) / (fade + 1) if last < stop else 1
            yield first, end, np.broadcast_to(np.minimum(rising, falling).clip(0, 1), places.shape)
