"""Whose microphone is whose, and the tracks that are no microphone at all."""

import numpy as np
import pytest
import soundfile
from test_spatial import close_microphones, own_of, talker

import sepkit
from sepkit.guides.spatial import bleed
from sepkit.guides.spatial.arrivals import paths_between
from sepkit.guides.spatial.derived import derived_tracks
from sepkit.guides.spatial.owners import find_owners
from sepkit.nmf.multichannel.covariance import times
from support import SR, run, sdr

IMAGES = close_microphones(2, seconds=5)
HOST, GUEST = IMAGES.sum(axis=0)


@pytest.mark.parametrize("late", [0, 60])
def test_each_owner_is_a_peak_at_their_delay_and_balance(late):
    a, b = talker(0, 5), talker(1, 5) / 10
    pair = np.array([a + np.roll(b, 16) / 4, 10 * np.roll(b + np.roll(a, 16) / 4, late)], "f4")
    paths = paths_between(pair[:, None], SR)[0, 1]
    np.testing.assert_allclose(paths.leads[paths.owners()] * SR, [late + 16, late - 16], atol=1)
    np.testing.assert_allclose(paths.balances[paths.owners()], [-8, -32], atol=2)
    assert paths.middle().decibels == pytest.approx(-20, abs=3)


@pytest.mark.filterwarnings("ignore:no bleed was found in channel 1")
def test_a_quiet_guest_who_is_turned_up_is_cleaned_and_the_host_unharmed():
    images = IMAGES.copy()
    images[1] /= 15
    images[:, 1] *= 15
    own, before = own_of(images), images.sum(axis=0)
    after = sepkit.debleed(before, SR)
    assert sdr(own[0], after[0]) > sdr(own[0], before[0]) - 1
    assert sdr(own[1], after[1]) > sdr(own[1], before[1]) + 15


def test_a_lone_voice_that_is_louder_where_it_comes_later_is_left_with_a_note():
    audio = IMAGES[0] * [[1], [20]]
    with pytest.warns(sepkit.SepkitWarning, match="channel 1, channel 2: .* owner is unsure"):
        np.testing.assert_allclose(sepkit.debleed(audio, SR), audio, atol=1e-6)


def test_music_on_a_track_of_its_own_is_no_microphone():
    music = np.random.default_rng(99).normal(0, 0.2, len(HOST))  # no talker's seed
    owners = find_owners([np.array([HOST, music, GUEST], "f4")], SR)
    assert list(owners.is_apart) == [False, True, False]


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ([0.7 * HOST + 0.5 * GUEST], {2: [0, 1]}),
        ([HOST + 0.2 * GUEST, 0.2 * HOST + GUEST], {2: [0, 1]}),
        ([HOST, GUEST], {2: [0, 1]}),
        ([(3 * (HOST + GUEST)).clip(-0.4, 0.4)], {2: [0, 1]}),
        ([GUEST / 4], {2: [1]}),
        ([(8 * HOST).clip(-0.6, 0.6)], {0: [2]}),
        ([HOST], {}),
        ([np.roll(HOST, 9) + np.roll(GUEST, 5)], {}),
    ],
    ids=["mono", "stereo", "hard", "clipped", "safety", "clipped main", "twin", "microphone"],
)
def test_derived_tracks_are_told_from_microphones(extra, expected):
    samples = np.array([HOST, GUEST, *extra])
    samples += np.random.default_rng(0).triangular(-1, 0, 1, samples.shape) / 2**15
    assert derived_tracks(samples, [[0], [1], list(range(2, len(samples)))]) == expected


def test_the_mix_on_a_card_is_copied_and_the_microphones_are_cleaned():
    for name, x in {"mix": HOST + GUEST, "a": HOST, "b": GUEST}.items():
        soundfile.write(f"{name}.wav", x, SR)
    result = run("debleed", "mix.wav", "a.wav", "b.wav", "-o", "out")
    assert "mix.wav is a mix of a.wav, b.wav" in result.err and "no bleed" not in result.err
    np.testing.assert_array_equal(soundfile.read("out/mix.wav")[0], soundfile.read("mix.wav")[0])
    assert sdr(own_of(IMAGES), np.array([soundfile.read(f"out/{n}.wav")[0] for n in "ab"])) > 18


def test_many_microphones_are_cleaned_without_the_full_rank_filter(monkeypatch):
    monkeypatch.setattr(bleed, "_MANY", 1)
    images = close_microphones(2, seconds=4, sr=32000)
    own, before = own_of(images), images.sum(axis=0)
    after = sepkit.debleed(before, 32000)
    assert sdr(own, after) > sdr(own, before) + 8
    errors = [np.fft.rfft(x - own)[:, 4 * 9000 :] for x in (before, after)]  # above the model
    assert np.linalg.norm(errors[1]) < 0.7 * np.linalg.norm(errors[0])


def test_large_matrices_multiply_each_frame():
    rng = np.random.default_rng(0)
    A, X = (rng.normal(size=(2, 9, 9, 5, 2)) @ [1, 1j]).astype("c8")
    gains = rng.random(X.shape, "f4")
    wanted = np.einsum("ijf,jtf->itf", A, X) * gains
    np.testing.assert_allclose(times(A, X, gains), wanted, atol=1e-5)
