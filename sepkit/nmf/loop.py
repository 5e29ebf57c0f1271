"""The iterations around a factorizer's step: constraints, extrapolation and stopping."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sepkit.errors import PluginError, blaming
from sepkit.nmf.entrywise import in_one_pass, is_large, scale_rows
from sepkit.nmf.factorizer import Factorizer, multiplicative
from sepkit.nmf.problem import Problem
from sepkit.nmf.starts import Factors

_WARM_UP = 3  # the first steps are too wild to show a trend
_LONG_RUN = 15  # a failure after fewer successes is due to the stride, not to the momentum
_SHORTER_STRIDE = 0.7
_TREND = (0.8, 2.0)  # fading is held back, as an entry that fades too far is slow to return
_SMALL_STEPS = 5  # an extrapolated step can gain almost nothing, so one small step proves little


class Point(NamedTuple):
    W: np.ndarray
    H: np.ndarray
    objective: float


def iterate(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, accelerate: bool
) -> Iterator[Point]:
    """The start, then one point for each iteration, without end. W must have unit columns.

    With `accelerate`, each success makes the next step bolder: a longer stride, and more momentum.
    A bold step that would raise the objective gives way to a plainer one.
    """
    constrain = _Constraints(problem, W, H)

    def scored(W: np.ndarray, H: np.ndarray) -> Point:
        with blaming(f"the penalty of solver {solver.name}"):
            penalty = problem.penalty_value(W, H)
        return Point(W, H, problem.data_term.score(W, H) + penalty)

    def step(boldness: float) -> Factors:
        problem.boldness, problem.start = boldness, (point.W, point.H)
        return constrain(*_take_step(problem, solver, point.W, point.H))

    def pushed(new: Factors, theta: float) -> Factors:
        W = new[0] if problem.fixed_W.all() else _extrapolate(new[0], previous[0], theta)
        return constrain(W, _extrapolate(new[1], previous[1], theta))

    point, previous, successes, boldest = scored(W, H), (W, H), 0.0, 1.0
    while True:
        yield point
        trial = None
        if successes:
            # A bold step may overflow. A fault of the solver's own shows again in the plain step.
            with suppress(PluginError), np.errstate(all="ignore"):
                new = step(min(successes / _WARM_UP, boldest))
                trial = scored(*pushed(new, successes / (successes + _WARM_UP)))
                if not trial.objective <= point.objective:
                    if successes < _LONG_RUN:
                        boldest *= _SHORTER_STRIDE
                    trial, successes = scored(*new), successes / 2 - 0.5
        if trial and trial.objective <= point.objective:
            point, previous, successes = trial, new, successes + 1
        else:
            previous = step(0)
            point, successes = scored(*previous), float(accelerate)


def plain_step(problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> Factors:
    """One step and no scoring, for a caller whose problem changes from step to step."""
    problem.start = (W, H)
    return _Constraints(problem, W, H)(*_take_step(problem, solver, W, H))


def has_settled(history: Sequence[float], tol: float, offset: float, n_steps: int) -> bool:
    """Whether each of the last steps changed `objective + offset` by at most `tol` of itself."""
    recent = np.array(history[-n_steps - 1 :])
    small = np.abs(np.diff(recent)) <= tol * np.abs(recent[1:] + offset)
    return tol > 0 and len(small) == n_steps and bool(small.all())


def steps_to_settle(stopping: str) -> int:
    return 1 if stopping == "paper" else _SMALL_STEPS


def _extrapolate(X: np.ndarray, previous: np.ndarray, theta: float) -> np.ndarray:
    """X r^theta, with r = X / previous, clipped: each entry goes on growing or fading.

    r^theta is replaced by (r + c) / (c r + 1), which is within 1.1% of it and much cheaper.
    """
    c, tiny = (1 - theta) / (1 + theta), np.finfo(X.dtype).tiny  # some entries are held at zero
    if is_large(X):
        return in_one_pass("extrapolate", (X, previous), (c, float(tiny), *_TREND))
    r = (X / (previous + tiny)).clip(*_TREND)
    return X * (r + c) / (c * r + 1)


def _take_step(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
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


class _Constraints:
    """Puts back, in place, what holds whatever a step did: fixed columns, zeros and unit sums."""

    def __init__(self, problem: Problem, W: np.ndarray, H: np.ndarray) -> None:
        self.fixed, self.start = problem.fixed_W, W
        self.supports = [None if X.all() else (X > 0).astype(X.dtype) for X in (W, H)]
        # Entries that fade into subnormal numbers slow the arithmetic many times over.
        self.floor = 1e-15 if problem.dtype == np.float32 else 1e-60

    def __call__(self, W: np.ndarray, H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.fixed.all():
            return self.start, self._bound(H, self.supports[1])
        W = self._bound(W, self.supports[0])
        sizes = np.where(self.fixed, 1, W.sum(axis=0, dtype=np.float64)).astype(W.dtype)
        W /= sizes
        if self.fixed.any():
            W[:, self.fixed] = self.start[:, self.fixed]
        scale_rows(H, sizes, self.floor)
        return W, _within(self.supports[1], H)

    def _bound(self, X: np.ndarray, support: np.ndarray | None) -> np.ndarray:
        return _within(support, X.clip(self.floor, np.inf, out=X))


def _within(support: np.ndarray | None, X: np.ndarray) -> np.ndarray:
    return X if support is None else np.multiply(X, support, out=X)
