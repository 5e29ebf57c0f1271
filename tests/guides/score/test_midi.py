"""MIDI files are read as players read them. These are written byte by byte."""

from pathlib import Path

import mido
import numpy as np
import pytest

import sepkit
from sepkit.guides.score.readers.midi import read_parts
from sepkit.utils.feedback import listening

pytestmark = pytest.mark.filterwarnings("error::sepkit.SepkitWarning")

END = "00 ff2f00"
GM_ON, XG_ON = "00 f0 05 7e7f0901 f7", "00 f0 08 43104c 00007e 00 f7"


def beat(channel=0, key=60):
    """Half a second of one note."""
    return f"00 9{channel:x} {key:02x} 40 60 8{channel:x} {key:02x} 00"


def gs(message):
    return f"00 f0 0a 41104212 {message} {-sum(bytes.fromhex(message)) % 128:02x} f7"


def xg(message):
    return f"00 f0 08 43104c {message} f7"


def bank(channel, number):
    return f"00 b{channel:x} 00 {number:02x} 00 c{channel:x} 00"


def coarse(channel, semitones):
    return f"00 b{channel:x} 6500 00 6402 00 06 {64 + semitones:02x}"


def port(number):
    return f"00 ff2101 {number:02x}"


def midi(*tracks, end=END, between=b"", division="0060"):
    data = b"MThd" + bytes.fromhex(f"00000006 0001 {len(tracks):04x} {division}")
    for track in tracks:
        events = bytes.fromhex(track + end)
        data += b"MTrk" + len(events).to_bytes(4) + events + between
    return data


def read(data):
    Path("a.mid").write_bytes(data)
    return read_parts(Path("a.mid"))


@pytest.mark.parametrize(
    "event",
    [
        "ff5902 0800",  # eight sharps
        "ff5405 ffffffffff",  # an SMPTE offset
        "ff5801 04",  # a time signature cut short
        "ff5100",  # an empty tempo
        "ff5103 000000",
        "ff2100",
        "ff0801 78",  # a program name
        "ff6002 ffff",
        "f005 7e7f0601f7",
        "f003 80ff90",
        "f702 f8fa",
        "f2 0102",
        "f4",
        "fe",
    ],
)
def test_an_unused_event_keeps_its_time_and_the_running_status(event):
    (part,) = read(midi(f"00 903c40 60 3c00 8300 {event} 00 3e40 60 3e00"))
    assert part.notes == [(60, 0, 0.5), (62, 2.5, 3)]


@pytest.mark.parametrize(
    "options",
    [{"end": END + "000000"}, {"end": END + "903c"}, {"end": ""}, {"between": b"\0\x1a\0"}],
)
def test_padding_and_missing_end_marks(options):
    parts = read(midi(beat(), beat(1, 62), **options))
    assert [part.notes for part in parts] == [[(60, 0, 0.5)], [(62, 0, 0.5)]]


def test_a_cut_loses_no_note_in_silence():
    whole = midi(beat(), beat(1))
    for cut in range(1, 5):
        assert read(whole[:-cut]) == read(whole)
    for cut in range(5, 13):
        with pytest.raises(sepkit.SepkitError, match="cut short"):
            read(whole[:-cut])
    with pytest.warns(sepkit.SepkitWarning, match="only 1 of the 2 tracks"):
        read(whole[:-20])
    with pytest.warns(sepkit.SepkitWarning, match="beyond the 1"):
        read(midi(beat()) + whole[-20:])


@pytest.mark.parametrize(
    ("first", "second", "stop"),
    [
        (port(0), port(1), 0.5),
        ("", port(1), 0.5),
        ("00 ff0901 41", "00 ff0901 42", 0.5),
        (port(1), port(1), 1),
        ("", port(0), 1),
    ],
)
def test_the_pedal_stays_on_its_port(first, second, stop):
    (part,) = read(midi(first + "00 b0407f 8140 4000", second + beat()))
    assert part.notes == [(60, 0, stop)]


def test_ports_have_their_own_programs_drums_and_tuning():
    setup = "00 c028" + coarse(0, 2) + gs("401215 01") + port(1)
    both = beat(0) + beat(1)
    parts = read(midi(setup, both + port(1) + port(0) + both))
    assert [(p.name, p.is_drums, p.notes[0].pitch) for p in parts] == [
        ("part-1", False, 60),
        ("part-2", False, 60),
        ("violin", False, 62),
        ("drums", True, 60),
    ]


def test_tracks_on_one_channel_keep_their_own_programs():
    parts = read(midi("00 c028 60 ff0100" + beat(), "00 c047" + beat()))
    assert [part.name for part in parts] == ["violin", "clarinet"]


@pytest.mark.parametrize(
    ("setup", "channel", "is_drums"),
    [
        (gs("401115 02"), 0, True),
        (gs("401a15 01"), 10, True),
        (gs("401015 00"), 9, False),
        (gs("401115 01") + gs("40007f 00"), 0, False),
        (gs("401015 00") + GM_ON, 9, True),
        (gs("40007f 00") + bank(0, 127), 0, False),
        (xg("080307 01"), 3, True),
        (XG_ON + bank(0, 127), 0, True),
        (XG_ON + "00 b0007f", 0, False),
        (XG_ON + bank(9, 0), 9, False),
        (XG_ON + "00 c910", 9, True),
        (bank(10, 120), 10, True),
        (bank(9, 121), 9, False),
        (bank(9, 0), 9, True),
    ],
)
def test_drum_channels(setup, channel, is_drums):
    assert read(midi(setup, beat(channel)))[0].is_drums == is_drums


