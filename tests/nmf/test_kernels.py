import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import sepkit
from sepkit.nmf.kernels import elementwise, make_kernel
from support import ROOT, matrix, python

BETAS = [-0.7, 0, 0.5, 1, 1.3, 2, 2.5]


def check_sums(V, K, beta, dtype, choice, rng):
    """Against the definition, in float64."""
    (F, N), kappa = V.shape, 1e-9
    W, H = rng.lognormal(0, 1, (F, K)).astype(dtype), rng.lognormal(-1, 2, (K, N)).astype(dtype)
    X = (V if isinstance(V, np.ndarray) else V.toarray()).astype(float) / 2 + kappa
    Y = W.astype(float) @ H + kappa
    S, T = X * Y ** (beta - 2), Y ** (beta - 1)
    kernel = make_kernel(V.astype(dtype), 2.0, np.dtype(dtype), beta, kappa, K, choice)
    tolerance = 2e-5 if dtype == np.float32 else 1e-11
    close = {"rtol": tolerance, "atol": 0 if isinstance(V, np.ndarray) else 1e-5}
    for B, scored in ((W, True), (W[:, ::2].copy(), False)):
        sums = kernel(W, H, B, scored)
        np.testing.assert_allclose(sums.numerator, B.T @ S, **close)
        np.testing.assert_allclose(sums.denominator, B.T @ T, **close)
    expected = sepkit.divergence(X, Y, beta)
    assert kernel(W, H, W, True).divergence == pytest.approx(expected, max(tolerance, 1e-7))


@pytest.mark.parametrize("choice", ["fused", "numpy"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("beta", BETAS)
def test_sums_for_any_shape(beta, dtype, choice):
    rng = np.random.default_rng(0)
    shapes = [(1, 1, 1), (48, 24, 4), (49, 25, 5), (3, 200, 2), (700, 1600, 3)]
    for F, N, K in shapes + rng.integers(1, [130, 130, 40], (6, 3)).tolist():
        check_sums(rng.lognormal(0, 2, (F, N)), K, beta, dtype, choice, rng)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_sums_for_sparse_input(beta, dtype):
    rng = np.random.default_rng(1)
    V = scipy.sparse.random(400, 900, 0.1, "csc", random_state=0)
    for X in (V, V.T, V[:, :3] * 0):
        check_sums(X, 7, beta, dtype, "fused", rng)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_sums_for_rows_of_any_length(dtype):
    V = scipy.sparse.csc_array(matrix(shape=(9, 20)) + 1)  # no zeros, where kappa is left out
    for K in range(1, 132):
        check_sums(V, K, 1, dtype, "fused", np.random.default_rng(K))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("accelerate", [False, True])
def test_compiled_updates_agree_with_numpys(dtype, form, accelerate, monkeypatch):
    V = form(matrix(shape=(30, 90)).astype(dtype))
    H = np.random.default_rng(0).random((5, 90)).round(1)  # with some zeros
    plain = sepkit.factorize(V, 5, H=H, max_iter=10, accelerate=accelerate)
    monkeypatch.setattr(elementwise, "_PIECE", 10)
    monkeypatch.setattr(elementwise, "_COMPILED_PIECE", 100)
    compiled = sepkit.factorize(V, 5, H=H, max_iter=10, accelerate=accelerate)
    for name in ("W", "H"):
        tolerance = 2000 * np.finfo(dtype).eps
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), tolerance)


@pytest.mark.parametrize("exponent", [1, 1.25, 0.7])
@pytest.mark.parametrize("width", [10, 50_000])
def test_a_multiplicative_update_of_any_size_and_layout(exponent, width):
    rng = np.random.default_rng(0)
    X, top = rng.random((3, width)), np.asfortranarray(rng.random((3, width)))
    top[0, 0] = np.nan  # a solver's fault must not be hidden
    bottom = np.repeat([[2.0], [0.0], [0.5]], width, axis=1)
    expected = X * np.array([top[0] / 2, np.ones(width), top[2] * 2]) ** exponent
    for factor in (X, np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2]):
        found = sepkit.plugin.multiplicative(factor, top, bottom, exponent)
        np.testing.assert_allclose(found, expected, 1e-12)


