"""What a General MIDI, GS or XG synthesiser makes of a key: which pitch, or a drum."""

from dataclasses import dataclass

from sepkit.guides.score.readers.midi_events import CONTROL, PROGRAM, SYSEX, Event

RESET_CONTROLLERS = 121

_DRUM_CHANNEL, _N_CHANNELS, _N_KEYS, _OCTAVE = 9, 16, 128, 12
_CENTRE = 64  # the value of a tuning that changes nothing
_BANK, _DATA_ENTRY, _NRPN, _RPN_LOW, _RPN_HIGH = 0, 6, (98, 99), 100, 101
_COARSE_TUNING, _NO_PARAMETER = (0, 2), (127, 127)
_GM2_DRUMS, _GM2_MELODY, _XG_DRUMS = 120, 121, (126, 127)  # banks
_GS_CHANNELS = (9, *range(9), *range(10, 16))  # GS numbers the drum part first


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
        pitch = key + self._tuning + self._shift + channel.tuning + channel.shift
        while not 0 <= pitch < _N_KEYS:
            pitch += _OCTAVE if pitch < 0 else -_OCTAVE
        return pitch

    def receive(self, event: Event) -> None:
        if event.kind == SYSEX:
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
        if channel.bank in (_GM2_DRUMS, _GM2_MELODY):
            channel.is_drums = channel.bank == _GM2_DRUMS
        elif channel.bank is not None and self._standard == "XG":  # GS has melodies in bank 127
            channel.is_drums = channel.bank in _XG_DRUMS
        channel.bank = None

    def _exclusive(self, data: bytes) -> None:
        """A maker, a device number, and then the maker's own message."""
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
