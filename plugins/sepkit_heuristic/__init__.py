"""The gradient-ratio heuristic: `heuristic-l1` and `heuristic-log`.

H-SNMF in Marmin, Goulart and Févotte. Each entry is multiplied by the negative part of its gradient
over the positive part, with W's normalisation inside the gradient. Nothing guarantees descent.
"""

import numpy as np

from sepkit.plugin import L1, LOG, Factorizer, Problem, alternate, hookimpl, multiplicative


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """H <- H W'S / (W'T + c), where c is the slope of the penalty."""
    WS, WT = problem.sums_for_H(W, H)
    return multiplicative(H, WS, WT + problem.penalty_slope(H))


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """W <- W (P + sum_f W Q) / (Q + sum_f W P), then unit columns, with H left as it is."""
    P, Q = problem.sums_for_W(W, H)
    W = multiplicative(W, P + (W * Q).sum(axis=0), Q + (W * P).sum(axis=0))
    return W / W.sum(axis=0)


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [
        Factorizer(
            name=f"heuristic-{penalty.name}",
            summary="Ratio of the gradient's two parts",
            step=alternate(update_H, update_W),
            penalty=penalty,
            stable_from=0,
            may_subsample=True,
            may_pool=True,
        )
        for penalty in (L1, LOG)
    ]
