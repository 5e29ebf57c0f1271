"""Convolutive and weighted models, against the equations written out with nothing shared."""

from itertools import permutations

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit import factorize
from sepkit.frontends import spectrogram
from sepkit.plugin import Factorizer
from support import SOLVERS, SR, hits, manifest, matrix, refusal, run, sdr, stems, tune

ALPHA, EPSILON, KAPPA = 0.5, 0.01, 1e-9
EXACT = {"alpha": ALPHA, "epsilon": EPSILON, "kappa": KAPPA, "tol": 0, "accelerate": False}
MODELS = [(3, False), (1, True), (4, True)]  # lags, and whether there are weights
pytestmark = pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")


def problem(lags, is_weighted):
    rng, V = np.random.default_rng(lags), matrix(shape=(27, 70))
    M = rng.uniform(0, 3, V.shape) * (rng.random(V.shape) > 0.3) if is_weighted else None
    return V, M, rng.uniform(0.1, 1, (27 * lags, 3)), rng.uniform(0.1, 1, (3, 70))


def transcription(V, M, W, H, beta, lags, n_steps):
    M, gamma = 1 if M is None else M, 1 / (2 - beta) if beta < 1 else 1 / max(beta - 1, 1)
    later = [np.eye(V.shape[1], k=t) for t in range(lags)]

    def model():
        return sum(layer @ H @ D for layer, D in zip(np.split(W, lags), later, strict=True)) + KAPPA

    def S_and_T():
        return M * (V + KAPPA) * model() ** (beta - 2), M * model() ** (beta - 1)

    for _ in range(n_steps):
        sums, layers = W.sum(axis=0)[:, None], list(zip(np.split(W, lags), later, strict=True))
        WS, WT = (sum(layer.T @ X @ D.T for layer, D in layers) for X in S_and_T())
        H = H * (WS / (WT + sums * ALPHA / (sums * H + EPSILON))) ** gamma
        P, Q = (np.vstack([X @ (H @ D).T for D in later]) for X in S_and_T())
        W = W * (P / (Q + (ALPHA * H / (sums * H + EPSILON)).sum(axis=1))) ** gamma
    W, H = W / W.sum(axis=0), H * W.sum(axis=0)[:, None]
    x, y = V + KAPPA, model()
    d = {0: x / y - np.log(x / y) - 1, 1: x * np.log(x / y) - x + y}.get(beta)
    if d is None:
        d = x**beta / (beta * (beta - 1)) + y**beta / beta - x * y ** (beta - 1) / (beta - 1)
    return W, H, y - KAPPA, (M * d).sum() + ALPHA * np.log(H + EPSILON).sum()


