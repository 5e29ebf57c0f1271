"""The events of a Standard MIDI File, and what a GM, GS or XG synthesiser makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import SEEK_CUR, BytesIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sepkit.guides.score.notation import in_midi_range
from sepkit.utils.errors import InputError
from sepkit.utils.feedback import note

# Status bytes.
NOTE_OFF = 0x80
NOTE_ON = 0x90
CONTROL = 0xB0
PROGRAM = 0xC0
_PRESSURE = 0xD0
_SYSEX = 0xF0
_ESCAPE = 0xF7
_META = 0xFF

# Meta events: the status byte, then the type.
NAMES = (0xFF03, 0xFF04)  # of the track, and of its instrument
DEVICE_NAME = 0xFF09
PORT = 0xFF21
_END_OF_TRACK = 0xFF2F
TEMPO = 0xFF51

_SYSTEM_SIZES = {0xF1: 1, 0xF2: 2, 0xF3: 1}  # the other system messages have no data
_SEVEN_BITS = bytes(min(byte, 127) for byte in range(256))
_CHUNK_HEAD = 8  # bytes: a name and a size
_HEADER_SIZE = 6  # bytes
_END_OF_TRACK_SIZE = 4  # bytes
_LONGEST_NUMBER = 8  # bytes
_LONGEST_WRAPPER = 256  # bytes before the header: RIFF, or MacBinary
_LARGEST_FILE = 2**24  # bytes; room for two million notes of eight bytes

# Controller numbers.
_BANK = 0
_DATA_ENTRY = 6
_NRPN = (98, 99)
_RPN_LOW = 100
_RPN_HIGH = 101
RESET_CONTROLLERS = 121

_N_CHANNELS = 16  # on a port
_DRUM_CHANNEL = 9  # counted from 0
_CENTRE = 64  # the value of a tuning that changes nothing
_COARSE_TUNING = (0, 2)  # a registered parameter number (RPN)
_NO_PARAMETER = (127, 127)  # the null RPN
_GM2_IS_DRUMS = {120: True, 121: False}  # by bank
_XG_DRUMS = (126, 127)  # banks
_GS_CHANNELS = (9, *range(9), *range(10, 16))  # GS numbers the drum part first


class Event(NamedTuple):
    tick: int
    kind: int
    channel: int | None
    data: bytes


def read_tracks(path: Path) -> tuple[list[list[Event]], int]:
    """Return the tracks, and the time division: ticks a beat or, if negative, an SMPTE rate."""
    if path.stat().st_size > _LARGEST_FILE:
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
    """Return the header's contents, and where they end."""
    position = data.find(b"MThd", 0, _LONGEST_WRAPPER)
    start = position + _CHUNK_HEAD
    if position < 0 or start + _HEADER_SIZE > len(data):
        raise ValueError("no MIDI header")
    return data[start : start + _HEADER_SIZE], start + _HEADER_SIZE


def _track_chunks(data: bytes, position: int) -> Iterator[tuple[bytes, int]]:
    """Yield each track's bytes, and how many of them the file lacks. All else is passed over."""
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
            if event.kind == _END_OF_TRACK:
                break
    except EOFError:
        # It is no harm if only the mark that ends a track is gone.
        if n_unread + n_missing > _END_OF_TRACK_SIZE:
            raise
    return events


def _events(stream: BytesIO) -> Iterator[Event]:
    """Yield events until the stream runs out, with an `EOFError`."""
    tick, running = 0, None
    while True:
        tick += _number(stream)
        status = _take(stream, 1)[0]
        if status < NOTE_OFF:  # players keep the running status across every other kind of event
            if running is None:
                raise ValueError("a track has data that belongs to no event")
            stream.seek(-1, SEEK_CUR)
            status = running
        if status < _SYSEX:
            running, kind = status, status & 0xF0
            data = _take(stream, 1 if kind in (PROGRAM, _PRESSURE) else 2)
            yield Event(tick, kind, status & 0x0F, data.translate(_SEVEN_BITS))
        elif status == _META:
            kind = _META << 8 | _take(stream, 1)[0]
            size = 0 if kind == _END_OF_TRACK else _number(stream)
            yield Event(tick, kind, None, _take(stream, size))
        elif status in (_SYSEX, _ESCAPE):
            yield Event(tick, status, None, _take(stream, _number(stream)))
        else:
            _take(stream, _SYSTEM_SIZES.get(status, 0))


