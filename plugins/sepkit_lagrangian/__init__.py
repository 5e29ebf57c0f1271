"""Majorisation-minimisation under the constraint itself: `lagrangian-l1` and `lagrangian-log`.

L-SNMF in Marmin, Goulart and Févotte, extended to every beta and to the log penalty. Each column of
W has a Lagrange multiplier, chosen so that the column still sums to 1 after its update.
"""

import numpy as np

from sepkit.plugin import L1, LOG, Factorizer, Problem, alternate, hookimpl, multiplicative
from sepkit_lagrangian.search import constrained_columns


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """H <- H (W'S / (W'T + c)) ^ gamma, where c is the slope of the penalty."""
    WS, WT = problem.sums_for_H(W, H)
    return multiplicative(H, WS, WT + problem.penalty_slope(H), problem.stride)


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """W <- W r(nu), with nu such that each column sums to 1."""
    P, Q = problem.sums_for_W(W, H)
    # With neither lags nor weights, Q is constant down a column, so nu only normalises it.
    if problem.beta == 1 and (Q[:1] == Q).all():
        return multiplicative(W, P, (W * P).sum(axis=0))
    return constrained_columns(W, P, Q, problem.beta, problem.gamma)


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [
        Factorizer(
            name=f"lagrangian-{penalty.name}",
            summary="Majorisation with a multiplier for each column",
            step=alternate(update_H, update_W),
            penalty=penalty,
            descends=True,
            may_subsample=True,
            may_pool=True,
        )
        for penalty in (L1, LOG)
    ]
