import json
from dataclasses import replace

import numpy as np
import pytest

import sepkit
from sepkit.frontends import STFT
from sepkit.plugin import Factorizer, alternate
from sepkit.testing import check_factorizer, check_frontend
from sepkit_mm import update_H, update_W
from support import SOLVERS, SR, install_plugin, matrix, parts, sdr, spawn, tune

MM = alternate(update_H, update_W)


@pytest.mark.parametrize("solver", SOLVERS)
def test_built_in_solvers_conform(solver):
    assert check_factorizer(solver) is None


@pytest.mark.parametrize("frontend", ["stft", "power", "mel", "bands"])
def test_built_in_front_ends_conform(frontend):
    assert check_frontend(frontend) is None


def scribbles(problem, W, H):
    problem.V[0, 0] += 1
    return MM(problem, W, H)


def divides_by_silence(problem, W, H):
    with np.errstate(all="ignore"):
        return MM(problem, W, H * (problem.V.sum() / problem.V.sum()))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda p, W, H: (W, H[:, 1:]), r"H with the shape \(3, 22\); it must be .* \(3, 23\)"),
        (lambda p, W, H: W, "the pair"),
        (lambda p, W, H: (-W, H), "negative"),
        (lambda p, W, H: (W, H * np.nan), "NaN"),
        (lambda p, W, H: 1 / 0, "ZeroDivisionError"),
        (lambda p, W, H: (W, H), "never lowered"),
        (lambda p, W, H: (W, 3 * H), "claims descent"),
        (
            lambda p, W, H: MM(p, W, H * np.random.default_rng().uniform(1, 1.001)),
            "not deterministic",
        ),
        (lambda p, W, H: MM(p, W, H) if not p.fixed_W.all() else (W + 1, H), "columns are fixed"),
        (scribbles, "modified its input"),
        (divides_by_silence, "nothing but silence"),
    ],
)
def test_faulty_solvers_are_told_what_to_mend(step, message):
    with pytest.raises(AssertionError, match=f"solver faulty.*{message}"):
        check_factorizer(Factorizer(name="faulty", step=step, descends=True))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"features": lambda _, X: X.real.mean(axis=0)}, "non-negative"),
        ({"features": lambda _, X: np.abs(X).mean(axis=0)[1:]}, "shape"),
        ({"features": lambda _, X: np.abs(X.mean(axis=0))}, "cancel"),
        ({"features": lambda _, X: np.abs(X).mean(axis=0) + 1}, "silence"),
        ({"features": lambda _, X: np.abs(X).mean(axis=0).cumsum(axis=1)}, "other frames"),
        ({"features": lambda _, X: np.abs(np.negative(X, out=X)).mean(axis=0)}, "modified"),
        ({"transform": lambda self, x: STFT.transform(self, x)}, "transform would be ignored"),
        ({"exponent": 2}, "exponent"),
        ({"to_bins": lambda _, model: model[1:]}, "to_bins"),
    ],
)
def test_faulty_front_ends_are_told_what_to_mend(members, message):
    with pytest.raises(AssertionError, match=message):
        check_frontend(type("Faulty", (STFT,), members))


def test_a_faulty_front_end_is_named_in_a_run():
    faulty = type(
        "Faulty", (STFT,), {"name": "mine", "features": lambda _, X: np.abs(X[0]) * np.nan}
    )
    with pytest.raises(sepkit.SepkitError, match="front-end mine returned NaN"):
        sepkit.separate(tune(), SR, frontend=faulty)


def test_a_solver_object_may_ignore_the_sums():
    def coordinate_descent(problem, W, H):
        for A, B, V in ((W, H, problem.V), (H.T, W.T, problem.V.T)):
            for k in range(len(B)):
                B[k] = np.maximum(B[k] + A[:, k] @ (V - A @ B) / (A[:, k] @ A[:, k]), 1e-9)
        return W, H

    solver = Factorizer(name="cd", step=coordinate_descent, betas=(2, 2))
    found = sepkit.separate(tune(), SR, n_components=3, solver=solver, sparsity=0).sources
    assert all(sdr(*pair) > 15 for pair in zip(parts(), found.values(), strict=True))
    with pytest.raises(sepkit.SepkitError, match="`beta` for cd"):
        sepkit.factorize(matrix(), 2, solver=solver, beta=1)


def test_options_take_the_type_of_their_default():
    seen = []
    solver = Factorizer(name="x", step=lambda p, W, H: seen.append(p.options) or (W, H))
    solver = replace(solver, options={"n": 1, "x": 0.5, "on": True, "text": "a"})
    sepkit.factorize(
        matrix(), 2, solver=solver, max_iter=1, options={"n": "3", "x": 2, "on": "false"}
    )
    assert seen == [{"n": 3, "x": 2.0, "on": False, "text": "a"}]
    with pytest.raises(sepkit.SepkitError, match="option n of x"):
        sepkit.factorize(matrix(), 2, solver=solver, options={"n": "1.5"})


@pytest.mark.parametrize(
    ("default", "given", "expected"),
    [
        ((1, 2), (3, 4, 5), (3, 4, 5)),
        ((1, 2), "3, 4,5", (3, 4, 5)),
        ([0.5], "[1, 2]", [1.0, 2.0]),
        (("ab",), "cd", ("cd",)),
        (None, 3, 3),
        ({"a": 1}, {"b": 2}, {"b": 2}),
    ],
)
def test_options_of_other_types_are_kept(default, given, expected):
    solver = Factorizer(name="x", step=MM, options={"o": default})
    assert solver.read_options({"o": given}) == {"o": expected}
    assert solver.read_options(solver.read_options({})) == {"o": default}


def test_broken_plugins_are_named_and_stop_nothing(song):
    head = (
        "from sepkit.plugin import *\nprint('noise')\n@hookimpl\ndef sepkit_factorizers(): return "
    )
    install_plugin("a_thief", head + "[Factorizer(name='mm-log', step=None)]")
    install_plugin("crasher", "import a_missing_library")
    install_plugin("quitter", "raise SystemExit(3)")
    install_plugin("muddler", head + "['text']")
    env = install_plugin(
        "nans", head + "[Factorizer(name='nans', step=lambda p, W, H: (W, H * float('nan')))]"
    )
    problems = json.loads(spawn("plugins", "--json", env=env).stdout)["problems"]
    causes = {
        "a_thief": "already taken",
        "crasher": "a_missing_library",
        "muddler": "Factorizer objects",
        "quitter": "SystemExit",
    }
    for problem, (name, cause) in zip(problems, causes.items(), strict=True):
        assert name in problem and cause in problem
    assert json.loads(spawn("separate", "song.wav", "--json", env=env).stdout)["done"] == 1
    result = spawn("separate", "song.wav", "--solver", "nans", env=env)
    assert (
        result.returncode == 1
        and result.stderr.count("\n") == 1
        and "nans returned H with NaN" in result.stderr
    )
