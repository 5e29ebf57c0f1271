"""Known hum, fades and dither, with known sounds."""

import numpy as np
import pytest

import sepkit
from sepkit.guides.noise.hum import find_hum, without_hum
from support import SR, play, sdr


def phrases(sr=SR, seconds=8):
    starts = np.arange(1, seconds - 0.5, 0.7)
    return play([(55 + 5 * i % 17, at, 0.35) for i, at in enumerate(starts)], seconds, sr)


def hiss(like, snr):
    return np.random.default_rng(0).normal(0, like.std() * 10 ** (-snr / 20), like.shape)


def buzz(like, hertz, harmonics, sr=SR, drift=0.0):
    """10 dB under `like`. It drifts by so many Hz each way, every 20 s."""
    times = np.arange(len(like)) / sr
    phase = 2 * np.pi * np.cumsum(hertz + drift * np.sin(2 * np.pi * times / 20)) / sr
    wave = sum(np.cos(k * phase + k * k) / k**0.7 for k in harmonics)
    return wave * like.std() / wave.std() / 10**0.5


def lowered(before, after):
    return 20 * np.log10(before.std() / after.std())


@pytest.mark.parametrize(
    ("sr", "hertz", "harmonics", "drift"),
    [
        (8000, 50, [1], 0),
        (48000, 60, range(1, 101), 0.02),
        (11025, 59.9, range(1, 30, 2), 0.1),
        (16000, 50.1, range(2, 40, 2), 0.1),
        (8000, 50, range(6, 40), 0),
    ],
)
def test_drifting_harmonics_are_taken_from_under_notes(sr, hertz, harmonics, drift):
    wanted = phrases(sr) + hiss(phrases(sr), 40)
    recording = sepkit.open_recording(wanted + buzz(wanted, hertz, harmonics, sr, drift), sr)
    hum = find_hum(recording)
    assert hum.hertz == pytest.approx(hertz, abs=drift + 0.02)
    rest = without_hum(recording, hum)
    assert rest.n_samples == len(wanted)
    assert sdr(wanted, rest.read(0, len(wanted))[0]) > 10 + 15


@pytest.mark.parametrize("key", [31, 34, 35, 43, 47, 53, 65])
def test_a_held_note_is_not_hum(key):
    wanted = phrases()
    held = buzz(wanted, 440 * 2 ** ((key - 69) / 12), range(1, 12))
    assert find_hum(sepkit.open_recording(wanted + held + hiss(wanted, 50), SR)) is None


@pytest.mark.parametrize("mode", ["speech", "auto", "steady"])
def test_a_buzz_off_the_mains_may_be_a_drone_unless_this_is_speech(mode):
    tune = play([(60 + 5 * i % 17, 1 + i, 1) for i in range(7)], 8, SR)
    noisy = tune + buzz(tune, 173.3, range(1, 20)) + hiss(tune, 50)
    summary = sepkit.separate(noisy, SR, noise="auto", mode=mode).settings["summary"]
    assert ("hum at 173.3 Hz (19 harmonics)" in summary) == (mode == "speech")


def test_only_the_channel_with_hum_is_touched_and_the_summary_names_it():
    wanted = phrases() + hiss(phrases(), 50)
    stereo = np.array([wanted, wanted + buzz(wanted, 60, [1, 2, 3])], np.float32)
    recording = sepkit.open_recording(stereo, SR)
    rest = without_hum(recording, find_hum(recording))
    assert np.array_equal(rest.read(0, len(wanted))[0], stereo[0])
    result = sepkit.separate(stereo, SR, noise="auto")
    assert "hum at 60.0 Hz (3 harmonics) in channel 2" in result.settings["summary"]
    assert np.allclose(result.sources["clean"] + result.sources["noise"], stereo, atol=1e-6)


@pytest.mark.parametrize("mode", ["speech", "steady"])
def test_reduce_bounds_it(mode):
    noisy = phrases() + buzz(phrases(), 50, range(1, 9)) + hiss(phrases(), 50)
    clean = sepkit.denoise(noisy, SR, reduce=12, mode=mode)
    assert lowered(noisy[: SR // 2], clean[: SR // 2]) == pytest.approx(12, abs=0.5)


def test_no_hum_is_put_into_digital_silence():
    noisy = phrases() + buzz(phrases(), 50, range(1, 9)) + hiss(phrases(), 40)
    noisy[3 * SR : 4 * SR] = 0
    recording = sepkit.open_recording(noisy, SR)
    rest = without_hum(recording, find_hum(recording))
    assert not rest.read(round(3.1 * SR), round(3.9 * SR)).any()


@pytest.mark.parametrize("way", [{"mode": "speech"}, {"mode": "steady"}, {"noise": "@2.1-2.9"}])
@pytest.mark.parametrize("lead", ["fade", "dither", "silence"])
def test_the_real_pauses_serve_beside(lead, way):
    wanted = np.concatenate([np.zeros(2 * SR), phrases(seconds=5)])
    noisy = wanted + hiss(wanted, 10)
    gains = {"fade": np.linspace(0, 1, 2 * SR) ** 2, "dither": 1e-3, "silence": 0}
    noisy[: 2 * SR] *= gains[lead]
    clean, pause = sepkit.denoise(noisy, SR, **way), slice(round(2.2 * SR), round(2.8 * SR))
    assert lowered(noisy[pause], clean[pause]) > 20


def test_the_flicker_of_a_codecs_highest_band_is_no_change():
    sr = 44100
    noise = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 6 * sr))
    share = np.linspace(0, 1, len(noise))
    steady, highest = (np.fft.irfft(noise * (share < top)) for top in (0.75, 0.76))
    is_on = np.sin(np.pi * np.arange(6 * sr) / sr) ** 2
    flickering = steady + is_on * (highest - steady)
    with pytest.warns(sepkit.SepkitWarning, match="never changes"):
        np.testing.assert_allclose(sepkit.denoise(flickering, sr), flickering, atol=1e-7)
