"""Reading MusicXML through music21.

It gets a tree that is parsed already: given a file, it would keep a pickle of it, and load that.
"""

import warnings
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import music21

from sepkit.errors import InputError
from sepkit.scores.instruments import part_name
from sepkit.scores.notation import Bar, Notation, Note, Part
from sepkit.scores.repeats import Signs, playing_order
from sepkit.scores.xml_file import read_root, unreadable

_MOST_NOTES, _MOST_BARS, _MOST_STAVES = 150_000, 100_000, 8  # bars of all the parts together
_USUAL_TEMPO = 100  # quarters a minute, where none is written
_SNARE = 38
_TIE_SLACK = 1e-3  # seconds


class _Played(NamedTuple):
    bar: int  # its place in the score
    start: float
    quarter: float  # seconds


def read_musicxml(path: Path, staves: bool) -> Notation:
    root = read_root(path)
    n_notes, n_bars = (sum(1 for _ in root.iter(tag)) for tag in ("note", "measure"))
    try:
        n_staves = max((int(count.text or 1) for count in root.iter("staves")), default=1)
        if n_notes > _MOST_NOTES or n_bars > _MOST_BARS or n_staves > _MOST_STAVES:
            raise InputError(
                f"{path} is over the limit of {_MOST_NOTES} notes, {_MOST_BARS} bars or"
                f" {_MOST_STAVES} staves in a part; export one movement"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of engraving, which does not matter here
            importer = music21.musicxml.xmlToM21.MusicXMLImporter()
            importer.xmlRootToScore(root, importer.stream)  # a piano's staves go nowhere else
            return _notation(list(importer.stream.parts), staves)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # music21 raises whatever a broken score leads to
        raise unreadable(path, error) from None


def _notation(lines: list[Any], staves: bool) -> Notation:
    """`lines` are the staves of all the parts."""
    for line in lines:
        line.toSoundingPitch(inPlace=True)
    bars_of = {line: list(line.getElementsByClass("Measure")) for line in lines}
    longest = max(bars_of.values(), key=len, default=[])
    columns = [[own[i] for own in bars_of.values() if i < len(own)] for i in range(len(longest))]
    timeline = list(_timeline(columns))
    parts: list[Part] = []
    for _, group in groupby(lines, lambda line: line.getInstrument().partId or id(line)):
        own = list(group)
        instrument = own[0].getInstrument()
        name = part_name([own[0].partName, instrument.instrumentName], instrument.midiProgram)
        name = name or f"part-{len(parts) + 1}"
        found = [_notes(bars_of[line], timeline) for line in own]
        if staves and len(own) > 1:
            places = ("upper", "lower") if len(own) == 2 else range(1, len(own) + 1)
            named = [
                (f"{name}-{place}", [notes]) for place, notes in zip(places, found, strict=True)
            ]
        else:
            named = [(name, found)]
        for title, staff_notes in named:
            for is_drums in (False, True):
                if notes := [note for notes in staff_notes for note in notes[is_drums]]:
                    parts.append(Part(title, is_drums, notes))
    return Notation(parts, [Bar(longest[played.bar].number, played.start) for played in timeline])


def _timeline(columns: list[list[Any]]) -> Iterator[_Played]:
    """`columns` holds each bar of every staff. A tempo mark counts from the start of its bar."""
    tempos, tempo = [], _USUAL_TEMPO
    for column in columns:
        marks = (mark for bar in column for mark in bar.getElementsByClass("MetronomeMark"))
        tempo = next((bpm for mark in marks if (bpm := mark.getQuarterBPM() or 0) > 0), tempo)
        tempos.append(tempo)
    lengths = [max(float(bar.duration.quarterLength) for bar in column) for column in columns]
    start = 0.0
    for index in playing_order([_signs(column[0]) for column in columns]):
        yield _Played(index, start, 60 / tempos[index])
        start += lengths[index] * 60 / tempos[index]


def _signs(bar: Any) -> Signs:
    left, right = (
        line if isinstance(line, music21.bar.Repeat) else None
        for line in (bar.leftBarline, bar.rightBarline)
    )
    brackets = bar.getSpannerSites("RepeatBracket")
    return Signs(
        opens=left is not None and left.direction == "start",
        times=(right.times or 2) if right is not None and right.direction == "end" else 1,
        endings=frozenset(number for bracket in brackets for number in bracket.numberRange),
    )


def _notes(bars: list[Any], timeline: list[_Played]) -> tuple[list[Note], list[Note]]:
    """A staff's pitched notes, and its drums."""
    written = [list(_written(bar)) for bar in bars]
    found: tuple[list[Note], list[Note]] = ([], [])
    tied: dict[int, int] = {}  # by pitch, the note that a tie goes on from
    for played in timeline:
        for offset, length, pitch, is_drum, goes_on in (
            written[played.bar] if played.bar < len(bars) else []
        ):
            notes, start = found[is_drum], played.start + offset * played.quarter
            stop = start + length * played.quarter
            earlier = None if is_drum else tied.pop(pitch, None)
            if earlier is not None and abs(notes[earlier].stop - start) < _TIE_SLACK:
                notes[earlier] = notes[earlier]._replace(stop=stop)
            else:
                earlier = len(notes)
                notes.append(Note(pitch, start, stop))
            if goes_on and not is_drum:
                tied[pitch] = earlier
    return found


def _written(bar: Any) -> Iterator[tuple[float, float, int, bool, bool]]:
    """Offset and length in quarters, pitch, whether it is a drum, and whether it is tied on."""
    flat = bar.flatten()
    for event in flat.notes:
        length = float(event.duration.quarterLength)
        is_chord_symbol = isinstance(event, music21.harmony.Harmony)
        if length <= 0 or is_chord_symbol:  # a grace note has no length
            continue
        for note in getattr(event, "notes", [event]):
            is_drum = isinstance(note, music21.note.Unpitched)
            drum = getattr(note.storedInstrument, "percMapPitch", None) or _SNARE
            tie = note.tie or event.tie if event is note else note.tie
            goes_on = tie is not None and tie.type in ("start", "continue")
            pitch = drum if is_drum else note.pitch.midi
            yield float(flat.elementOffset(event)), length, pitch, is_drum, goes_on
