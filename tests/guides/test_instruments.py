"""Named stems, on synthetic music with known parts."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.ndimage

import sepkit
from sepkit.frontends import spectrogram
from sepkit.guides.instruments import cues, guide
from sepkit.guides.instruments.hpss import running_median
from support import SR, hits, play, sdr


def band(sr, seconds=8):
    t = np.arange(seconds * sr) / sr
    pitch = 64 + 4 * np.sin(1.3 * t) + 2 * np.sin(2.9 * t) + 0.5 * np.sin(2 * np.pi * 5.5 * t)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / sr
    bars = range(0, seconds, 2)
    return {
        "vocals": 0.1 * sum(np.sin(n * phase) / n for n in range(1, 7)),
        "drums": hits(seconds, sr, every=0.5),
        "bass": play([(36 + bar % 4, bar, 2) for bar in bars], seconds, sr, decay=0.3, slope=3),
        "other": 0.5
        * play(
            [(p + bar % 4, bar, 2) for bar in bars for p in (67, 72, 76)], seconds, sr, decay=0.3
        ),
    }


@pytest.mark.parametrize(("sr", "in_blocks"), [(8000, False), (22050, True), (48000, False)])
def test_four_stems(sr, in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 1)
        monkeypatch.setattr(guide, "_STRETCH_FRAMES", 150)
    truth = band(sr)
    found = sepkit.separate(sum(truth.values()), sr, stems="four").sources
    assert list(found) == list(truth)
    scores = {name: sdr(truth[name], found[name]) for name in truth}
    assert min(scores.values()) > 4, scores


@pytest.mark.parametrize(
    ("choice", "names", "alone", "role"),
    [
        ("vocals", ["vocals", "accompaniment"], "vocals", "vocals"),
        ("harmonic", ["harmonic", "percussive"], "percussive", "drums"),
    ],
)
def test_two_stems(choice, names, alone, role):
    truth = band(SR)
    found = sepkit.separate(sum(truth.values()), SR, stems=choice).sources
    assert list(found) == names and sdr(truth[role], found[alone]) > 4


def share_of(part, whole):
    return np.sum(part**2) / np.sum(whole**2)


@pytest.mark.filterwarnings("ignore:no singer")
def test_a_lone_voice_stays_whole_and_a_band_alone_gives_no_voice():
    truth = band(22050)
    voice = truth.pop("vocals")
    lone = sepkit.separate(voice, 22050, stems="vocals").sources
    assert share_of(lone["accompaniment"], voice) < 0.02
    quick_notes = play([(60 + 7 * i % 15, i / 5, 0.3) for i in range(35)], 8, 22050)
    for music in (sum(truth.values()), quick_notes):
        found = sepkit.separate(music, 22050, stems="vocals").sources
        assert share_of(found["vocals"], music) < 0.02


def test_ringing_cymbals_go_with_the_drums():
    truth, t = band(44100), np.arange(8 * 44100) / 44100
    wash = np.diff(np.random.default_rng(1).normal(size=len(t) + 2), 2)
    cymbals = 0.02 * wash * np.exp(-2 * (t % 0.5))
    with pytest.warns(sepkit.SepkitWarning, match="no singer was found"):
        found = sepkit.separate(truth["bass"] + truth["other"] + cymbals, 44100, stems="four")
    assert sdr(cymbals, found.sources["drums"]) > 8


@pytest.mark.parametrize("place", [(1, 1), (1, 0), (0.5, -1)])
def test_the_voice_may_be_anywhere_in_the_stereo_image(place):
    truth = band(SR)
    voice = truth.pop("vocals") * np.array(place)[:, None]
    found = sepkit.separate(voice + sum(truth.values()), SR, stems="vocals").sources
    assert sdr(voice, found["vocals"]) > 6


@pytest.mark.parametrize("size", [3, 9, 17, 21, 33])
@pytest.mark.parametrize("axis", [0, 1])
def test_running_medians_agree_with_scipy(size, axis):
    X = np.random.default_rng(size).random((40, 301), np.float32)
    expected = scipy.ndimage.median_filter(X, size, axes=[axis])
    np.testing.assert_array_equal(running_median(X, size, axis), expected)


def test_silence_after_the_music_does_not_change_its_stems():
    music = sum(band(SR, 4).values())
    alone = sepkit.separate(music, SR, stems="four").sources
    padded = sepkit.separate(np.r_[music, np.zeros(14 * SR)], SR, stems="four").sources
    scores = {name: sdr(alone[name], padded[name][: len(music)]) for name in alone}
    assert min(scores.values()) > 18, scores


def voice_and_band():
    truth = band(SR, 4)
    return truth.pop("vocals"), sum(truth.values())


def vocals_of(mixture):
    return sepkit.separate(mixture, SR, stems="vocals").sources["vocals"]


def test_a_voice_in_the_third_of_four_channels_is_found():
    voice, music = voice_and_band()
    voice = voice * [[0], [0], [1], [0]]
    assert sdr(voice, vocals_of(voice + music * [[1], [1], [0], [1]])) > 5


def test_the_vocals_are_silent_between_phrases():
    voice, music = voice_and_band()
    voice[2 * SR :] = 0
    pause = slice(round(2.5 * SR), None)
    assert share_of(vocals_of(voice + music)[pause], music[pause]) < 1e-5


def test_what_comes_from_another_direction_is_kept_out_of_the_vocals():
    voice, music = voice_and_band()
    left, right = vocals_of(np.array([voice, music]))
    assert sdr(voice, left) > 9
    assert share_of(right, music) < 0.01


def test_the_melody_does_not_leap_for_one_frame(monkeypatch):
    def tone(hertz):
        return sum(np.exp(-(((cues.HERTZ - n * hertz) / 10) ** 2)) for n in range(1, 7))

    V = np.tile(tone(220), (21, 1))
    V[10] += 2 * tone(370)
    on_melody, _ = cues._track_melody(V, np.ones(21, bool))
    held, intruder = on_melody[10, np.rint(np.array([220, 370]) / cues.HERTZ[1]).astype(int)]
    assert held > 0.8 and intruder < 0.1

    monkeypatch.setattr(cues, "_track_melody", tracking := Mock(wraps=cues._track_melody))
    vocals_of(band(SR, 2)["vocals"])
    tracking.assert_called()


def test_a_short_note_is_no_hit():
    beeps = play([(72, i / 4, 0.06) for i in range(8)], 2, 22050, slope=9)
    hiss = 0.003 * np.random.default_rng(0).normal(size=len(beeps))
    found = sepkit.separate(beeps + hiss, 22050, stems="harmonic").sources
    assert share_of(found["percussive"], beeps) < 0.2  # nearly all without the onset gate


def test_the_factorisation_improves_on_the_cues():
    truth = band(cues.SR, 4)
    mixture = sum(truth.values())
    found = sepkit.separate(mixture, cues.SR, stems="four").sources
    spectra, masks = cues.GRID.transform(mixture), cues.role_masks(mixture[None], cues.SR / 2)
    gains = [
        sdr(own, found[role]) - sdr(own, cues.GRID.inverse(spectra, len(mixture), mask.T))
        for (role, own), mask in zip(truth.items(), masks, strict=True)
    ]
    assert np.mean(gains) > 0.2, gains
