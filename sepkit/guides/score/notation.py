"""A score as plain data, whatever file it came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

N_KEYS = 128  # of MIDI

_USELESS = re.compile(
    r"[\W\d_]*((midi|musicxml|new|inst(rument)?|track|trk|channel|ch|part|staff|spur|piste|untitled"
    r"|unnamed|unknown|default|none|out)[\W\d_]*)*"
    r"|[:\\].*",  # as LilyPond names them
    re.IGNORECASE,
)
# Each line is a family of eight programs. Variants of one instrument share its name.
_PROGRAMS = """
piano piano piano piano electric-piano electric-piano harpsichord clavinet
celesta glockenspiel music-box vibraphone marimba xylophone bells dulcimer
organ organ organ organ organ accordion harmonica accordion
guitar guitar electric-guitar electric-guitar electric-guitar electric-guitar electric-guitar guitar
bass bass bass bass bass bass synth-bass synth-bass
violin viola cello double-bass strings strings harp timpani
strings strings strings strings choir voice voice orchestra
trumpet trombone tuba trumpet horn brass brass brass
soprano-sax alto-sax tenor-sax baritone-sax oboe english-horn bassoon clarinet
piccolo flute recorder pan-flute bottle shakuhachi whistle ocarina
lead lead lead lead lead lead lead lead
pad pad pad pad pad pad pad pad
effects effects effects effects effects effects effects effects
sitar banjo shamisen koto kalimba bagpipe fiddle shehnai
bell agogo steel-drums woodblock taiko tom synth-drum cymbal
effects effects effects effects effects effects effects effects
""".split()  # noqa: SIM905


def part_name(names: Iterable[str | None], program: int | None) -> str:
    """Return the first name that says more than "Track 2" does. `program` counts from 0."""
    tidy = [" ".join(name.split()) for name in names if name]
    useful = [name for name in tidy if not _USELESS.fullmatch(name[:40])]
    if useful:
        return useful[0]
    if program is not None and 0 <= program < len(_PROGRAMS):
        return _PROGRAMS[program]
    return next(filter(None, tidy), "")


def in_midi_range(pitch: int) -> int:
    """Move a pitch by as few octaves as make it a MIDI key."""
    top = N_KEYS - 1
    return pitch % 12 if pitch < 0 else min(pitch, top - (top - pitch) % 12)


class Note(NamedTuple):
    pitch: int  # as it sounds, as far as the file tells
    start: float  # seconds
    stop: float


@dataclass
class Part:
    """One player's pitched notes, or drums. Names may repeat."""

    name: str
    is_drums: bool
    notes: list[Note] = field(default_factory=list)


class Bar(NamedTuple):
    number: int  # as printed
    start: float  # seconds


class Notation(NamedTuple):
    """A score, with its repeats written out. A MIDI file has no bars."""

    parts: list[Part]
    bars: list[Bar]
