import csv
from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from mido import Message, MetaMessage

import sepkit
from sepkit.guides.score import alignment, guide, search, viterbi_dtw
from sepkit.guides.score.readers.midi import read_parts
from support import DEMO, SR, hits, play, refusal, run, sdr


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
    ("tuning", "lead", "hiss", "cells"),
    [(0, 0, 0, 2**25), (0.45, 4, 0, 2**25), (-1.1, 3, 0.01, 2**25), (0, 1, 0, 1)],
)
def test_an_unaligned_detuned_performance(tuning, lead, hiss, cells, monkeypatch):
    monkeypatch.setattr(viterbi_dtw, "_CELLS", cells)
    monkeypatch.setattr(viterbi_dtw, "_LOOKAHEAD", 15)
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


def performed(voices, order=range(24), beat=0.6):
    """Each voice's sound, with the notes of the score in that order."""
    notes = [[(voice[n], i * beat, beat) for i, n in enumerate(order)] for voice in voices]
    return np.array([play(own, len(order) * beat, decay=0.5) for own in notes])


@pytest.mark.filterwarnings("error::sepkit.SepkitWarning")
@pytest.mark.parametrize(
    ("order", "shifts", "beat", "said"),
    [
        (range(6, 18), (0, 0), 0.6, "0:03-0:09 of the score, in the written key"),
        ([*range(12), *range(24)], (0, 0), 0.6, "0:00-0:06, then 0:00-0:12"),
        ([*range(8), *range(16, 24)], (0, 0), 0.6, "0:00-0:04, then 0:08-0:12"),
        (range(24), (5, 5), 0.2, "5 semitones higher"),
        (range(24), (-12, -12), 1.5, "an octave lower"),
        (range(24), (0, -9), 0.6, "part-2 sounds 9 semitones lower"),
    ],
)
def test_excerpts_repeats_cuts_keys_and_tempos(order, shifts, beat, said):
    voices = duet(0, 24)
    sounding = np.add(voices, np.array(shifts)[:, None])
    truth = performed(sounding, order, beat)
    result = sepkit.separate(truth.sum(axis=0), SR, score=write(*map(melody, voices)))
    assert said in result.settings["summary"]
    assert min(map(sdr, truth, result.sources.values())) > 8
    upper = result.notes[result.notes.part == "part-1"]
    assert upper.pitch.tolist() == sounding[0, list(order)].tolist()
    assert np.mean(np.abs(upper.onset - beat * np.arange(len(order))) < 0.1) > 0.9


def test_a_passage_its_notes_and_its_pitches_are_stored():
    voices = duet(0, 24)
    truth = performed(voices)
    soundfile.write("duet.wav", truth.sum(axis=0), SR)
    score = write([named("=1+1"), *melody(voices[0])], melody(voices[1]))
    for _ in range(2):  # the second run replaces the first one's table
        assert run("separate", "duet.wav", "--score", score, "--start", 6).status == 0
    rows = list(csv.DictReader(Path("separated/duet/notes.csv").read_text().splitlines()))
    upper = [row for row in rows if row["part"] == "'=1+1"]
    assert [int(row["pitch"]) for row in upper] == voices[0][10:]
    assert float(upper[5]["onset"]) == pytest.approx(3, abs=0.1)
    result = sepkit.load("separated/duet")
    assert len(result.notes) == len(rows) and sdr(truth[0, 6 * SR :], result.sources["=1+1"]) > 8
    columns = result.components["=1+1"]
    loudest = result.factorization.H[columns, result.times.searchsorted(3.3)].argmax()
    assert round(result.pitches[columns][loudest]) == voices[0][15]


@pytest.mark.filterwarnings("error::sepkit.SepkitWarning")
def test_one_part_is_pulled_out_of_the_rest():
    voices = duet(0, 24)
    upper, lower = performed(voices)
    found = sepkit.separate(upper + lower, SR, score=write(melody(voices[0]))).sources
    assert list(found) == ["part-1", "rest"] and sdr(upper, found["part-1"]) > 8


def test_applause_goes_to_the_rest_or_gets_a_note():
    voices = duet(0, 24)
    music = np.pad(performed(voices), ((0, 0), (5 * SR, 0)))
    applause = np.pad(hits(4.5, every=0.07), (0, music.shape[1] - round(4.5 * SR)))
    audio, score = music.sum(axis=0) + applause, write(*map(melody, voices))
    found = sepkit.separate(audio, SR, score=score, rest=True).sources
    assert min(map(sdr, [*music, applause], found.values())) > 8
    with pytest.warns(sepkit.SepkitWarning, match="add `rest=True`"):
        sepkit.separate(audio, SR, score=score)


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
@pytest.mark.parametrize("audio", [np.zeros(SR), np.ones(1), hits(3)])
@pytest.mark.parametrize("channel", [0, 9])
def test_a_recording_with_no_music_still_adds_up(audio, channel):
    score = write(*(melody(voice, channel) for voice in duet(0)))
    found = sepkit.separate(audio, SR, score=score).sources
    np.testing.assert_allclose(sum(found.values()), audio, atol=1e-9)


