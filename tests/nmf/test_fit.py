import dataclasses

import numpy as np
import pytest
import scipy.sparse
import scipy.special
from sklearn.decomposition._nmf import _initialize_nmf

import sepkit
import sepkit_mm
from sepkit import factorize
from support import SOLVERS, matrix


@pytest.mark.parametrize(
    ("given", "kept"), [("f4", "f4"), ("f8", "f8"), ("u1", "f8"), (">f4", "f4")]
)
@pytest.mark.parametrize("beta", [-6, 1, 9])
def test_types_shapes_and_untouched_inputs(given, kept, beta):
    V, W, H = (X.astype(given) for X in (matrix() + 1, np.ones((30, 2)), matrix(1)[:2] + 1))
    for X in (V, W, H):
        X.flags.writeable = False
    result = factorize(V, 2, W=W, H=H, beta=beta, max_iter=7, tol=0)
    assert result.W.dtype == result.H.dtype == kept
    assert (result.n_iter, len(result.objective), result.converged) == (7, 8, False)
    assert result.objective[-1] < result.objective[0]
    np.testing.assert_allclose(result.W.sum(axis=0), 1, rtol=1e-6)


@pytest.mark.parametrize("solver", ["mm-l1", "mm-log"])
@pytest.mark.parametrize("beta", [0, 1, 2])
def test_sparsity_and_stopping_ignore_level_and_size(solver, beta):
    V, W = matrix(), matrix(1)[:, :3]
    settings = {"solver": solver, "beta": beta, "sparsity": 0.3, "tol": 1e-4}
    base = factorize(V, 3, W=W, **settings)
    other = factorize(1e-7 * np.tile(V, (2, 3)), 3, W=np.tile(W, (2, 1)), **settings)
    assert base.converged and other.n_iter == base.n_iter
    np.testing.assert_allclose(other.H[:, :45], 2e-7 * base.H, rtol=1e-5, atol=1e-12)


def test_the_seed_decides_the_start():
    first, again, other = (factorize(matrix(), 3, seed=s, max_iter=3).W for s in (4, 4, 5))
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize("beta", [0, 1, 2])
def test_acceleration_needs_under_half_the_iterations(beta):
    V, settings = matrix(shape=(80, 120), rank=8), {"beta": beta, "alpha": 0, "tol": 0}
    plain = factorize(V, 8, max_iter=300, accelerate=False, **settings)
    assert factorize(V, 8, max_iter=150, **settings).objective[-1] <= plain.objective[-1]


def test_both_stopping_rules_stop_where_their_formulas_say():
    V, settings = matrix(), {"alpha": 1, "epsilon": 0.01, "accelerate": False}
    J = factorize(V, 3, tol=0, max_iter=500, **settings).objective
    by_paper = np.abs(np.diff(J)) <= 1e-4 * np.abs(J[1:])
    small = np.abs(np.diff(J)) <= 1e-4 * (J[1:] - 3 * 45 * np.log(0.01))
    assert factorize(V, 3, tol=1e-4, stopping="paper", **settings).n_iter == by_paper.argmax() + 1
    five = np.convolve(small, np.ones(5))[:500] == 5
    assert factorize(V, 3, tol=1e-4, **settings).n_iter == five.argmax() + 1


def test_a_heavy_l1_weight_does_not_hide_progress():
    fits = [factorize(matrix(), 4, solver="mm-l1", alpha=alpha) for alpha in (0, 5000)]
    plain, heavy = (sepkit.divergence(matrix(), f.model() * (1 + f.alpha)) for f in fits)
    assert heavy == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
