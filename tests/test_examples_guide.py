"""Separating by example, and learned dictionaries."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile

import sepkit
from sepkit import spectrogram
from sepkit.audio.passages import read_time
from support import SR, hits, manifest, parts, refusal, run, sdr, stems, tune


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
