"""The events of a Standard MIDI File. Their contents are not judged, so odd ones do no harm."""

from collections.abc import Iterator
from io import SEEK_CUR, BytesIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sepkit.audio.decode.open import require_file
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

NOTE_OFF, NOTE_ON, CONTROL, PROGRAM, SYSEX = 0x80, 0x90, 0xB0, 0xC0, 0xF0
TRACK_NAME, INSTRUMENT_NAME, DEVICE_NAME, PORT = 0xFF03, 0xFF04, 0xFF09, 0xFF21
END_OF_TRACK, TEMPO = 0xFF2F, 0xFF51

_PRESSURE, _ESCAPE, _META = 0xD0, 0xF7, 0xFF
_SYSTEM_SIZES = {0xF1: 1, 0xF2: 2, 0xF3: 1}  # the other system messages have no data
_SEVEN_BITS = bytes(min(byte, 127) for byte in range(256))
_CHUNK_HEAD, _HEADER_SIZE, _END_OF_TRACK_SIZE, _LONGEST_NUMBER = 8, 6, 4, 8  # bytes
_LONGEST_WRAPPER = 256  # bytes before the header: RIFF, or MacBinary
_LARGEST_FILE = 2**24  # bytes; room for two million notes of eight bytes


class Event(NamedTuple):
    tick: int
    kind: int
    channel: int | None
    data: bytes


def read_tracks(path: Path) -> tuple[list[list[Event]], int]:
    """The tracks, and the time division: ticks a beat or, if negative, an SMPTE rate."""
    if require_file(path).stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 16 MiB for a score; is it a MIDI file?")
    try:
        data = path.read_bytes()
        header, position = _header(data)
        n_tracks = int.from_bytes(header[2:4])
        chunks = _track_chunks(data, position)
        tracks = [_track(*chunk) for chunk in islice(chunks, n_tracks)]
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"{path} is not a readable MIDI file ({error}); export it as MIDI or MusicXML"
        ) from None
    is_type_2 = int.from_bytes(header[:2]) == 2
    division = int.from_bytes(header[4:], signed=True)
    if is_type_2 or division == 0:
        fault = "separate sequences (type 2)" if is_type_2 else "no time division"
        raise InputError(f"{path} has {fault}; export it as MIDI type 0 or 1")
    if len(tracks) < n_tracks:
        note(f"the score {path} has only {len(tracks)} of the {n_tracks} tracks in its header")
    elif next(chunks, None):
        note(f"the score {path} has tracks beyond the {n_tracks} in its header; they are left out")
    return tracks, division


def _header(data: bytes) -> tuple[bytes, int]:
    """Its contents, and where they end."""
    position = data.find(b"MThd", 0, _LONGEST_WRAPPER)
    start = position + _CHUNK_HEAD
    if position < 0 or start + _HEADER_SIZE > len(data):
        raise ValueError("no MIDI header")
    return data[start : start + _HEADER_SIZE], start + _HEADER_SIZE


def _track_chunks(data: bytes, position: int) -> Iterator[tuple[bytes, int]]:
    """Each track's bytes, and how many of them the file lacks. What lies between is passed over."""
    while (position := data.find(b"MTrk", position)) >= 0:
        start = position + _CHUNK_HEAD
        position = start + int.from_bytes(data[start - 4 : start])
        yield data[start:position], max(position - len(data), 0)


def _track(chunk: bytes, n_missing: int) -> list[Event]:
    events, stream, n_unread = [], BytesIO(chunk), len(chunk)
    try:
        for event in _events(stream):
            events.append(event)
            n_unread = len(chunk) - stream.tell()
            if event.kind == END_OF_TRACK:
                break
    except EOFError:
        # It is no harm if only the mark that ends a track is gone.
        if n_unread + n_missing > _END_OF_TRACK_SIZE:
            raise
    return events


def _events(stream: BytesIO) -> Iterator[Event]:
    """Goes on until the stream runs out, with an `EOFError`."""
    tick, running = 0, None
    while True:
        tick += _number(stream)
        status = _take(stream, 1)[0]
        if status < NOTE_OFF:  # players keep the running status across every other kind of event
            if running is None:
                raise ValueError("a track has data that belongs to no event")
            stream.seek(-1, SEEK_CUR)
            status = running
        if status < SYSEX:
            running, kind = status, status & 0xF0
            data = _take(stream, 1 if kind in (PROGRAM, _PRESSURE) else 2)
            yield Event(tick, kind, status & 0x0F, data.translate(_SEVEN_BITS))
        elif status == _META:
            kind = _META << 8 | _take(stream, 1)[0]
            size = 0 if kind == END_OF_TRACK else _number(stream)
            yield Event(tick, kind, None, _take(stream, size))
        elif status in (SYSEX, _ESCAPE):
            yield Event(tick, status, None, _take(stream, _number(stream)))
        else:
            _take(stream, _SYSTEM_SIZES.get(status, 0))


def _number(stream: BytesIO) -> int:
    """Seven bits to a byte, whose top bit says that more follow."""
    number = 0
    for _ in range(_LONGEST_NUMBER):
        byte = _take(stream, 1)[0]
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number
    raise ValueError("a track has a number with no end")


def _take(stream: BytesIO, size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise EOFError("it is cut short")
    return data
