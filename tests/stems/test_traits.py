"""A stem is described only by what is in it."""

import numpy as np
import pytest
import scipy.signal

import sepkit
from support import manifest

SR = 16000
TIME = np.arange(2 * SR) / SR
NOISE = np.random.default_rng(0).normal(0, 0.1, len(TIME))
SAW = [1 / n for n in range(1, 9)]
FIFTH = 2 ** (7 / 12)


def tone(hz, levels=SAW, vibrato=0.0):
    phase = 2 * np.pi * hz * TIME + vibrato * hz / 6 * np.sin(2 * np.pi * 6 * TIME)
    return 0.1 * sum(level * np.sin(n * phase) for n, level in enumerate(levels, 1))


def described(samples, n_components=1, **settings):
    result = sepkit.separate(samples, SR, n_components=n_components, **settings)
    result.save("out")
    return manifest("out")["sources"]


@pytest.mark.parametrize("frontend", ["stft", "mel"])
@pytest.mark.parametrize(
    ("samples", "character"),
    [
        (NOISE, "noisy"),
        (NOISE * (TIME % 1 < 0.5), "noisy"),
        (scipy.signal.lfilter([0.1], [1, -0.9], NOISE), "noisy"),
        (NOISE * (TIME % 0.5 < 0.1), "percussive"),
        (NOISE * np.exp(-30 * TIME), "percussive"),
        (tone(440) + NOISE / 2, "tonal"),
        (tone(440, vibrato=0.04), "tonal"),
        (tone(110), "tonal"),
        (tone(60, [1]), "tonal"),
    ],
    ids=["hiss", "bursts", "roar", "ticks", "one hit", "in noise", "vibrato", "low", "hum"],
)
def test_only_tones_are_tonal(samples, character, frontend):
    (source,) = described(samples, frontend=frontend)
    assert source["character"] == character
    assert character == "tonal" or source["pitch_hz"] is None


@pytest.mark.parametrize("levels", [[1], SAW[:3], SAW[:5], SAW])
@pytest.mark.parametrize("ratios", [(1, FIFTH), (1, 4 / 3), (1, 1.26, FIFTH), (1, FIFTH, 2.52)])
def test_a_chord_gets_a_range(ratios, levels):
    (source,) = described(sum(tone(220 * ratio, levels) for ratio in ratios))
    assert (source["character"], source["pitch_hz"]) == ("tonal", None)
    assert source["low_hz"] == pytest.approx(220, abs=15)


@pytest.mark.parametrize(
    "levels", [SAW, [0.01, *SAW[1:]], [0, *SAW[1:]], [0, 1, 1, 1], [1, 0, 0.5, 0, 0.3]]
)
def test_a_note_keeps_its_pitch_whatever_its_fundamental(levels):
    (source,) = described(tone(146.8, levels))
    assert source["pitch_hz"] == pytest.approx(146.8, rel=0.01)


def test_noise_is_numbered_after_the_notes():
    sources = described(np.where(TIME < 1, NOISE, tone(880)), 2)
    assert [source["character"] for source in sources] == ["tonal", "noisy"]


def test_an_offset_is_no_part_of_a_range():
    (source,) = described(tone(440) + 0.1)
    assert 400 < source["low_hz"] < 450
