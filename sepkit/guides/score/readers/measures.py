"""The bars of one MusicXML part, as they are written."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sepkit.guides.score.notation import in_midi_range

ALL_STAVES = 0  # the staff of a sign that names none

_STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}  # semitones above C
_BEAT_UNITS = ("long", "breve", "whole", "half", "quarter", "eighth", "16th", "32nd", "64th")
_QUARTERS = {unit: 16 / 2**halvings for halvings, unit in enumerate(_BEAT_UNITS)}
_FASTEST_TEMPO = 2000  # quarters a minute; a faster mark is ignored
_TEMPO_ROUNDING = 0.005  # beats a minute; programs write 120 as 119.9999
_MOST_BEATS = 32  # a time signature with more is ignored
_LARGEST_NUMBER = 1e15  # whole numbers up to this are exact as floats
_SNARE = 38  # the General MIDI key of a drum that the score does not name
_KIT_BY_PLACE = {  # General MIDI keys, by where a drum kit is commonly written on the staff
    **{"D4": 44, "E4": 35, "F4": 36},  # the pedal hi-hat, and the bass drums
    **{"G4": 41, "A4": 43, "B4": 45, "C5": _SNARE, "D5": 47, "E5": 50},  # between the toms
    **{"F5": 51, "G5": 42, "A5": 49, "B5": 57},  # ride, hi-hat and crashes
}


class WrittenNote(NamedTuple):
    offset: float  # quarters from the start of the bar
    length: float  # quarters
    pitch: int
    staff: int
    is_drum: bool
    is_tied_on: bool


class Sign(NamedTuple):
    """The start or the stop of a stretch in shorthand."""

    offset: float  # quarters from the start of the bar
    staff: int
    kind: str  # measure-repeat, beat-repeat or slash
    size: float  # the bars or quarters that are repeated; 0 at a stop


class Measure(NamedTuple):
    """One bar of one part. Lengths and offsets are in quarters."""

    notes: list[WrittenNote]
    tempos: dict[float, float]  # by offset
    length: float
    signs: list[Sign]
    has_slashes: bool  # as the heads of notes, whose pitches then mean nothing
    full_length: float = 0  # by the time signature, if the bar holds only a whole-bar rest


def read_measures(head: Element, bars: list[Element]) -> Iterator[Measure]:
    """Read one part's bars. The cursor counts in the file's divisions, so its sums are exact."""
    kit = {
        drum.get("id"): in_midi_range(key - 1)
        for drum in head.findall("midi-instrument")
        if (key := int(number_in(drum, "midi-unpitched", 0)))
    }
    divisions, signature = 1.0, 4.0  # in a quarter; and quarters in a bar
    shifts = {0: 0.0}  # semitones, by staff; 0 stands for all the others
    clefs: dict[int, str] = {}  # by staff
    beat = 1.0  # quarters
    for bar in bars:
        notes, directions, has_slashes = [], [], False
        signs: list[Sign] = []
        cursor, onset, end, staff = 0.0, 0.0, 0.0, 1
        for child in bar:
            if (duration := number_in(child, "duration", 0)) < 0:
                raise ValueError(f"a <duration> is {duration:g}")
            if child.tag == "attributes":
                before, divisions = divisions, number_in(child, "divisions", divisions)
                if divisions < 1 / _LARGEST_NUMBER:
                    raise ValueError(f"<divisions> is {divisions:g}")
                cursor, signature = cursor * divisions / before, _signature(child) or signature
                for move in child.findall("transpose"):
                    shift = number_in(move, "chromatic", 0) + 12 * number_in(
                        move, "octave-change", 0
                    )
                    only = int(move.get("number", 0))
                    shifts = shifts if only else {}
                    shifts[only] = shift
                clefs |= _clefs(child)
                beat = _beat(child) or beat
                signs += _signs(child, cursor / divisions, beat)
            elif child.tag in ("backup", "forward"):
                cursor = max(cursor + (duration if child.tag == "forward" else -duration), 0)
            elif child.tag in ("direction", "sound"):
                directions.append((cursor / divisions, child))
            elif child.tag == "note" and child.find("grace") is None:
                if child.find("chord") is None:  # one hand plays a chord, even across staves
                    onset, cursor, staff = cursor / divisions, cursor + duration, _staff(child)
                if duration and child.find("rest") is None and child.find("cue") is None:
                    is_drum = child.find("unpitched") is not None
                    is_drum |= clefs.get(_staff(child)) == "percussion"
                    shift = shifts.get(_staff(child), shifts[0])
                    pitch = _drum(child, kit) if is_drum else _pitch(child, shift)
                    is_tied = not is_drum and child.find("tie[@type!='stop']") is not None
                    length = duration / divisions
                    if child.findtext("notehead", "").strip() == "slash":
                        has_slashes = True
                    else:
                        notes.append(WrittenNote(onset, length, pitch, staff, is_drum, is_tied))
            end = max(end, cursor / divisions)
        notes.sort(key=lambda note: note.offset)
        measure = Measure(notes, _tempos(directions), end, signs, has_slashes)
        if not end or _is_whole_bar_rest(bar, end):
            length = min(end or signature, signature)
            measure = measure._replace(length=length, full_length=signature)
        yield measure


def used_staves(bars: list[Element]) -> list[int]:
    return sorted({_staff(note) for bar in bars for note in bar.findall("note")})


def tablature_staves(bars: list[Element]) -> set[int]:
    clefs = (_clefs(attributes) for bar in bars for attributes in bar.findall("attributes"))
    return {staff for own in clefs for staff, sign in own.items() if sign == "tab"}


def _clefs(attributes: Element) -> dict[int, str]:
    clefs = attributes.findall("clef")
    return {_staff_of(clef, 1): clef.findtext("sign", "").strip().lower() for clef in clefs}


def _staff_of(sign: Element, default: int) -> int:
    number = sign.get("number", "").strip()[:9]
    return int(number) if number.isdecimal() else default


def _signs(attributes: Element, offset: float, beat: float) -> Iterator[Sign]:
    for style in attributes.findall("measure-style"):
        for sign in style:
            if sign.get("type") == "stop":
                size = 0.0
            elif sign.tag == "measure-repeat":
                size = max(int(number_in(sign, ".", 1)), 1)
            else:
                unit = _QUARTERS.get(sign.findtext("slash-type", "").strip())
                size = unit * (2 - 0.5 ** len(sign.findall("slash-dot"))) if unit else beat
            if sign.tag in ("measure-repeat", "beat-repeat", "slash"):
                yield Sign(offset, _staff_of(style, ALL_STAVES), sign.tag, size)


def _beat(attributes: Element) -> float:
    """Return the quarters in a beat, which is dotted in 6/8, or 0 without a usable signature."""
    if not _signature(attributes):
        return 0
    count, unit = (_float(attributes.findtext(f"time/{tag}")) for tag in ("beats", "beat-type"))
    is_compound = count > 3 and count % 3 == 0
    return (3 if is_compound else 1) * 4 / unit


def number_in(element: Element, tag: str, default: float | None = None) -> float:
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
    return int(number_in(note, "staff", 1))


def _pitch(note: Element, shift: float) -> int:
    """Return the MIDI key nearest to the pitch that sounds."""
    pitch = note.find("pitch")
    if pitch is None or (step := pitch.findtext("step", "").strip().upper()) not in _STEPS:
        raise ValueError("a note has no <step> from A to G")
    natural = _STEPS[step] + 12 * (number_in(pitch, "octave") + 1)
    return in_midi_range(math.floor(natural + number_in(pitch, "alter", 0) + shift + 0.5))


def _drum(note: Element, kit: dict[str | None, int]) -> int:
    """Return the key of the drum that a note names, or else that its place on the staff means."""
    named = (kit.get(drum.get("id")) for drum in note.findall("instrument"))
    tags = ("unpitched/display-step", "unpitched/display-octave", "pitch/step", "pitch/octave")
    place = "".join(note.findtext(tag, "").strip() for tag in tags)
    first = next(iter(kit.values()), _SNARE)
    return next(filter(None, named), first if len(kit) == 1 else _KIT_BY_PLACE.get(place, first))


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
