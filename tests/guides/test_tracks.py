"""A known track is found and subtracted. Each mix is built here, so its parts are known."""

import os
import warnings

import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal

import sepkit
from sepkit.utils.errors import SepkitError

SR = 8000


def music(seconds, seed=0, channels=1):
    noise = np.random.default_rng(seed).normal(0, 0.03, (channels, round(seconds * SR)))
    return signal.lfilter([1], [1, -0.7], noise).astype(np.float32)


def voice(seconds):
    t = np.arange(round(seconds * SR)) / SR
    phase = 2 * np.pi * np.cumsum(140 + 30 * np.sin(3 * t)) / SR
    buzz = sum(np.sin(k * phase) / k for k in range(1, 15))
    return (0.1 * buzz * np.sin(5 * t).clip(0))[None].astype(np.float32)


def sdr(truth, found):
    return 10 * np.log10(np.sum(truth**2) / (np.sum((truth - found) ** 2) + 1e-20))


def separated(mix, **tracks):
    return sepkit.separate(mix.astype(np.float32), SR, tracks=tracks)


def test_a_part_of_a_track_goes_and_all_around_it_is_untouched():
    track, truth = music(12), voice(14)
    mix, start, stop = truth.copy(), 26_400, 77_777
    mix[:, start:stop] += 0.7 * track[:, 20_000 : 20_000 + stop - start]
    result = separated(mix, bed=track)
    rest = result.sources["rest"]
    assert sdr(truth, rest) > 40
    assert np.array_equal(rest[:, : start - 40], mix[:, : start - 40])
    assert np.array_equal(rest[:, stop + 40 :], mix[:, stop + 40 :])
    assert result.settings["summary"] == "Found bed at 3.3-9.7 s (from its 2.5 s)."


@pytest.mark.parametrize("seconds", [3, 7])
def test_a_loop_is_cut_where_it_starts_again(seconds):
    track, truth = music(12), voice(3 * seconds)
    result = separated(truth + np.tile(track[:, SR : SR + seconds * SR], 3), bed=track)
    starts = [play["start"] for play in result.settings["plays"]["bed"]]
    assert starts == pytest.approx([0, seconds, 2 * seconds], abs=0.005)
    assert sdr(truth, result.sources["rest"]) > 35


def test_a_fader_is_followed_across_stretches():
    track, truth = music(24), voice(24)
    fader = 1 + 0.6 * np.sin(np.arange(24 * SR) / SR)
    assert sdr(truth, separated(truth + fader * track, bed=track).sources["rest"]) > 30


def test_a_stereo_track_at_another_rate_is_taken_out_of_a_room_on_a_drifting_clock():
    track, truth = music(14, channels=2), voice(12)
    echoes = np.random.default_rng(1).normal(0, 0.05, (2, 1600)) * np.logspace(0, -3, 1600)
    echoes[:, 0] = 1
    room = signal.fftconvolve(track, echoes, axes=1).sum(axis=0)
    bed = soxr.resample(room, SR, SR * (1 + 60e-6))[SR : 13 * SR]
    result = separated(truth + bed, bed=(soxr.resample(track.T, SR, 11025).T, 11025))
    assert sdr(truth, result.sources["rest"]) > 20
    assert result.settings["plays"]["bed"][0]["drift_ppm"] == pytest.approx(-60, abs=5)


def test_two_tracks_each_get_a_source():
    one, two = music(8, 1), music(8, 2)
    sources = separated(voice(8) + one - 0.5 * two, one=one, two=two).sources
    assert sdr(one, sources["one"]) > 25
    assert sdr(-0.5 * two, sources["two"]) > 25


@pytest.mark.parametrize("track", [music(8, 5), np.zeros(SR), np.ones(3)])
def test_a_track_that_is_not_there_changes_nothing(track):
    mix = voice(8) + music(8)
    with pytest.warns(sepkit.SepkitWarning, match="bed was not found"):
        sources = separated(mix, bed=track).sources
    assert np.array_equal(sources["rest"], mix)
    assert not sources["bed"].any()


@pytest.mark.parametrize(
    ("tracks", "words"),
    [
        ("song.wav", "must map names"),
        ({"Rest": np.ones(9)}, "remainder"),
        ({"bed": None}, "needs audio"),
        ({"bed": "."}, "is a folder"),
        ({"bed": np.ones((9, 99))}, "channels of track bed"),
    ],
)
def test_bad_tracks_are_refused(tracks, words):
    with pytest.raises(SepkitError, match=words):
        sepkit.separate(voice(1), SR, tracks=tracks)


@pytest.fixture
def files():
    soundfile.write("bed.wav", music(5).T, SR)
    soundfile.write("mix.wav", (music(5) + voice(5)).T, SR)


def test_resuming_sees_a_changed_track(files):
    def status():
        tracks = {"bed": "bed.wav"}
        return sepkit.separate_files("mix.wav", tracks=tracks, skip_existing=True)[0].status

    assert [status(), status()] == ["done", "skipped"]
    later = os.stat("separated/mix/separation.json").st_mtime + 1
    os.utime("bed.wav", (later, later))
    assert status() == "done"


def test_a_tracks_file_is_never_replaced(files):
    as_a_mix = {"output": "bed.wav", "remove": "bed", "overwrite": True}
    sepkit.separate_files("mix.wav", tracks={"bed": "bed.wav"})
    for path, keywords in [("bed.wav", as_a_mix), ("separated/mix/bed.wav", {})]:
        before = os.stat(path).st_mtime_ns
        (outcome,) = sepkit.separate_files("mix.wav", tracks={"bed": path}, **keywords)
        assert outcome.status == "failed"
        assert os.stat(path).st_mtime_ns == before


def test_a_mono_file_of_a_stereo_track_gets_a_note():
    middle, side, voice = 0.1 * np.random.default_rng(0).normal(size=(3, 4 * SR))
    with pytest.warns(sepkit.SepkitWarning, match="give its stereo file"):
        separated(voice + middle + np.outer([0.3, -0.3], side), bed=middle)
    with warnings.catch_warnings(action="error", category=sepkit.SepkitWarning):
        separated(voice + np.outer([1, 0.5], middle), bed=middle)
