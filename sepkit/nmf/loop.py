"""The iterations around a factorizer's step: momentum, and when to stop."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sepkit.nmf.factorizer import Factorizer
from sepkit.nmf.initialization import Factors
from sepkit.nmf.kernels.elementwise import extrapolate, multiplicative, scale_rows
from sepkit.nmf.problem import Problem
from sepkit.utils.errors import PluginError, blaming

# Entries that fade into subnormal numbers slow the arithmetic many times over.
_FLOORS = {"float32": 1e-15, "float64": 1e-60}

_RAMP = 3  # steps; the first are too wild to show a trend
_LONG_RUN = 15  # a failure after fewer successes is due to the stride, not to the momentum
_SHORTER_STRIDE = 0.7  # what is left of the limit after each such failure
_SMALL_STEPS = 5  # an extrapolated step can gain almost nothing, so one small step proves little


def plain_step(problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> Factors:
    """Take one step with no scoring, for a caller whose problem changes from step to step."""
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
    """Take an MM step on the size of each row of a fixed H.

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
    """A call restores, in place, what no step may change: fixed columns, zeros and unit sums."""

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
    """Return 1 where a start is positive and 0 elsewhere, or None if it has no zeros."""
    return None if X.all() else (X > 0).astype(X.dtype)


def _within(support: np.ndarray | None, X: np.ndarray) -> np.ndarray:
    return X if support is None else np.multiply(X, support, out=X)


class Point(NamedTuple):
    W: np.ndarray
    H: np.ndarray
    objective: float


def iterate(
    problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray, accelerate: bool
) -> Iterator[Point]:
    """Yield the start, then a point for each iteration, without end. W must have unit columns.

    With `accelerate`, each success makes the next step's stride and momentum larger.
    An accelerated step that would raise the objective gives way to a plainer one.
    """
    run = _Run(problem, solver, W, H)
    while True:
        yield run.point
        if run.successes and run.try_accelerated_step():
            run.successes += 1
        else:
            run.take_plain_step()
            run.successes = 1 if accelerate else 0


class _Run:
    def __init__(self, problem: Problem, solver: Factorizer, W: np.ndarray, H: np.ndarray) -> None:
        self.problem, self.solver = problem, solver
        self.constrain = Constraints(problem, W, H)
        self.point = self._scored(W, H)
        self.last_step = (W, H)  # as the solver gave it, before any momentum
        self.successes = 0.0  # accelerated steps in a row; a failure of the momentum halves them
        self.most_momentum = 1.0  # in the stride; it falls whenever the stride fails

    def take_plain_step(self) -> None:
        self.last_step = self._step(momentum=0)
        self.point = self._scored(*self.last_step)

    def try_accelerated_step(self) -> bool:
        """Step with extrapolation, or failing that without, and tell whether either descended."""
        # This step may overflow. A fault of the solver's own shows again in the plain step.
        with suppress(PluginError), np.errstate(all="ignore"):
            step = self._step(momentum=min(self.successes / _RAMP, self.most_momentum))
            trial = self._scored(*self._extrapolated(*step))
            if not self._descends(trial):
                if self.successes < _LONG_RUN:
                    self.most_momentum *= _SHORTER_STRIDE
                self.successes = (self.successes - 1) / 2
                trial = self._scored(*step)
            if self._descends(trial):
                self.point, self.last_step = trial, step
                return True
        return False

    def _descends(self, trial: Point) -> bool:
        return trial.objective <= self.point.objective  # never true of NaN

    def _step(self, momentum: float) -> Factors:
        self.problem.boldness = momentum
        return self.constrain(*take_step(self.problem, self.solver, self.point.W, self.point.H))

    def _extrapolated(self, W: np.ndarray, H: np.ndarray) -> Factors:
        theta = self.successes / (self.successes + _RAMP)
        last_W, last_H = self.last_step
        if not self.problem.fixed_W.all():
            W = extrapolate(W, last_W, theta)
        return self.constrain(W, extrapolate(H, last_H, theta))

    def _scored(self, W: np.ndarray, H: np.ndarray) -> Point:
        with blaming(f"the penalty of solver {self.solver.name}"):
            penalty = self.problem.penalty_value(W, H)
        return Point(W, H, self.problem.data_term.score(W, H) + penalty)


def has_settled(history: Sequence[float], tol: float, offset: float, stopping: str) -> bool:
    """Tell whether the last steps each changed `objective + offset` by at most `tol` of it."""
    n_steps = 1 if stopping == "paper" else _SMALL_STEPS
    recent = np.array(history[-n_steps - 1 :])
    small = np.abs(np.diff(recent)) <= tol * np.abs(recent[1:] + offset)
    return tol > 0 and len(small) == n_steps and bool(small.all())
