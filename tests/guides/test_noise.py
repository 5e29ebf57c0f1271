"""Known sounds in known noise."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import sepkit
from support import SR, hits, manifest, play, refusal, run, sdr


def phrases(sr=SR, seconds=6):
    """Notes with pauses between them, after a silent second."""
    starts = np.arange(1, seconds - 0.5, 0.7)
    return play([(55 + 5 * i % 17, at, 0.35) for i, at in enumerate(starts)], seconds, sr)


def hiss(like, snr, seed=0):
    return np.random.default_rng(seed).normal(0, like.std() * 10 ** (-snr / 20), like.shape)


@pytest.mark.filterwarnings("error::sepkit.SepkitWarning")
@pytest.mark.parametrize("snr", [0, 15, 30])
@pytest.mark.parametrize("way", ["array", "passage", "pauses", "example"])
def test_the_result_is_better_than_the_input_at_any_snr(way, snr):
    wanted = phrases()
    noisy = wanted + hiss(wanted, snr)
    if way == "example":
        clean = sepkit.separate(noisy, SR, examples={"noise": "@0-1"}).sources["rest"]
    else:
        noise = {"array": hiss(wanted, snr, 1)[:SR], "passage": "@0-0.5", "pauses": None}[way]
        clean = sepkit.denoise(noisy, SR, noise=noise)
    assert sdr(wanted, clean) > snr + 6


@pytest.mark.parametrize("seed", range(4))
def test_any_rate_level_and_channel_count(seed):
    rng = np.random.default_rng(seed)
    sr, level = [11025, 48000, 16000, 4000][seed], 10.0 ** rng.integers(-7, 4)
    wanted = phrases(sr, 3) * rng.uniform(0.3, 1, (seed + 1, 1)) * level
    clean = sepkit.denoise(wanted + hiss(wanted, 10), sr, noise="@0-1")
    assert clean.shape == wanted.shape
    assert sdr(wanted, clean) > 16


@pytest.mark.parametrize("length", [1, 50, 3000])
@pytest.mark.filterwarnings("ignore:no clear pause")
def test_short_and_silent_recordings_stay_finite(length):
    assert not sepkit.denoise(np.zeros(length), SR).any()
    clean = sepkit.denoise(np.random.default_rng(0).normal(size=length), SR)
    assert clean.shape == (length,)
    assert np.isfinite(clean).all()


def test_stereo_keeps_its_image():
    mono = phrases() + hiss(phrases(), 10)
    left, right = sepkit.denoise(mono * [[1], [-0.25]], SR, noise="@0-1")
    np.testing.assert_allclose(right, -0.25 * left, atol=1e-6)


def test_no_reduction_runs_no_filter(monkeypatch):
    monkeypatch.setattr("sepkit.guides.noise.guide.NoiseFilter", None)
    noisy = phrases() + hiss(phrases(), 10)
    np.testing.assert_array_equal(sepkit.denoise(noisy, SR, noise="@0-1", reduce=0), noisy)


@pytest.mark.parametrize("reduce", [0, 6, 12])
def test_reduce_sets_how_far_the_noise_goes_down(reduce):
    noise = hiss(phrases(), 10)
    clean = sepkit.denoise(phrases() + noise, SR, noise="@0-1", reduce=reduce)
    pause = slice(0, SR // 2)
    assert 20 * np.log10(noise[pause].std() / clean[pause].std()) == pytest.approx(reduce, abs=0.5)


@pytest.mark.filterwarnings("ignore:the example")
@pytest.mark.parametrize("snr", [0, 30, 70])
def test_a_clean_recording_comes_back(snr):
    wanted = phrases()
    assert sdr(wanted, sepkit.denoise(wanted, SR, noise=hiss(wanted, snr))) > 60


@pytest.mark.parametrize(("decibels", "word"), [(-20, "quieter"), (20, "louder")])
def test_an_example_at_the_wrong_level_is_corrected(decibels, word):
    wanted = phrases()
    with pytest.warns(sepkit.SepkitWarning, match=f"the example is (19|20|21) dB {word}"):
        clean = sepkit.denoise(wanted + hiss(wanted, 10), SR, noise=hiss(wanted, 10 - decibels, 1))
    assert sdr(wanted, clean) > 16


@pytest.mark.filterwarnings("ignore:the example")
def test_the_wanted_sound_in_the_example_is_not_removed():
    wanted = phrases()
    assert sdr(wanted, sepkit.denoise(wanted + hiss(wanted, 20), SR, noise="@0.5-3")) > 24


@pytest.mark.filterwarnings("ignore:no clear pause")
def test_a_held_chord_is_not_taken_for_noise():
    chord = play([(pitch, 0, 6) for pitch in (52, 59, 68)], 6, decay=0)
    assert sdr(chord, sepkit.denoise(chord + hiss(chord, 30), SR)) > 29


def test_with_no_pause_it_says_how_to_point_at_the_noise():
    swelling = hiss(np.arange(6.0 * SR), 100) * np.geomspace(1e-3, 1, 6 * SR)
    with pytest.warns(sepkit.SepkitWarning, match="no clear pause.*`noise='@0-2'`"):
        assert sdr(swelling, sepkit.denoise(swelling, SR)) > 30


def test_the_command_writes_a_file_like_each_input_and_says_what_it_did():
    wanted = phrases()
    Path("takes").mkdir()
    for name, subtype in (("a.flac", "PCM_24"), ("b.wav", "PCM_16")):
        soundfile.write(f"takes/{name}", wanted + hiss(wanted, 10), SR, subtype)
    result = run("denoise", "takes", "--noise", "@0-1", "--reduce", 12)
    assert result.status == 0
    assert result.out.count("lowered by 12 dB") == 2
    assert soundfile.info("denoised/a.flac").subtype == "PCM_24"
    assert sdr(wanted, soundfile.read("denoised/b.wav")[0]) > 16


def test_separate_gives_both_stems():
    soundfile.write("a.wav", phrases() + hiss(phrases(), 10), SR)
    assert run("separate", "a.wav", "--noise", "auto", "--report").status == 0
    assert [source["name"] for source in manifest("separated/a")["sources"]] == ["clean", "noise"]
    assert sdr(phrases(), sepkit.load("separated/a").sources["clean"]) > 16


def test_bad_examples_are_refused():
    soundfile.write("a.wav", phrases(), SR)
    assert "silent" in refusal(1, "denoise", "a.wav", "--noise", "@0-0.5")
    assert "reduce" in refusal(2, "denoise", "a.wav", "--reduce", -3)
    assert not list(Path().glob("denoised/*"))


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
def test_it_keeps_the_contract_of_guides():
    from sepkit.guides.noise.guide import Noise

    sepkit.testing.check_guide(Noise)


@pytest.mark.parametrize("silence", [0, 3])
def test_a_clip_too_short_for_a_pause_is_left_alone(silence):
    word = phrases()[SR : SR + SR // 3]
    noisy = np.pad(word + hiss(word, 20), (0, silence * SR))
    with pytest.warns(sepkit.SepkitWarning, match="under 1.5 s of sound, so nothing is removed"):
        np.testing.assert_allclose(sepkit.denoise(noisy, SR), noisy, atol=1e-7)


@pytest.mark.parametrize("hertz", [41.2, 65.4, 100])
def test_a_low_held_note_is_left_alone(hertz):
    times = np.arange(4 * SR) / SR
    held = sum(np.sin(2 * np.pi * hertz * k * times) / (5 * k) for k in range(1, 9))
    with pytest.warns(sepkit.SepkitWarning, match="never changes, so nothing is removed"):
        np.testing.assert_allclose(sepkit.denoise(held, SR), held, atol=1e-7)


@pytest.mark.parametrize("noise", [None, "@0-1"])
def test_one_hissing_channel_does_not_cost_the_other_its_sound(noise):
    wanted = phrases() * [[1], [0.1]]
    noisy = wanted + np.array([hiss(wanted[0], 0), hiss(wanted[1], 40, 1)])
    clean = sepkit.denoise(noisy, SR, noise=noise)
    assert sdr(wanted[0], clean[0]) > 6
    assert sdr(wanted[1], clean[1]) > 40


def test_silence_is_called_silence():
    soundfile.write("a.wav", np.zeros(SR), SR)
    assert "is silent" in run("denoise", "a.wav").out


def test_a_passage_without_its_sign_is_explained():
    soundfile.write("a.wav", phrases(), SR)
    assert "write @0-2" in refusal(2, "denoise", "a.wav", "--noise", "0-2")


def test_music_given_as_the_example_is_not_removed():
    rng = np.random.default_rng(0)
    levels = 10 ** rng.uniform(-2, -1, 20)  # a shaker that never rests, and so has no pause
    song = np.repeat(levels, 6 * SR // 20) * rng.normal(size=6 * SR)
    song[: 2 * SR] *= 3
    with pytest.warns(sepkit.SepkitWarning) as caught:
        assert sdr(song, sepkit.denoise(song, SR, noise="@0-2")) > 25
    assert "speech or music" in str(caught[0].message) and caught[0].filename == __file__


def test_the_clean_stems_range_is_its_own_where_the_noise_ends_steeply():
    wanted = phrases()
    spectrum = np.fft.rfft(hiss(wanted, 15))
    spectrum[int(0.9 * len(spectrum)) :] = 0
    wanted += hiss(wanted, 15, seed=1) * (wanted != 0)  # breath, which goes on above the noise
    soundfile.write("a.wav", wanted + np.fft.irfft(spectrum), SR, "FLOAT")
    assert run("separate", "a.wav", "--noise", "auto", "--reduce", "20dB").status == 0
    energies = np.cumsum(np.abs(np.fft.rfft(wanted)) ** 2)
    edges = np.fft.rfftfreq(len(wanted), 1 / SR)[energies.searchsorted([0.1, 0.9] * energies[-1:])]
    clean = manifest("separated/a")["sources"][0]
    assert [clean["low_hz"], clean["high_hz"]] == pytest.approx(edges, rel=0.3)


def test_a_noise_that_swells_is_followed():
    """Without the NMF's gain for the noise, this gives 17 dB."""
    times = np.arange(6 * SR) / SR
    noise = hiss(phrases(), 10) * (1 + 0.9 * (times > 2) * np.sin(np.pi * times / 2) ** 2)
    assert sdr(phrases(), sepkit.denoise(phrases() + noise, SR, noise="@0-1")) > 17.9


