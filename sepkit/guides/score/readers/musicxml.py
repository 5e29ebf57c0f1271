"""Reading the parts, notes and bars of a MusicXML score, with its repeats written out.

Da capo and dal segno are left to the alignment, which follows any jump.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from pathlib import Path
from xml.etree.ElementTree import Element

from sepkit.guides.score.notation import Bar, Notation, Note, Part, part_name
from sepkit.guides.score.readers.measures import (
    Measure,
    WrittenNote,
    number_in,
    read_measures,
    tablature_staves,
    used_staves,
)
from sepkit.guides.score.readers.repeats import playing_order, repeat_signs
from sepkit.guides.score.readers.shorthand import Shorthand
from sepkit.guides.score.readers.xml_file import read_partwise, unreadable
from sepkit.utils import feedback

_USUAL_TEMPO = 100  # quarters a minute, where none is written
_TIE_DIGITS = 7  # of a time in seconds; the rest is rounding


class _Clock:
    """The tempo map of one bar of all the parts, which is entered at `tempo`."""

    def __init__(self, measures: list[Measure], tempo: float) -> None:
        is_silent = all(own.full_length for own in measures)
        length = max(own.full_length if is_silent else own.length for own in measures)
        marks = {0.0: tempo}
        for own in reversed(measures):  # the top part has the last word
            marks |= own.tempos
        self.last_tempo = marks[max(marks)]
        self._offsets = [0.0, *sorted(offset for offset in marks if 0 < offset < length)]
        self._quarters = [60 / marks[offset] for offset in self._offsets]
        self._starts = [0.0]
        for first, last in pairwise([*self._offsets, length]):
            self._starts.append(self._starts[-1] + (last - first) * 60 / marks[first])
        self.seconds = self._starts[-1]

    def span(self, note: WrittenNote, bar_start: float) -> tuple[float, float]:
        """Return the seconds at which a note starts and stops."""
        end = note.offset + note.length
        first, last = bisect_right(self._offsets, note.offset), bisect_left(self._offsets, end)
        start = bar_start + self._time(note.offset, first - 1)
        if last <= first:
            return start, start + note.length * self._quarters[first - 1]
        return start, bar_start + self._time(end, last - 1)

    def _time(self, offset: float, mark: int) -> float:
        return self._starts[mark] + (offset - self._offsets[mark]) * self._quarters[mark]


def read_musicxml(path: Path, staves: bool) -> Notation:
    """Read a score. With `staves`, each staff of a part is a part."""
    written = read_partwise(path)
    try:
        return _notation(written, staves)
    except ValueError as error:
        raise unreadable(path, error) from None


def _notation(written: list[tuple[Element, list[Element]]], staves: bool) -> Notation:
    shorthand = Shorthand()
    measures = [shorthand.written_out(list(read_measures(head, bars))) for head, bars in written]
    longest = max((bars for _, bars in written), key=len, default=[])
    clocks, numbers = list(_clocks(measures)), list(_bar_numbers(longest))
    timeline, start = [], 0.0
    for index in playing_order(list(repeat_signs(longest))):
        timeline.append((index, start))
        start += clocks[index].seconds

    parts: list[Part] = []
    is_tablature: list[bool] = []
    for (head, bars), own in zip(written, measures, strict=True):
        names = [head.findtext("part-name"), head.findtext("score-instrument/instrument-name")]
        program = int(number_in(head, "midi-instrument/midi-program", -1))
        names.append(part_name([], program - 1 if program else 0).title())  # some count from 0
        name = part_name(names, None) or f"part-{len(parts) + 1}"
        played = _played(own, clocks, timeline)
        _note_slashes(name, own, numbers)
        tablature = tablature_staves(bars)
        used = _without_tablature(played, used_staves(bars), tablature)
        places = ("upper", "lower") if len(used) == 2 else range(1, len(used) + 1)
        apart = {f"{name}-{place}": [staff] for place, staff in zip(places, used, strict=True)}
        for title, members in (apart if staves and len(used) > 1 else {name: used}).items():
            for is_drums in (False, True):
                if notes := [note for staff in members for note in played[staff, is_drums]]:
                    parts.append(Part(title, is_drums, notes))
                    is_tablature.append(tablature.issuperset(members))
    played_bars = [Bar(numbers[index], start) for index, start in timeline]
    return Notation(_without_tablature_parts(parts, is_tablature), played_bars)


def _note_slashes(name: str, measures: list[Measure], numbers: list[int]) -> None:
    if bars := [number for own, number in zip(measures, numbers, strict=False) if own.has_slashes]:
        more = f" and {len(bars) - 1} more" if len(bars) > 1 else ""
        feedback.note(
            f"{name} has slashes or repeat signs that give no notes in bar {bars[0]}{more}, so its"
            " sound there goes to the other stems; write those bars out"
        )


def _strokes(notes: list[Note]) -> list[tuple[int, float]]:
    """Return each note's name and start. Tablature may be an octave off the staff above it."""
    return [(note.pitch % 12, round(note.start, _TIE_DIGITS)) for note in notes]


