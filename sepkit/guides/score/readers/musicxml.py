"""Reading the parts, notes and bars of a MusicXML score, with its repeats written out.

Da capo and dal segno are left to the alignment, which follows any jump.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sepkit.guides.score.notation import Bar, Notation, Note, Part, in_midi_range, part_name
from sepkit.guides.score.readers.xml_file import read_partwise, unreadable

_STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}  # semitones above C
_BEAT_UNITS = ("long", "breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th")
_QUARTERS = {unit: 16 / 2**halvings for halvings, unit in enumerate(_BEAT_UNITS)}
_USUAL_TEMPO = 100  # quarters a minute, where none is written
_FASTEST_TEMPO = 2000  # quarters a minute; a faster mark is ignored
_TEMPO_ROUNDING = 0.005  # beats a minute; programs write 120 as 119.9999
_MOST_BEATS = 32  # a time signature with more is ignored
_MOST_TIMES = 16  # that a passage is repeated; the alignment finds any more
_LARGEST_NUMBER = 1e15  # whole numbers up to this are exact as floats
_SNARE = 38  # the General MIDI key of a drum that the score does not name
_TIE_DIGITS = 7  # of a time in seconds; the rest is rounding


class _WrittenNote(NamedTuple):
    offset: float  # quarters from the start of the bar
    length: float  # quarters
    pitch: int
    staff: int
    is_drum: bool
    is_tied_on: bool


class _Measure(NamedTuple):
    """One bar of one part. Lengths and offsets are in quarters."""

    notes: list[_WrittenNote]
    tempos: dict[float, float]  # by offset
    length: float
    full_length: float = 0  # by the time signature, if the bar holds only a whole-bar rest


class _Clock:
    """The tempo map of one bar of all the parts, which is entered at `tempo`."""

    def __init__(self, measures: list[_Measure], tempo: float) -> None:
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

    def span(self, note: _WrittenNote, bar_start: float) -> tuple[float, float]:
        """Return the seconds at which a note starts and stops."""
        end = note.offset + note.length
        first, last = bisect_right(self._offsets, note.offset), bisect_left(self._offsets, end)
        start = bar_start + self._time(note.offset, first - 1)
        if last <= first:
            return start, start + note.length * self._quarters[first - 1]
        return start, bar_start + self._time(end, last - 1)

    def _time(self, offset: float, mark: int) -> float:
        return self._starts[mark] + (offset - self._offsets[mark]) * self._quarters[mark]


class Repeat(NamedTuple):
    """The repeat signs and endings on one bar."""

    opens: bool  # a repeat starts here
    times: int  # how often the passage that ends here is played
    endings: frozenset[int]  # the passes that take this bar; empty for all


def read_musicxml(path: Path, staves: bool) -> Notation:
    """Read a score. With `staves`, each staff of a part is a part."""
    written = read_partwise(path)
    try:
        return _notation(written, staves)
    except ValueError as error:
        raise unreadable(path, error) from None


def _notation(written: list[tuple[Element, list[Element]]], staves: bool) -> Notation:
    measures = [list(_measures(head, bars)) for head, bars in written]
    longest = max((bars for _, bars in written), key=len, default=[])
    clocks, numbers = list(_clocks(measures)), list(_bar_numbers(longest))
    timeline, start = [], 0.0
    for index in playing_order(list(_repeats(longest))):
        timeline.append((index, start))
        start += clocks[index].seconds

    parts: list[Part] = []
    for (head, bars), own in zip(written, measures, strict=True):
        names = [head.findtext("part-name"), head.findtext("score-instrument/instrument-name")]
        program = int(_number(head, "midi-instrument/midi-program", -1))
        names.append(part_name([], program - 1 if program else 0).title())  # some count from 0
        name = part_name(names, None) or f"part-{len(parts) + 1}"
        played = _played(own, clocks, timeline)
        used = sorted({_staff(note) for bar in bars for note in bar.findall("note")})
        places = ("upper", "lower") if len(used) == 2 else range(1, len(used) + 1)
        apart = {f"{name}-{place}": [staff] for place, staff in zip(places, used, strict=True)}
        for title, members in (apart if staves and len(used) > 1 else {name: used}).items():
            for is_drums in (False, True):
                if notes := [note for staff in members for note in played[staff, is_drums]]:
                    parts.append(Part(title, is_drums, notes))
    return Notation(parts, [Bar(numbers[index], start) for index, start in timeline])


def _measures(head: Element, bars: list[Element]) -> Iterator[_Measure]:
    """Read one part's bars. The cursor counts in the file's divisions, so its sums are exact."""
    kit = {
        drum.get("id"): in_midi_range(key - 1)
        for drum in head.findall("midi-instrument")
        if (key := int(_number(drum, "midi-unpitched", 0)))
    }
    divisions, signature = 1.0, 4.0  # in a quarter; and quarters in a bar
    shifts = {0: 0.0}  # semitones, by staff; 0 stands for all the others
    for bar in bars:
        notes, directions = [], []
        cursor, onset, end, staff = 0.0, 0.0, 0.0, 1
        for child in bar:
            if (duration := _number(child, "duration", 0)) < 0:
                raise ValueError(f"a <duration> is {duration:g}")
            if child.tag == "attributes":
                before, divisions = divisions, _number(child, "divisions", divisions)
                if divisions < 1 / _LARGEST_NUMBER:
                    raise ValueError(f"<divisions> is {divisions:g}")
                cursor, signature = cursor * divisions / before, _signature(child) or signature
                for move in child.findall("transpose"):
                    shift = _number(move, "chromatic", 0) + 12 * _number(move, "octave-change", 0)
                    only = int(move.get("number", 0))
                    shifts = shifts if only else {}
                    shifts[only] = shift
            elif child.tag in ("backup", "forward"):
                cursor = max(cursor + (duration if child.tag == "forward" else -duration), 0)
            elif child.tag in ("direction", "sound"):
                directions.append((cursor / divisions, child))
            elif child.tag == "note" and child.find("grace") is None:
                if child.find("chord") is None:  # one hand plays a chord, even across staves
                    onset, cursor, staff = cursor / divisions, cursor + duration, _staff(child)
                if duration and child.find("rest") is None and child.find("cue") is None:
                    is_drum = child.find("unpitched") is not None
                    shift = shifts.get(_staff(child), shifts[0])
                    pitch = _drum(child, kit) if is_drum else _pitch(child, shift)
                    is_tied = not is_drum and child.find("tie[@type!='stop']") is not None
                    length = duration / divisions
                    notes.append(_WrittenNote(onset, length, pitch, staff, is_drum, is_tied))
            end = max(end, cursor / divisions)
        notes.sort(key=lambda note: note.offset)
        if not end or _is_whole_bar_rest(bar, end):
            yield _Measure([], _tempos(directions), min(end or signature, signature), signature)
        else:
            yield _Measure(notes, _tempos(directions), end)


def _number(element: Element, tag: str, default: float | None = None) -> float:
    """Return the number in a child element. Without a default, it must be there."""
    text = (element.findtext(tag) or "").strip()
    if not text and default is not None:
        return default
    if not abs(number := _float(text)) < _LARGEST_NUMBER:
        raise ValueError(f"<{tag}> holds {text[:20]!r}, not a usable number")
    return number


def _float(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan


def _staff(note: Element) -> int:
    return int(_number(note, "staff", 1))


def _pitch(note: Element, shift: float) -> int:
    """Return the MIDI key nearest to the pitch that sounds."""
    pitch = note.find("pitch")
    if pitch is None or (step := pitch.findtext("step", "").strip().upper()) not in _STEPS:
        raise ValueError("a note has no <step> from A to G")
    natural = _STEPS[step] + 12 * (_number(pitch, "octave") + 1)
    return in_midi_range(math.floor(natural + _number(pitch, "alter", 0) + shift + 0.5))


def _drum(note: Element, kit: dict[str | None, int]) -> int:
    """Return the key of the drum that a note names, or else of its part's first."""
    named = (kit.get(drum.get("id")) for drum in note.findall("instrument"))
    return next(filter(None, named), next(iter(kit.values()), _SNARE))