@pytest.mark.parametrize("kernel", ["fused", "numpy"])
@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.4, 2, 3])
@pytest.mark.parametrize(("lags", "is_weighted"), MODELS)
def test_mm_log_is_the_equations(lags, is_weighted, beta, kernel):
    V, M, W, H = problem(lags, is_weighted)
    settings = {"beta": beta, "lags": lags, "kernel": kernel, "max_iter": 8}
    result = factorize(V, 3, W=W, H=H, weights=M, **settings, **EXACT)
    found = result.W, result.H, result.model(), result.objective[-1]
    for own, expected in zip(found, transcription(V, M, W, H, beta, lags, 8), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("solver", [*SOLVERS, "min-volume"])
@pytest.mark.parametrize("beta", [0, 1, 1.5, 2])
@pytest.mark.parametrize(("lags", "is_weighted"), MODELS)
def test_every_solver_gains_both(lags, is_weighted, beta, solver):
    V, M, W, _ = problem(lags, is_weighted)
    if is_weighted:
        M[3], M[:, 5] = 0, 0
    settings = {"solver": solver, "beta": beta, "lags": lags, "max_iter": 12}
    objective = factorize(V, 3, W=W, fix_W=[1], weights=M, **settings, **EXACT).objective
    assert objective[-1] < objective[0]
    assert "heuristic" in solver or (np.diff(objective) < 1e-9 * abs(objective[0])).all()


def test_any_slice_of_a_convolutive_model():
    result = factorize(matrix(), 3, lags=4, max_iter=3)
    for frames in (slice(5, 9), slice(-3, None), slice(None, None, -2), slice(4, 4), [7, 0, -1]):
        parts = result.model([0], frames) + result.model([1, 2], frames)
        np.testing.assert_allclose(parts, result.model()[:, frames])


@pytest.mark.parametrize("init", ["random", "samples", "nndsvda"])
def test_hidden_entries_are_completed_whatever_they_hold(init):
    rng = np.random.default_rng(0)
    V, hidden = rng.random((40, 3)) @ rng.random((3, 60)), rng.random((40, 60)) < 0.3
    masked = factorize(np.ma.array(np.where(hidden, -1e20, V), mask=hidden), 3, init=init)
    weighted = factorize(np.where(hidden, np.nan, V), 3, weights=~hidden, init=init)
    np.testing.assert_array_equal(masked.W, weighted.W)
    assert np.linalg.norm((masked.model() - V)[hidden]) < 0.02 * np.linalg.norm(V[hidden])


def test_a_wholly_hidden_row_gets_a_note():
    with pytest.warns(sepkit.SepkitWarning, match="1 features and 0 samples"):
        factorize(matrix(), 2, weights=np.outer(np.arange(30), np.ones(45)), max_iter=1)


def test_the_estimator_takes_nan_as_missing_when_asked():
    rng = np.random.default_rng(0)
    truth = rng.random((60, 3)) @ rng.random((3, 40))
    X = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    estimator = sepkit.SparseNMF(3, allow_nan=True)
    completed = estimator.inverse_transform(estimator.fit_transform(X))
    assert np.linalg.norm(completed - truth) < 0.03 * np.linalg.norm(truth)
    assert -1e-3 < estimator.score(X) <= 0
    with pytest.raises(ValueError, match="NaN"):
        sepkit.SparseNMF(3).fit(X)


def test_a_step_that_knows_nothing_of_weights_still_honours_them():
    def step(problem, W, H):
        V = problem.V
        H = H * (W.T @ V) / (W.T @ W @ H)
        return W * (V @ H.T) / (W @ H @ H.T), H

    V, M, _, _ = problem(1, True)
    solver = Factorizer(name="own", step=step, betas=(2, 2))
    settings = {"beta": 2, "sparsity": 0, "weights": M, "accelerate": False}
    own, built_in = (factorize(V, 3, solver=s, **settings).objective for s in (solver, "mm-l1"))
    assert (np.diff(own) < 1e-6).all() and own[-1] == pytest.approx(built_in[-1], rel=0.05)
    with pytest.raises(sepkit.SepkitError, match="may not know lags"):
        factorize(V, 3, solver=solver, lags=2, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": 0}, "1 to 256"),
        ({"lags": 2, "W": np.ones((30, 2))}, r"\(60, 2\)"),
        ({"weights": np.ones((3, 3))}, "weights must have the shape"),
        ({"weights": -matrix()}, "non-negative"),
        ({"weights": 0 * matrix()}, "every entry"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(sepkit.SepkitError, match=message):
        factorize(matrix(), 2, **settings)


def sweeps(seconds=12):
    rng, t = np.random.default_rng(1), np.arange(round(0.4 * SR)) / SR
    tracks = np.zeros((3, seconds * SR))
    for track, (first, last) in zip(tracks, [(300, 900), (1200, 500), (700, 1600)], strict=True):
        phase = 2 * np.pi * np.cumsum(first * (last / first) ** (t / t[-1])) / SR
        for start in rng.integers((seconds - 1) * SR, size=9):
            track[start : start + len(t)] += 0.15 * np.sin(phase) * np.hanning(len(t)) ** 0.3
    return tracks


def best_order(truth, found):
    scores = (np.mean(list(map(sdr, truth, order))) for order in permutations(found))
    return max(scores)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_three_sweeps_come_out_as_three_stems(in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 400 * 512)
    truth = sweeps()
    soundfile.write("a.wav", truth.sum(axis=0), SR, "FLOAT")
    run("separate", "a.wav", "-k", 3, "-o", "plain")
    assert run("separate", "a.wav", "-k", 3, "--lags", 22, "--report").status == 0
    assert best_order(truth, stems("plain/a")[:, 0]) < 5
    assert best_order(truth, stems("separated/a")[:, 0]) > 12
    assert [manifest(f"{name}/a")["format_version"] for name in ("plain", "separated")] == [1, 2]
    loaded = sepkit.load("separated/a")
    assert loaded.factorization.model().shape == (len(loaded.frequencies), len(loaded.times))
    assert loaded.plot().axes[2].collections and loaded.factorization.plot()


def test_dictionaries_with_lags(song):
    soundfile.write("keys.wav", tune(), SR)
    assert run("learn", "keys.wav", "--lags", 4, "-k", 8, "-o", "keys.npz").status == 0
    assert np.load("keys.npz")["format_version"] == 2
    examples = {"keys": "keys.npz", "drums": hits(2, 16000, seed=3)}
    found = sepkit.separate(tune(16000) + hits(3, 16000), 16000, examples=examples)
    assert found.settings["lags"] == 4 and sdr(tune(16000), found.sources["keys"]) > 10
    assert "lags of 4" in refusal(1, "separate", "song.wav", "--example", "a=keys.npz", "--lags", 2)
    assert run("compare", "song.wav", "--lags", 2, "--starts", 1, "--max-iter", 2).status == 0


@pytest.mark.parametrize("guide", [{"stems": "four"}, {"n_sources": 2}, {"n_components": "auto"}])
def test_the_other_guides_take_lags(song, guide):
    result = sepkit.separate("song.wav", lags=3, max_iter=5, **guide)
    assert len(result.factorization.W) == 3 * len(result.frequencies)
    np.testing.assert_allclose(sum(result.sources.values()), song, atol=1e-5)


def test_a_factorization_is_saved_and_loaded():
    result = factorize(matrix(), 2, lags=2, max_iter=3)
    result.save("fit.npz")
    np.testing.assert_equal(vars(sepkit.Factorization.load("fit.npz")), vars(result))
    np.savez("mine.npz", V=matrix())
    with pytest.raises(sepkit.SepkitError, match="not a factorization"):
        result.save("mine.npz")