def _without_tablature(
    played: dict[tuple[int, bool], list[Note]], staves: list[int], tablature: set[int]
) -> list[int]:
    """Take the notes that a staff has too out of a part's tablature. Return the staves left."""
    plain = [staff for staff in staves if staff not in tablature]
    on_staff = {stroke for staff in plain for stroke in _strokes(played[staff, False])}
    for staff in tablature:
        pairs = zip(played[staff, False], _strokes(played[staff, False]), strict=True)
        played[staff, False] = [note for note, stroke in pairs if stroke not in on_staff]
    return [own for own in staves if own in plain or played[own, False] or played[own, True]]


def _without_tablature_parts(parts: list[Part], is_tablature: list[bool]) -> list[Part]:
    """Leave out a part that is only the tablature of its neighbour."""
    kept = []
    for index, part in enumerate(parts):
        near = [at for at in (index - 1, index + 1) if 0 <= at < len(parts)]
        staves = [parts[at] for at in near if is_tablature[index] and not is_tablature[at]]
        if twin := next((other for other in staves if _is_doubled(part, other)), None):
            feedback.note(f"{part.name} is the tablature of {twin.name}, so they are one stem")
        else:
            kept.append(part)
    return kept


def _is_doubled(tablature: Part, staff: Part) -> bool:
    """A bass may double a guitar an octave lower, so in another octave the names must agree too."""
    is_named_so = tablature.name.startswith(staff.name) or "tab" in tablature.name.casefold()
    if is_named_so:
        return set(_strokes(tablature.notes)) == set(_strokes(staff.notes))
    return set(tablature.notes) == set(staff.notes)


def _clocks(parts: list[list[Measure]]) -> Iterator[_Clock]:
    """Yield each bar's tempo map. A mark within the first bar holds from its start."""
    opening = (tempo for own in parts if own for tempo in own[0].tempos.values())
    tempo = next(opening, _USUAL_TEMPO)
    for measures in zip_longest(*parts):
        clock = _Clock(list(filter(None, measures)), tempo)
        tempo = clock.last_tempo
        yield clock


def _played(
    measures: list[Measure], clocks: list[_Clock], timeline: list[tuple[int, float]]
) -> dict[tuple[int, bool], list[Note]]:
    """Return a part's notes in seconds with ties joined, by staff and by whether they are drums."""
    played: dict[tuple[int, bool], list[Note]] = defaultdict(list)
    tied: dict[tuple[int, bool, int, float], list[int]] = defaultdict(list)  # by when they stop
    for index, bar_start in timeline:
        for note in measures[index].notes if index < len(measures) else ():
            start, stop = clocks[index].span(note, bar_start)
            line = (note.staff, note.is_drum)
            notes = played[line]
            if earlier := tied.get((*line, note.pitch, round(start, _TIE_DIGITS))):
                place = earlier.pop()
                notes[place] = notes[place]._replace(stop=stop)
            else:
                place = len(notes)
                notes.append(Note(note.pitch, start, stop))
            if note.is_tied_on:
                tied[*line, note.pitch, round(stop, _TIE_DIGITS)].append(place)
    return played


def _bar_numbers(bars: list[Element]) -> Iterator[int]:
    """Yield the printed numbers. Programs call a bar that is not counted X1, X2 and so on."""
    number = 0
    for bar in bars:
        if not (label := bar.get("number", "")).startswith("X"):
            number = int("".join(re.findall(r"\d", label)[:9]) or 0)
        yield number
