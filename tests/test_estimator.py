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
