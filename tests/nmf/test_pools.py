"""Pooled rows, and the warm start that is made of them."""

import dataclasses

import numpy as np
import pytest

import sepkit
import sepkit_hals
import sepkit_mm
from sepkit.nmf.pools import Pools

MM = sepkit_mm.sepkit_factorizers()[1]
(HALS,) = sepkit_hals.sepkit_factorizers()
SHAPE = (1024, 5120)


@pytest.fixture(scope="module")
def planted():
    """Six sounds, with silent rows and samples. The first is loud, and in two samples only."""
    rng = np.random.default_rng(0)
    W, H = rng.gamma(0.1, 1, (SHAPE[0], 6)), rng.gamma(0.2, 1, (6, SHAPE[1]))
    H[0], W[-100:], H[:, :100] = 0, 0, 0
    H[0, [1234, 4321]] = 100
    noise = rng.uniform(0.8, 1.2, SHAPE)
    return (W @ H * noise).astype(np.float32), W @ H


@pytest.mark.parametrize("beta", [-1, 0, 0.5, 1, 2, 5])
def test_pools_keep_a_product_and_can_be_spread_again(beta):
    rng = np.random.default_rng(0)
    W, H = rng.gamma(0.5, 1, (200, 3)), rng.random((3, 7))
    pools = Pools((W @ H).sum(axis=1), beta, 40)
    pooled = pools(W @ H, scale=4)
    assert 35 <= len(pooled) <= 40
    np.testing.assert_allclose(4 * pooled, pools(W) @ H)
    np.testing.assert_allclose(pools(pools.spread(pools(W), rng.random((200, 3)))), pools(W))


def test_a_loud_row_stays_alone_and_the_others_are_added():
    X = np.array([[1.0], [1], [1], [50], [1], [1], [1]])
    np.testing.assert_allclose(Pools(X[:, 0], 1, 3)(X), [[3], [50], [3]])


@pytest.mark.parametrize(("solver", "beta", "n_iter"), [(MM, 0.5, 5), (MM, 1, 1), (HALS, 2, 1)])
def test_a_start_from_pools_is_soon_near_the_planted_fit(planted, solver, beta, n_iter):
    V, model = planted
    result = sepkit.factorize(V, 8, solver=solver, beta=beta, alpha=0, max_iter=n_iter)
    found, best = (
        sepkit.divergence(V, Y, beta, kappa=result.kappa) for Y in (result.model(), model)
    )
    assert found < 1.5 * best
    assert result.objective[-1] == pytest.approx(found, rel=1e-3)


def test_a_start_from_pools_depends_on_neither_threads_nor_level(planted):
    V = planted[0]
    one, two = (sepkit.factorize(V, 6, max_iter=1, n_threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.H, two.H)
    loud = sepkit.factorize(V * np.float32(2.0**100), 6, max_iter=1)
    np.testing.assert_allclose(loud.W, one.W, atol=1e-3)


@pytest.mark.parametrize(
    ("may_pool", "W", "heights"),
    [(True, None, {256, 1024}), (False, None, {1024}), (True, np.tri(1024, 2), {1024})],
)
def test_a_step_sees_every_row_unless_any_would_do(planted, may_pool, W, heights):
    seen = set()

    def step(problem, W, H):
        seen.add(len(W))
        return W, H

    solver = dataclasses.replace(MM, step=step, may_pool=may_pool)
    sepkit.factorize(planted[0], 2, W=W, solver=solver, max_iter=1)
    assert seen == heights
