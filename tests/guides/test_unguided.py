"""Clustering, on synthetic music with known parts."""

import sepkit
from support import SR, hits, parts, sdr, tune


def test_clusters_by_character():
    first, second = sepkit.separate(tune() + hits(3), SR, n_sources=2).sources.values()
    assert sdr(tune(), first) > 10 and sdr(hits(3), second) > 6


def test_clusters_by_stereo_position():
    notes = parts((57, 61, 64, 70))
    left, right = (notes[0] + notes[2]) * [[1], [0.2]], (notes[1] + notes[3]) * [[0.2], [1]]
    found = sepkit.separate(left + right, SR, n_sources=2).sources.values()
    assert max(sdr(left, stem) for stem in found) > 10
