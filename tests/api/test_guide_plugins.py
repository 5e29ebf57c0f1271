"""A stranger's guide, and penalties that see W and the sources."""

import json

import numpy as np
import pytest
import soundfile

import sepkit
from sepkit.frontends import spectrogram
from sepkit.plugin import Factorizer, Guide, Penalty, Split, alternate, multiplicative
from sepkit.testing import check_factorizer, check_guide
from support import ROOT, SR, hits, install_plugin, manifest, parts, sdr, spawn, stems, tune

PAN = (ROOT / "examples/pan-guide/sepkit_pan/__init__.py").read_text("utf-8")


def guide_that(answer, **members):
    """`answer` gets the task and a factorization of two components."""

    def split(self, task):
        return answer(task, task.factorize(2))

    return type("Mine", (Guide,), {"name": "mine", "split": split, **members})


TWO = {"a": [0], "b": [1]}


def halves(task, change=lambda x, start: x):
    read = task.spectrogram.recording.read
    return lambda a, b: (
        np.array([change(read(a, b), a), 2 * read(a, b) - change(read(a, b), a)]) / 2
    )


@pytest.mark.parametrize(
    ("guide", "options"),
    [
        ("none", {"n_components": 3}),
        ("clusters", {"n_components": 4}),
        ("examples", {"examples": {"tune": (tune(), SR)}, "n_components": 4}),
    ],
)
def test_built_in_guides_conform(guide, options):
    assert check_guide(guide, options=options) is None


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda task, fit: TWO, "must return Split"),
        (lambda task, fit: 1 / 0, "ZeroDivisionError"),
        (lambda task, fit: Split(fit, {"a": [2]}), "from 0 to 1"),
        (lambda task, fit: Split(fit, {"a": []}), "no source any columns"),
        (lambda task, fit: Split(fit, {}), "from 1 to 256"),
        (lambda task, fit: Split(task.fit(np.ones((4, 4)), 2), TWO), "use task.factorize"),
        (lambda task, fit: Split(fit, TWO, masks=lambda f: np.ones((2, 3))), "the shape"),
        (lambda task, fit: Split(fit, TWO, samples=halves(task, lambda x, _: x * np.nan)), "NaN"),
        (lambda task, fit: Split(fit, TWO, samples=lambda a, b: np.ones((2, 2, b - a))), "add up"),
        (
            lambda task, fit: Split(fit, TWO, samples=halves(task, lambda x, a: x * (a > 0))),
            "range",
        ),
        (
            lambda task, fit: Split(
                fit,
                TWO,
                samples=halves(task, lambda x, _, g=np.random.default_rng().random(): g * x),  # noqa: B008
            ),
            "not deterministic",
        ),
    ],
)
def test_faulty_guides_are_told_what_to_mend(answer, message):
    with pytest.raises(AssertionError, match=f"guide mine.*{message}"):
        check_guide(guide_that(answer))


def test_a_guides_own_samples_are_saved_and_remixed():
    guide = guide_that(
        lambda task, fit: Split(fit, TWO, samples=halves(task), found={"n": 1, "beta": np.nan})
    )
    audio = np.tile(tune(), 4)
    loaded = sepkit.load(sepkit.separate(audio, SR, guide=guide(), max_iter=2).save("out"))
    assert (loaded.settings["guide"], loaded.settings["n"]) == ("mine", 1)
    assert (loaded.settings["beta"], loaded.settings["guide_beta"]) == (1, None)
    np.testing.assert_allclose(loaded.sources["a"], audio / 2)


def test_the_example_guide_as_an_installed_plugin():
    truth = parts()[:, None] * np.array([[1, 0.2], [0.7, 0.7], [0.2, 1]])[..., None]
    soundfile.write("a.wav", truth.sum(axis=0).T, SR)
    soundfile.write("mono.wav", tune(), SR)
    env = install_plugin("sepkit_pan", PAN)
    listed = json.loads(spawn("plugins", "--json", env=env).stdout)["guides"]
    assert listed[-1]["options"] == {"width": 0.25, "n_components": 24}
    flags = ("--guide", "pan", "--guide-option", "width=0.3", "-k", 6, "--report", "-j", 2)
    result = spawn("separate", "a.wav", "mono.wav", *flags, env=env)
    assert result.returncode == 1 and "mono.wav: the pan guide needs a stereo" in result.stderr
    assert min(map(sdr, truth, stems("separated/a"))) > 15
    assert manifest("separated/a")["settings"]["width"] == 0.3
    wrong = spawn("separate", "a.wav", "--guide", "pan", "--guide-option", "width=7", env=env)
    assert wrong.returncode == 2 and "width must lie" in wrong.stderr


@pytest.mark.filterwarnings("ignore:absent is absent")
def test_a_group_sparse_solver_switches_an_absent_source_off(monkeypatch):
    seen = []

    def sizes(problem, H):
        return {name: H[own].sum() for name, own in problem.sources.items()}

    def value(problem, W, H):
        return H.size * sum(np.log1p(size / problem.epsilon) for size in sizes(problem, H).values())

    def update_H(problem, W, H):
        seen.append(problem.frames)
        slope = np.zeros((len(H), 1), H.dtype)
        for name, size in sizes(problem, H).items():
            slope[problem.sources[name]] = problem.alpha * H.size / (size + problem.epsilon)
        WS, WT = problem.sums_for_H(W, H)
        return multiplicative(H, WS, WT + slope, problem.gamma)

    solver = Factorizer(
        name="groups",
        step=alternate(update_H, lambda problem, W, H: W),
        penalty=Penalty(name="groups", joint=value, degree=0),
    )
    low, middle, _ = parts()
    examples = {
        "here": sepkit.learn(low + 0.02 * hits(3), SR, n_components=4),
        "absent": sepkit.learn(low + middle + hits(3), SR, n_components=4),
    }
    monkeypatch.setattr(spectrogram, "MATRIX_ENTRIES", 1)
    audio = np.tile(low, 3) + 0.02 * hits(9, seed=1)
    leaks = []
    for sparsity in (0, 0.05):
        result = sepkit.separate(audio, SR, examples=examples, solver=solver, sparsity=sparsity)
        leaks.append(np.sum(result.factorization.model(result.components["absent"]) ** 2))
    assert leaks[1] < 1e-3 * leaks[0]
    assert max(frames[-1] for frames in seen) == len(result.times) - 1
    seen.clear()
    sepkit.separate(audio, SR, n_components=2, solver=solver, max_iter=1)  # it has a W to learn
    assert np.diff(seen[0]).max() > 1


def test_min_volume_conforms_and_finds_the_dictionary_that_plain_nmf_does_not():
    check_factorizer("min-volume")
    rng = np.random.default_rng(0)
    W = rng.uniform(0.3, 1, (20, 3))
    W /= W.sum(axis=0)
    V = W @ rng.dirichlet([0.2] * 3, 300).T

    def error(**settings):
        found = sepkit.factorize(V, 3, **settings).W
        return np.abs(W[:, :, None] - found[:, None]).sum(axis=0).min(axis=1).max()

    assert error(solver="min-volume", tol=1e-7) < 0.3 * error(sparsity=0)
