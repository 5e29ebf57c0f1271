"""Clustering, on synthetic music with known parts."""

from unittest.mock import Mock

import numpy as np
import pytest

import sepkit
from sepkit.guides import clusters
from sepkit.utils import limits
from support import SR, hits, parts, play, sdr, tune


def test_clusters_by_character():
    first, second = sepkit.separate(tune() + hits(3), SR, n_sources=2).sources.values()
    assert sdr(tune(), first) > 10 and sdr(hits(3), second) > 6


def test_clusters_by_stereo_position():
    notes = parts((57, 61, 64, 70))
    left, right = (notes[0] + notes[2]) * [[1], [0.2]], (notes[1] + notes[3]) * [[0.2], [1]]
    found = sepkit.separate(left + right, SR, n_sources=2).sources.values()
    assert max(sdr(left, stem) for stem in found) > 10


def line(pitches, start, **timbre):
    return play([(pitch, start + i, 0.45) for i, pitch in enumerate(2 * pitches)], 4, **timbre)


def overlapping(pitches, start):
    notes = [(p, start + bar + i / 4, 0.5) for i, p in enumerate(pitches) for bar in (0, 2)]
    return play(notes, 4, decay=0)


def two_sources_unlike_in(feature):
    if feature == "timbre":
        return line((57, 62), 0, slope=0.3), 2 * line((58, 61), 0.5, slope=3)
    if feature == "tonality":
        noise, t = np.random.default_rng(0).normal(size=4 * SR + 1), np.arange(4 * SR) / SR
        dull_or_bright = noise[1:] + np.where(t % 2 < 1, 1, -1) * noise[:-1]
        return line((57, 70), 0, decay=0), 0.05 * dull_or_bright * (t % 1 > 0.5)
    if feature == "attack":
        return line((57, 70), 0, decay=0), 3 * line((58, 69), 0.5, decay=40)
    if feature == "timing":
        return overlapping((57, 62), 0), overlapping((58, 61), 1)
    gains = np.linspace(0, 1, limits.MICROPHONES + 1)[:, None]  # too many for the spatial model
    return gains * line((57, 70), 0), gains[::-1] * line((58, 69), 0.5)


@pytest.mark.parametrize("feature", ["timbre", "tonality", "attack", "timing", "position"])
def test_each_feature_alone_tells_two_sources_apart(feature, monkeypatch):
    def score(weights):
        monkeypatch.setattr(clusters, "_WEIGHTS", weights)
        found = sepkit.separate(first + second, SR, n_sources=2, n_components=4).sources
        return max(sdr(first, stem) for stem in found.values())

    first, second = two_sources_unlike_in(feature)
    assert score({feature: clusters._WEIGHTS[feature]}) > 15
    assert score({feature: 0}) < 15


def test_a_faint_oddity_does_not_become_a_source(monkeypatch):
    points = np.array([[0.0], [1], [4]])
    assert clusters._ward(points, np.ones(3), 2) == [[0, 1], [2]]
    assert clusters._ward(points, np.array([1, 1, 0.01]), 2) == [[0], [1, 2]]

    monkeypatch.setattr(clusters, "_ward", ward := Mock(wraps=clusters._ward))
    sepkit.separate([1, 1, 0.2] @ parts(), SR, n_sources=2, n_components=3)
    masses = np.sort(ward.call_args.args[1])
    assert masses[0] < masses[1] / 2 and masses[1] == pytest.approx(masses[2], rel=0.1)
