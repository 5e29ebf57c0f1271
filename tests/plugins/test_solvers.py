"""The six solvers against the paper's equations, written out again with nothing shared."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from sklearn.decomposition import non_negative_factorization

import sepkit
from sepkit.api.registry import find_factorizer
from sepkit_lagrangian.search import constrained_columns
from support import SOLVERS, matrix

ALPHA, EPSILON, KAPPA = 0.5, 0.01, 1e-9
EXACT = {"alpha": ALPHA, "epsilon": EPSILON, "kappa": KAPPA, "tol": 0, "accelerate": False}
BETAS = [-0.5, 0, 0.5, 1, 1.3, 2, 3]
pytestmark = pytest.mark.filterwarnings("ignore::sepkit.SepkitWarning")


def objective(V, W, H, beta, penalty):
    x, y, h = V + KAPPA, W @ H + KAPPA, W.sum(axis=0)[:, None] * H
    if beta == 1:
        d = x * np.log(x / y) - x + y
    elif beta == 0:
        d = x / y - np.log(x / y) - 1
    else:
        d = x**beta / (beta * (beta - 1)) + y**beta / beta - x * y ** (beta - 1) / (beta - 1)
    return d.sum() + ALPHA * (h if penalty == "l1" else np.log(h + EPSILON)).sum()


def exponent(beta):
    return 1 / (2 - beta) if beta < 1 else 1 / (beta - 1) if beta > 2 else 1


def weights(V, W, H, beta):
    Y = W @ H + KAPPA
    return (V + KAPPA) * Y ** (beta - 2), Y ** (beta - 1)


def paper_mm(V, W, H, beta, penalty):
    ones = np.ones_like(V)
    sums = W.T @ ones
    S, T = weights(V, W, H, beta)
    below = W.T @ (T + ALPHA * ones) if penalty == "l1" else W.T @ T + ALPHA / (H + EPSILON / sums)
    H = H * (W.T @ S / below) ** exponent(beta)
    S, T = weights(V, W, H, beta)
    charge = ALPHA * H if penalty == "l1" else ALPHA / (sums + EPSILON / H)
    return W * (S @ H.T / (T @ H.T + ones @ charge.T)) ** exponent(beta), H


def paper_H(V, W, H, beta, penalty, power):
    S, T = weights(V, W, H, beta)
    H = H * (W.T @ S / (W.T @ T + (ALPHA if penalty == "l1" else ALPHA / (H + EPSILON)))) ** power
    return H, *(X @ H.T for X in weights(V, W, H, beta))


def paper_heuristic(V, W, H, beta, penalty):
    H, P, Q = paper_H(V, W, H, beta, penalty, 1)
    ones = np.ones((len(V), len(V)))
    W = W * (P + ones @ (W * Q)) / (Q + ones @ (W * P))
    return W / W.sum(axis=0), H


def ratio(p, q, nu, beta):
    if beta <= 1:
        return (p / (q - nu)) ** exponent(beta)
    if beta >= 2:
        return np.maximum((np.maximum(p + nu, 0) / q) ** exponent(beta), 0.1)
    low, high = np.full_like(p, -60), np.full_like(p, 60)
    for _ in range(55):
        r = np.exp(middle := (low + high) / 2)
        over = q * r ** (beta - 1) - p * r ** (beta - 2) > nu
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return r


def paper_lagrangian(V, W, H, beta, penalty):
    def column(w, p, q):
        top = min(max(q - p) + 1, min(q) * (1 - 1e-12) if beta <= 1 else np.inf)
        nu = brentq(lambda nu: w @ ratio(p, q, nu, beta) - 1, min(q - p) - 1, top, xtol=1e-14)
        return w * ratio(p, q, nu, beta)

    H, P, Q = paper_H(V, W, H, beta, penalty, exponent(beta))
    return np.transpose(list(map(column, W.T, P.T, Q.T))), H


def unit_columns(W, H):
    return W / W.sum(axis=0), H * W.sum(axis=0)[:, None]


def start(seed=1, shape=(30, 45), K=3):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 2, (shape[0], K)), rng.uniform(0.1, 2, (K, shape[1]))


@pytest.mark.parametrize("kernel", ["numpy", "fused"])
@pytest.mark.parametrize("beta", BETAS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_iterations_are_the_papers(solver, beta, kernel):
    V, (W, H), (way, penalty) = matrix(), start(), solver.split("-")
    result = sepkit.factorize(
        V, 3, solver=solver, beta=beta, W=W, H=H, max_iter=8, kernel=kernel, **EXACT
    )
    history = [objective(V, W, H, beta, penalty)]
    W, H = (W, H) if way == "mm" else unit_columns(W, H)
    for _ in range(8):
        W, H = globals()[f"paper_{way}"](V, W, H, beta, penalty)
        history.append(objective(V, W, H, beta, penalty))
    for ours, expected in zip((result.W, result.H), unit_columns(W, H), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-8 * expected.max())
    np.testing.assert_allclose(result.objective, history, rtol=1e-8)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("beta", [*BETAS, 1.7])
@pytest.mark.parametrize("solver", [name for name in SOLVERS if "heuristic" not in name])
def test_descent(solver, beta, accelerate):
    rng = np.random.default_rng([round(10 * beta) + 5, accelerate])
    V = matrix(rng.integers(99)) * (rng.random((30, 45)) > 0.1) * 10 ** rng.uniform(-3, 3)
    settings = {"sparsity": rng.uniform(0, 1), "accelerate": accelerate, "max_iter": 50, "tol": 0}
    history = sepkit.factorize(
        V, rng.integers(1, 7), solver=solver, beta=beta, **settings
    ).objective
    assert np.diff(history).max() <= 1e-10 * np.abs(history[1:]).max()
    assert history[-1] < history[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_heuristic_rises_on_the_papers_example_and_warns(seed):
    V = np.abs(np.random.default_rng(seed).normal(0, 5, (50, 40)))
    settings = EXACT | {"alpha": 5, "beta": -0.5, "init": "half-normal", "max_iter": 50}
    with pytest.warns(sepkit.SepkitWarning, match="unstable"):
        heuristic = sepkit.factorize(V, 3, solver="heuristic-l1", **settings).objective
    assert np.diff(heuristic).max() > 1e-3 * heuristic[-1]
    assert np.diff(sepkit.factorize(V, 3, solver="mm-l1", **settings).objective).max() <= 0


@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.5, 2, 3])
def test_plain_nmf_is_scikit_learns(beta):
    V, (W, H) = matrix(), start()
    ours = sepkit.factorize(V, 3, beta=beta, W=W, H=H, max_iter=20, **EXACT | {"alpha": 0})
    with warnings.catch_warnings(action="ignore"):  # transposed, it too updates our H first
        Ht, Wt, _ = non_negative_factorization(
            V.T,
            H.T.copy(),
            W.T.copy(),
            3,
            init="custom",
            solver="mu",
            beta_loss=beta,
            max_iter=20,
            tol=0,
        )
    np.testing.assert_allclose(ours.model(), (Ht @ Wt).T, rtol=1e-5)


def test_log_makes_h_sparser_and_l1_only_shrinks_it():
    same = {"max_iter": 150, "tol": 0, "accelerate": False}
    plain, l1, log = (
        sepkit.factorize(matrix(), 6, solver=solver, sparsity=sparsity, **same).H
        for solver, sparsity in (("mm-l1", 0), ("mm-l1", 0.5), ("mm-log", 0.5))
    )
    assert np.mean(log < 1e-3) > np.mean(plain < 1e-3) + 0.3
    np.testing.assert_allclose(l1, plain / 1.5, atol=1e-5)


@pytest.mark.parametrize("beta", [-1, 0, 0.5, 1.3, 2, 3])
def test_multipliers_are_found_where_the_sum_jumps(beta):
    rng = np.random.default_rng(0)
    W, P, Q = rng.lognormal(0, 2, (3, 20, 6))
    P[:8, :3], Q[:4, :3], W[5] = 0, 1e-3, 0
    P[:, 5] = Q[:, 5] = 0
    W /= W.sum(axis=0)
    new = constrained_columns(W, P, Q, beta, exponent(beta))
    np.testing.assert_allclose(new.sum(axis=0), 1, atol=1e-9)
    assert new.min() >= 0 and not new[5].any()
    np.testing.assert_array_equal(new[:, 5], W[:, 5])


def test_an_accelerated_step_that_fails_is_undone():
    mm = find_factorizer("mm-log")

    def fragile(problem, W, H):
        return mm.step(problem, W, H if problem.stride == problem.gamma else H * np.inf)

    settings = {"beta": 0.5, "max_iter": 12, "tol": 0}
    plain = sepkit.factorize(matrix(), 3, accelerate=False, **settings)
    guarded = sepkit.factorize(matrix(), 3, solver=replace(mm, step=fragile), **settings)
    np.testing.assert_allclose(guarded.objective, plain.objective, rtol=1e-12)


def test_coordinate_descent_solves_each_factor_as_nnls_does():
    from scipy.optimize import nnls

    sepkit.testing.check_factorizer("hals")
    V, W = matrix(), np.random.default_rng(0).random((30, 4))
    settings = {"solver": "hals", "beta": 2, "sparsity": 0, "tol": 0}
    found = sepkit.factorize(V, 4, W=W, fix_W=True, max_iter=30, **settings)
    best = np.transpose([W @ nnls(W, column)[0] for column in V.T])
    np.testing.assert_allclose(found.model(), best, rtol=1e-4)
    ends = [
        sepkit.factorize(V, 4, max_iter=10, **settings | {"solver": name}).objective[-1]
        for name in ("hals", "mm-l1")
    ]
    assert ends[0] < ends[1]
