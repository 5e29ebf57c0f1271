"""Pitches and times, as people write them."""

import re

_NOTE_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_NOTE = re.compile(r"([A-G])([#b]?)(\d)", re.IGNORECASE)
_ACCIDENTALS = {"#": 1, "b": -1, "": 0}


def name_of_key(key: int) -> str:
    octave, step = divmod(int(key), 12)
    return f"{_NOTE_NAMES[step]}{octave - 1}"


def key_of(pitch: object) -> int:
    """Read a MIDI key from its number, or from a name such as "Eb4". Anything else gives -1."""
    if name := _NOTE.fullmatch(str(pitch)):
        letter, accidental, octave = name.groups()
        step = _NOTE_NAMES.index(letter.upper()) + _ACCIDENTALS[accidental.lower()]
        return 12 * (int(octave) + 1) + step
    return int(str(pitch)) if str(pitch).isdecimal() else -1


def clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
