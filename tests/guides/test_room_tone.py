"""What a mark leaves behind, in a known room."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import sepkit
from sepkit.guides.marks import guide
from support import SR, note, refusal, run, sdr, tune

pytestmark = pytest.mark.filterwarnings("ignore:the mark at")

TUNE = np.tile(tune(), 3)
ROOM = np.random.default_rng(1).normal(0, 0.002, len(TUNE))
TIMES = np.arange(len(TUNE)) / SR
PAUSED = TUNE * np.interp(TIMES, [3.6, 3.65, 4.85, 4.9], [1, 0, 0, 1])
MARK, INSIDE = (3.9, 4.6), slice(round(3.9 * SR), round(4.6 * SR))


def placed(sound):
    return np.pad(sound, (4 * SR, len(TUNE) - 4 * SR - len(sound)))


COUGH = placed(0.3 * np.random.default_rng(0).normal(size=SR // 2) * np.hanning(SR // 2))


def rest(mixture, mark=MARK, **settings):
    return sepkit.separate(mixture, SR, marks={"x": [mark]}, **settings).sources["rest"]


def decibels_over_the_room(samples):
    """In each of five bands."""
    left, room = (signal.welch(x[INSIDE], nperseg=8)[1] for x in (samples, ROOM))
    return 10 * np.log10(left / room)


@pytest.mark.parametrize("wanted", [PAUSED, 0], ids=["no ghost in a pause", "no hole in a room"])
def test_a_cough_leaves_the_rooms_tone(wanted):
    assert np.abs(decibels_over_the_room(rest(wanted + ROOM + COUGH))).max() < 3


def test_the_tone_keeps_its_place_among_the_channels():
    left, right = rest(np.array([[1], [-0.5]]) * (PAUSED + ROOM + COUGH))
    np.testing.assert_allclose(right, -0.5 * left, atol=1e-5)


def test_a_note_says_when_a_familiar_sound_goes_from_a_pause():
    mixture = PAUSED + ROOM + placed(TUNE[: SR // 2] * np.hanning(SR // 2)) + 0.2 * COUGH
    with pytest.warns(sepkit.SepkitWarning, match="3.9 s lies in a pause"):
        assert decibels_over_the_room(rest(mixture)).max() < 3


def test_a_pause_is_cleared_only_in_the_marks_band():
    low, high = (placed(note(pitch, 0.5, decay=0) * np.hanning(SR // 2)) for pitch in (45, 100))
    left = rest(PAUSED + ROOM + low + high, (*MARK, 2500, 2800))
    assert sdr(low[INSIDE], left[INSIDE]) > 15


def test_an_empty_mark_leaves_a_sound_that_never_repeats():
    rng = np.random.default_rng(0)
    vowels = [signal.iirpeak(hertz, 5, SR) for hertz in rng.uniform(300, 2500, 60)]
    whisper = np.concatenate(
        [signal.lfilter(*v, rng.normal(0, 0.2, SR // 6)) * np.hanning(SR // 6) for v in vowels]
    )
    assert sdr(whisper[INSIDE], rest(whisper)[INSIDE]) > 20


def test_more_strength_takes_more():
    mixture = TUNE + COUGH
    taken = [np.std(mixture - rest(mixture, strength=x)) for x in (0, 0.5, 1, 3)]
    assert taken[0] == 0
    assert taken[1] == pytest.approx(taken[2] / 2, rel=0.01)
    assert taken[3] > 1.02 * taken[2]


def test_strength_on_the_command_line():
    soundfile.write("a.wav", TUNE + COUGH, SR, "FLOAT")
    words = ["separate", "a.wav", "--mark", "x=3.9-4.6", "--remove", "x", "-o", "b.wav"]
    assert "--strength" in refusal(2, *words, "--strength", -1)
    assert "marks" in refusal(2, "separate", "a.wav", "--strength", 2)
    assert run(*words, "--strength", 0.5).status == 0
    expected = rest(TUNE + COUGH, strength=0.5)
    np.testing.assert_allclose(soundfile.read("b.wav")[0], expected, atol=1e-4)


def test_a_strength_for_each_name():
    soundfile.write("a.wav", np.tile(TUNE + COUGH, 2), SR, "FLOAT")
    second = len(TUNE) / SR
    words = ["separate", "a.wav", "--mark=a=0.1-0.4", f"--mark=b={second + 0.1}-{second + 0.4}"]
    run(*words, "-o", "plain")
    run(*words, "--strength", "b=0.5", "-o", "own")
    plain, own = (sepkit.load(f"{folder}/a").sources for folder in ("plain", "own"))
    assert plain["b"].any()
    np.testing.assert_allclose([own["a"], own["b"]], [plain["a"], plain["b"] / 2], atol=1e-3)
    assert "a, b" in refusal(2, *words, "--strength", "c=2")


def test_an_open_recording_redoes_only_the_marks_near_a_new_one(monkeypatch):
    samples, starts, extract = np.resize(TUNE + COUGH, 40 * SR), [], guide.extract
    recording, marks = sepkit.open_recording(samples, SR), [(1, 1.3), (30, 30.3), (33, 33.3)]
    sepkit.separate(recording, marks={"a": marks[:2]})
    monkeypatch.setattr(guide, "extract", lambda *all: (starts.append(all[3]), extract(*all))[1])
    again = sepkit.separate(recording, marks={"a": marks})
    assert np.round(np.divide(starts, SR)).tolist() == [30, 33]
    np.testing.assert_array_equal(
        again.sources["a"], sepkit.separate(samples, SR, marks={"a": marks}).sources["a"]
    )
    sepkit.separate(recording, marks={"a": marks}, seed=1)
    assert len(starts) == 2 + 3 + 3
