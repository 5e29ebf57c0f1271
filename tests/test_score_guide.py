from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from mido import Message, MetaMessage

import sepkit
from sepkit.scores import alignment
from sepkit.scores.midi import read_parts
from support import DEMO, SR, play, refusal, sdr


def on(note, time=0, channel=0, velocity=80):
    return Message("note_on", note=note, time=time, channel=channel, velocity=velocity)


def off(note, time, channel=0):
    return on(note, time, channel, velocity=0)


def pedal(value, time):
    return Message("control_change", control=64, value=value, time=time)


def named(name, encoding="utf-8"):
    return MetaMessage("track_name", name=name.encode(encoding).decode("latin-1"))


def write(*tracks, type=1):
    """At the default tempo, a tick is 5 ms."""
    mido.MidiFile(type=type, ticks_per_beat=100, tracks=list(map(mido.MidiTrack, tracks))).save(
        "a.mid"
    )
    return Path("a.mid")


def melody(pitches, channel=0):
    return [
        message
        for pitch in pitches
        for message in (on(pitch, 0, channel), off(pitch, 100, channel))
    ]


def duet(seed, length=16):
    rng = np.random.default_rng(seed)
    return [rng.integers(low, low + 12, length).tolist() for low in (64, 48)]


def test_tempo_changes_and_the_pedal_hold_across_tracks():
    tempo = [MetaMessage("set_tempo", tempo=1_000_000, time=200)]
    right = [
        on(60),
        off(60, 100),
        on(62),
        off(62, 100),
        on(64, 100),
        Message("note_off", note=64, time=50),
        on(65),
    ]
    left = [pedal(127, 150), pedal(0, 100), on(40), MetaMessage("end_of_track", time=25)]
    first, second = read_parts(write(tempo, right, left))
    np.testing.assert_allclose(first.notes[:3], [(60, 0, 0.5), (62, 0.5, 1.5), (64, 2, 2.5)])
    np.testing.assert_allclose(second.notes, [(40, 1.5, 1.75)])


def test_type_0_is_split_by_channel():
    found = read_parts(
        write([named("Title"), *melody([36], 9), *melody([50], 2), *melody([70])], type=0)
    )
    assert [(p.name, p.is_drums, p.notes[0].pitch) for p in found] == [
        ("part-1", False, 70),
        ("part-2", False, 50),
        ("drums", True, 36),
    ]


def test_names_in_any_encoding_missing_or_repeated():
    names = [
        named("Flûte"),
        named("Flûte", "cp1252"),
        named("ピアノ", "cp932"),
        named("Альт\0"),
        named(" "),
    ]
    path = write(*([name, *melody([60 + i])] for i, name in enumerate(names)))
    result = sepkit.separate(play([(60 + i, 0, 0.5) for i in range(5)], 0.5), SR, score=path)
    assert list(result.sources) == ["Flûte", "Flûte-2", "ピアノ", "Альт", "part-5"]


def test_wrappers_and_foreign_chunks_are_skipped():
    data = write(melody([60])).read_bytes()
    Path("b.rmi").write_bytes(
        b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + data[:14] + b"XFIH\0\0\0\2ab" + data[14:]
    )
    assert read_parts(Path("b.rmi"))[0].notes == [(60, 0, 0.5)]


@pytest.mark.filterwarnings("error::sepkit.SepkitWarning")
@pytest.mark.parametrize(
    ("tuning", "lead", "hiss", "side"),
    [(0, 0, 0, 2000), (0.45, 4, 0, 2000), (-1.1, 3, 0.01, 2000), (0, 1, 0, 100)],
)
def test_an_unaligned_detuned_performance(tuning, lead, hiss, side, monkeypatch):
    monkeypatch.setattr(alignment, "_LARGEST_SIDE", side)
    voices, lengths = duet(0), np.linspace(0.3, 0.9, 16)
    starts = lead + np.cumsum(lengths) - lengths
    truth = [
        play(zip(np.add(voice, tuning), starts, lengths, strict=True), 9.7 + 2 * lead, decay=0.5)
        for voice in voices
    ]
    audio = sum(truth) + np.random.default_rng(0).normal(0, hiss, len(truth[0]))
    found = sepkit.separate(audio, SR, score=write(*map(melody, voices))).sources
    for part, stem in zip(truth, found.values(), strict=True):
        assert sdr(part, stem) > 10


def test_the_demo_with_its_drums():
    found = sepkit.separate(DEMO, score=DEMO.with_suffix(".mid")).sources
    assert list(found) == ["keys", "bass", "drums"]
    for name, stem in found.items():
        assert sdr(soundfile.read(DEMO.parent / f"demo-parts/{name}.flac")[0], stem) > 10


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_wrong_score_gets_a_warning(seed):
    audio = play([(p, i / 2, 0.5) for voice in duet(0) for i, p in enumerate(voice)], 8)
    with pytest.warns(sepkit.SepkitWarning, match="does not fit"):
        sepkit.separate(audio, SR, score=write(*map(melody, duet(seed))))


def test_unusable_scores(song):
    assert "not a readable MIDI" in refusal(1, "separate", "song.wav", "--score", "song.wav")
    assert "no notes" in refusal(1, "separate", "song.wav", "--score", write([named("x")]))
    assert "type 2" in refusal(1, "separate", "song.wav", "--score", write(melody([60]), type=2))
    Path("cut.mid").write_bytes(write(melody([60, 62])).read_bytes()[:-9])
    assert "not a readable MIDI" in refusal(1, "separate", "song.wav", "--score", "cut.mid")
