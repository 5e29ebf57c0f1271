"""A made-up talker in a noise that changes, and telling speech from music."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import sepkit
from sepkit.guides.noise import speech, wiener
from support import hits, play, refusal, run, sdr

SR = 16000


def talk(seconds=8, sr=SR, seed=0):
    """Syllables with a gliding pitch and two formants, and a pause after every fifth."""
    rng, samples, at, count = np.random.default_rng(seed), np.zeros(seconds * sr), 0.4, 0
    while at < seconds - 0.7:
        length = round(rng.uniform(0.12, 0.22) * sr)
        pitch = np.linspace(*rng.uniform(100, 190, 2), length)
        partials = np.arange(1, 19)[:, None]
        formants = rng.uniform([300, 1000], [800, 2200])
        levels = 0.1 + sum(1 / (1 + ((partials * pitch - f) / 150) ** 2) for f in formants)
        waves = levels * np.sin(2 * np.pi * partials * np.cumsum(pitch) / sr)
        samples[round(at * sr) :][:length] = waves.sum(axis=0) * signal.windows.tukey(length)
        count += 1
        at += length / sr + (0.06 if count % 5 else 0.6)
    return 0.05 * samples / samples.std()


def gusts(like, snr, sr=SR, seed=1):
    """A hiss that swells and falls by 14 dB every few seconds."""
    times = np.arange(like.shape[-1]) / sr
    white = np.random.default_rng(seed).normal(size=like.shape)
    noise = signal.lfilter([1], [1, -0.8], white) * 10 ** (0.35 * np.sin(2 * times))
    return noise * like.std() / noise.std() * 10 ** (-snr / 20)


def chords(seconds):
    times = np.arange(seconds * SR) / SR
    roots = 130 * 2 ** (5 * (times // 4) % 12 / 12)
    music = sum(np.sin(2 * np.pi * roots * k * times) / k for k in (1, 1.26, 1.5, 2, 2.52, 3, 4))
    return 0.05 * music / music.std()


def chosen(audio):
    return sepkit.separate(audio, SR, noise="auto").settings["chosen_mode"]


@pytest.mark.parametrize(("sr", "level"), [(8000, 1e-5), (16000, 1), (44100, 300)])
def test_a_changing_noise_is_followed_at_any_rate_and_level(sr, level):
    wanted = level * talk(sr=sr)
    noisy = wanted + gusts(wanted, 5, sr)
    by_default = sdr(wanted, sepkit.denoise(noisy, sr))
    assert by_default > 5 + 6
    assert by_default > sdr(wanted, sepkit.denoise(noisy, sr, mode="steady")) + 3


def test_the_tracker_finds_the_power_on_both_sides_of_a_step_and_of_silence():
    truth = np.repeat([0, 1, 100], 400)[:, None]
    P = (truth * np.random.default_rng(0).exponential(size=(1200, 64))).astype(np.float32)
    found = speech._BIAS * speech.by_presence(P, 0.016).mean(axis=1)
    np.testing.assert_allclose(found[[410, 600, 780, 1000, 1190]], [1, 1, 1, 100, 100], rtol=0.5)


def test_a_clatter_between_words_goes_too():
    wanted = talk()
    wanted[3 * SR : 5 * SR] = 0
    noisy, clatter = wanted + gusts(wanted, 10), slice(4 * SR, 4 * SR + SR // 8)
    noisy[clatter] += np.random.default_rng(2).normal(0, 0.03, SR // 8)
    assert sepkit.denoise(noisy, SR)[clatter].std() < 0.3 * noisy[clatter].std()


def test_the_rumble_of_a_quiet_room_stays():
    white = np.random.default_rng(0).normal(size=8 * SR)
    rumble = signal.sosfilt(signal.butter(4, 60, fs=SR, output="sos"), white)
    room = talk() + 0.005 * rumble / rumble.std()
    assert sdr(room, sepkit.denoise(room + 2e-4 * white[::-1], SR)) > 35


@pytest.mark.filterwarnings("ignore:no clear pause")
def test_auto_takes_only_speech_for_speech():
    drums = hits(8, SR)
    modes = [chosen(x + gusts(x, 15)) for x in (talk(), chords(8), drums)]
    assert modes == ["speech", "steady", "steady"]


@pytest.mark.filterwarnings("ignore:no clear pause")
def test_music_between_talk_is_spared():
    wanted = np.hstack([talk(), chords(8), talk(seed=1)])
    noisy, spoken, played = wanted + gusts(wanted, 15), slice(6 * SR), slice(8 * SR, 16 * SR)
    clean = sepkit.denoise(noisy, SR)
    assert chosen(noisy) == "steady and speech"
    assert sdr(wanted[spoken], clean[spoken]) > sdr(wanted[spoken], noisy[spoken]) + 3
    assert sdr(wanted[played], clean[played]) > sdr(wanted[played], noisy[played]) - 1
    assert sdr(wanted[played], sepkit.denoise(noisy, SR, mode="speech")[played]) < 10


def test_channels_in_groups_give_what_they_give_together(monkeypatch):
    wanted = talk(3) * np.linspace(0.5, 1, 6)[:, None]
    noisy = wanted + gusts(wanted, 5) * np.array([1, 1, 1, 1, 1, 0.01])[:, None]
    in_groups = sepkit.denoise(noisy, SR)
    monkeypatch.setattr(wiener, "_CHANNELS_AT_ONCE", 6)
    np.testing.assert_allclose(in_groups, sepkit.denoise(noisy, SR), atol=1e-5)


def test_the_command_says_which_mode_it_chose():
    soundfile.write("talk.wav", talk(4) + gusts(talk(4), 5), SR)
    assert "Mode speech: this is speech" in run("denoise", "talk.wav").out
    assert "Mode steady: took" in run("denoise", "talk.wav", "--mode=steady", "-o", "b").out
    assert "--mode must be auto, speech or" in refusal(2, "denoise", "talk.wav", "--mode", "x")
    with pytest.warns(sepkit.SepkitWarning, match="example of it is not used"):
        sepkit.denoise("talk.wav", noise="@0-0.3", mode="speech")


@pytest.mark.filterwarnings("ignore:no clear pause")
def test_soft_music_under_talk_is_not_taken_for_noise():
    bed = play([(55 + 5 * i % 17, i / 2, 0.5) for i in range(16)], 8, SR)
    wanted = talk() + 0.007 * bed / bed.std()
    assert chosen(wanted + gusts(wanted, 35)) == "steady"
