"""NMF with temporal continuity (Virtanen, 2007): activations that change slowly."""

import numpy as np

from sepkit.plugin import Factorizer, Penalty, Problem, alternate, hookimpl, multiplicative


def neighbours(H: np.ndarray) -> np.ndarray:
    """The sum of each frame's two neighbours. An end stands in for the one that it lacks."""
    padded = np.pad(H, ((0, 0), (1, 1)), "edge")
    return padded[:, :-2] + padded[:, 2:]


# sum_n (h[n] - h[n-1])^2 / 2
ROUGHNESS = Penalty(
    name="roughness",
    value=lambda H, epsilon: float(np.sum(np.diff(H) ** 2, dtype=np.float64)) / 2,
    slope=lambda H, epsilon: 2 * H - neighbours(H),
    degree=2,
)


def update_H(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """The gradient's negative part over its positive part. The penalty has one of each."""
    WS, WT = problem.sums_for_H(W, H)
    # A pass carries the smoothing one frame further, and costs little beside the sums.
    smoothed = H
    for _ in range(problem.options["passes"]):
        pull = problem.alpha * (neighbours(smoothed) + 2 * smoothed)
        smoothed = multiplicative(H, WS + pull, WT + 4 * problem.alpha * H, problem.gamma)
    return smoothed


def update_W(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """A larger column of W stands for a larger row of H, and so is charged for its roughness."""
    P, Q = problem.sums_for_W(W, H)
    charge = problem.alpha * np.sum(np.diff(H) ** 2, axis=1)
    return multiplicative(W, P, Q + charge, problem.gamma)


SMOOTH = Factorizer(
    name="smooth",
    summary="Temporal continuity",
    step=alternate(update_H, update_W),
    penalty=ROUGHNESS,
    betas=(0, 2),
    options={"passes": 2},
)


@hookimpl
def sepkit_factorizers() -> list[Factorizer]:
    return [SMOOTH]
