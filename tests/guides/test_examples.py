"""Separating by example, and learned dictionaries."""

import pickle
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.signal
import soundfile

import sepkit
from sepkit.audio import passages
from sepkit.audio.passages import read_time
from sepkit.frontends import spectrogram
from sepkit.guides.examples import models
from support import ROOT, SR, hits, manifest, parts, play, refusal, run, sdr, stems, tune


def rumble(seconds, seed, sr=SR):
    noise = np.random.default_rng(seed).normal(size=round(seconds * sr))
    return 0.15 * scipy.signal.sosfilt(scipy.signal.butter(2, 1500, fs=sr, output="sos"), noise)


def test_a_passage_of_the_input_makes_a_denoiser():
    clean = np.r_[np.zeros(2 * SR), tune()]
    soundfile.write("talk.wav", clean + rumble(5, 0), SR)
    assert run("separate", "talk.wav", "--example", "noise=@0-0:02", "--start", 2).status == 0
    assert [source["name"] for source in manifest("separated/talk")["sources"]] == ["noise", "rest"]
    assert (
        sdr(tune(), stems("separated/talk")[1, 0])
        > sdr(tune(), tune() + rumble(5, 0)[2 * SR :]) + 6
    )


@pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")
@pytest.mark.parametrize(("sr", "gain"), [(8000, 1), (16000, 1e-3), (44100, 5)])
def test_examples_may_differ_in_rate_channels_and_level(sr, gain):
    Path("keys").mkdir()
    for i, part in enumerate(parts(sr=sr)):
        soundfile.write(f"keys/{i}.wav", gain * np.c_[part, -part], sr, "FLOAT")
    one_hit = (gain * hits(0.1, sr, seed=9), sr)
    keys, drums = tune(16000), hits(3, 16000)
    found = sepkit.separate(
        keys + drums, 16000, examples={"keys": "keys", "drums": one_hit}
    ).sources
    assert list(found) == ["keys", "drums"]
    assert sdr(keys, found["keys"]) > 10


def test_a_rest_takes_what_no_example_explains():
    low, middle, high = parts()
    found = sepkit.separate(tune(), SR, examples={"low": low, "high": high}, rest=True).sources
    assert sdr(middle, found["rest"]) > 8 and sdr(low, found["low"]) > 8


@pytest.mark.parametrize("sr", [8000, 22050, 48000])
def test_a_dictionary_is_stored_and_adapted_to_the_mixtures_rate(sr):
    soundfile.write("keys.wav", tune(22050), 22050)
    assert run("learn", "keys.wav@0-2", "keys.wav@2-3", "-o", "d/keys.npz", "-k", 12).status == 0
    sepkit.learn(hits(2, 22050, seed=3), 22050).save("drums.npz")
    soundfile.write("mix.wav", tune(sr) + hits(3, sr), sr, "FLOAT")
    result = run(
        "separate", "mix.wav", "--example", "keys=d/keys.npz", "--example", "drums=drums.npz"
    )
    assert ("stops at 11025 Hz" in result.err) == (sr == 48000)
    assert sdr(tune(sr), stems("separated/mix")[0, 0]) > 10


def test_a_dictionary_brings_its_front_end_or_is_refused():
    keys = sepkit.learn(tune(), SR, frontend="stft", n_fft=200, hop_length=40, n_components=6)
    settings = sepkit.separate(tune(), SR, examples={"keys": keys}).settings
    assert (settings["frontend"], settings["n_fft"], settings["hop_length"]) == ("stft", 200, 40)
    for clash, message in (
        ({"frontend": "mel"}, "stft front-end"),
        ({"n_fft": 1024}, "n_fft of 200"),
    ):
        with pytest.raises(sepkit.SepkitError, match=message):
            sepkit.separate(tune(), SR, examples={"keys": keys}, **clash)


def test_learning_samples_every_file_when_they_do_not_fit(monkeypatch):
    monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 1)
    keys = sepkit.learn([np.tile(part, 5) for part in parts()], SR, n_components=16)
    found = sepkit.separate(tune() + hits(3), SR, examples={"keys": keys, "drums": hits(1)}).sources
    assert sdr(tune(), found["keys"]) > 10


def talker(pitch, seed, seconds=6):
    """Notes of no fixed pitch, so that two talkers' templates can stand in for each other."""
    pitches = pitch + np.random.default_rng(seed).uniform(-5, 5, 4 * seconds)
    return play([(own, i / 4, 0.25) for i, own in enumerate(pitches)], seconds)


