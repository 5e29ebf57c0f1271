"""Named stems, clustering and counting, on synthetic music with known parts."""

import numpy as np
import pytest

import sepkit
from sepkit import spectrogram
from sepkit.guides import named as stems
from support import SR, hits, parts, play, sdr, tune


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
        monkeypatch.setattr(stems, "_STRETCH_FRAMES", 150)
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


def test_clusters_by_character():
    first, second = sepkit.separate(tune() + hits(3), SR, n_sources=2).sources.values()
    assert sdr(tune(), first) > 10 and sdr(hits(3), second) > 6


def test_clusters_by_stereo_position():
    notes = parts((57, 61, 64, 70))
    left, right = (notes[0] + notes[2]) * [[1], [0.2]], (notes[1] + notes[3]) * [[0.2], [1]]
    found = sepkit.separate(left + right, SR, n_sources=2).sources.values()
    assert max(sdr(left, stem) for stem in found) > 10


@pytest.mark.parametrize("count", [3, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_the_number_of_notes_is_found(count, seed):
    pitches = np.random.default_rng(seed).choice(np.arange(50, 76), count, replace=False)
    result = sepkit.separate(parts(pitches).sum(axis=0), SR, n_components="auto")
    assert abs(len(result.sources) - count) <= 1
