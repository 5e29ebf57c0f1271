"""Whatever a solver's step passes, it gets sums or one line, and never a crash."""

import sys

import numpy as np
import pytest
import scipy.sparse

import sepkit
from sepkit.frontends.fft.stockham import Plan
from sepkit.plugin import Factorizer
from support import matrix

V = matrix()
FORMS = {
    "dense": (V, {}),
    "sparse": (scipy.sparse.csc_array(V), {}),
    "euclidean": (V, {"beta": 2}),
    "lags": (V, {"lags": 2}),
}
MISTAKES = {
    "few rows": lambda W, H: (W[:7], H),
    "many frames": lambda W, H: (W, np.tile(H, 50)),
    "unlike components": lambda W, H: (W[:, :1], H),
    "no components": lambda W, H: (W[:, :0], H[:0]),
    "swapped": lambda W, H: (H, W),
    "flat": lambda W, H: (W[:, 0], H[0]),
}


def run(look, V=V, **settings):
    def step(problem, W, H):
        look(problem, W, H)
        return W, H

    solver = Factorizer(name="mine", step=step)
    return sepkit.factorize(V, 4, solver=solver, kernel="fused", max_iter=1, **settings)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["sums_for_H", "sums_for_W", "divergence"])
def test_factors_of_the_wrong_shape_are_refused_with_both_shapes(form, method):
    X, settings = FORMS[form]
    for spoil in MISTAKES.values():
        with pytest.raises(sepkit.SepkitError, match=r"solver mine .* shapes \(.* must have \("):
            run(lambda p, W, H, spoil=spoil: getattr(p, method)(*spoil(W, H)), X, **settings)


def test_a_step_may_ask_about_some_of_the_components():
    found = []
    run(lambda p, W, H: found.append((p.sums_for_H(W[:, :2], H[:2])[0], W[:, :2], H[:2], p.V)))
    numerator, W, H, X = found[0]
    np.testing.assert_allclose(numerator, W.T @ (X / (W @ H)), 1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_the_sums_for_a_wholly_fixed_W_are_zeros(form):
    X, settings = FORMS[form]
    W, found = np.ones((len(V) * settings.get("lags", 1), 4)), []
    run(lambda p, W, H: found.extend(p.sums_for_W(W, H)), X, W=W, fix_W=True, **settings)
    np.testing.assert_array_equal(found[:2], np.zeros((2, *W.shape)))


def test_a_step_that_exits_does_not_end_the_program():
    with pytest.raises(sepkit.SepkitError, match="solver mine failed: SystemExit"):
        run(lambda *_: sys.exit(3))


def test_a_sparse_matrix_with_an_index_outside_it_is_refused():
    X = scipy.sparse.csc_array(V)
    X.indices[5] = 10**8
    with pytest.raises(sepkit.SepkitError, match="V is damaged"):
        run(lambda *_: None, X)


def test_gains_of_the_wrong_shape_do_not_reach_the_compiled_transform():
    plan = Plan(np.ones(512), np.ones(512), 128)
    with pytest.raises(ValueError, match="do not fit"):
        plan.synthesise(np.ones((9, 257), "c8"), np.ones((9, 3)))
