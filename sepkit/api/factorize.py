"""`sepkit.factorize`: the NMF core, with its solver found among the plugins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sepkit.api.registry import find_factorizer
from sepkit.nmf.data import as_array, seen_entries
from sepkit.nmf.factorization import Factorization
from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.fit import Callback, fit
from sepkit.nmf.rank import TOL, cross_validate
from sepkit.nmf.settings import FitSettings
from sepkit.utils.errors import SettingsError
from sepkit.utils.feedback import note
from sepkit.utils.options import Option
from sepkit.utils.threads import using_threads

_SWITCHED_OFF = 1e-6  # of the mean component's mass


def factorize(
    V: Any,
    n_components: int | Literal["auto"],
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

    It minimises D_beta(V + kappa | WH + kappa) + alpha * penalty(H), with unit-l1 columns of W.

    Parameters
    ----------
    V : array_like, masked array or sparse matrix of shape (features, samples)
        The non-negative data. float32 stays float32; anything else gives float64.
    n_components : int or "auto"
        The number of columns of W. "auto" chooses it as `select_rank` does, and takes no W or H.
    solver : str or sepkit.plugin.Factorizer
        An installed solver's name, or a solver itself.
    beta : float
        The divergence: 0 is Itakura-Saito, 1 Kullback-Leibler and 2 Euclidean.
    lags : int
        How many samples each template spans (convolutive NMF). W stacks as many layers.
    weights : array_like of shape (features, samples), optional
        What each entry's divergence is multiplied by. An entry of weight 0, or a masked one, is
        ignored whatever it holds. V is made dense.
    sparsity : float, optional
        The penalty's weight, whatever the level and size of V; 0.0003 by default.
    alpha : float, optional
        The penalty's weight in V's own units, in place of `sparsity`.
    epsilon : float, optional
        The offset in the log penalty, log(H + epsilon). By default it is derived from V.
    kappa : float, optional
        What is added to V and to the model, to make zeros safe. By default it is derived from V.
    W : array_like of shape (lags * features, n_components), optional
        A start for the templates. It is never modified, and its zeros stay zero.
    H : array_like of shape (n_components, samples), optional
        A start for the activations. It is never modified, and its zeros stay zero.
    fix_W : bool or sequence of int
        True, or the columns of W to hold fixed; they come back with unit sums. With True, W may
        have fewer columns than `n_components`, and the others are learned.
    fix_H : bool
        Hold H exactly as given. W then carries the scale, and its columns do not sum to 1.
    init : {"random", "half-normal", "samples", "nndsvd", "nndsvda", "nndsvdar"}
        The initialisation. "half-normal" is the paper's.
    n_restarts : int
        Run from this many starts, and keep the lowest objective.
    max_iter : int
        The most iterations in a run.
    tol : float
        The relative change in the objective that counts as small. 0 runs all `max_iter` steps.
    stopping : {"sound", "paper"}
        "sound" stops after five small steps in a row, measured against the reducible part of the
        objective. "paper" stops after one, measured against the whole objective.
    accelerate : bool
        Use momentum, and on a wide V a warm start, where they lower the objective. False gives
        the paper's iterations.
    seed : int
        The seed of the random start.
    callback : callable, optional
        It gets the `Factorization` so far after each iteration. A true result stops the run.
    options : mapping, optional
        The solver's own options.
    kernel : {"auto", "fused", "numpy"}
        What computes the heavy sums. "fused" is compiled; "auto" takes NumPy for small matrices.
    n_threads : int, optional
        How many threads to use; all cores by default. The result does not depend on it.

    Returns
    -------
    Factorization
        W, H, the objective after each iteration, and the constants that were used.

    See Also
    --------
    SparseNMF : The same solvers as a scikit-learn transformer.

    References
    ----------
    Marmin, Goulart and Févotte, "Majorization-minimization for Sparse Nonnegative Matrix
    Factorization with the beta-divergence".

    Examples
    --------
    >>> import numpy as np, sepkit
    >>> V = np.outer([1.0, 3.0], [4.0, 8.0, 12.0])
    >>> sepkit.factorize(V, 1, sparsity=0).W.round(2).tolist()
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
        if isinstance(n_components, str):
            has_start = W is not None or H is not None
            n_components = _chosen_rank(n_components, V, weights, settings, has_start)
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


def _chosen_rank(word: str, V: Any, weights: Any, settings: FitSettings, has_start: bool) -> int:
    if word != "auto":
        raise SettingsError(f'`n_components` must be a whole number or "auto", not {word!r}')
    if has_start:
        raise SettingsError('"auto" tries many ranks, so it takes no W or H; give a number')
    if 1 in (V if hasattr(V, "shape") else as_array("V", V)).shape:
        return 1  # one row or column has nothing to hold out, and needs no more
    return cross_validate(V, weights, replace(settings, tol=max(settings.tol, TOL))).best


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
            " lower `sparsity` (or `alpha`) if you need them all"
        )
