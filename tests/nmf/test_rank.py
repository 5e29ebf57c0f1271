import numpy as np
import pytest
import scipy.sparse
from sklearn.base import clone

import sepkit
from sepkit import SepkitError, SepkitWarning, SparseNMF, select_rank
from sepkit.nmf.rank import _splits

NOISES = {
    1: lambda rng, model: rng.poisson(model).astype(float),
    2: lambda rng, model: rng.normal(model, 1).clip(0),
    0: lambda rng, model: model * rng.gamma(30, 1 / 30, model.shape),
}


def planted(rank, beta=1, shape=(40, 50)):
    rng = np.random.default_rng(rank)
    model = rng.exponential(size=(shape[0], rank)) @ rng.exponential(size=(rank, shape[1]))
    return NOISES[beta](rng, 20 * model / model.mean())


@pytest.mark.parametrize(("rank", "beta"), [(1, 1), (5, 1), (1, 2), (3, 2), (1, 0), (3, 0)])
def test_it_finds_a_planted_rank(rank, beta):
    selection = select_rank(planted(rank, beta), beta=beta, n_repeats=2)
    assert selection.best == rank
    assert {max(rank - 1, 1), rank + 1} <= set(selection.ranks)
    assert (np.diff(selection.training_error) < 0).all()


def test_the_errors_are_those_of_the_noise():
    selection = select_rank(planted(2, beta=2, shape=(100, 100)), [1, 2, 3], beta=2, n_repeats=1)
    assert selection.training_error[1] < 0.5 < selection.held_out_error[1] < 0.6  # variance / 2
    assert len(selection.plot().axes[0].lines) == 3


def test_an_exact_product_gets_its_own_rank():
    rng = np.random.default_rng(3)
    V = rng.exponential(size=(50, 4)) @ rng.exponential(size=(4, 70))
    assert select_rank(V, [3, 4, 9], n_repeats=1).best == 4


@pytest.mark.parametrize("level", [0, 3])
def test_a_constant_matrix_has_rank_one(level):
    assert select_rank(np.full((8, 9), level), n_repeats=1, max_iter=50).best == 1


def test_missing_entries_are_neither_fitted_nor_scored():
    V = planted(3)
    is_lost = np.random.default_rng(0).random(V.shape) < 0.3
    masked = select_rank(np.ma.masked_invalid(np.where(is_lost, np.nan, V)), n_repeats=1)
    weighted = select_rank(np.where(is_lost, 1e6, V), weights=~is_lost, n_repeats=1)
    assert masked.best == 3
    np.testing.assert_allclose(masked.held_out_error, weighted.held_out_error)


def test_weights_keep_noisy_entries_from_deciding():
    V, rng = planted(3, beta=2), np.random.default_rng(0)
    is_noisy = rng.random(V.shape) < 0.4
    V = np.where(is_noisy, rng.uniform(0, 400, V.shape), V)
    weights = np.where(is_noisy, 1e-6, 1)
    assert select_rank(V, beta=2, weights=weights, n_repeats=1).best == 3
    assert select_rank(V, beta=2, n_repeats=1).best == 1


def test_no_row_or_column_is_held_out_whole():
    rng = np.random.default_rng(0)
    is_seen = (rng.random((30, 30)) < 0.1) | np.eye(30, dtype=bool)
    for is_held in _splits(is_seen, 0.5, 5, rng):
        left = is_seen & ~is_held
        assert is_held.any() and not (is_held & ~is_seen).any()
        assert left.any(axis=0).all() and left.any(axis=1).all()


def test_one_wild_entry_does_not_decide_the_score():
    V = planted(2, beta=0, shape=(60, 60))
    settings = {"beta": 0, "held_out": 0.5, "n_repeats": 1}
    plain = select_rank(V, [1, 2, 3], **settings).held_out_error
    (is_held,) = _splits(V > 0, 0.5, 1, np.random.default_rng(0))
    V.flat[np.flatnonzero(is_held)[0]] *= 1e4
    np.testing.assert_allclose(select_rank(V, [1, 2, 3], **settings).held_out_error, plain, 0.05)


@pytest.mark.parametrize(("ranks", "edge"), [([1, 2], "2, is the highest"), ([3, 8], "the lowest")])
def test_a_best_rank_at_the_edge_gets_a_note(ranks, edge):
    with pytest.warns(SepkitWarning, match=edge):
        select_rank(planted(3), ranks, n_repeats=1)


def test_a_large_sparse_matrix_is_not_made_dense_in_silence():
    with pytest.warns(SepkitWarning) as notes:
        select_rank(scipy.sparse.eye_array(1001), [1], max_iter=0)
    assert "dense, which for 1001 x 1001" in str(notes[0].message)
    with pytest.raises(SepkitError, match="would make the sparse matrix dense"):
        SparseNMF("auto").fit(scipy.sparse.eye_array(50_000))


def test_auto_chooses_and_then_fits_every_entry():
    V = planted(2, shape=(20, 30))
    np.testing.assert_array_equal(sepkit.factorize(V, "auto").W, sepkit.factorize(V, 2).W)
    model = clone(SparseNMF("auto")).fit(scipy.sparse.csr_array(V.T))
    assert (model.n_components, model.n_components_) == ("auto", 2)
    assert model.transform(V.T).shape == (30, 2)
    assert SparseNMF("auto").fit(V[:1]).n_components_ == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda V: select_rank(V, 5), "must list some ranks"),
        (lambda V: select_rank(V, [0, 1]), "each of `ranks`"),
        (lambda V: select_rank(V, held_out=1), "`held_out` must be"),
        (lambda V: select_rank(V, n_repeats=0), "`n_repeats` must be"),
        (lambda V: select_rank(V, W=V), "does not take `W`"),
        (lambda V: select_rank(V[:1]), "too few entries"),
        (lambda V: select_rank(-V), "non-negative"),
        (lambda V: sepkit.factorize(V, "best"), 'or "auto"'),
        (lambda V: sepkit.factorize(V, "auto", W=V), "takes no W or H"),
    ],
)
def test_a_wrong_call_is_refused(call, message):
    with pytest.raises(SepkitError, match=message):
        call(np.ones((5, 6)))