def test_large_arguments_that_are_not_plain_are_left_to_numpy():
    H = np.random.default_rng(0).random((3, 50_000))
    for epsilon in (np.array([0.1]), H[0], np.float32(0.1)):
        np.testing.assert_array_equal(sepkit.plugin.LOG.slope(H, epsilon), 1 / (H + epsilon))
    masked = np.ma.masked_less(H, 0.5)
    np.testing.assert_array_equal(sepkit.plugin.LOG.slope(masked, 0.1).mask, masked.mask)
    np.testing.assert_allclose(sepkit.plugin.multiplicative(H, H, H[:, :1]), H * H / H[:, :1])
    np.testing.assert_allclose(sepkit.plugin.multiplicative(H, H, H, np.array([1.25])), H)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma", "+avx,+avx2,+fma,+avx512f"])
def test_other_vector_widths(features, tmp_path):
    from numba.core.codegen import get_host_cpu_features

    can_run = set(filter(None, features.split(","))) <= set(get_host_cpu_features().split(","))
    check = "[check_sums(r.random((70, 150)), 7, b, np.float32, 'fused', r) for b in BETAS]"
    check += "; test_sparse_sums_for_rows_of_any_length(np.float32)"
    build = "make_kernel(np.ones((9, 9), 'f'), 1.0, np.dtype('f'), 1.0, 1e-9, 1, 'fused')"
    prelude = "from nmf.test_kernels import *; r = np.random.default_rng(0)"
    code = f"{prelude}; {check if can_run else build}"
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    result = python(code, env=target | {"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=ROOT / "tests")
    assert "compiling" in result.stderr


@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.3, 2, 1.001, -3])
def test_the_float32_objective_is_good_enough_to_stop_on(beta):
    V = matrix(shape=(300, 800)).astype(np.float32)
    result = sepkit.factorize(V, 4, beta=beta, alpha=0, max_iter=30, kernel="fused")
    exact = sepkit.divergence(V, result.W.astype(float) @ result.H, beta, kappa=result.kappa)
    assert result.objective[-1] == pytest.approx(exact, rel=3e-6)


def test_a_nearly_exact_euclidean_fit_keeps_its_digits():
    V = np.outer(np.arange(1, 301), np.arange(1, 401)).astype(np.float32)
    result = sepkit.factorize(V, 1, beta=2, alpha=0, max_iter=10)
    assert 0 <= result.objective[-1] < 1e-12 * np.sum(V**2)


@pytest.mark.parametrize("beta", [0.5, 1, 2])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_results_do_not_depend_on_threads_or_on_other_callers(beta, form):
    V = matrix(shape=(500, 4500)).astype(np.float32)
    V = form(V * (V > 6))

    def run(n_threads):
        return sepkit.factorize(V, 33, beta=beta, max_iter=8, n_threads=n_threads)

    alone = run(1)
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(run, (2, 3, 7)):
            for name in ("W", "H", "objective"):
                np.testing.assert_array_equal(getattr(other, name), getattr(alone, name))


@pytest.mark.skipif(platform.system() != "Linux", reason="needs fork")
def test_a_forked_child_can_factorise():
    python(
        "import multiprocessing, numpy as np, sepkit\n"
        "V = np.random.default_rng(0).random((600, 4000), 'f')\n"
        "def run(_): return sepkit.factorize(V, 8, max_iter=3, n_threads=2).objective[-1]\n"
        "first = run(0)\n"
        "assert multiprocessing.get_context('fork').Pool(2).map(run, [0, 1]) == [first] * 2"
    )


def test_an_install_with_nowhere_to_cache():
    result = python(
        "import numba.core.caching as caching, numpy as np, sepkit\n"
        "caching.CacheImpl._locator_classes = []\n"
        "print(sepkit.factorize(np.ones((5, 5)), 1, kernel='fused').W[0, 0].round(6))"
    )
    assert result.stdout == "0.2\n" and result.stderr.count("compiling") == 1


def test_a_short_clip_loads_no_compiler_and_no_slow_library(song):
    loaded = python("import sepkit, sys; sepkit.separate_files('song.wav'); print(*sys.modules)")
    slow = {"numba", "librosa", "sklearn", "matplotlib", "scipy.signal", "av"}
    assert not slow & set(loaded.stdout.split())


@pytest.mark.parametrize("beta", [1, 2])
def test_a_huge_sparse_matrix_is_never_made_dense(beta):
    rng, side = np.random.default_rng(0), 300_000  # 360 GB if dense
    V = scipy.sparse.coo_array(
        (np.ones(2000, "f"), rng.integers(side, size=(2, 2000))), (side, side)
    )
    history = sepkit.factorize(V, 2, beta=beta, max_iter=3).objective
    assert history[-1] < history[0]
