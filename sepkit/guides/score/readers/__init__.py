"""Opening a score of either kind."""

from pathlib import Path

from sepkit.audio.decode.open import require_file
from sepkit.guides.score.notation import Notation
from sepkit.guides.score.readers.midi import read_parts
from sepkit.guides.score.readers.musicxml import read_musicxml
from sepkit.guides.score.readers.xml_file import is_xml
from sepkit.utils.errors import InputError, SettingsError

_LONGEST_HOURS = 3


def read_score(path: Path, staves: bool) -> Notation:
    """Read a MIDI or MusicXML file. With `staves`, each staff of a part is a part."""
    if is_xml(require_file(path)):
        notation = read_musicxml(path, staves)
    elif staves:
        raise SettingsError(f"{path} has no staves; export it as MusicXML, or leave `staves` out")
    else:
        notation = Notation(read_parts(path), [])
    if not notation.parts:
        raise InputError(f"the score {path} has no notes; export it again with its parts")
    notes = [note for part in notation.parts for note in part.notes]
    # A MIDI note that is never released lasts as long as the file, which may be very long.
    end = max(note.stop if notation.bars else note.start for note in notes)
    if not end < _LONGEST_HOURS * 3600:
        raise InputError(f"{path} is over the limit of {_LONGEST_HOURS} hours; take one movement")
    return notation
