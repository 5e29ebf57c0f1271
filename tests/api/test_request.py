"""A setting acts, or gets a note and is left out of the record."""

import dataclasses
import inspect
import warnings

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.api.request import Request
from sepkit.audio import reader
from sepkit.plugin import Guide, Split
from support import DEMO, SR, manifest, parts, run

CHANGES = {
    "solver": "hals",
    "tol": 0.9,
    "seed": 5,
    "beta": 1.5,
    "lags": 2,
    "sparsity": 0.5,
    "alpha": 3.0,
    "max_iter": 1,
    "frontend": "power",
    "mask_power": 1.0,
    "n_fft": 256,
    "hop_length": 96,
    "window": "hamming",
}
PARTS = np.pad(parts(), ((0, 0), (SR, 0)))
HISS = np.random.default_rng(0).normal(0, 0.003, (2, PARTS.shape[1]))
AUDIO = np.array([[1, 0.6, 0.2], [0.2, 0.6, 1]]) @ PARTS + HISS
GUIDES = {
    "noise": {"noise": "@0-1"},
    "steady example": {"examples": {"hiss": "@0-1"}},
    "marks": {"marks": {"note": (1.5, 2)}},
    "position": {"n_sources": 3},
    "stems": {"stems": "harmonic"},
}


def separated(**keywords):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = sepkit.separate(AUDIO, SR, **keywords)
    return np.array(list(result.sources.values())), result.settings, [str(n.message) for n in notes]


@pytest.mark.parametrize("guide", GUIDES)
def test_a_setting_changes_the_stems_or_is_noted_and_not_recorded(guide):
    usual, _, notes = separated(**GUIDES[guide])
    assert not any("does not use" in note for note in notes)
    for name, value in CHANGES.items():
        value = "heuristic-l1" if (guide, name) == ("position", "solver") else value
        stems, settings, notes = separated(**GUIDES[guide], **{name: value})
        acts = not np.array_equal(stems, usual)
        is_noted = any(f"does not use `{name}`" in note for note in notes)
        assert (is_noted, name in settings) == (not acts, acts), name


def test_a_score_gives_the_start_so_the_seed_is_noted():
    with pytest.warns(sepkit.SepkitWarning, match="does not use `seed`"):
        result = sepkit.separate(DEMO, score=DEMO.with_suffix(".mid"), seed=5)
    assert "seed" not in result.settings


def test_a_steady_example_has_no_templates_to_count():
    _, settings, notes = separated(**GUIDES["steady example"], n_components=4)
    assert any("`n_components` is not used" in note for note in notes)
    assert settings["n_components"] is None


class Framed(Guide):
    name = "framed"
    used_settings = ("n_fft",)

    def split(self, task):
        return Split(task.factorize(2), {"first": [0], "second": [1]})


def test_a_strangers_guide_is_held_to_what_it_declares():
    stems, settings, notes = separated(guide=Framed, n_fft=512, beta=2, seed=3)
    np.testing.assert_array_equal(stems, separated(guide=Framed, n_fft=512)[0])
    assert notes == ["the guide framed does not use `seed`, `beta` for these stems; leave that out"]
    assert settings["n_fft"] == 512
    assert "beta" not in settings


@pytest.mark.parametrize("names", ["beta", ["betta"], 3])
def test_a_wrong_declaration_is_refused(names, monkeypatch):
    monkeypatch.setattr(Framed, "used_settings", names)
    with pytest.raises(sepkit.SepkitError, match="guide framed must list"):
        separated(guide=Framed)


def test_the_command_notes_it_too():
    soundfile.write("a.wav", AUDIO.T, SR)
    assert "does not use" in run("separate", "a.wav", "--noise", "@0-1", "--beta", 2).err
    assert "beta" not in manifest("separated/a")["settings"]
    assert list(sepkit.load("separated/a").sources) == ["clean", "noise"]


def test_separate_and_batches_have_the_same_defaults():
    parameters = inspect.signature(sepkit.separate).parameters
    for field in dataclasses.fields(Request):
        assert parameters[field.name].default == field.default


@pytest.mark.parametrize("start", [0, 0.25])
def test_a_passage_of_the_input_is_not_decoded_again(start, monkeypatch):
    soundfile.write("a.wav", AUDIO.T, SR, "FLOAT")
    by_file = sepkit.separate("a.wav", noise="a.wav@0.3-0.9", start=start).sources["clean"]
    decoded, decode = [], reader.decode
    monkeypatch.setattr(reader, "decode", lambda p, **k: decoded.append(p) or decode(p, **k))
    by_passage = sepkit.separate("a.wav", noise="@0.3-0.9", start=start).sources["clean"]
    np.testing.assert_array_equal(by_passage, by_file)
    assert len(decoded) == 1
