"""Notes and hits, against what was played."""

import json
import os

import mido
import mir_eval
import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import sepkit
from sepkit.guides import kit
from sepkit.transcription import hits, pitches
from sepkit.transcription.files import write_midi
from sepkit.transcription.result import FIELDS
from support import DRUM_SR, ROOT, SR, beat, manifest, play, refusal, run

MELODY = [(60, 0.2, 0.4), (64, 0.7, 0.4), (64, 1.2, 0.4), (71, 1.7, 0.8), (55, 1.7, 0.8)]


def assert_played(notes, played=MELODY):
    found = sorted(zip(notes.pitch, notes.onset, notes.offset, strict=True))
    expected = sorted((pitch, start, start + length) for pitch, start, length in played)
    assert [own[0] for own in found] == [own[0] for own in expected]
    np.testing.assert_allclose([x[1] for x in found], [x[1] for x in expected], atol=0.04)
    np.testing.assert_allclose([x[2] for x in found], [x[2] for x in expected], atol=0.12)


@pytest.fixture
def melody():
    soundfile.write("melody.wav", play(MELODY, 3, decay=1), SR)


@pytest.mark.parametrize(("sr", "gain"), [(8000, 1), (44_100, 1e-6), (96_000, 1e4)])
def test_the_notes_at_any_level_and_rate(sr, gain):
    assert_played(sepkit.transcribe(gain * play(MELODY, 3, sr, decay=1), sr).notes)


@pytest.mark.parametrize("cents", [-40, 35])
def test_the_tuning_is_found(cents):
    played = [(pitch + cents / 100, *times) for pitch, *times in MELODY]
    result = sepkit.transcribe(play(played, 3, decay=1), SR)
    assert_played(result.notes)
    assert result.tuning_hz == pytest.approx(440 * 2 ** (cents / 1200), abs=1)
    strongest = result.pitches[result.factorization.H[:, 15].argmax()]
    assert strongest == pytest.approx(60 + cents / 100, abs=0.05)


def test_velocity_follows_the_level():
    soft = 0.4 * play([(67, 1.2, 0.6)], 2)
    loud, soft = sepkit.transcribe(play([(67, 0.2, 0.6)], 2) + soft, SR).notes.velocity
    assert soft / loud == pytest.approx(np.sqrt(0.4), abs=0.06)


def test_a_quiet_room_changes_no_notes():
    samples = play(MELODY, 3, decay=1)
    room = np.random.default_rng(0).normal(0, 1e-3 * samples.std(), 20 * SR)
    room[: len(samples)] += samples
    alone, in_room = (np.sort(sepkit.transcribe(x, SR).notes.velocity) for x in (samples, room))
    np.testing.assert_allclose(in_room, alone, atol=10)


def test_a_drone_is_held_to_its_end():
    drone = [(57, 0.5, 63)]
    assert_played(sepkit.transcribe(play(drone, 64, 8000, decay=0), 8000).notes, drone)


def test_stretches_leave_no_seams(monkeypatch):
    monkeypatch.setattr(pitches, "_STRETCH_SECONDS", 1)
    monkeypatch.setattr("sepkit.transcription.notes._BLOCK", 31)
    assert_played(sepkit.transcribe(play(MELODY, 3, decay=1), SR).notes)


def applause(rng):
    claps = (rng.random(4 * SR) < 0.002) * rng.random(4 * SR)
    return np.convolve(claps, rng.normal(size=200) * np.exp(-np.arange(200) / 40))


@pytest.mark.parametrize(
    ("make", "drums"),
    [
        (lambda rng: np.zeros(SR), False),
        (lambda rng: np.zeros(SR), True),
        (lambda rng: np.ones(1), False),
        (lambda rng: rng.normal(size=4 * SR), False),
        (lambda rng: rng.normal(size=4 * SR).cumsum(), False),
        (lambda rng: rng.normal(size=4 * SR), True),
        (applause, False),
    ],
)
def test_no_music_gives_no_notes(make, drums):
    with pytest.warns(sepkit.SepkitWarning, match="were found"):
        result = sepkit.transcribe(make(np.random.default_rng(0)), SR, drums=drums)
    assert len(result.notes) == 0
    assert mido.MidiFile(result.save("a.mid")).length == 0
    result.plot()


