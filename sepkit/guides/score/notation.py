"""A score as plain data, whatever file it came from."""

from dataclasses import dataclass, field
from typing import NamedTuple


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
    """With its repeats written out. A MIDI file has no bars."""

    parts: list[Part]
    bars: list[Bar]
