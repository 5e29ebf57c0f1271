"""Majorisation-minimisation: `mm-l1` and `mm-log`.

Marmin, Goulart and Févotte, "Majorization-minimization for Sparse Nonnegative Matrix Factorization
with the beta-divergence", Algorithms 1 and 2. The penalty is charged on H times the column sums of
W, so W needs no constraint. Those sums are 1 when a step begins, and drop out of the equations.
`problem.stride` is their gamma, unless the core is trying an accelerated step.
"""

import numpy as np

from sepkit.plugin import L1, LOG, Factorizer, Problem, alternate, hookimpl, multiplicative


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """H <- H (W'S / (W'T + c)) ^ gamma, where c is the slope of the penalty."""
    WS, WT = problem.sums_for_H(W, H)
    return multiplicative(H, WS, WT + problem.penalty_slope(H), problem.stride)


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """W <- W (SH' / (TH' + sum_n c H)) ^ gamma."""
    P, Q = problem.sums_for_W(W, H)
    charge = np.einsum("kn,kn->k", problem.penalty_slope(H), H)
    return multiplicative(W, P, Q + charge, problem.stride)


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [
        Factorizer(
            name=f"mm-{penalty.name}",
            summary="Majorisation-minimisation",
            step=alternate(update_H, update_W),
            penalty=penalty,
            descends=True,
            may_subsample=True,
            may_pool=True,
        )
        for penalty in (L1, LOG)
    ]