def test_settings_choose_among_the_notes():
    samples = play(MELODY, 3, decay=1)
    assert_played(sepkit.transcribe(samples, SR, pitch_range=("C#4", 71)).notes, MELODY[1:4])
    assert_played(sepkit.transcribe(samples, SR, min_length=0.6).notes, MELODY[3:])
    assert_played(
        sepkit.transcribe(samples, SR, start=1.65).notes, [(71, 0.05, 0.8), (55, 0.05, 0.8)]
    )
    samples += 0.1 * play([(80, 2.6, 0.3)], 3)
    assert 80 not in sepkit.transcribe(samples, SR).notes.pitch
    assert 80 in sepkit.transcribe(samples, SR, sensitivity=3).notes.pitch


def hit_scores(notes, times):
    found = {piece: notes.onset[notes.part == piece] for piece in times}
    return [mir_eval.onset.f_measure(times[piece], found[piece], 0.03)[0] for piece in times]


def test_hits(monkeypatch):
    monkeypatch.setattr(hits, "_BLOCK", 50)
    parts, times = beat()
    result = sepkit.transcribe(sum(parts.values()), DRUM_SR, drums=True)
    assert min(hit_scores(result.notes, times)) > 0.9
    assert set(zip(result.notes.part, result.notes.pitch, strict=True)) == {
        ("kick", 36),
        ("snare", 38),
        ("hihat", 42),
    }
    messages = [own for own in mido.MidiFile(result.save("a.mid")) if not own.is_meta]
    assert {own.channel for own in messages} == {9}
    _, labels = mir_eval.io.load_labeled_intervals(result.save("a.csv"), delimiter=",")
    assert labels == result.notes.part.tolist()


def test_pauses_change_no_hits(monkeypatch):
    monkeypatch.setattr(kit, "_LEARNING_RUNS", 2)
    monkeypatch.setattr(kit, "_RUN_FRAMES", 320)
    parts, times = beat()
    samples = np.pad(sum(parts.values()), 12 * DRUM_SR)
    result = sepkit.transcribe(samples, DRUM_SR, drums=True)
    assert min(hit_scores(result.notes, {piece: own + 12 for piece, own in times.items()})) > 0.9
    assert set(result.notes.part) == set(times)


def test_noise_between_silences_does_not_pass_for_drums():
    samples = np.pad(np.random.default_rng(0).normal(size=6 * SR), 4 * SR)
    with pytest.warns(sepkit.SepkitWarning, match="were found|more like noise"):
        sepkit.transcribe(samples, SR, drums=True)


def test_doubtful_hits_get_a_note():
    samples = sum(beat()[0].values())
    with pytest.warns(sepkit.SepkitWarning, match="sample rate"):
        sepkit.transcribe(resample_poly(samples, 8000, DRUM_SR), 8000, drums=True)
    samples += np.random.default_rng(0).normal(0, samples.std(), len(samples))
    with pytest.warns(sepkit.SepkitWarning, match="more like noise"):
        sepkit.transcribe(samples, DRUM_SR, drums=True)


def test_a_solver_with_another_penalty_finds_the_hits():
    parts, times = beat()
    with pytest.warns(sepkit.SepkitWarning) as caught:
        result = sepkit.transcribe(sum(parts.values()), DRUM_SR, drums=True, solver="hals")
    assert "cannot fit beta = 1" in str(caught[0].message)
    assert min(hit_scores(result.notes, times)) > 0.7


