"""Coordinate descent at beta = 2, with the l1 penalty: `hals`.

Cichocki and Phan, "Fast Local Algorithms for Large Scale Nonnegative Matrix and Tensor
Factorizations". Each row of H in turn, and then each column of W, takes its best value. The sums
cost far more than a sweep, so several sweeps share them (Gillis and Glineur, 2012).
"""

import numpy as np

from sepkit.plugin import L1, Factorizer, Problem, alternate, hookimpl, multiplicative


def descend(X: np.ndarray, gradient: np.ndarray, gram: np.ndarray, n_sweeps: int) -> np.ndarray:
    """x_k <- max(x_k - g_k / G_kk, 0) for each row of X. An entry that is held at zero stays so."""
    X, curvatures = np.array(X, order="C"), np.maximum(gram.diagonal(), 1e-30)[:, None]
    coupling = gram / curvatures
    targets = np.where(X > 0, coupling @ X - gradient / curvatures, -np.inf)
    np.fill_diagonal(coupling, 0)
    zeros = np.zeros_like(X[0])  # NumPy is quicker against these than against a number
    for row, others, target in n_sweeps * list(zip(X, coupling, targets, strict=True)):
        np.maximum(target - others.dot(X), zeros, out=row)
    return X


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """With weights, W'W overstates the curvature, which is safe. Lags get an MM step."""
    WS, WT = problem.sums_for_H(W, H)
    WT = WT + problem.alpha
    if problem.lags > 1:
        return multiplicative(H, WS, WT)
    return descend(H, WT - WS, W.T @ W, problem.options["sweeps"])


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """The penalty is charged on H times the column sums of W, so W needs no constraint."""
    P, Q = problem.sums_for_W(W, H)
    Q = Q + problem.alpha * H.sum(axis=1)
    if problem.lags > 1:
        return multiplicative(W, P, Q)
    free = np.flatnonzero(~problem.fixed_W)
    gradient, gram = (Q - P).T[free], (H @ H.T)[np.ix_(free, free)]
    W[:, free] = descend(W.T[free], gradient, gram, problem.options["sweeps"]).T
    return W


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [
        Factorizer(
            name="hals",
            summary="Coordinate descent, for beta = 2",
            step=alternate(update_H, update_W),
            penalty=L1,
            descends=True,
            may_subsample=True,
            may_pool=True,
            betas=(2, 2),
            options={"sweeps": 3},
        )
    ]
