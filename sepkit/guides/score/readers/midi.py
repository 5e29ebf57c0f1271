"""Reading the parts and notes of a MIDI file."""

from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sepkit.guides.score.notation import Note, Part, part_name
from sepkit.guides.score.readers import midi_events
from sepkit.guides.score.readers.midi_events import CONTROL, RESET_CONTROLLERS, Event, Synth
from sepkit.utils.text import decoded

_SUSTAIN = 64  # the pedal's controller
_ALL_SOUND_OFF = 120  # a controller
_ALL_NOTES_OFF = range(123, 128)  # that controller, and the mode changes that imply it
_KEY_EVENTS = (midi_events.NOTE_ON, midi_events.NOTE_OFF)
_HALF_WAY = 64  # from this value up, the pedal is down
_DROP_FRAME = {29: 30_000 / 1001}  # SMPTE's name for a rate, and its frames a second


@dataclass
class _Sound:
    pitch: int
    is_drums: bool
    program: int | None
    start: int  # ticks
    stop: int = 0  # set when it ends
    is_released: bool = True  # by a note-off of its own


def _is_pedal(event: Event) -> bool:
    return event.kind == CONTROL and event.data[0] == _SUSTAIN


def _presses_pedal(event: Event) -> bool:
    return _is_pedal(event) and event.data[1] >= _HALF_WAY


class _Keyboard:
    """One channel of one track."""

    def __init__(self) -> None:
        self.sounds: list[_Sound] = []
        self._pressed: dict[int, deque[_Sound]] = defaultdict(deque)
        self._ringing: dict[int, list[_Sound]] = defaultdict(list)  # released, but on the pedal
        self._stuck: dict[int, _Sound] = {}  # never released, so held until it is struck again
        self._is_pedalled = False

    def press(self, key: int, sound: _Sound) -> None:
        self._damp(key, sound.start)
        if stuck := self._stuck.pop(key, None):
            stuck.stop = sound.start
        if sound.is_released:
            self._pressed[key].append(sound)
        else:
            self._stuck[key] = sound
        self.sounds.append(sound)

    def release(self, key: int, tick: int) -> None:
        if self._pressed[key]:
            self._ringing[key].append(self._pressed[key].popleft())
            if not self._is_pedalled:
                self._damp(key, tick)

    def control(self, event: Event) -> None:
        control = event.data[0]
        if control in (_SUSTAIN, RESET_CONTROLLERS):
            self._is_pedalled = _presses_pedal(event)
        elif control == _ALL_SOUND_OFF or control in _ALL_NOTES_OFF:
            while self._pressed:
                key, sounds = self._pressed.popitem()
                self._ringing[key] += sounds
            while self._stuck:
                key, sound = self._stuck.popitem()
                self._ringing[key].append(sound)
        if control == _ALL_SOUND_OFF or not self._is_pedalled:
            for key in list(self._ringing):
                self._damp(key, event.tick)

    def finish(self, end_of_track: int, end_of_piece: int) -> None:
        """Keys that are never released end with their track; the pedal holds to the very end."""
        for key, sound in self._stuck.items():
            self._pressed[key].append(sound)
        for held, tick in ((self._pressed, end_of_track), (self._ringing, end_of_piece)):
            for sounds in held.values():
                for sound in sounds:
                    sound.stop = tick

    def _damp(self, key: int, tick: int) -> None:
        for sound in self._ringing.pop(key, ()):
            sound.stop = tick


class _Route(NamedTuple):
    track: int
    port: int
    channel: int


def read_parts(path: Path) -> list[Part]:
    """Return a part for the pitched notes, and one for the drums, of each channel of each track."""
    tracks, division = midi_events.read_tracks(path)
    seconds, keyboards = _clock(tracks, division), _play(tracks)
    n_channels = Counter(route.track for route in keyboards)
    end = max((track[-1].tick for track in tracks if track), default=0)
    parts: list[Part] = []
    for route, keyboard in sorted(keyboards.items()):
        track = tracks[route.track]
        # A track with several channels is a whole piece, and its name is the title.
        names = _track_names(track) if n_channels[route.track] == 1 else []
        keyboard.finish(track[-1].tick, end)
        for is_drums in dict.fromkeys(sound.is_drums for sound in keyboard.sounds):
            sounds = [sound for sound in keyboard.sounds if sound.is_drums == is_drums]
            notes = [Note(s.pitch, seconds(s.start), seconds(s.stop)) for s in sounds]
            program = next((s.program for s in sounds if s.program is not None), None)
            name = part_name([*names, "drums"], None) if is_drums else part_name(names, program)
            parts.append(Part(name or f"part-{len(parts) + 1}", is_drums, notes))
    return parts