def test_a_channel_that_turns_to_drums_is_two_parts():
    parts = read(midi(beat() + gs("401115 01") + beat()))
    assert [(p.is_drums, p.notes) for p in parts] == [
        (False, [(60, 0, 0.5)]),
        (True, [(60, 0.5, 1)]),
    ]


@pytest.mark.parametrize(
    ("setup", "channel", "pitch"),
    [
        (coarse(0, -12), 0, 48),
        (coarse(1, 5), 0, 60),
        (coarse(9, 5), 9, 60),
        (coarse(0, -64), 0, 8),
        (coarse(0, 2) + "00 6301 00 6208 00 0650", 0, 62),  # the second value is for an NRPN
        (coarse(0, 2) + "00 6400 00 060c", 0, 62),  # and here for the range of the pitch bend
        (coarse(0, 2) + GM_ON, 0, 60),
        (coarse(0, 2) + "00 f0 07 7f7f0404 0043 f7", 0, 65),
        (gs("400005 41") + gs("401116 42"), 0, 63),
        (xg("000006 41") + xg("080008 42"), 0, 63),
    ],
)
def test_coarse_tuning(setup, channel, pitch):
    assert read(midi(setup, beat(channel)))[0].notes == [(pitch, 0, 0.5)]


def test_a_note_retuned_while_it_sounds_is_still_released():
    (part,) = read(midi("00 903c40" + coarse(0, 2) + "60 803c00" + beat()))
    assert part.notes == [(60, 0, 0.5), (62, 0.5, 1)]


@pytest.mark.parametrize(("control", "stop"), [("7900", 1), ("7800", 1), ("7b00", 1.5)])
def test_what_ends_a_pedalled_note(control, stop):
    (part,) = read(midi(f"00 b0407f {beat()} 60 b0{control} 60 b04000"))
    assert part.notes == [(60, 0, stop)]


@pytest.mark.parametrize(("division", "stop"), [("e728", 0.096), ("e360", 1.001 / 30)])
def test_smpte_time(division, stop):
    assert read(midi(beat(), division=division))[0].notes[0].stop == pytest.approx(stop)


def test_times_agree_with_mido():
    rng, track = np.random.default_rng(0), mido.MidiTrack()
    for key in range(128):
        gap, length, tempo = rng.integers(1, [40_000, 300, 2**24]).tolist()
        track.append(mido.Message("note_on", note=key, time=gap))
        track.append(mido.MetaMessage("set_tempo", tempo=tempo, time=length))
        track.append(mido.Message("note_off", note=key, time=length))
    (file := mido.MidiFile(tracks=[track])).save("a.mid")
    times = np.cumsum([message.time for message in file])[: 3 * 128].reshape(-1, 3)
    expected = np.column_stack([range(128), times[:, 0], times[:, 2]])
    np.testing.assert_allclose(read_parts(Path("a.mid"))[0].notes, expected)


def test_damage_gives_notes_or_a_refusal():
    rng, n_refused = np.random.default_rng(0), 0
    whole = midi(XG_ON + gs("401115 01") + coarse(1, 3) + beat(1), port(1) + bank(0, 120) + beat())
    for _ in range(500):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
        try:
            with listening(on_note=lambda _: None):
                notes = [note for part in read(data.tobytes()) for note in part.notes]
        except sepkit.SepkitError:
            n_refused += 1
        else:
            assert all(0 <= pitch < 128 and start <= stop for pitch, start, stop in notes)
    assert 0 < n_refused < 500


@pytest.mark.parametrize(
    ("events", "notes"),
    [
        ("00 903c40 60 3c40 60 3c00 8600 3c40 60 3c00", [(0, 0.5), (0.5, 1), (5, 5.5)]),
        ("00 903c40 60 3c40 60 3c40 60 3c00", [(0, 0.5), (0.5, 1), (1, 1.5)]),
        ("00 903c40 60 3c40 60 3c00 60 3c40 60 3c00 60 3c00", [(0, 1), (0.5, 2), (1.5, 2.5)]),
        ("00 903c40 60 b07b00 60 903c40 60 3c00", [(0, 0.5), (1, 1.5)]),
    ],
    ids=["struck twice", "three times", "legato", "all notes off"],
)
def test_a_missing_note_off_does_not_shift_the_later_ones(events, notes):
    (part,) = read(midi(events + "8600 ff0100"))
    assert [own[1:] for own in part.notes] == notes


@pytest.mark.parametrize(
    ("other", "stop"),
    [("60 803c00", 0.5), ("60 903c00", 0.5), ("60 813c00", 4), (beat(), 4)],
    ids=["note-off", "no velocity", "another channel", "its own note"],
)
def test_a_note_off_in_another_track(other, stop):
    assert read(midi("00 903c40 8600 ff0100", other))[0].notes == [(60, 0, stop)]