def test_parts_with_no_useful_name_are_named_after_their_instruments():
    programs = {"Track 1": 40, "": 71, "Untitled": 127, "Solo": 0, ":voice": 42}
    tracks = [
        [named(name), Message("program_change", program=program), *melody([60])]
        for name, program in programs.items()
    ]
    names = [part.name for part in read_parts(write(*tracks))]
    assert names == ["violin", "clarinet", "effects", "Solo", "cello"]


def test_unusable_scores(song):
    assert "not a readable MIDI" in refusal(1, "separate", "song.wav", "--score", "song.wav")
    assert "no notes" in refusal(1, "separate", "song.wav", "--score", write([named("x")]))
    endless = write([on(60, 2**27), off(60, 1)])
    assert "limit of 3 hours" in refusal(1, "separate", "song.wav", "--score", endless)
    assert "type 2" in refusal(1, "separate", "song.wav", "--score", write(melody([60]), type=2))
    Path("cut.mid").write_bytes(write(melody([60, 62])).read_bytes()[:-9])
    assert "not a readable MIDI" in refusal(1, "separate", "song.wav", "--score", "cut.mid")


def test_a_name_takes_every_part_that_has_it():
    voices = [*duet(0, 8), [81, 84, 79, 86, 83, 88, 80, 85]]
    tracks = zip(["Piano", "piano", "Piano-2"], voices, strict=True)
    score = write(*([named(name), *melody(voice)] for name, voice in tracks))
    soundfile.write("trio.wav", performed(voices, range(8)).sum(axis=0) / 2, SR, "FLOAT")
    sepkit.separate("trio.wav", score=score).save("trio")
    result = sepkit.load("trio")
    assert list(result.sources) == ["Piano", "piano-3", "Piano-2"]
    for options, weights in [
        ({"remove": "Piano"}, [0, 0, 1]),
        ({"keep": "PIANO"}, [1, 1, 0]),
        ({"remove": 1}, [0, 1, 1]),
        ({"gains": {"Piano": -20}}, [0.1, 0.1, 1]),
        ({"gains": {"piano-3": 0, "Piano": -20}}, [0.1, 1, 1]),
    ]:
        result.export("mix.wav", overwrite=True, **options)
        expected = np.dot(weights, list(result.sources.values()))
        np.testing.assert_allclose(soundfile.read("mix.wav")[0], expected, atol=1e-4)
    quieter = result.regroup({}, gains={"Piano": -20}).sources["piano-3"]
    np.testing.assert_allclose(quieter, 0.1 * result.sources["piano-3"], atol=1e-4)


def test_a_long_recording_is_searched_on_its_clearest_stretches():
    heard = np.full((2000, 3), 0.1)
    for start in (100, 880, 1000, 1700):
        heard[start : start + 120] = start
    assert search._sample(heard)[:, 0].tolist() == np.repeat([100, 880, 1000, 1700], 120).tolist()


def test_a_stepped_path_is_smoothed_and_keeps_its_ends():
    times = np.arange(60) / 10
    steps = np.round(0.7 * times, 1)
    smooth = alignment._smoothed(search.PlayedPassage(times, steps)).score
    assert np.all(np.diff(smooth) > 0)
    assert np.std(smooth - 0.7 * times) < np.std(steps - 0.7 * times) / 2
    np.testing.assert_allclose(smooth[[0, -1]], steps[[0, -1]], atol=1e-3)


@pytest.mark.parametrize(("found", "whole"), [((0.5, 7.5), (0, 8)), ((2, 6), (2, 6))])
def test_a_passage_that_nearly_reaches_the_scores_ends_is_taken_to_them(found, whole):
    passage = search.PlayedPassage(np.add(found, 3), np.array(found))
    extended = alignment._to_the_ends(passage, np.array([0, 8]))
    np.testing.assert_allclose(np.array(extended)[:, [0, -1]], [np.add(whole, 3), whole])


def test_the_pace_is_refined_between_the_three_that_are_tried(monkeypatch):
    paces, weigh = [], search._evidence
    monkeypatch.setattr(
        search, "_evidence", lambda own, *a: paces.append(own.pace) or weigh(own, *a)
    )
    voices = duet(0, 16)
    audio = performed(voices, range(16), beat=0.7).sum(axis=0)
    sepkit.separate(audio, SR, score=write(*map(melody, voices)))
    assert paces == [pytest.approx(0.5 / 0.7, rel=0.1)]


@pytest.mark.parametrize(
    ("stage", "without", "bend", "slopes", "least_gain"),
    [
        ("INTONATIONS", (0.0,), 0.35, (1, 1), 1.5),
        ("with_shared_timbre", lambda W, *_: W, 0, (0.3, 3), 0.3),
    ],
)
def test_a_stage_of_the_fit_earns_its_place(stage, without, bend, slopes, least_gain, monkeypatch):
    voices, truth = duet(0, 12), []
    for k, (voice, slope) in enumerate(zip(voices, slopes, strict=True)):
        notes = [(pitch + bend * (-1) ** (i + k), i / 2, 0.5) for i, pitch in enumerate(voice)]
        truth.append(play(notes, 6, decay=0.5, slope=slope))

    def mean_sdr():
        found = sepkit.separate(sum(truth), SR, score=write(*map(melody, voices))).sources
        return np.mean(list(map(sdr, truth, found.values())))

    with_it = mean_sdr()
    monkeypatch.setattr(guide, stage, without)
    assert with_it > mean_sdr() + least_gain