class TestEverySolver:
    rng = np.random.default_rng(0)
    W, H = rng.gamma(0.5, 3, (30, 3)), rng.gamma(0.5, 2, (3, 45))
    V = W @ H

    def test_fixed_w_finds_the_true_h(self, solver):
        result = factorize(self.V, 3, W=self.W, fix_W=True, solver=solver, sparsity=0)
        np.testing.assert_allclose(result.H / self.W.sum(axis=0)[:, None], self.H, atol=0.01)

    def test_fixed_h_finds_the_true_w(self, solver):
        H = self.H * [[100], [1], [0.01]]
        result = factorize(self.V, 3, H=H, fix_H=True, solver=solver, sparsity=0)
        np.testing.assert_array_equal(result.H, H)
        np.testing.assert_allclose(result.W * [100, 1, 0.01], self.W, atol=0.02)

    def test_free_columns_are_learned_beside_fixed_ones(self, solver):
        unit = self.W / self.W.sum(axis=0)
        for start in (
            {"W": unit[:, :2], "fix_W": True},
            {"W": unit * [1, 1, 0] + [0, 0, 1], "fix_W": [0, 1]},
        ):
            result = factorize(self.V, 3, solver=solver, sparsity=0, **start)
            np.testing.assert_allclose(result.W[:, :2], unit[:, :2], rtol=1e-12)
            assert sepkit.divergence(self.V, result.model()) < 1e-3 * self.V.sum()

    def test_zeros_stay_zero_and_nothing_else_fades_to_subnormal(self, solver):
        H = self.H * (self.H > 0.3)
        result = factorize(
            self.V.astype("f4"), 3, H=H, solver=solver, sparsity=3, tol=0, max_iter=200
        )
        assert not result.H[H == 0].any() and result.H[H > 0].min() > 1e-30

    @pytest.mark.parametrize(
        "init", ["random", "half-normal", "samples", "nndsvd", "nndsvda", "nndsvdar"]
    )
    @pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
    def test_named_starts(self, solver, init, form):
        result = factorize(form(self.V), 3, solver=solver, init=init, sparsity=0, max_iter=60)
        assert result.objective[-1] < 0.7 * result.objective[0]

    def test_restarts_keep_the_best_and_a_callback_stops(self, solver):
        ends = []

        def stop_at_four(so_far):
            ends.extend(so_far.objective[4:])
            return so_far.n_iter == 4

        result = factorize(self.V, 3, solver=solver, n_restarts=4, callback=stop_at_four)
        assert len(set(ends)) == 4 and result.objective[-1] == min(ends)


def test_nndsvd_is_scikit_learns():
    W, H = _initialize_nmf(matrix(), 3, init="nndsvd", random_state=0)
    np.testing.assert_allclose(
        factorize(matrix(), 3, init="nndsvd", max_iter=0).model(), W @ H, atol=1e-4
    )


@pytest.mark.parametrize("beta", [0.5, 1, 1.5, 2])
def test_sparse_input_gives_the_dense_result(beta):
    V = matrix() * (matrix(5) > 2)
    settings = {"beta": beta, "max_iter": 20, "kernel": "fused", "accelerate": False}
    dense, sparse = (factorize(X, 3, **settings) for X in (V, scipy.sparse.coo_array(V)))
    np.testing.assert_allclose(sparse.model(), dense.model(), atol=1e-4)
    np.testing.assert_allclose(sparse.objective, dense.objective, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"V": [[1, -2.0]]}, r"V\[0, 1\] is -2"),
        ({"V": scipy.sparse.csr_array([[0, 1], [np.nan, 0]])}, r"V\[1, 0\] is nan"),
        ({"V": np.ones((2, 2), complex)}, "np.abs"),
        ({"V": np.ones(4)}, "two axes"),
        ({"V": np.eye(3), "beta": 0, "kappa": 0}, "kappa above 0"),
        ({"n_components": 10**6}, "1 to 2048"),
        ({"beta": np.nan}, "-20 to 20"),
        ({"sparsity": 1, "alpha": 1}, "only one"),
        ({"solver": "mm"}, "choose from .*mm-log"),
        ({"W": np.ones((30, 2))}, r"shape \(30, 3\)"),
        ({"fix_W": True}, "pass W="),
        ({"W": np.ones((30, 3)), "fix_W": [3]}, "0 to 2"),
        ({"options": {"x": 1}}, "no option 'x'"),
        ({"init": "svd"}, "nndsvd"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sepkit.SepkitError, match=message):
        factorize(**{"V": matrix(), "n_components": 3} | arguments)


def test_measures():
    X, Y = matrix(0) * (matrix(2) > 1), matrix(1)
    assert sepkit.divergence(X, Y) == pytest.approx(scipy.special.kl_div(X, Y).sum())
    assert sepkit.divergence(Y, X, 2) == pytest.approx(np.sum((X - Y) ** 2) / 2)
    assert sepkit.divergence(Y, X) == sepkit.divergence(X, Y, 0) == np.inf
    assert sepkit.sparseness([1, 1, 1, 1]) == 0
    assert sepkit.sparseness([3, 4, 0, 0]) == pytest.approx(2 - 7 / 5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("F", "N", "K"), [(30, 40, 3), (100, 60, 5), (10, 300, 4), (60, 60, 12)])
