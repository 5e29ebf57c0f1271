"""Copying from one MP4 or MOV to another the atoms that FFmpeg leaves behind.

They are a phone's tags, and what describes the picture: Dolby Vision, 360°, stereo and the like.
"""

import os
from typing import BinaryIO

from sepkit.audio.tags.mp4 import atom, atoms, atoms_in

_TO_DESCRIPTION = ("mdia", "minf", "stbl", "stsd")
_LIST_HEADER = 8  # bytes before a track's descriptions: a version and their count
_PICTURE_HEADER = 78  # bytes of a picture's description before its atoms
_HANDLER = slice(8, 12)
_OF_A_TRACK = ("uuid", "meta")  # the first form of 360° data, and a phone's lens
# FFmpeg states stereo and 360° anew in other atoms, and refuses a file that states them twice.
_RESTATED = ("st3d", "sv3d", "vexu", "hfov")
_LARGEST_MOVIE = 2**28  # bytes of header


def carry_over(source: BinaryIO, file: BinaryIO) -> None:
    """FFmpeg leaves the new header behind the sound, so no offset moves."""
    old_span, span = _movie_span(source), _movie_span(file)
    if not old_span or not span or span.stop != file.seek(0, os.SEEK_END):
        return
    old, new = _read(source, old_span), _read(file, span)
    old_pictures = (data for name, data in old if name == "trak" and _is_picture(data))
    for place, (name, data) in enumerate(new):
        if name == "trak" and _is_picture(data) and (original := next(old_pictures, None)):
            new[place] = name, _completed_track(data, original)
    file.seek(span.start - len(atom("moov", b"")))
    file.write(atom("moov", _joined(new + _keyed_tags(old))))
    file.truncate()


def _movie_span(file: BinaryIO) -> range | None:
    span = dict(atoms(file, range(file.seek(0, os.SEEK_END)))).get("moov")
    return span if span and len(span) <= _LARGEST_MOVIE else None


def _read(file: BinaryIO, span: range) -> list[tuple[str, bytes]]:
    file.seek(span.start)
    return atoms_in(file.read(len(span)))


def _joined(parts: list[tuple[str, bytes]]) -> bytes:
    return b"".join(atom(name, data) for name, data in parts)


def _inside(data: bytes, *path: str) -> bytes:
    for name in path:
        data = dict(atoms_in(data)).get(name, b"")
    return data


def _replaced(data: bytes, path: tuple[str, ...], content: bytes) -> bytes:
    if not path:
        return content
    return b"".join(
        atom(name, _replaced(part, path[1:], content) if name == path[0] else part)
        for name, part in atoms_in(data)
    )


def _is_picture(track: bytes) -> bool:
    return _inside(track, "mdia", "hdlr")[_HANDLER] == b"vide"


def _completed_track(track: bytes, original: bytes) -> bytes:
    listed = _inside(track, *_TO_DESCRIPTION)
    descriptions = atoms_in(listed[_LIST_HEADER:])
    originals = atoms_in(_inside(original, *_TO_DESCRIPTION)[_LIST_HEADER:])
    for place, ((name, new), (_, old)) in enumerate(zip(descriptions, originals, strict=False)):
        own = [part for part in atoms_in(new[_PICTURE_HEADER:]) if part[0] not in _RESTATED]
        missing = [part for part in atoms_in(old[_PICTURE_HEADER:]) if part[0] not in dict(own)]
        descriptions[place] = name, new[:_PICTURE_HEADER] + _joined(own + missing)
    track = _replaced(track, _TO_DESCRIPTION, listed[:_LIST_HEADER] + _joined(descriptions))
    return track + _joined([part for part in atoms_in(original) if part[0] in _OF_A_TRACK])


def _keyed_tags(movie: list[tuple[str, bytes]]) -> list[tuple[str, bytes]]:
    """Phones keep them in the movie itself. FFmpeg puts them in its user data, after a version."""
    found = dict(movie)
    places = (found.get("meta", b""), _inside(found.get("udta", b""), "meta"))
    lists = (place.removeprefix(bytes(4)) for place in places)
    return [("meta", data) for data in lists if _inside(data, "keys")][:1]