def _signature(attributes: Element) -> float:
    """Return the quarters in a bar, as of 3+2 over 8, or 0 if there is no usable signature."""
    counts, units = attributes.findall("time/beats"), attributes.findall("time/beat-type")
    quarters = 0.0
    for count, unit in zip(counts, units, strict=False):
        beats = sum(map(_float, (count.text or "").split("+")))
        if not (0 < beats <= _MOST_BEATS and _float(unit.text) >= 1):
            return 0
        quarters += 4 * beats / _float(unit.text)
    return quarters


def _is_whole_bar_rest(bar: Element, length: float) -> bool:
    """Tell whether a bar is one whole or breve rest, which stands for a bar of any length."""
    notes = bar.findall("note")
    if len(notes) != 1 or (rest := notes[0].find("rest")) is None:
        return False
    return rest.get("measure") == "yes" or length in (_QUARTERS["whole"], _QUARTERS["breve"])


def _tempos(directions: list[tuple[float, Element]]) -> dict[float, float]:
    """Return quarters a minute, by offset: as first printed, or else as meant for playback."""
    printed, playback = [], []
    for offset, direction in directions:
        for mark in direction.findall("direction-type/metronome"):
            dotted = 2 - 0.5 ** len(mark.findall("beat-unit-dot"))
            unit = _QUARTERS.get(mark.findtext("beat-unit", "quarter").strip(), math.nan)
            printed.append((offset, _float(mark.findtext("per-minute")), unit * dotted))
        playback += [(offset, _float(sound.get("tempo")), 1.0) for sound in direction.iter("sound")]
    tempos: dict[float, float] = {}
    for offset, rate, unit in printed + playback:
        if rate > _TEMPO_ROUNDING and rate * unit <= _FASTEST_TEMPO:
            beats = round(rate) if abs(rate - round(rate)) <= _TEMPO_ROUNDING else rate
            tempos.setdefault(offset, 60 / (60 / beats / unit))
    return dict(sorted(tempos.items()))