def test_the_defaults_recover_a_low_rank_matrix(F, N, K):
    rng = np.random.default_rng(F)
    V = rng.random((F, K)) @ rng.random((K, N))
    estimator = sepkit.SparseNMF(K)
    models = sepkit.factorize(V, K).model(), estimator.inverse_transform(estimator.fit_transform(V))
    assert all(np.linalg.norm(model - V) < 0.03 * np.linalg.norm(V) for model in models)


def test_a_component_that_the_penalty_switches_off_gets_a_note():
    V = np.outer(np.arange(1.0, 20), np.arange(1.0, 4))
    with pytest.warns(sepkit.SepkitWarning, match=r"switched off \d of the 6"):
        sepkit.factorize(V, 6, sparsity=0.5)


def test_a_table_of_nullable_integers():
    import pandas

    counts = np.random.default_rng(0).integers(9, size=(6, 7))
    table = pandas.DataFrame(counts).astype("Int64")
    np.testing.assert_allclose(sepkit.factorize(table, 2).W, sepkit.factorize(counts, 2).W)
    table.iloc[1, 2] = pandas.NA
    with pytest.raises(sepkit.SepkitError, match=r"V\[1, 2\] is nan"):
        sepkit.factorize(table, 2)


@pytest.fixture(scope="module")
def wide():
    """Twelve sounds, of which the rarest is in 8 of the 8200 samples."""
    rng = np.random.default_rng(0)
    W, H = rng.gamma(0.05, 1, (513, 12)), np.zeros((12, 8200))
    for row, count in zip(H, np.geomspace(1, 300, 12).astype(int), strict=True):
        for start in rng.integers(8190, size=count):
            row[start : start + 8] += rng.uniform(0.5, 1.5)
    return rng.poisson(20 * W @ H + 0.05).astype(np.float32)


def watched(widths, **changes):
    """`mm-log`, noting how many samples each step is given."""
    (mm,) = (solver for solver in sepkit_mm.sepkit_factorizers() if solver.name == "mm-log")

    def step(problem, W, H):
        widths.append(H.shape[1])
        return mm.step(problem, W, H)

    return dataclasses.replace(mm, step=step, **changes)


def test_a_wide_matrix_gets_a_warm_start_and_ends_no_worse(wide):
    warm, plain = (
        sepkit.factorize(wide, 12, solver=watched([], may_subsample=may), alpha=0, max_iter=60)
        for may in (True, False)
    )
    assert warm.objective[0] == plain.objective[0] and np.all(np.diff(warm.objective) <= 0)
    assert warm.objective[5] < 0.7 * plain.objective[5]
    assert warm.objective[-1] < 1.05 * plain.objective[-1]
    exact = sepkit.divergence(wide, warm.model(), kappa=warm.kappa)
    assert warm.objective[-1] == pytest.approx(exact, rel=1e-5)


def test_a_good_start_is_not_spoiled_by_a_warm_start(wide):
    good = sepkit.factorize(wide, 12, max_iter=60)
    warm, plain = (
        sepkit.factorize(wide, 12, W=good.W, H=good.H, max_iter=3, solver=solver)
        for solver in ("mm-log", watched([], may_subsample=False))
    )
    np.testing.assert_array_equal(warm.objective, plain.objective)


@pytest.mark.parametrize(
    ("may_subsample", "settings"),
    [
        (False, {}),
        (True, {"accelerate": False}),
        (True, {"lags": 2}),
        (True, {"W": np.ones((513, 1)), "fix_W": True}),
        (True, {"H": np.tri(4, 8200, 5000)}),
    ],
)
def test_a_step_sees_every_sample_unless_any_would_do(wide, may_subsample, settings):
    widths = []
    solver = watched(widths, may_subsample=may_subsample)
    sepkit.factorize(wide, 4, solver=solver, max_iter=2, **settings)
    assert set(widths) == {8200}


def test_a_warm_start_sees_a_rare_loud_sound(wide):
    V, seen = wide.copy(), set()
    V[:, [1234, 4321, 7777]] = 1e4

    def step(problem, W, H):
        seen.update(problem.frames if H.shape[1] < V.shape[1] else [])
        return W, H

    sepkit.factorize(V, 4, beta=2, max_iter=1, solver=dataclasses.replace(watched([]), step=step))
    assert {1234, 4321, 7777} <= seen and len(seen) == 512