def test_chords_and_then_hits_need_every_stage_of_the_filter():
    """It loses 0.3 dB without the decision-directed rule, 0.5 without the NMF's SNR, and over 1
    without the three windows, the choice among them, or the second pass."""
    chords = [(52, 59, 68), (50, 57, 66), (48, 55, 64)]
    notes = [(pitch, 1.5 * n, 1.4) for n, chord in enumerate(chords, 1) for pitch in chord]
    held = play(notes, 6, decay=0)
    wanted = np.r_[held, 2 * hits(6, every=0.4) * (np.arange(6 * SR) > SR)]
    noise = np.r_[hiss(held, 5), hiss(held, 5, seed=1)]
    assert sdr(wanted, sepkit.denoise(wanted + noise, SR, noise="@0-1")) > 12.95


@pytest.mark.filterwarnings("ignore:no clear pause")
def test_hum_is_told_from_a_held_note_by_its_pitch():
    times = np.arange(6 * SR) / SR
    lowered = {}
    for hertz in (60, 67):
        steady = sum(np.sin(2 * np.pi * hertz * k * times) for k in (1, 3, 5, 7)) / 300
        clean = sepkit.denoise(phrases() + steady + hiss(phrases(), 40), SR)
        lowered[hertz] = 20 * np.log10(steady[: SR // 2].std() / clean[: SR // 2].std())
    assert lowered[60] > 15
    assert lowered[67] < 1
