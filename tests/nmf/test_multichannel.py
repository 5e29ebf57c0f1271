"""The multichannel models' compiled loops, against NumPy and the likelihood."""

import numpy as np
import pytest

from sepkit.api.request import Request
from sepkit.nmf.multichannel import covariance
from sepkit.nmf.multichannel.fastmnmf2 import FastMNMF2
from support import sdr


@pytest.mark.parametrize(("seed", "channels"), [(0, 2), (1, 3), (2, 5)])
def test_the_compiled_sums_agree_with_numpy(seed, channels):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(channels, 12, 2 * 301)).astype("f4").view("c8")
    v = rng.gamma(1, size=(3, 12, 301)).astype("f4")
    R = covariance.covariances(X, v)
    np.testing.assert_allclose(R, np.einsum("ntf,itf,jtf->nijf", v, X, X.conj()), atol=1e-3)
    forms = np.einsum("itf,nijf,jtf->ntf", X.conj(), R, X).real
    np.testing.assert_allclose(covariance.quadratic_forms(X, R), forms, rtol=1e-3)
    determinants = np.linalg.det(R.transpose(0, 3, 1, 2)).real
    np.testing.assert_allclose(covariance.inverses(R)[1], determinants, rtol=1e-3)
    inverse = np.linalg.inv(np.einsum("ntf,nijf->tfij", v, R))
    expected = [
        np.einsum("tfij,jtf->itf", inverse, X),
        np.einsum("tfij,njif->ntf", inverse, R).real,
        np.einsum("ntf,tfij->nijf", v, inverse),
    ]
    for found, wanted in zip(covariance.whitened(X, v, R, True), expected, strict=True):
        assert sdr(np.abs(wanted), np.abs(wanted) + np.abs(found - wanted)) > 80


def test_no_compiled_loop_gets_arrays_that_it_would_overrun():
    X, v, R = np.ones((3, 4, 9), "c8"), np.ones((2, 4, 9), "f4"), np.ones((2, 3, 3, 9), "c8")
    calls = [
        (covariance.inverses, R[:, :, :2]),
        (covariance.covariances, X, v[:, :1]),
        (covariance.quadratic_forms, X, R[..., :1]),
        (covariance.whitened, X, v[:, :3], R),
        (covariance.whitened, X, v[:1], R),
        (FastMNMF2, X, v[:, :3], Request().fit_settings),
    ]
    for function, *arguments in calls:
        with pytest.raises(ValueError, match="must have the shape"):
            function(*arguments)


def test_each_step_keeps_y_equal_to_qx_and_raises_the_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3, 40, 2 * 70)).astype("f4").view("c8")
    v = rng.gamma(1, size=(2, 40, 70)).astype("f4")
    model, costs = FastMNMF2(X, v, Request().fit_settings), []
    for _ in range(6):
        Y, Q, v = model.whole(model.Y), model.whole(model.Q), model.powers.v[..., :70]
        powers, volumes = np.tensordot(model.g.T, v, 1), np.linalg.slogdet(Q.transpose(2, 0, 1))[1]
        costs.append((np.abs(Y) ** 2 / powers + np.log(powers)).sum() - 2 * 40 * volumes.sum())
        model.step()
    assert (np.diff(costs) < 0).all()
    np.testing.assert_allclose(Y, np.einsum("ijf,jtf->itf", Q, X), atol=1e-4)
    np.testing.assert_allclose(sum(model.images()), X, atol=1e-3)
