"""How long each note sounds, given the keys and the sustain pedal."""

from collections import defaultdict, deque
from dataclasses import dataclass

from sepkit.guides.score.readers.midi_events import CONTROL, Event
from sepkit.guides.score.readers.midi_synth import RESET_CONTROLLERS

_SUSTAIN, _ALL_SOUND_OFF, _ALL_NOTES_OFF = 64, 120, range(123, 128)
_HALF_WAY = 64


@dataclass
class Sound:
    pitch: int
    is_drums: bool
    program: int | None
    start: int  # ticks
    stop: int = 0  # set when it ends


def is_pedal(event: Event) -> bool:
    return event.kind == CONTROL and event.data[0] == _SUSTAIN


def presses_pedal(event: Event) -> bool:
    return is_pedal(event) and event.data[1] >= _HALF_WAY


class Keyboard:
    """One channel of one track."""

    def __init__(self) -> None:
        self.sounds: list[Sound] = []
        self._pressed: dict[int, deque[Sound]] = defaultdict(deque)
        self._ringing: dict[int, list[Sound]] = defaultdict(list)  # released, but on the pedal
        self._is_pedalled = False

    def press(self, key: int, sound: Sound) -> None:
        self._damp(key, sound.start)
        self._pressed[key].append(sound)
        self.sounds.append(sound)

    def release(self, key: int, tick: int) -> None:
        if self._pressed[key]:
            self._ringing[key].append(self._pressed[key].popleft())
            if not self._is_pedalled:
                self._damp(key, tick)

    def control(self, event: Event) -> None:
        control = event.data[0]
        if control in (_SUSTAIN, RESET_CONTROLLERS):
            self._is_pedalled = presses_pedal(event)
        elif control == _ALL_SOUND_OFF or control in _ALL_NOTES_OFF:
            while self._pressed:
                key, sounds = self._pressed.popitem()
                self._ringing[key] += sounds
        if control == _ALL_SOUND_OFF or not self._is_pedalled:
            for key in list(self._ringing):
                self._damp(key, event.tick)

    def finish(self, end_of_track: int, end_of_piece: int) -> None:
        """Keys that are never released end with their track; the pedal holds to the very end."""
        for held, tick in ((self._pressed, end_of_track), (self._ringing, end_of_piece)):
            for sounds in held.values():
                for sound in sounds:
                    sound.stop = tick

    def _damp(self, key: int, tick: int) -> None:
        for sound in self._ringing.pop(key, ()):
            sound.stop = tick
