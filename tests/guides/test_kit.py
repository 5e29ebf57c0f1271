"""A drum kit's pieces, against the parts of a known beat."""

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.guides import kit
from support import DRUM_SR, beat, refusal, run, sdr


@pytest.mark.parametrize("is_long", [False, True])
def test_the_pieces(monkeypatch, is_long):
    if is_long:
        for name, frames in ("_LEARNING_RUNS", 2), ("_RUN_FRAMES", 120), ("_BLOCK_FRAMES", 130):
            monkeypatch.setattr(kit, name, frames)
    parts, _ = beat()
    mixture = sum(parts.values())
    found = sepkit.separate(mixture, DRUM_SR, stems="kit").sources
    assert list(found) == ["kick", "snare", "toms", "hihat", "cymbals"]
    np.testing.assert_allclose(sum(found.values()), mixture, atol=1e-6)
    assert min(sdr(parts[piece], found[piece]) for piece in parts) > 8
    assert max(np.var(found[absent]) for absent in ("toms", "cymbals")) < 0.01 * np.var(mixture)


def test_the_templates_adapt():
    parts, _ = beat()
    results = (
        sepkit.separate(sum(parts.values()), DRUM_SR, stems="kit", max_iter=n) for n in (1, 30)
    )
    fixed, adapted = (sdr(parts["kick"], own.sources["kick"]) for own in results)
    assert adapted > fixed + 10


def test_the_command():
    soundfile.write("drums.wav", sum(beat()[0].values())[:DRUM_SR], DRUM_SR)
    assert "--seed" in run("separate", "drums.wav", "--stems", "kit", "--seed", 1).err
    assert sepkit.load("separated/drums").factorization.lags == kit.DEFAULTS.lags
    assert "--components" in refusal(2, "separate", "drums.wav", "--stems", "kit", "-k", 3)
