"""One step of a factorizer, which may be anyone's: its answer checked, its constraints put back."""

from typing import Any

import numpy as np

from sepkit.nmf.factorizer import Factorizer, multiplicative
from sepkit.nmf.initialization import Factors
from sepkit.nmf.kernels.elementwise import scale_rows
from sepkit.nmf.problem import Problem
from sepkit.utils.errors import PluginError, blaming

# Entries that fade into subnormal numbers slow the arithmetic many times over.
_FLOORS = {"float32": 1e-15, "float64": 1e-60}


def plain_step(problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> Factors:
    """One step and no scoring, for a caller whose problem changes from step to step."""
    return Constraints(problem, W, H)(*take_step(problem, solver, W, H))


def take_step(problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> Factors:
    problem.start = (W, H)
    if problem.fixed_H:
        H = _rescale_rows(problem, W, H)
    hint = "; a step that does without the sums may not know lags" if problem.lags > 1 else ""
    with blaming(f"solver {solver.name}", hint):
        result = solver.step(problem, W.copy("K"), H.copy("K"))
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise PluginError(f"solver {solver.name} must return the pair (W, H) from its step")
    new_W, new_H = _checked(solver, "W", result[0], W), _checked(solver, "H", result[1], H)
    return new_W, H.copy("K") if problem.fixed_H else new_H


def _rescale_rows(problem: Problem, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    """An MM step on the size of each row of a fixed H.

    It stands for the size of that column of W, which is held at 1 until the end.
    """
    numerator, denominator = problem.sums_for_H(W, H)
    denominator = denominator + np.maximum(problem.penalty_slope(H), 0)
    gains = multiplicative(
        np.ones(len(H), H.dtype), np.vecdot(H, numerator), np.vecdot(H, denominator), problem.gamma
    )
    return H * np.where(problem.fixed_W, 1, gains)[:, None]


def _checked(solver: Factorizer, name: str, X: Any, like: np.ndarray) -> np.ndarray:
    if not isinstance(X, np.ndarray) or X.shape != like.shape:
        found = f"the shape {X.shape}" if isinstance(X, np.ndarray) else type(X).__name__
        fault = f"{found}; it must be an array of shape {like.shape}"
    elif X.dtype.kind not in "fiu":
        fault = f"{X.dtype} entries; they must be real"
    elif not X.max() <= np.finfo(like.dtype).max:
        fault = "NaN or infinite entries; its step must guard its divisions and powers"
    elif X.min() < 0:
        fault = "negative entries; its step must keep them at zero or above"
    else:
        return np.require(X, like.dtype, "W")
    raise PluginError(f"solver {solver.name} returned {name} with {fault}")


class Constraints:
    """Puts back, in place, what holds whatever a step did: fixed columns, zeros and unit sums."""

    def __init__(self, problem: Problem, W: np.ndarray, H: np.ndarray) -> None:
        self.fixed, self.start = problem.fixed_W, W
        self.support_W, self.support_H = _support(W), _support(H)
        self.floor = _FLOORS[problem.dtype.name]

    def __call__(self, W: np.ndarray, H: np.ndarray) -> Factors:
        if self.fixed.all():
            return self.start, self._bound(H, self.support_H)
        W = self._bound(W, self.support_W)
        sizes = np.where(self.fixed, 1, W.sum(axis=0, dtype=np.float64)).astype(W.dtype)
        W /= sizes
        if self.fixed.any():
            W[:, self.fixed] = self.start[:, self.fixed]
        scale_rows(H, sizes, self.floor)
        return W, _within(self.support_H, H)

    def _bound(self, X: np.ndarray, support: np.ndarray | None) -> np.ndarray:
        return _within(support, X.clip(self.floor, np.inf, out=X))


def _support(X: np.ndarray) -> np.ndarray | None:
    """1 where a start is positive, and 0 elsewhere; None if it has no zeros."""
    return None if X.all() else (X > 0).astype(X.dtype)


def _within(support: np.ndarray | None, X: np.ndarray) -> np.ndarray:
    return X if support is None else np.multiply(X, support, out=X)