def _play(tracks: list[list[Event]]) -> dict[_Route, _Keyboard]:
    """Play the tracks. One with no pedal or program takes those of another on its channel."""
    events = sorted(_routed(tracks), key=lambda pair: pair[1].tick)
    unreleased = _pair_across_tracks(events)
    keyboards = {route: _Keyboard() for route in {r for r, event in events if _is_press(event)}}
    followers: dict[tuple[int, int], list[_Route]] = defaultdict(list)
    for route in keyboards.keys() - {route for route, event in events if _presses_pedal(event)}:
        followers[route.port, route.channel].append(route)
    synths: dict[int, Synth] = defaultdict(Synth)
    programs: dict[_Route, int] = {}
    for index, (route, event) in enumerate(events):
        synth = synths[route.port]
        synth.receive(event)
        if event.kind == midi_events.PROGRAM:
            programs[route] = event.data[0]
        elif event.kind == midi_events.CONTROL:
            others = followers[route.port, route.channel] if _is_pedal(event) else []
            for listener in filter(keyboards.__contains__, {route, *others}):
                keyboards[listener].control(event)
        elif _is_press(event):
            key, channel = event.data[0], synth.channels[route.channel]
            pitch, program = synth.pitch(route.channel, key), programs.get(route, channel.program)
            sound = _Sound(pitch, channel.is_drums, program, event.tick)
            sound.is_released = index not in unreleased
            keyboards[route].press(key, sound)
        elif event.kind in _KEY_EVENTS and route in keyboards:
            keyboards[route].release(event.data[0], event.tick)
    return keyboards


def _pair_across_tracks(events: list[tuple[_Route, Event]]) -> set[int]:
    """Move each note-off that ends nothing to the track whose key is down on that channel.

    Returns the indices of the presses that no note-off ends.
    """
    lone = {index for index, (_, event) in enumerate(events) if event.kind in _KEY_EVENTS}
    for is_by_track in (True, False):
        down: dict[tuple[_Route, int], list[int]] = defaultdict(list)
        for index in sorted(lone):
            route, event = events[index]
            presses = down[route if is_by_track else route._replace(track=0), event.data[0]]
            if _is_press(event):
                presses.append(index)
            elif presses:
                press = presses.pop()
                events[index] = events[press][0], event
                lone -= {press, index}
    return {index for index in lone if _is_press(events[index][1])}


def _is_press(event: Event) -> bool:
    return event.kind == midi_events.NOTE_ON and event.data[1] > 0


def _routed(tracks: list[list[Event]]) -> Iterator[tuple[_Route, Event]]:
    devices: dict[bytes, int] = {}
    for number, track in enumerate(tracks):
        ports = _port_changes(track, devices)
        port = next(iter(ports.values()), 0)  # some programs name it only after the track's set-up
        for index, event in enumerate(track):
            port = ports.get(index, port)
            yield _Route(number, port, event.channel or 0), event


def _port_changes(track: list[Event], devices: dict[bytes, int]) -> dict[int, int]:
    """Return ports by the index of their event. One has a number, or else a device's name."""
    numbered = {i: e.data[0] for i, e in enumerate(track) if e.kind == midi_events.PORT and e.data}
    return numbered or {
        index: devices.setdefault(event.data, len(devices))
        for index, event in enumerate(track)
        if event.kind == midi_events.DEVICE_NAME
    }


def _clock(tracks: list[list[Event]], division: int) -> Callable[[int], float]:
    """Return the map from ticks to seconds. A tempo change on any track holds for all."""
    if division < 0:  # SMPTE: frames a second, and ticks a frame
        frames = -(division >> 8)
        return lambda tick: tick / (_DROP_FRAME.get(frames, frames) * max(division & 0xFF, 1))
    changes = [e for track in tracks for e in track if e.kind == midi_events.TEMPO]
    ticks, times, rates = [0], [0.0], [0.5 / division]
    for change in sorted(changes, key=lambda change: change.tick):
        if len(change.data) >= 3 and (tempo := int.from_bytes(change.data[:3])):
            times.append(times[-1] + (change.tick - ticks[-1]) * rates[-1])
            ticks.append(change.tick)
            rates.append(tempo / 1e6 / division)

    def seconds(tick: int) -> float:
        i = bisect_right(ticks, tick) - 1
        return times[i] + (tick - ticks[i]) * rates[i]

    return seconds


def _track_names(track: list[Event]) -> list[str]:
    texts = (decoded(e.data) for kind in midi_events.NAMES for e in track if e.kind == kind)
    return [text.strip("\0 \t\r\n\ufeff") for text in texts]
