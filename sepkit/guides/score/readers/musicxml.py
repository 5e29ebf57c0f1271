"""Reading MusicXML through music21.

It gets a tree that is parsed already: given a file, it would keep a pickle of it, and load that.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import music21

from sepkit.guides.score.notation import Bar, Notation, Note, Part, part_name
from sepkit.guides.score.readers.repeats import playing_order, read_signs
from sepkit.guides.score.readers.xml_file import read_root, unreadable
from sepkit.guides.score.readers.xml_pruning import bars_by_part, pruned
from sepkit.utils.errors import InputError

_USUAL_TEMPO = 100  # quarters a minute, where none is written
_FASTEST_TEMPO = 2000
_SNARE = 38
_TIE_DIGITS = 7  # of a time in seconds; the rest is rounding


class _Staff(NamedTuple):
    pitched: list[Note]
    drums: list[Note]


class _Played(NamedTuple):
    bar: int  # its place in the score
    start: float
    quarter: float  # seconds


class _Written(NamedTuple):
    offset: float  # quarters from the start of the bar
    length: float
    pitch: int
    is_drum: bool
    is_tied_on: bool


def read_musicxml(path: Path, staves: bool) -> Notation:
    root = read_root(path)
    try:
        parts = bars_by_part(root)
        score = pruned(path, root, parts)
        bars = max((part.findall("measure") for part in parts), key=len, default=[])
        order = playing_order(read_signs(bars))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of engraving, which does not matter here
            importer = music21.musicxml.xmlToM21.MusicXMLImporter()
            importer.xmlRootToScore(score, importer.stream)  # a piano's staves go nowhere else
            return _notation(list(importer.stream.parts), order, staves)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # music21 raises whatever a broken score leads to
        raise unreadable(path, error) from None


def _notation(lines: list[Any], order: list[int], staves: bool) -> Notation:
    """`lines` are the staves of all the parts."""
    for line in lines:
        line.toSoundingPitch(inPlace=True)
    bars_of = {line: list(line.getElementsByClass("Measure")) for line in lines}
    longest = max(bars_of.values(), key=len, default=[])
    columns = [[own[i] for own in bars_of.values() if i < len(own)] for i in range(len(longest))]
    timeline = list(_timeline(columns, order))
    parts: list[Part] = []
    for _, group in groupby(lines, lambda line: line.getInstrument().partId or id(line)):
        own = list(group)
        instrument = own[0].getInstrument()
        name = part_name([own[0].partName, instrument.instrumentName], instrument.midiProgram)
        name = name or f"part-{len(parts) + 1}"
        found = [_notes(bars_of[line], timeline) for line in own]
        for title, members in _grouped(name, found, staves).items():
            if pitched := [note for staff in members for note in staff.pitched]:
                parts.append(Part(title, is_drums=False, notes=pitched))
            if drums := [note for staff in members for note in staff.drums]:
                parts.append(Part(title, is_drums=True, notes=drums))
    return Notation(parts, [Bar(longest[played.bar].number, played.start) for played in timeline])


def _grouped(name: str, found: list[_Staff], staves: bool) -> dict[str, list[_Staff]]:
    if not staves or len(found) == 1:
        return {name: found}
    places = ("upper", "lower") if len(found) == 2 else range(1, len(found) + 1)
    return {f"{name}-{place}": [staff] for place, staff in zip(places, found, strict=True)}


def _timeline(columns: list[list[Any]], order: list[int]) -> Iterator[_Played]:
    """`columns` holds each bar of every staff. A tempo mark counts from the start of its bar."""
    tempos, tempo = [], _USUAL_TEMPO
    for column in columns:
        marks = (mark for bar in column for mark in bar.getElementsByClass("MetronomeMark"))
        rates = (mark.getQuarterBPM() or 0 for mark in marks)
        tempo = next((rate for rate in rates if 0 < rate <= _FASTEST_TEMPO), tempo)
        tempos.append(tempo)
    lengths = [max(float(bar.duration.quarterLength) for bar in column) for column in columns]
    start = 0.0
    for index in order:
        yield _Played(index, start, 60 / tempos[index])
        start += lengths[index] * 60 / tempos[index]


def _notes(bars: list[Any], timeline: list[_Played]) -> _Staff:
    contents = {index: list(_written(bar)) for index, bar in enumerate(bars)}
    pitched: list[Note] = []
    drums: list[Note] = []
    tied: dict[tuple[int, float], list[int]] = defaultdict(list)  # by pitch, and when they stop
    for played in timeline:
        for written in contents.get(played.bar, []):
            start = played.start + written.offset * played.quarter
            stop = start + written.length * played.quarter
            if written.is_drum:
                drums.append(Note(written.pitch, start, stop))
                continue
            if earlier := tied.get((written.pitch, round(start, _TIE_DIGITS))):
                index = earlier.pop()
                pitched[index] = pitched[index]._replace(stop=stop)
            else:
                index = len(pitched)
                pitched.append(Note(written.pitch, start, stop))
            if written.is_tied_on:
                tied[written.pitch, round(stop, _TIE_DIGITS)].append(index)
    return _Staff(pitched, drums)


def _written(bar: Any) -> Iterator[_Written]:
    for event in bar.notes:
        offset = float(bar.elementOffset(event))
        length = float(event.duration.quarterLength)
        for note in getattr(event, "notes", [event]):
            is_cue = note.hasVolumeInformation() and note.volume.velocity == 0
            if length <= 0 or is_cue:
                continue
            is_drum = isinstance(note, music21.note.Unpitched)
            drum = getattr(note.storedInstrument, "percMapPitch", None) or _SNARE
            pitch = drum if is_drum else note.pitch.midi
            is_tied_on = note.tie is not None and note.tie.type in ("start", "continue")
            yield _Written(offset, length, pitch, is_drum, is_tied_on)
