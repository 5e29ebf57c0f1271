"""Reading the parts and notes of a MIDI file."""

import io
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sepkit.audio.decoders import require_file
from sepkit.errors import InputError, cause

_DRUM_CHANNEL = 9
_SUSTAIN, _ALL_NOTES_OFF = 64, (120, 123)
_LARGEST_FILE = 2**24  # bytes; a symphony takes under a megabyte


class Note(NamedTuple):
    pitch: int
    start: float  # seconds
    stop: float


@dataclass
class Part:
    """The notes of one channel of one track. Names may repeat."""

    name: str
    is_drums: bool
    notes: list[Note] = field(default_factory=list)


def read_parts(path: Path) -> list[Part]:
    """In track order, and by channel within a track."""
    midi = _parse(path)
    tracks = [list(_with_ticks(track)) for track in midi.tracks]
    seconds = _clock(tracks, midi.ticks_per_beat)
    parts: list[Part] = []
    for track in tracks:
        notes = _notes_by_channel(track, _pedal_elsewhere(track, tracks), seconds)
        name = _track_name(track)
        for channel in sorted(notes):
            is_drums = channel == _DRUM_CHANNEL
            # A track with several channels is a whole piece, and its name is the title.
            own_name = name if len(notes) == 1 else ""
            fallback = "drums" if is_drums else f"part-{len(parts) + 1}"
            parts.append(Part(own_name or fallback, is_drums, notes[channel]))
    if not parts:
        raise InputError(f"the score {path} has no notes; export it again with its parts")
    return parts


def _parse(path: Path) -> Any:
    import mido

    if require_file(path).stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 16 MiB for a score; is it a MIDI file?")
    try:
        midi = mido.MidiFile(file=io.BytesIO(_essentials(path.read_bytes())), clip=True)
    except Exception as error:  # mido raises many kinds
        raise InputError(
            f"{path} is not a readable MIDI file ({cause(error)}); export the score as MIDI"
        ) from None
    if midi.type == 2 or midi.ticks_per_beat == 0:
        fault = "separate sequences (type 2)" if midi.type == 2 else "no time division"
        raise InputError(f"{path} has {fault}; export it as MIDI type 0 or 1")
    return midi


def _essentials(data: bytes) -> bytes:
    """The header and tracks alone: mido refuses the RIFF wrappers and extra chunks of some DAWs."""
    position, chunks = data.find(b"MThd", 0, 256), []
    if position < 0:
        raise ValueError("no MIDI header")
    while position + 8 <= len(data):
        end = position + 8 + int.from_bytes(data[position + 4 : position + 8])
        if data[position : position + 4] in (b"MThd", b"MTrk"):
            chunks.append(data[position:end])
        position = end
    return b"".join(chunks)


Events = list[tuple[int, Any]]


def _with_ticks(track: Any) -> Iterator[tuple[int, Any]]:
    tick = 0
    for message in track:
        tick += message.time
        yield tick, message


def _clock(tracks: list[Events], division: int) -> Callable[[int], float]:
    """Ticks to seconds. A tempo change on any track holds for all of them."""
    if division < 0:  # SMPTE: frames a second, and ticks a frame
        return lambda tick: tick / (-(division >> 8) * max(division & 0xFF, 1))
    tempos = [(tick, m.tempo) for track in tracks for tick, m in track if m.type == "set_tempo"]
    ticks, times, rates = [0], [0.0], [0.5 / division]
    for tick, tempo in sorted(tempos, key=lambda change: change[0]):
        times.append(times[-1] + (tick - ticks[-1]) * rates[-1])
        ticks.append(tick)
        rates.append(tempo / 1e6 / division)

    def seconds(tick: int) -> float:
        i = bisect_right(ticks, tick) - 1
        return times[i] + (tick - ticks[i]) * rates[i]

    return seconds


def _is_pedal(message: Any) -> bool:
    return message.type == "control_change" and message.control == _SUSTAIN


def _pedal_elsewhere(track: Events, tracks: list[Events]) -> Events:
    """The pedal belongs to a channel, and a piano's two staves often write it on one track."""
    others = (event for other in tracks if other is not track for event in other)
    own = {message.channel for _, message in track if _is_pedal(message) and message.value >= 64}
    return [(tick, m) for tick, m in others if _is_pedal(m) and m.channel not in own]


def _notes_by_channel(
    track: Events, pedal: Events, seconds: Callable[[int], float]
) -> dict[int, list[Note]]:
    notes: dict[int, list[Note]] = defaultdict(list)
    pressed: dict[tuple[int, int], list[int]] = defaultdict(list)  # (channel, pitch): start ticks
    ringing: dict[tuple[int, int], list[int]] = defaultdict(list)  # released, but on the pedal
    pedalled: set[int] = set()

    def end(key: tuple[int, int], starts: list[int], tick: int) -> None:
        notes[key[0]] += [Note(key[1], seconds(start), seconds(tick)) for start in starts]
        starts.clear()

    def end_all(held: dict[tuple[int, int], list[int]], channel: int | None, tick: int) -> None:
        for key, starts in held.items():
            if starts and channel in (key[0], None):
                end(key, starts, tick)

    tick = 0
    for tick, message in sorted(track + pedal, key=lambda event: event[0]):
        if message.type in ("note_on", "note_off"):
            key = (message.channel, message.note)
            if message.type == "note_on" and message.velocity > 0:
                end(key, ringing[key], tick)
                pressed[key].append(tick)
            elif pressed[key] and message.channel in pedalled:
                ringing[key].append(pressed[key].pop(0))
            elif pressed[key]:
                end(key, [pressed[key].pop(0)], tick)
        elif _is_pedal(message) and message.value >= 64:
            pedalled.add(message.channel)
        elif _is_pedal(message):
            pedalled.discard(message.channel)
            end_all(ringing, message.channel, tick)
        elif message.type == "control_change" and message.control in _ALL_NOTES_OFF:
            end_all(pressed, message.channel, tick)
    end_all(pressed, None, tick)
    end_all(ringing, None, tick)
    return {channel: sorted(found, key=lambda note: note.start) for channel, found in notes.items()}


def _track_name(track: Events) -> str:
    for kind in ("track_name", "instrument_name"):
        for _, message in track:
            if message.type == kind and (name := _decoded(message.name).strip("\0 \t\r\n\ufeff")):
                return name
    return ""


def _decoded(text: str) -> str:
    """MIDI names no encoding, and mido reads Latin-1. Valid UTF-8 is almost never an accident."""
    data = text.encode("latin-1")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Shift JIS starts most characters with a byte that Western text hardly uses.
        is_japanese = sum(0x81 <= byte <= 0x9F for byte in data) * 4 >= len(data)
        return data.decode("cp932" if is_japanese else "cp1252", errors="replace")
