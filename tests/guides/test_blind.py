"""Blind NMF, on notes that are known."""

import numpy as np
import pytest

import sepkit
from support import SR, parts, sdr


@pytest.mark.parametrize("count", [3, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_the_number_of_notes_is_found(count, seed):
    pitches = np.random.default_rng(seed).choice(np.arange(50, 76), count, replace=False)
    result = sepkit.separate(parts(pitches).sum(axis=0), SR, n_components="auto")
    assert abs(len(result.sources) - count) <= 1


def test_the_search_goes_on_after_one_miss():
    pitches = np.random.default_rng(0).choice(np.arange(50, 76), 5, replace=False)
    result = sepkit.separate(parts(pitches).sum(axis=0), SR, n_components="auto")
    assert len(result.sources) >= 5  # the first miss comes after 4


@pytest.mark.parametrize("seed", range(2))
def test_the_start_gives_each_note_a_component(seed):
    notes = parts((50, 57, 60, 62, 65, 66, 67, 73))  # a random start merges two of them
    found = sepkit.separate(notes.sum(axis=0), SR, seed=seed).sources.values()
    assert min(max(sdr(note, stem) for stem in found) for note in notes) > 10


def test_notes_come_from_low_to_high():
    notes = parts((70, 50, 60))
    found = sepkit.separate(notes.sum(axis=0), SR, n_components=3).sources.values()
    assert [np.argmax([sdr(note, stem) for note in notes]) for stem in found] == [1, 2, 0]
