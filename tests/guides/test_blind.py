"""Blind NMF, on notes that are known."""

import numpy as np
import pytest

import sepkit
from support import SR, parts


@pytest.mark.parametrize("count", [3, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_the_number_of_notes_is_found(count, seed):
    pitches = np.random.default_rng(seed).choice(np.arange(50, 76), count, replace=False)
    result = sepkit.separate(parts(pitches).sum(axis=0), SR, n_components="auto")
    assert abs(len(result.sources) - count) <= 1
