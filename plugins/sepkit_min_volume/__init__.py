"""Minimum-volume NMF: `min-volume`.

After Leplat, Gillis and Ang (2020), "Blind audio source separation with minimum-volume
beta-divergence NMF". The penalty is logdet(W'W + delta I), less its least value, once for each
frame. Of all the dictionaries that fit, it picks the one that lies closest around the data.
"""

import numpy as np

from sepkit.plugin import Factorizer, Penalty, Problem, alternate, hookimpl, multiplicative

_SHORTENINGS = 8  # halvings of the exponent, before W is left as it is


def _gram(problem: Problem, W: np.ndarray) -> np.ndarray:
    """Return W'W + delta I. The option counts in squared lengths of a flat column, of any size."""
    W = W.astype(np.float64)
    return W.T @ W + _delta(problem, W) * np.eye(W.shape[1])


def _delta(problem: Problem, W: np.ndarray) -> float:
    if not problem.options["delta"] > 0:
        raise ValueError("its option delta must be above 0")
    return problem.options["delta"] / len(W)


def volume(problem: Problem, W: np.ndarray, H: np.ndarray) -> float:
    """Return N logdet(I + W'W / delta)."""
    return H.shape[1] * np.linalg.slogdet(_gram(problem, W) / _delta(problem, W)).logabsdet


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """H <- H (W'S / W'T) ^ gamma."""
    return multiplicative(H, *problem.sums_for_H(W, H), problem.stride)


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """Multiply W by the ratio of the gradient's parts, shortened until the objective falls.

    With Y the inverse of W'W + delta I, the volume's gradient is 2 W Y. It is taken on unit
    columns, which subtracts sum_f W (2 W Y) from each.
    """
    P, Q = problem.sums_for_W(W, H)
    Y = 2 * problem.alpha * H.shape[1] * np.linalg.inv(_gram(problem, W))
    rising, falling = W @ np.maximum(Y, 0), W @ np.maximum(-Y, 0)
    normalising = np.maximum((W * (rising - falling)).sum(axis=0), 0)
    numerator = np.where(problem.fixed_W, 1, P + falling + normalising).astype(W.dtype)
    denominator = np.where(problem.fixed_W, 1, Q + rising).astype(W.dtype)

    def objective(W: np.ndarray) -> float:
        return problem.divergence(W, H) + problem.penalty_value(W / W.sum(axis=0), H)

    before = objective(W)
    for exponent in problem.stride / 2 ** np.arange(_SHORTENINGS):
        trial = multiplicative(W, numerator, denominator, float(exponent))
        if trial.any(axis=0).all() and objective(trial) <= before:
            return trial
    return W


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [
        Factorizer(
            name="min-volume",
            summary="The tightest dictionary that fits",
            step=alternate(update_H, update_W),
            penalty=Penalty(name="volume", joint=volume, degree=0),
            descends=True,
            may_subsample=True,
            options={"delta": 1.0},
        )
    ]