def test_a_stem_is_taken_out_first():
    parts, times = beat()
    line = [(key, i, 0.9) for i, key in enumerate([36, 41, 43, 38])]
    chords = play([(key, i, 1) for i in range(4) for key in (64 + i, 71 + i)], 4, DRUM_SR, decay=0)
    mix = sum(parts.values()) + 2 * play(line, 4, DRUM_SR, decay=0.5, slope=2) + chords
    assert min(hit_scores(sepkit.transcribe(mix, DRUM_SR, stem="drums").notes, times)) > 0.8
    bass = sepkit.transcribe(mix, DRUM_SR, stem="bass").notes
    np.testing.assert_allclose(bass.pitch, [36, 41, 43, 38], atol=1)
    np.testing.assert_allclose(bass.onset, range(4), atol=0.05)
    assert sepkit.transcribe(mix, DRUM_SR).notes.pitch.max() > 70


@pytest.mark.parametrize("bpm", [120, 77.7, 333])
def test_an_hour_of_midi_keeps_its_times(bpm, tmp_path):
    onsets = np.sort(np.random.default_rng(0).uniform(0, 3600, 2000))
    notes = np.array([("notes", 60, onset, onset + 1, 90) for onset in onsets], FIELDS)
    write_midi(tmp_path / "a.mid", notes, False, bpm)
    messages = list(mido.MidiFile("a.mid"))
    assert [mido.tempo2bpm(m.tempo) for m in messages if m.type == "set_tempo"] == [
        pytest.approx(bpm, abs=0.01)
    ]
    times = np.cumsum([own.time for own in messages])
    np.testing.assert_allclose(times[[m.type == "note_on" for m in messages]], onsets, atol=1e-3)
    assert [m.type for m in messages if not m.is_meta] == ["note_on", "note_off"] * 2000


def test_the_command(melody):
    result = run("transcribe", "melody.wav", "--plot", "roll.png", "--bpm", 90)
    assert "Notes: 5, from G3 to B4, tuned to A = 440 Hz." in result.out
    assert os.path.getsize("roll.png") > 10_000
    assert run("separate", "melody.wav", "--score", "transcribed/melody.mid").err == ""
    assert "in the written key" in manifest("separated/melody")["settings"]["summary"]

    assert "--bpm did nothing" in run("transcribe", "melody.wav", "-o", "a.csv", "--bpm", 90).err
    intervals, hertz = mir_eval.io.load_valued_intervals("a.csv", delimiter=",")
    truth = np.array([(start, start + length) for _, start, length in MELODY])
    true_hertz = mir_eval.util.midi_to_hz(np.array([own[0] for own in MELODY]))
    assert mir_eval.transcription.evaluate(truth, true_hertz, intervals, hertz)["F-measure"] == 1
    assert "--overwrite" in refusal(1, "transcribe", "melody.wav", "-o", "a.csv")


def test_a_batch_goes_on_after_a_failure(melody):
    words = ["transcribe", "melody.wav", "lost.wav", "-o", "out", "--format", "csv", "--json"]
    for expected in ("done", "skipped"):
        result = run(*words, "--skip-existing")
        assert [own["status"] for own in json.loads(result.out)["tracks"]] == [expected, "failed"]
    assert os.listdir("out") == ["melody.csv"]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--range C6-C2", "--range"),
        ("--range high", "--range"),
        ("--drums --min-length 1", "--min-length"),
        ("--drums --stem bass", "--drums"),
        ("--stem piano", "vocals"),
        ("--sensitivity 0", "--sensitivity"),
        ("--bpm nan", "--bpm"),
        ("-o a.wav", ".mid"),
        ("-o a.mid --format csv", "--format"),
        ("-o -", ".mid"),
        ("--plot a.txt", ".png"),
    ],
)
def test_a_wrong_call(melody, words, named):
    assert named in refusal(2, "transcribe", "melody.wav", *words.split())
    assert os.listdir() == ["melody.wav"]


def test_a_note_with_vibrato_is_struck_once():
    notes = sepkit.transcribe(ROOT / "examples/takes/sung.flac", duration=3).notes
    assert notes.pitch.tolist() == [64, 67, 65]