def _number(stream: BytesIO) -> int:
    """Read a variable-length quantity: seven bits to a byte, whose top bit says more follow."""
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


@dataclass
class Channel:
    is_drums: bool
    program: int | None = None
    bank: int | None = None  # takes effect at the next program change
    parameter: tuple[int, int] = _NO_PARAMETER
    tuning: int = 0  # semitones, as is the shift that GS and XG add to it
    shift: int = 0


class Synth:
    """The sixteen channels of one port."""

    def __init__(self) -> None:
        self._reset("GM")

    def pitch(self, number: int, key: int) -> int:
        channel = self.channels[number]
        if channel.is_drums:
            return key
        return in_midi_range(key + self._tuning + self._shift + channel.tuning + channel.shift)

    def receive(self, event: Event) -> None:
        if event.kind == _SYSEX:
            self._exclusive(event.data)
        elif event.channel is not None and event.kind == CONTROL:
            self._control(self.channels[event.channel], *event.data)
        elif event.channel is not None and event.kind == PROGRAM:
            self._program(self.channels[event.channel], *event.data)

    def _reset(self, standard: str) -> None:
        self._standard, self._tuning, self._shift = standard, 0, 0
        self.channels = [Channel(number == _DRUM_CHANNEL) for number in range(_N_CHANNELS)]

    def _control(self, channel: Channel, control: int, value: int) -> None:
        if control == _BANK:
            channel.bank = value
        elif control == _RPN_HIGH:
            channel.parameter = (value, channel.parameter[1])
        elif control == _RPN_LOW:
            channel.parameter = (channel.parameter[0], value)
        elif control in (*_NRPN, RESET_CONTROLLERS):
            channel.parameter = _NO_PARAMETER
        elif control == _DATA_ENTRY and channel.parameter == _COARSE_TUNING:
            channel.tuning = value - _CENTRE

    def _program(self, channel: Channel, program: int) -> None:
        channel.program = program
        if channel.bank in _GM2_IS_DRUMS:
            channel.is_drums = _GM2_IS_DRUMS[channel.bank]
        elif channel.bank is not None and self._standard == "XG":  # GS has melodies in bank 127
            channel.is_drums = channel.bank in _XG_DRUMS
        channel.bank = None

    def _exclusive(self, data: bytes) -> None:
        """Obey a system exclusive message: a maker, a device number, and the maker's own data."""
        match list(data.removesuffix(b"\xf7")):
            case [0x7E, _, 0x09, 1 | 2 | 3]:
                self._reset("GM")
            case [0x7F, _, 0x04, 0x04, _, value]:
                self._tuning = value - _CENTRE
            case [0x41, _, 0x42, 0x12, area, block, first, *values, _]:  # the last is a checksum
                for address, value in enumerate(values, first):
                    self._set_gs(area, block, address, value)
            case [0x43, device, 0x4C, area, block, first, *values] if device >> 4 == 1:
                for address, value in enumerate(values, first):
                    self._set_xg(area, block, address, value)

    def _set_gs(self, area: int, block: int, address: int, value: int) -> None:
        channel = self.channels[_GS_CHANNELS[block & 0x0F]]
        is_part = block >> 4 == 1
        match area, block, address:
            case 0x00 | 0x40, 0x00, 0x7F:
                self._reset("GS")
            case 0x40, 0x00, 0x05:
                self._shift = value - _CENTRE
            case 0x40, _, 0x15 if is_part:
                channel.is_drums = value > 0
            case 0x40, _, 0x16 if is_part:
                channel.shift = value - _CENTRE

    def _set_xg(self, area: int, block: int, address: int, value: int) -> None:
        is_part = block < _N_CHANNELS
        match area, block, address:
            case 0x00, 0x00, 0x7E | 0x7F:
                self._reset("XG")
            case 0x00, 0x00, 0x06:
                self._shift = value - _CENTRE
            case 0x08, _, 0x07 if is_part:
                self.channels[block].is_drums = value > 0
            case 0x08, _, 0x08 if is_part:
                self.channels[block].shift = value - _CENTRE