@pytest.mark.filterwarnings("ignore:faint is absent")
def test_a_loud_source_is_not_harmed_for_one_that_is_faint_and_alike():
    def taps(seed, tilt):
        return scipy.signal.lfilter([1], [1, -tilt], hits(6, every=0.3 + seed / 50, seed=seed))

    loud, examples = taps(0, 0.6), {"loud": taps(1, 0.6), "faint": taps(2, 0.4)}
    mixture = loud + 0.1 * taps(3, 0.4)
    found = sepkit.separate(mixture, SR, examples=examples).sources
    assert sdr(loud, found["loud"]) > sdr(loud, mixture) - 0.1


def test_an_absent_source_is_noted_and_a_brief_one_is_kept():
    examples = {"tune": tune(), "drums": hits(2, seed=1)}
    music = np.tile(tune(), 12)
    with pytest.warns(sepkit.SepkitWarning, match="drums is absent"):
        assert sdr(music, sepkit.separate(music, SR, examples=examples).sources["tune"]) > 40
    brief = np.r_[np.zeros(20 * SR), hits(1), np.zeros(15 * SR)]
    assert sdr(brief, sepkit.separate(music + brief, SR, examples=examples).sources["drums"]) > 6


@pytest.mark.parametrize("gain", [1e-3, 30])
def test_a_poor_second_example_does_not_spoil_a_steady_noises(gain):
    wanted = talker(60, 0) * (np.arange(6 * SR) % SR < SR / 2)
    noisy = wanted + rumble(6, 0)
    examples = {"noise": gain * rumble(2, 1), "wanted": talker(67, 1, 2)}
    found = sepkit.separate(noisy, SR, examples=examples).sources
    assert sdr(wanted, found["wanted"]) > sdr(wanted, noisy) + 8


def test_a_stored_dictionary_separates_as_its_audio_does():
    examples = {"low": talker(55, 0), "high": talker(67, 1)}
    for name, samples in examples.items():
        sepkit.learn(samples, SR).save(f"{name}.npz")
    mixture = talker(55, 2) + talker(67, 3)
    direct = sepkit.separate(mixture, SR, examples=examples).sources
    stored = sepkit.separate(mixture, SR, examples={n: f"{n}.npz" for n in examples}).sources
    np.testing.assert_allclose(stored["low"], direct["low"], atol=1e-6)


def test_unusable_examples(song):
    soundfile.write("silence.wav", np.zeros(SR), SR)
    np.savez("pickled.npz", format=np.array([{}]))
    np.savez("future.npz", format="sepkit-dictionary", format_version=3)
    causes = {
        "silence.wav": "is silent",
        "gone.wav": "does not exist",
        "@9-10": "ends at 3 s",
        "pickled.npz": "not a sepkit-dictionary",
        "future.npz": "upgrade",
    }
    for example, message in causes.items():
        assert message in refusal(1, "separate", "song.wav", "--example", f"x={example}")
    assert ".npz" in refusal(2, "learn", "song.wav", "-o", "song.wav")
    assert "not a dictionary" in refusal(1, "learn", "song.wav", "-o", "pickled.npz")


def test_times():
    assert list(map(read_time, ["12.5", "1:02.5", ".5", "90", "1:00:01"])) == [
        12.5,
        62.5,
        0.5,
        90,
        3601,
    ]
    for text in ("1:75", "1,5", "-1", "nan", ""):
        with pytest.raises(sepkit.SepkitError):
            read_time(text)


@pytest.mark.parametrize("change", [{}, {"lags": 2.0}, {"lags": 0}])
def test_a_version_2_dictionary_needs_its_lags(change):
    with np.load(ROOT / "tests/stored/2/tone-lags.npz") as stored:
        arrays = {name: stored[name] for name in stored.files if name != "lags"}
    np.savez("keys.npz", **arrays, **change)
    with pytest.raises(sepkit.SepkitError, match="damaged"):
        sepkit.Dictionary.load("keys.npz")
    assert sepkit.Dictionary.load(ROOT / "tests/stored/1/tone.npz").lags == 1


@pytest.mark.parametrize("name", ["rest", "Rest"])
def test_no_example_takes_the_name_of_the_remainder(name):
    with pytest.raises(sepkit.SepkitError, match="remainder"):
        sepkit.separate(tune(), SR, examples={name: "@0-1"})


@pytest.fixture
def decoded(monkeypatch):
    """Lists the examples' files as they are decoded: keys/0 to keys/2, and drums."""
    Path("keys").mkdir()
    for number in range(3):  # more than is heard to tell whether it is a steady noise
        soundfile.write(f"keys/{number}.wav", np.tile(tune(), 6), SR)
    soundfile.write("drums.wav", hits(1), SR)
    for name in ("a.wav", "b.wav"):
        soundfile.write(name, tune() + hits(3), SR, "FLOAT")
    opening = Mock(wraps=passages.open_audio)
    monkeypatch.setattr(passages, "open_audio", opening)
    return lambda: sorted(Path(call.args[0]).stem for call in opening.call_args_list)


