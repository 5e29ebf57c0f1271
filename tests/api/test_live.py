"""Live separation, on known mixtures."""

import runpy
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import sepkit
from support import ROOT, SR, parts, sdr

LOW, HIGH = parts((50, 73))
HISS = np.random.default_rng(0).normal(0, 0.02, 4 * SR)


def streamed(live, samples, cuts=()):
    blocks = [*map(live.process, np.split(samples, cuts, axis=-1)), live.flush()]
    return {name: np.concatenate([own[name] for own in blocks], axis=-1) for name in blocks[0]}


def on_time(live, samples):
    return {name: stem[..., live.latency :] for name, stem in streamed(live, samples).items()}


@pytest.fixture(scope="module", params=["examples", "noise"])
def live(request):
    if request.param == "noise":
        return sepkit.Live(SR, noise=HISS, channels=2)
    return sepkit.Live(SR, {"low": LOW, "high": HIGH}, channels=2)


@pytest.mark.parametrize("seed", range(3))
def test_any_cuts_give_the_same_stems_of_the_delayed_input(live, seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(2, 3000)) * np.repeat(10.0 ** rng.integers(-30, 10, 6), 500)
    samples[:, 1000:2200] *= seed % 2
    whole = streamed(live, samples)
    cut = streamed(live, samples, np.sort([0, 0, 1, *rng.integers(0, 3000, 40)]))
    np.testing.assert_equal(cut, whole)
    delayed = np.pad(samples, ((0, 0), (live.latency, 0)))
    np.testing.assert_allclose(sum(whole.values()), delayed, atol=1e-12 * abs(samples).max())


@pytest.mark.parametrize(
    "bad", [np.full((2, 300), np.nan), np.zeros((300, 2)), np.ones((2, 9), int)]
)
def test_a_refused_block_changes_nothing(live, bad):
    samples = np.array([LOW + HIGH] * 2, np.float32)[:, :2000]
    expected = streamed(live, samples)
    live.process(samples[:, :777])
    with pytest.raises(sepkit.SepkitError, match="block"):
        live.process(bad)
    for name, stem in streamed(live, samples[:, 777:]).items():
        np.testing.assert_array_equal(stem, expected[name][:, 777:])
        assert stem.dtype == np.float32


@pytest.mark.parametrize("latency", [0.004, 0.02, 0.08])
def test_examples(latency):
    live = sepkit.Live(SR, {"low": LOW, "high": HIGH}, latency_seconds=latency)
    assert live.latency == latency * SR - 1
    gains = np.repeat([1e-4, 1e3], SR)
    low = on_time(live, (LOW + HIGH) * gains)["low"] / gains
    apart = np.r_[: SR - live.latency, SR : 2 * SR]  # a frame blurs the jump itself
    assert sdr(LOW[apart], low[apart]) > 8


@pytest.mark.parametrize("settings", [{}, {"frontend": "stft", "n_fft": 512, "lags": 3}])
def test_a_dictionary_from_another_rate(settings):
    sepkit.learn(parts((50, 73), 16_000)[0], 16_000, n_components=8, **settings).save("low.npz")
    assert (
        sdr(LOW, on_time(sepkit.Live(SR, {"low": "low.npz", "high": HIGH}), LOW + HIGH)["low"]) > 8
    )


def test_one_example_leaves_a_rest():
    assert sdr(HIGH, on_time(sepkit.Live(SR, {"low": LOW}), LOW + HIGH)["rest"]) > 6


@pytest.mark.parametrize(("level", "least"), [(1, 8), (0.01, 3)])
def test_noise_even_when_the_stream_is_quieter_than_its_sample(level, least):
    noisy = LOW + HISS[: len(LOW)]
    clean = on_time(sepkit.Live(SR, noise=HISS[len(LOW) :]), level * noisy)["clean"] / level
    settled = slice(SR // 2, None)
    assert sdr(LOW[settled], clean[settled]) > sdr(LOW[settled], noisy[settled]) + least


def test_reduce_is_the_most_that_is_taken():
    clean = on_time(sepkit.Live(SR, noise=HISS, reduce=6), HISS)["clean"]
    assert clean.std() / HISS.std() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [{}, {"noise": np.zeros(99)}, {"noise": HISS, "latency_seconds": 20}, {"noise": "@0-2"}],
)
def test_a_wrong_call(settings):
    with pytest.raises(sepkit.SepkitError):
        sepkit.Live(SR, **settings)


def test_the_microphone_example(monkeypatch):
    hiss, played = np.random.default_rng(0).normal(size=(96_000, 1)), np.ones((96_000, 1))
    device = SimpleNamespace(
        rec=lambda *_, **__: hiss,
        Stream=lambda *_, callback, **__: nullcontext(callback(hiss, played, 0, None, None)),
    )
    monkeypatch.setitem(sys.modules, "sounddevice", device)
    monkeypatch.setattr("builtins.input", print)
    runpy.run_path(str(ROOT / "examples/live_microphone.py"))
    assert 0 < played.std() < 0.2