def _clocks(parts: list[list[_Measure]]) -> Iterator[_Clock]:
    """Yield each bar's tempo map. A mark within the first bar holds from its start."""
    opening = (tempo for own in parts if own for tempo in own[0].tempos.values())
    tempo = next(opening, _USUAL_TEMPO)
    for measures in zip_longest(*parts):
        clock = _Clock(list(filter(None, measures)), tempo)
        tempo = clock.last_tempo
        yield clock


def _played(
    measures: list[_Measure], clocks: list[_Clock], timeline: list[tuple[int, float]]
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


def _repeats(bars: list[Element]) -> Iterator[Repeat]:
    """Yield each bar's signs. The file marks only the first and last bar of an ending."""
    endings: frozenset[int] = frozenset()
    before, opens_next = endings, False
    for bar in bars:
        forward = "repeat[@direction='forward']"
        is_opened_after = bar.find(f"barline[@location='right']/{forward}") is not None
        opens = opens_next or len(bar.findall(f"barline/{forward}")) > is_opened_after
        if (start := bar.find("barline/ending[@type='start']")) is not None:
            endings = _passes(start.get("number", "")) or frozenset([max(before, default=0) + 1])
        close = bar.find("barline/repeat[@direction='backward']")
        times = 1 if close is None else max(_passes(close.get("times", "")), default=2)
        yield Repeat(opens, times, endings)
        before, opens_next = endings, is_opened_after
        marks = {mark.get("type") for mark in bar.iterfind("barline/ending")}
        if close is not None or marks & {"stop", "discontinue"}:
            endings = frozenset()


def _passes(text: str) -> frozenset[int]:
    """Return the numbers in a text such as "1, 2" or "1-3"."""
    passes: set[int] = set()
    for first, last in re.findall(r"([1-9]\d{0,8})(?:-(\d{1,9}))?", text):
        low, high = (min(int(number), _MOST_TIMES) for number in (first, last or first))
        passes.update(range(low, high + 1))
    return frozenset(passes)


def playing_order(bars: list[Repeat]) -> list[int]:
    """Return the bars as played. An ending that no repeat leads to is played where it stands."""
    reached = set(_order(bars))
    plain = [bar._replace(endings=frozenset()) for bar in bars]
    return _order([bars[i] if i in reached else plain[i] for i in range(len(bars))])


def _order(bars: list[Repeat]) -> list[int]:
    order: list[int] = []
    index, opening, current = 0, 0, 1  # this bar, the first of its repeat, and the pass through it
    while index < len(bars):
        bar = bars[index]
        is_past_endings = index > opening and bars[index - 1].endings and not bar.endings
        if (bar.opens and index != opening) or is_past_endings:
            opening, current = index, 1
        if not bar.endings or current in bar.endings:
            order.append(index)
            times = max([bar.times, *(number + 1 for number in bar.endings)])
            if bar.times > 1 and current < min(times, _MOST_TIMES):
                index, current = opening, current + 1
                continue
            if bar.times > 1:
                opening, current = index + 1, 1
        index += 1
    return order
