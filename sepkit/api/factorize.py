"""`sepkit.factorize`: the NMF core, with its solver found among the plugins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sepkit.api.registry import find_factorizer
from sepkit.nmf.data import seen_entries
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.fit import Callback, fit
from sepkit.nmf.settings import FitSettings
from sepkit.utils.feedback import note
from sepkit.utils.options import Option
from sepkit.utils.threads import using_threads

_SWITCHED_OFF = 1e-6  # of the mean component's mass


def factorize(
    V: Any,
    n_components: int,
    *,
    solver: str | Factorizer = "mm-log",
    beta: float = FitSettings.beta,
    lags: int = 1,
    weights: Any = None,
    sparsity: float | None = None,
    alpha: float | None = None,
    epsilon: float | None = None,
    kappa: float | None = None,
    W: Any = None,
    H: Any = None,
    fix_W: bool | Sequence[int] = False,
    fix_H: bool = False,
    init: str = FitSettings.init,
    n_restarts: int = 1,
    max_iter: int = FitSettings.max_iter,
    tol: float = FitSettings.tol,
    stopping: str = FitSettings.stopping,
    accelerate: bool = True,
    seed: int = 0,
    callback: Callback | None = None,
    options: Mapping[str, Option] | None = None,
    kernel: str = "auto",
    n_threads: int | None = None,
) -> Factorization:
    """Find non-negative W and H, with sparse H, such that `W @ H` is close to V.

    Minimises D_beta(V + kappa | WH + kappa) + alpha * penalty(H), with unit-l1 columns of W.

    Parameters
    ----------
    V : (features, samples), dense, masked or scipy.sparse
        float32 stays float32; anything else gives float64.
    n_components : the number of columns of W
    solver : an installed solver's name, or a `sepkit.plugin.Factorizer`
    beta : 0 is Itakura-Saito, 1 Kullback-Leibler, 2 Euclidean
    lags : each template spans this many samples, and W stacks as many layers of features
    weights : shaped like V; multiplies each entry's divergence
        An entry of weight 0, or a masked one, is ignored whatever it holds. V is made dense.
    sparsity : the penalty's weight, whatever the level and size of V; 0.0003 by default
    alpha, epsilon, kappa : the paper's constants in V's own units; derived from V when left out
    W, H : (lags * features, n_components) and (n_components, samples)
        A start. It is never modified, and its zeros stay zero.
    fix_W : True, or the columns of W to hold fixed (they come back with unit sums)
        With True, W may have fewer columns than `n_components`; the others are learned.
    fix_H : hold H exactly as given; W then carries the scale, and its columns do not sum to 1
    init : "random", "half-normal" (the paper's), "samples", "nndsvd", "nndsvda" or "nndsvdar"
    n_restarts : run from this many starts, and keep the lowest objective
    seed : chooses the random start
    max_iter : the most iterations
    tol, stopping : "sound" stops after five steps in a row that each change the reducible part of
        the objective by at most `tol` of itself; "paper", after one such step in the whole
        objective. `tol=0` runs all `max_iter` iterations.
    accelerate : extrapolate, and on a wide V begin with a few samples, where that lowers the
        objective; False gives the paper's iterations
    callback : gets the `Factorization` so far after each iteration; a true result stops the run
    options : the solver's own options
    kernel : "fused" (compiled), "numpy", or "auto", which takes NumPy for small matrices
    n_threads : all cores by default; the result does not depend on it

    Examples
    --------
    >>> V = np.outer([1.0, 3.0], [4.0, 8.0, 12.0])
    >>> factorize(V, 1, sparsity=0).W.round(2).tolist()
    [[0.25], [0.75]]
    """
    settings = FitSettings(
        solver=find_factorizer(solver),
        beta=beta,
        lags=lags,
        sparsity=sparsity,
        alpha=alpha,
        epsilon=epsilon,
        kappa=kappa,
        init=init,
        n_restarts=n_restarts,
        max_iter=max_iter,
        tol=tol,
        stopping=stopping,
        accelerate=accelerate,
        seed=seed,
        options=options or {},
        kernel=kernel,
    )
    with using_threads(n_threads):
        result = fit(
            V,
            n_components,
            settings,
            W=W,
            H=H,
            fix_W=fix_W,
            fix_H=fix_H,
            weights=weights,
            callback=callback,
        )
    _note_unseen(V, weights)
    if fix_W is not True and not fix_H:
        _note_switched_off(result)
    return result


def _note_unseen(V: Any, weights: Any) -> None:
    if weights is not None or np.ma.is_masked(V):
        is_seen = seen_entries(V, weights)[1] > 0
        rows, columns = (np.count_nonzero(~is_seen.any(axis=axis)) for axis in (1, 0))
        if rows or columns:
            note(f"{rows} features and {columns} samples are wholly hidden, so their model is void")


def _note_switched_off(result: Factorization) -> None:
    masses = result.H.sum(axis=1, dtype=np.float64)
    # A row of exact zeros was given so; the floor keeps every other above that.
    n_off = np.count_nonzero((masses > 0) & (masses < _SWITCHED_OFF * masses.mean()))
    if result.alpha and n_off:
        note(
            f"the penalty switched off {n_off} of the {len(masses)} components;"
            " lower sparsity (or alpha) if you need them all"
        )
