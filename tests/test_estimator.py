import tracemalloc

import librosa
import numpy as np
import pytest
import scipy.sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import check_estimator

import sepkit
from sepkit import SparseNMF
from support import SOLVERS, matrix


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    assert "passed" in {check["status"] for check in check_estimator(SparseNMF())}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_transform_agrees_with_the_fit(solver, form):
    X, model = matrix().T, SparseNMF(4, solver=solver, sparsity=0.02)
    activations = model.fit_transform(form(X))
    np.testing.assert_array_equal(activations, model.transform(form(X)))
    direct = sepkit.factorize(X.T, 4, solver=solver, sparsity=0.02).H.T
    assert np.linalg.norm(activations - direct) < 0.02 * np.linalg.norm(direct)


def test_a_grid_search_over_a_pipeline_prefers_the_true_rank():
    pipeline = make_pipeline(MaxAbsScaler(), SparseNMF(sparsity=0))
    search = GridSearchCV(pipeline, {"sparsenmf__n_components": [1, 4]}, cv=2).fit(matrix().T)
    assert search.best_params_ == {"sparsenmf__n_components": 4}


def test_the_classes_stay_where_saved_estimators_look_for_them():
    assert SparseNMF.__module__ == "sepkit.estimator"
    assert sepkit.plugin.Factorizer.__module__ == "sepkit.nmf.factorizer"
    assert sepkit.plugin.Penalty.__module__ == "sepkit.nmf.penalties"


def test_in_librosa():
    W, H = librosa.decompose.decompose(matrix(), transformer=SparseNMF(4, sparsity=0), sort=True)
    assert np.linalg.norm(W @ H - matrix()) < 0.25 * np.linalg.norm(matrix())


@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_a_sparse_matrix_scores_as_its_dense_copy(beta):
    X = scipy.sparse.random(60, 40, 0.1, "csr", random_state=0)
    model = SparseNMF(3, beta=beta, max_iter=10).fit(X)
    whole = model.inverse_transform(model.transform(X))
    expected = -sepkit.divergence(X.toarray(), whole, beta, kappa=model.kappa_) / whole.size
    assert model.score(X) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("beta", "size"), [(1, 30_000), (2, 30_000), (0.5, 5000)])
def test_scoring_never_makes_a_sparse_matrix_dense(beta, size, monkeypatch):
    rng = np.random.default_rng(0)
    X = scipy.sparse.csr_array((np.ones(9000), rng.integers(0, size, (2, 9000))), (size, size))
    model = SparseNMF(2, beta=beta, max_iter=1).fit(X[:50])
    monkeypatch.setattr(model, "transform", lambda X: np.ones((size, 2)))
    tracemalloc.start()
    score = model.score(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.isfinite(score) and peak < 4 * size**2