@pytest.mark.parametrize(
    ("examples", "files"),
    [
        ({"drums": "drums.wav"}, ["drums"]),
        ({"keys": "keys"}, ["0", "1", "2"]),
        ({"keys": "keys/0.wav@0-3", "drums": "drums.wav"}, ["0", "drums"]),
    ],
)
def test_each_file_of_an_example_is_decoded_once_in_a_batch(decoded, examples, files):
    sepkit.separate_files(["a.wav", "b.wav"], examples=examples, n_components=4)
    assert decoded() == files
    np.testing.assert_array_equal(stems("separated/a"), stems("separated/b"))


def test_only_the_first_files_of_a_large_folder_are_kept(decoded, monkeypatch):
    monkeypatch.setattr(passages, "_KEPT_SAMPLES", SR)
    sepkit.separate_files(["a.wav", "b.wav"], examples={"keys": "keys"}, n_components=4)
    assert decoded() == ["0", "1", "1", "2", "2"]


def test_decoded_audio_is_not_sent_to_workers(decoded):
    passage = passages.Passage.of("keys")
    unread = pickle.dumps(passage)
    assert len(list(passage.recordings("keys", SR))) == 3
    assert pickle.dumps(passage) == unread


@pytest.mark.parametrize("field", ["W", "plain_W"])
@pytest.mark.parametrize("factor", [0, 1e-300, 1e300])
def test_templates_that_are_empty_or_out_of_range_are_damage(field, factor):
    keys = sepkit.learn(tune(), SR, n_components=4)
    replace(keys, **{field: getattr(keys, field).astype(float) * factor}).save("keys.npz")
    with pytest.raises(sepkit.SepkitError, match="damaged"):
        sepkit.Dictionary.load("keys.npz")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("gain", "example_gain"), [(1, 1), (1e11, 1e-30)])
def test_a_faint_steady_noise_is_found_and_not_called_absent(gain, example_gain):
    noise = 0.03 * rumble(3, 0)
    examples = {"keys": tune(), "noise": example_gain * rumble(3, 1)}
    found = sepkit.separate(gain * (tune() + noise), SR, examples=examples).sources
    assert sdr(noise, found["noise"] / gain) > 0.5


def test_a_passage_of_the_input_takes_nothing_louder_than_itself():
    background, voice = 0.1 * talker(60, 0, 4), np.r_[np.zeros(2 * SR), talker(60, 1, 2)]
    found = sepkit.separate(background + voice, SR, examples={"background": "@0-2"}).sources
    assert sdr(voice, found["rest"]) > 17  # 11 dB without the cap


def test_the_ensemble_beats_its_main_model(monkeypatch):
    low, high = talker(75, 2, 2), talker(80, 3, 2)
    examples = {"low": talker(75, 0, 2), "high": talker(80, 1, 2)}
    scores = []
    for member in ("_ONE_FRAME_WEIGHT", "_PLAIN_WEIGHT", None):
        scores.append(sdr(low, sepkit.separate(low + high, SR, examples=examples).sources["low"]))
        if member:
            monkeypatch.setattr(models, member, 0)
    assert scores[0] > scores[1] + 0.05 and scores[1] > scores[2] + 0.2, scores


def test_the_rest_starts_from_what_the_example_leaves_unexplained():
    low, middle, high = parts()
    found = sepkit.separate(tune(), SR, examples={"outer": low + high}).sources
    assert sdr(middle, found["rest"]) > 11  # 8 dB if it starts from the whole mixture
    found = sepkit.separate(tune() + hits(3), SR, examples={"keys": tune()}).sources
    assert sdr(hits(3), found["rest"]) > 4  # 3 dB from a random start


def test_a_faint_source_keeps_the_treble_that_it_owns():
    def filtered(samples, order, hertz, kind):
        sections = scipy.signal.butter(order, hertz, kind, fs=16000, output="sos")
        return scipy.signal.sosfilt(sections, samples)

    def taps(seed):
        return hits(2, 16000, every=0.3 + seed / 50, seed=seed)

    thuds, example = (2.5 * filtered(taps(seed), 4, 1500, "low") for seed in (0, 1))
    cymbals, examples = 0.02 * taps(3), {"thuds": example, "cymbals": taps(2)}
    found = sepkit.separate(thuds + cymbals, 16000, examples=examples).sources
    assert sdr(*filtered([cymbals, found["cymbals"]], 8, 4500, "high")) > 14  # 4 dB in one band
